"""Checkpoints in the layout of HERO's authors, against a plain forward pass of their network."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from authors_checkpoint import random_state
from drives import steady
from torch.nn import functional

from radar_odometry import InputError
from radar_odometry.config import Config
from radar_odometry.core.motion import NO_GUESS
from radar_odometry.frontends.learned.view import View

SIZE = 128
CELL = 32


def plain_forward(state, image):
    """Detector logits, weight outputs and the dense descriptors, each (C, SIZE, SIZE)."""

    def convolve(x, name):
        return functional.conv2d(x, state[f"unet.{name}.weight"], state[f"unet.{name}.bias"])

    def block(x, name):
        for i in (0, 3):
            x = convolve(functional.pad(x, [1] * 4, mode="replicate"), f"{name}.double_conv.{i}")
            keys = ("running_mean", "running_var", "weight", "bias")
            norm = [state[f"unet.{name}.double_conv.{i + 1}.{key}"] for key in keys]
            x = functional.batch_norm(x, *norm).relu()
        return x

    levels = [block(torch.from_numpy(image)[None, None], "inc")]
    for i in range(1, 5):
        levels.append(block(functional.max_pool2d(levels[-1], 2), f"down{i}.maxpool_conv.1"))
    outputs = []
    for head in ("pts", "score"):
        x = levels[4]
        for i in range(1, 5):
            x = functional.interpolate(x, scale_factor=2, mode="bilinear", align_corners=True)
            x = block(torch.cat([levels[4 - i], x], 1), f"up{i}_{head}.conv")
        outputs.append(convolve(x, f"outc_{head}.conv")[0])
    enlarged = [functional.interpolate(level, SIZE, mode="bilinear") for level in levels]
    return *outputs, torch.cat(enlarged, 1)[0]


def plain_keypoints(logits):
    rows, columns = torch.meshgrid(*[torch.arange(float(SIZE))] * 2, indexing="ij")
    stacked = torch.stack([logits[0], columns, rows])[:, None]
    cell_logits, *coordinates = functional.unfold(stacked, CELL, stride=CELL)
    return torch.stack([(cell_logits.softmax(0) * each).sum(0) for each in coordinates], 1)


def sample(image, pixels):
    grid = (2 * pixels / (SIZE - 1) - 1)[None, None]
    return functional.grid_sample(image[None], grid, align_corners=True)[0, :, 0].T


def front_end(method, path):
    settings = {"weights": str(path), "image_size": SIZE, "min_valid_share": 0}
    settings |= {"min_keypoints": 1, "min_log_determinant": 100}  # their code has no such filter
    config = Config.load({"method": method} | {f"learned.{k}": v for k, v in settings.items()})
    return config.build_front_end(), config.learned.resolution


@pytest.mark.parametrize(("method", "outputs"), [("hero_paper", 3), ("under_the_radar_paper", 1)])
def test_matches_and_weights_are_those_of_a_plain_forward_pass(method, outputs, tmp_path):
    state = random_state(outputs)
    saved = {"model_state_dict": state, "valid_metric": np.float64(0.5)} if outputs == 3 else state
    torch.save(saved, tmp_path / "best.pt")
    ours, resolution = front_end(method, tmp_path / "best.pt")
    scans = steady((18.0, 0.2, 0.2), 8)[0][:2]
    earlier, later = (ours.describe(scan, np.zeros(3)) for scan in scans)
    matches = ours.match(earlier, later, NO_GUESS)

    _, earlier_weights, earlier_map = plain_forward(state, earlier.view.image)
    logits, weights, later_map = plain_forward(state, later.view.image)
    keypoints = plain_keypoints(logits)
    queries = functional.normalize(sample(later_map, keypoints), dim=1)
    shares = (100 * queries @ functional.normalize(earlier_map, dim=0).flatten(1)).softmax(1)
    pixels = torch.cartesian_prod(*[torch.arange(float(SIZE))] * 2).flip(1)
    found = shares @ pixels
    for side, expected, tolerance in (
        (matches.later, keypoints, 1e-3),
        (matches.earlier, found, 1e-3),
    ):
        forward_left = ((SIZE - 1) / 2 - expected.flip(1).numpy()) * resolution
        assert np.abs(side.xy - forward_left).max() < tolerance

    if outputs == 3:
        lower = torch.eye(2).repeat(len(keypoints), 1, 1)
        lower[:, 1, 0], *diagonal = sample(weights, keypoints).T
        forward_right = lower @ torch.diag_embed(torch.stack(diagonal, 1).exp()) @ lower.mT
        mirror = np.diag([1.0, -1.0])
        assert np.allclose(matches.information, mirror @ forward_right.numpy() @ mirror, atol=2e-3)
    else:
        similarity = (queries * sample(earlier_map, found)).sum(1) / 248
        scores = sample(weights.sigmoid(), keypoints) * sample(earlier_weights.sigmoid(), found)
        expected = (scores[:, 0] * (similarity + 1) / 2).numpy()
        actual = matches.information[:, 0, 0]
        assert np.allclose(actual / actual.sum(), expected / expected.sum(), rtol=1e-3)


def test_the_papers_input_is_the_raw_power_over_255_with_ahead_at_the_top():
    scan = steady((18.0, 0.2, 0.2), 8)[0][0]
    power = np.full_like(scan.power, 51)
    power[(np.cos(scan.azimuths) > 0) & (np.sin(scan.azimuths) > 0)] = 204  # ahead, on the left
    config = Config.load({"method": "hero_paper", "learned.image_size": SIZE}).learned
    image = View.from_scan(replace(scan, power=power), config).image
    assert np.allclose(image[20::80, 20::80], [[0.8, 0.2], [0.2, 0.2]])
    assert image[SIZE // 2, SIZE // 2] == 0


class Bomb:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(
    ("fault", "method", "message"),
    [
        ("code", "hero_paper", "pickled code is never run"),
        ("other keys", "hero_paper", "not a checkpoint of HERO's network"),
        ("wider", "hero_paper", "another size"),
        ("scores", "hero_paper", "cannot give weighting 'matrix'"),
        ("good", "hero", "_paper methods"),
    ],
)
def test_an_unusable_checkpoint_is_refused_by_name(fault, method, message, tmp_path):
    contents = {
        "code": lambda: {"model_state_dict": random_state(3), "extra": Bomb(tmp_path / "ran")},
        "other keys": lambda: {"layer.weight": torch.ones(1)},
        "wider": lambda: random_state(3, first=16),
        "scores": lambda: random_state(1),
        "good": lambda: random_state(3),
    }
    torch.save(contents[fault](), tmp_path / "best.pt")
    with pytest.raises(InputError, match=message) as refusal:
        front_end(method, tmp_path / "best.pt")
    assert "best.pt" in str(refusal.value)
    assert not (tmp_path / "ran").exists()
