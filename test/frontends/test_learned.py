import pickle
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import torch
from drives import steady, track
from safetensors.torch import save_file
from torch.nn import functional

from radar_odometry import InputError, open_sequence
from radar_odometry.core.geometry import se2, wrap, xy_yaw
from radar_odometry.frontends.learned import front_end, weights
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.descriptors import DescriptorMap
from radar_odometry.frontends.learned.features import information_matrices, spatial_softmax
from radar_odometry.frontends.learned.heading import best_turn
from radar_odometry.frontends.learned.network import KeypointNetwork
from radar_odometry.frontends.learned.view import View

SIZE = 64
BEND = (18.0, 0.2, 0.2)


@pytest.fixture(scope="module")
def maps():
    """A small image's descriptor map, and the same built plainly as the papers do."""
    image = torch.rand(1, 1, SIZE, SIZE, generator=torch.Generator().manual_seed(0)) ** 8
    with torch.no_grad():
        levels = KeypointNetwork()(image).levels
    dense = torch.cat([functional.interpolate(f, SIZE, mode="bilinear") for f in levels], 1)[0]
    return DescriptorMap([level[0] for level in levels]), functional.normalize(dense, dim=0)


def dense_matches(dense, queries, temperature, allowed=True):
    rows, columns = (
        line.flatten() for line in torch.meshgrid(*[torch.arange(SIZE)] * 2, indexing="ij")
    )
    pixels = torch.stack([columns, rows], 1).float()
    logits = temperature * queries @ dense.flatten(1)
    if callable(allowed):
        logits[~allowed(pixels)] = -torch.inf
    return logits.softmax(1) @ pixels


def test_sampled_descriptors_are_those_of_the_dense_map(maps):
    fast, dense = maps
    pixels = torch.tensor([[0, 0], [63, 63], [17, 40], [5, 62]])
    assert dense.shape[0] == 248
    assert torch.allclose(
        fast.at(pixels.float()), dense[:, pixels[:, 1], pixels[:, 0]].T, atol=1e-5
    )


@pytest.mark.parametrize("gradients", [True, False])
@pytest.mark.parametrize("window", [SIZE, 24, 12])
def test_the_fast_matcher_equals_a_dense_one_over_its_window(maps, window, gradients):
    fast, dense = maps
    places = torch.rand(40, 2, generator=torch.Generator().manual_seed(1)) * (SIZE - 1)
    corners = (places - window / 2).round().clamp(0, SIZE - window)[:, None]
    queries = fast.at(places)
    expected = dense_matches(
        dense, queries, 20.0, lambda p: ((p >= corners) & (p < corners + window)).all(2)
    )
    search = queries, corners[:, 0] + (window - 1) / 2, window, 20.0
    with torch.set_grad_enabled(gradients):
        found, variances = fast.soft_matches(*search)
    assert torch.allclose(found, expected, atol=1e-3)
    assert torch.allclose(variances, fast.soft_matches(*search)[1], atol=1e-4)


@pytest.mark.parametrize("gradients", [True, False])
def test_the_papers_dense_match_equals_a_plain_one(maps, gradients):
    fast, dense = maps
    queries = fast.at(torch.rand(20, 2, generator=torch.Generator().manual_seed(1)) * (SIZE - 1))
    with torch.set_grad_enabled(gradients):
        found, variances = fast.dense_matches(queries, 20.0)
    assert torch.allclose(found, dense_matches(dense, queries, 20.0), atol=1e-3)
    whole = fast.soft_matches(queries, torch.zeros(20, 2), SIZE, 20.0)
    assert torch.allclose(variances, whole[1], atol=1e-4)


def test_coarse_to_fine_finds_what_a_dense_search_finds(maps):
    fast, dense = maps
    queries = fast.at(
        4 + torch.rand(40, 2, generator=torch.Generator().manual_seed(1)) * (SIZE - 9)
    )
    centres = fast.coarse_matches(queries, torch.full((40, 2), 32.0), torch.full((40,), 50.0))
    misses = fast.soft_matches(queries, centres, 12, 100.0)[0] - dense_matches(
        dense, queries, 100.0
    )
    assert (misses.norm(dim=1) < 0.1).float().mean() >= 0.9


