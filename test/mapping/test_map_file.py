import json
import pickle
import resource

import cv2
import numpy as np
import pytest
import recordings
import round_trip as trip
from map_server import load_as_nav2
from numpy.testing import assert_allclose, assert_array_equal
from safetensors import safe_open
from safetensors.numpy import load_file, save_file
from scipy.spatial import KDTree

from radar_odometry import InputError
from radar_odometry.cli.main import main
from radar_odometry.core.geometry import transform
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.mapping.config import MappingConfig
from radar_odometry.mapping.export import save_with_exports
from radar_odometry.mapping.map_file import checksum, read_map, write_map
from radar_odometry.mapping.occupancy import FREE, GridBuilder
from tools.benchmark.mapping_grid import cells_at


@pytest.fixture
def path(tmp_path):
    write_map(tmp_path / "home.map", trip.mapped().map)
    return tmp_path / "home.map"


def rewrite(path, header=(), **arrays):
    with safe_open(path, "np") as file:
        old = file.metadata()
    arrays = load_file(path) | arrays
    save_file(arrays, path, old | {"sha256": checksum(arrays, "polar")} | dict(header))


def test_a_map_reads_back_the_same(path):
    ours, read = trip.mapped().map, read_map(path)
    assert (read.embedding, read.closures) == (ours.embedding, ours.closures) and read.closures
    assert read.geometry == ours.geometry and read.geometry["doppler_beta"] == 0.049
    assert_allclose(read.poses, ours.poses, atol=1e-12)
    for one, other in zip(read.keyframes, ours.keyframes, strict=True):
        assert one.stamp_ns == other.stamp_ns
        assert_array_equal(one.points, other.points)
        assert_array_equal(one.embedding, other.embedding)
        assert_array_equal(one.approach, other.approach)


def test_a_map_of_the_first_format_gets_a_path_that_follows_the_turn_and_no_jump(path):
    arrays = load_file(path)
    del arrays["approaches"], arrays["approach_counts"], arrays["geometry"]
    arrays["poses"][-1, :2] += 40.0
    header = {"format": "radar_odometry map", "format_version": "1", "embedding": "polar"}
    save_file(arrays, path, header | {"sha256": checksum(arrays, "polar")})
    *joined, jumped = read_map(path).keyframes
    truth = trip.drive().truth
    driven = KDTree(truth.at(np.arange(*truth.stamps_ns[[0, -1]], 10**6))[:, :2, 2])
    true_poses = truth.at(np.array([keyframe.stamp_ns for keyframe in joined]))
    for keyframe, before, pose in zip(joined[1:], true_poses, true_poses[1:], strict=False):
        approach = transform(pose, keyframe.approach)
        assert driven.query(approach)[0].max() < 0.4
        assert_allclose(approach[[0, -1]], [before[:2, 2], pose[:2, 2]], atol=0.2)
    assert not jumped.approach.any()


DAMAGE = {
    "cut short": (lambda p: p.write_bytes(p.read_bytes()[:-100]), "corrupt"),
    "empty": (lambda p: p.write_bytes(b""), "corrupt"),
    "a changed byte": (lambda p: p.write_bytes(p.read_bytes()[:-1] + b"\x7b"), "checksum"),
    "a pickle": (lambda p: p.write_bytes(pickle.dumps({"poses": []})), "not a map"),
    "weights": (lambda p: rewrite(p, {"format": "radar_odometry weights"}), "not a radar_odometry"),
    "newer": (lambda p: rewrite(p, {"format_version": "5"}), "map format 5.*upgrade"),
    "a short path": (lambda p: rewrite(p, approaches=np.zeros((2, 2), np.float32)), "do not fit"),
    "too few poses": (lambda p: rewrite(p, poses=np.zeros((2, 3))), "do not fit"),
    "a stray closure": (lambda p: rewrite(p, closures=np.array([[0, 999]])), "do not fit"),
    "missing": (lambda p: p.unlink(), "no map file"),
}


@pytest.mark.parametrize(("damage", "cause"), DAMAGE.values(), ids=DAMAGE)
def test_a_bad_map_is_refused_by_name(path, damage, cause):
    damage(path)
    with pytest.raises(InputError, match=cause) as error:
        read_map(path)
    assert str(path) in str(error.value)


def test_a_full_disk_leaves_the_old_map_whole(path):
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    smaller = trip.mapped(8).map
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot write"):
            write_map(path, smaller)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_the_exports_show_the_maps_points(path):
    map_ = read_map(path)
    save_with_exports(path, map_, GridBuilder(MappingConfig()).update)
    header, _, body = path.with_name("home.map.ply").read_bytes().partition(b"end_header\n")
    rows, last = np.frombuffer(body, "<f4").reshape(-1, 4), map_.keyframes[-1].points
    assert f"element vertex {sum(len(k.points) for k in map_.keyframes)}\n".encode() in header
    centre = map_.poses[-1] @ [*last[:, :2].mean(axis=0), 1]
    assert_allclose(rows[-len(last) :, :3].mean(axis=0), [*centre[:2], 0], atol=1e-2)
    assert cv2.imread(str(path.with_name("home.map.png"))).std() > 5


def test_run_makes_a_map_and_then_localises_in_it_without_changing_it(tmp_path, capsys):
    drive, file = recordings.write_oxford(tmp_path / "drive"), tmp_path / "yard.map"

    def run(out, *flags):
        with pytest.raises(SystemExit) as end:
            main(["run", str(drive), "--map", str(file), "--out", str(tmp_path / out), *flags])
        return end.value.code or json.loads((tmp_path / out / "metrics.json").read_text())

    assert run("none") == 1 and "no map file" in capsys.readouterr().err
    assert not (tmp_path / "none").exists()
    made, content = run("made", "--mapping"), file.read_bytes()
    assert made["loops"] == 0 and made["ate_optimized_m"] < 0.2
    assert len(read_map(tmp_path / "made" / "map.safetensors")) == made["keyframes"] == 2
    for grid in (tmp_path / "yard.map.yaml", tmp_path / "made" / "map.safetensors.yaml"):
        assert cells_at(load_as_nav2(grid), np.zeros((1, 2))) == FREE
    assert run("found")["localized"] == 4 and file.read_bytes() == content
    first, second = (
        read_trajectory(tmp_path / out / "trajectory_optimized.tum") for out in ("made", "found")
    )
    assert len(first) == 6
    assert_allclose(second.poses, first.at(second.stamps_ns), atol=0.1)
