import shutil
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import round_trip as trip
from numpy.testing import assert_allclose, assert_array_equal
from requirements import require
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from radar_odometry import InputError
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, se2, transform
from radar_odometry.mapping.describer import Describer
from radar_odometry.mapping.keypoint_fit import largest_consensus, search_poses, solve_pose
from radar_odometry.mapping.map_file import checksum, read_map, write_map
from radar_odometry.mapping.mapper import KeyframeMapper, MapState, warm_up
from tools.benchmark import mapping_drives as drives
from tools.benchmark import mapping_scores as scores

require("torch")
KEYPOINTS = {"mapping.closures": "keypoints"}


@cache
def mapped(end=None):
    mapper = KeyframeMapper(Config.load(KEYPOINTS))
    trip.feed(mapper, trip.scans(0, end), trip.drifting_odometry(trip.drive().truth))
    return mapper


def visit(saved, settings=KEYPOINTS):
    """A mapper that has driven the first scans again."""
    mapper = KeyframeMapper(Config.load(settings), saved)
    trip.feed(mapper, trip.scans(0, 4), trip.drifting_odometry(trip.drive().truth))
    return mapper


def test_ransac_finds_the_one_match_in_ten_that_is_right():
    rng = np.random.default_rng(0)
    source, target = rng.uniform(-60, 60, (2, 200, 2))
    target[:20] = transform(se2(4.0, -7.0, 3.0), source[:20]) + rng.normal(0, 0.1, (20, 2))
    assert_array_equal(np.nonzero(largest_consensus(target, source))[0], range(20))
    assert not largest_consensus(target[:1], source[:1]).any()


def test_keypoints_alone_give_the_pose_from_the_other_lane_with_no_guess():
    describer = Describer(Config.load(KEYPOINTS))
    poses = trip.drive().truth.poses
    twists = trip.drive().twists()
    outward = scores.separations(poses[50:51], poses[:24]).argmin()
    keypoints = describer.describe(0, trip.scan(outward), twists[outward]).keyframe.keypoints
    scan = describer.describe(0, trip.scan(50), twists[50]).learned
    solved = solve_pose(keypoints, scan, search_poses(keypoints, scan, None)[0])
    true = between(poses[outward], poses[50])
    metres, degrees = scores.mismatch(solved.T, true)
    assert true[0, 0] < -0.9 and metres < 0.4 and degrees < 0.8
    assert solved.mahalanobis_distance(true) < 4.5


def test_keypoints_read_back_the_same(tmp_path):
    write_map(tmp_path / "map", mapped(6).map)
    saved = read_map(tmp_path / "map")
    for read, made in zip(saved.keyframes, mapped(6).map.keyframes, strict=True):
        assert_array_equal(read.keypoints.points, made.keypoints.points)
        assert_array_equal(read.keypoints.descriptors, made.keypoints.descriptors)


@pytest.mark.slow
def test_a_saved_map_localises_by_its_keypoints_and_not_if_they_are_scrambled():
    saved = deepcopy(mapped(6).map)
    mapper = visit(saved)
    assert mapper.state is MapState.LOCALIZED
    assert_allclose(mapper.T_map_odom, np.eye(3), atol=0.3)

    for keyframe in saved.keyframes:
        np.random.default_rng(0).shuffle(keyframe.keypoints.points)
    assert visit(saved).state is MapState.SEARCHING
    assert visit(saved, {}).state is MapState.LOCALIZED


@pytest.mark.slow
def test_keyframes_that_were_added_without_keypoints_are_saved_and_registered(tmp_path):
    *first, last = mapped(6).map.keyframes
    bare = [replace(keyframe, keypoints=None) for keyframe in first]
    write_map(tmp_path / "map", replace(mapped(6).map, keyframes=[*bare, last]))
    saved = read_map(tmp_path / "map")
    assert [bool(k.keypoints) for k in saved.keyframes] == [False] * len(first) + [True]
    assert visit(saved).state is MapState.LOCALIZED