def test_each_cell_gives_the_expected_place_of_its_logits():
    logits = torch.zeros(8, 8)
    logits[1, 6] = logits[2, 6] = 50.0
    assert torch.allclose(
        spatial_softmax(logits, 4), torch.tensor([[1.5, 1.5], [6, 1.5], [1.5, 5.5], [5.5, 5.5]])
    )


def test_information_is_l_d_l_transposed():
    lower = torch.tensor([[1.0, 0], [-0.7, 1]])
    expected = lower @ torch.diag(torch.tensor([2.8, 1.5]).exp()) @ lower.T
    assert torch.allclose(information_matrices(*torch.tensor([[0.3], [-1.0], [-0.7]]))[0], expected)


def test_folding_the_normalisation_changes_nothing():
    network, image = weights.load_network(LearnedConfig()).eval(), torch.rand(1, 1, 32, 32)
    before = network(image)
    network.freeze(torch.device("cpu"), torch.float32)
    after = network(image)
    assert torch.allclose(before.detector, after.detector, atol=1e-3)


def test_the_input_is_the_same_whatever_the_noise_floor():
    scan = steady(BEND, 8)[0][0]
    quiet, loud = (
        View.from_scan(replace(scan, power=scan.power + lift), LearnedConfig()) for lift in (0, 30)
    )
    assert np.abs(quiet.image - loud.image).max() < 0.03
    assert 0.1 < quiet.valid_cells.mean() < 0.8


def test_the_log_determinant_filter_keeps_the_sure_keypoints():
    scans = steady(BEND, 8)[0][:3]
    every, sure = (
        track("hero", scans, f"learned.min_log_determinant={t}")[2].keypoints for t in (-99, 4)
    )
    assert len(sure) < len(every)
    worst_of_sure, worst_of_all = (
        -np.log(np.linalg.det(k.covariances).max()) for k in (sure, every)
    )
    assert worst_of_sure == pytest.approx(4, abs=0.3)
    assert worst_of_all < 3


@pytest.mark.parametrize("degrees", [-45, 90, 135, 180])
def test_under_the_radar_matches_a_real_scan_across_a_turn(oxford_sequence, degrees):
    earlier, later = islice(open_sequence(oxford_sequence), 2)
    turned = replace(later, azimuths=later.azimuths - np.radians(degrees))
    # The radar did not really turn, so its sweep is not distorted as such a turn's would be.
    settings = "motion.guided_search=false", "motion.deskew=false", "motion.doppler=false"
    estimate = track("under_the_radar", [earlier, turned], *settings)[-1]
    x, y, yaw = xy_yaw(estimate.T_odom_radar)
    assert estimate.status == "tracking"
    assert np.hypot(x, y) == pytest.approx(2.4, abs=0.3)
    assert np.degrees(wrap(yaw - np.radians(degrees))) == pytest.approx(0.7, abs=0.5)


@pytest.mark.parametrize("degrees", [0, -50, 100, 175])
def test_the_turn_between_two_real_images_is_found_across_a_shift(oxford_sequence, degrees):
    earlier, *_, later = islice(open_sequence(oxford_sequence), 5)  # 10 m and 2° apart
    poses = np.eye(3), se2(0.0, 0.0, np.radians(degrees))
    images = [
        View.from_scan(scan, LearnedConfig(), pose).image
        for scan, pose in zip((earlier, later), poses, strict=True)
    ]
    turn = best_turn(*images, expected=0.3, reach=np.inf)
    assert abs(wrap(turn + np.radians(degrees))) < np.radians(8)


@pytest.mark.parametrize("method", ["hero", "under_the_radar"])
def test_noise_after_a_gap_takes_two_passes_of_the_network_at_most(method, monkeypatch):
    passes = []
    forward = KeypointNetwork.forward
    monkeypatch.setattr(KeypointNetwork, "forward", lambda *a: passes.append(1) or forward(*a))
    first, second, third = steady(BEND, 8)[0][:3]
    noise = np.random.default_rng(0).integers(256, size=third.power.shape, dtype=np.uint8)
    late = replace(third, stamp_ns=third.stamp_ns + 5 * 10**9, power=noise)
    assert track(method, [first, second, late])[-1].status == "coasting"
    assert 3 <= len(passes) <= 4


def test_bfloat16_rounds_differently_and_tracks_as_float32_does(monkeypatch):
    # Torch emulates bfloat16 on a CPU without it, which is slow but gives the same rounding.
    monkeypatch.setattr(front_end, "has_fast_bfloat16", lambda device: True)
    scans = steady(BEND, 8)[0][:2]
    rounded, exact = (
        track("hero", scans, "learned.image_size=256", f"learned.bfloat16={on}")[-1]
        for on in (True, False)
    )
    assert rounded.status == "tracking"
    assert 1e-6 < np.abs(rounded.twist - exact.twist).max() < 0.15


@pytest.mark.parametrize("suffix", ["", "_paper", "_v1"])
@pytest.mark.parametrize(("name", "seen_poses"), [("hero", "False"), ("under_the_radar", "True")])
def test_the_shipped_weights_are_small_and_say_whether_they_saw_poses(name, seen_poses, suffix):
    assert (weights.SHIPPED / f"{name}{suffix}.safetensors").stat().st_size < 5e6
    assert weights.read_network(name + suffix)[1]["seen_poses"] == seen_poses


class Bomb:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "no weights file"),
        ("truncated", "not a whole safetensors"),
        ("pickle", "pickles are never loaded"),
        ("flipped", "checksum"),
        ("foreign", "not a radar_odometry weights"),
        ("newer", "upgrade"),
        ("other network", "another network"),
        ("resolution", r"trained at 0\.5"),
        ("head", "cannot give weighting 'matrix'"),
    ],
)
def test_unusable_weights_are_refused_by_name(fault, message, tmp_path, monkeypatch):
    path = tmp_path / "mine.safetensors"
    config = LearnedConfig(
        **{"resolution": {"resolution": 0.5}, "head": {"weighting": "score"}}.get(fault, {})
    )
    with monkeypatch.context() as patch:
        patch.setattr(weights, "FORMAT_VERSION", weights.FORMAT_VERSION + (fault == "newer"))
        good = weights.weights_bytes(KeypointNetwork(), config, {})
    content = {
        "truncated": good[:-100],
        "pickle": pickle.dumps(Bomb(tmp_path / "ran")),
        "flipped": good[:-5] + bytes([good[-5] ^ 1]) + good[-4:],
        "other network": weights.tensor_bytes({"a": torch.ones(1)}, "weights", {}),
    }
    if fault == "foreign":
        save_file({"a": torch.ones(1)}, path)
    elif fault != "missing":
        path.write_bytes(content.get(fault, good))
    with pytest.raises(InputError, match=message) as refusal:
        weights.load_network(LearnedConfig(weights=str(path)))
    assert path.name in str(refusal.value)
    assert not (tmp_path / "ran").exists()


def test_a_network_of_other_strides_is_stored_whole_and_lends_the_layers_that_fit(tmp_path):
    papers, path = KeypointNetwork(3, detector_stride=1, weight_stride=1), tmp_path / "weights"
    path.write_bytes(weights.weights_bytes(papers, LearnedConfig(), {}))
    loaded, ours = weights.read_network(str(path))[0], KeypointNetwork()
    ours.start_from(loaded)
    image = torch.rand(1, 1, SIZE, SIZE)
    expected, full, short = (network.eval()(image) for network in (papers, loaded, ours))
    assert torch.equal(full.detector, expected.detector)
    assert torch.equal(short.levels[-1], expected.levels[-1])
    assert [maps.detector.shape[-1] for maps in (full, short)] == [SIZE, SIZE // 2]
    assert [maps.weights.shape[-1] for maps in (full, short)] == [SIZE, SIZE // 4]