def test_keypoints_are_read_from_the_second_format_and_must_fit_together(tmp_path):
    write_map(tmp_path / "map", mapped(6).map)
    with safe_open(tmp_path / "map", "np") as file:
        header = file.metadata() | {"format_version": "2"}
    arrays = load_file(tmp_path / "map")
    del arrays["approaches"], arrays["approach_counts"]
    header["sha256"] = checksum(arrays, header["embedding"] + header["keypoint_weights"])
    save_file(arrays, tmp_path / "map", header)
    assert all(keyframe.keypoints for keyframe in read_map(tmp_path / "map").keyframes)

    arrays["descriptors"] = arrays["descriptors"][1:]
    header["sha256"] = checksum(arrays, header["embedding"] + header["keypoint_weights"])
    save_file(arrays, tmp_path / "map", header)
    with pytest.raises(InputError, match="do not fit"):
        read_map(tmp_path / "map")


def test_a_map_without_keypoints_or_with_those_of_other_weights_is_refused():
    with pytest.raises(InputError, match=r"no learned keypoints.*mapping\.closures=registration"):
        KeyframeMapper(Config.load(KEYPOINTS), trip.mapped(8).map)
    with pytest.raises(InputError, match=r"set learned\.weights"):
        KeyframeMapper(Config.load(KEYPOINTS | {"learned.weights": "hero_v1"}), mapped(6).map)


def test_a_map_of_the_second_releases_paper_weights_chooses_them_by_itself():
    preset = {"method": "under_the_radar_paper"}
    released = Describer(Config.load(preset | {"learned.weights": "under_the_radar_paper_v2"}))
    names = {"embedding": released.embedding, "keypoint_weights": released.keypoint_weights}
    saved = replace(mapped(6).map, **names)
    assert Describer(Config.load(preset)).embedding != released.embedding
    assert Describer(Config.load(preset), saved).embedding == released.embedding


def test_weights_are_told_apart_by_their_values_and_not_by_their_names(tmp_path):
    from radar_odometry.frontends.learned.weights import SHIPPED

    def embedding_name(shipped, file_name):
        path = shutil.copy(SHIPPED / f"{shipped}.safetensors", tmp_path / file_name)
        settings = {"mapping.embedding": "dense", "learned.weights": str(path)}
        return Describer(Config.load(settings)).embedding

    assert embedding_name("hero", "a") == embedding_name("hero", "b")
    assert embedding_name("hero", "a") != embedding_name("hero_v1", "a")


@pytest.mark.slow
def test_keypoints_close_the_loop_on_the_way_back():
    warm_up(Config.load(KEYPOINTS | {"mapping.embedding": "keypoints"}))
    loops = scores.loop_score(mapped(), trip.drive().truth)
    assert loops.opposed_closed == loops.opposed >= 2 and not loops.false


@pytest.mark.slow
def test_keypoints_do_not_mistake_a_street_of_the_same_houses_for_the_mapped_one():
    home = trip.drive(scene="terraces")
    twin = trip.drive(1, "terraces")
    mapper = KeyframeMapper(Config.load(KEYPOINTS))
    trip.feed(mapper, map(home.scan, range(10)), trip.drifting_odometry(home.truth))
    visitor = KeyframeMapper(Config.load(KEYPOINTS), mapper.map)
    assert MapState.LOCALIZED not in trip.feed(visitor, map(twin.scan, range(20, 26)))


@pytest.mark.slow
def test_keypoints_localise_real_scans_at_any_angle_and_not_those_of_another_city(real_data):
    method = "scan_to_map mapping.closures=keypoints"
    starts, foreign = drives.real(real_data, method, np.radians([0.0, 101.0, 227.0]))
    for start in starts:
        assert start.scans_needed and start.metres.max() < 0.5 and start.degrees.max() < 1.0
    assert MapState.LOCALIZED not in foreign
