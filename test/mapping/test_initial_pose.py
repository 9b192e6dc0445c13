from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import recordings
import round_trip as trip
from numpy.testing import assert_allclose
from released import command, read_json

from radar_odometry import InputError, Mapper, MapState
from radar_odometry.cli.mapping_run import MapOptions, parse_initial_pose
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, se2
from radar_odometry.mapping.initial_pose import InitialPose
from radar_odometry.mapping.map_file import write_map
from radar_odometry.mapping.mapper import KeyframeMapper
from tools.benchmark.mapping_scores import mismatch

CLICK_ERROR = se2(3.0, -2.0, 0.3)
TO_TWIN = se2(0.0, 1000.0, 0.0)


def true_pose(index):
    return between(trip.drive().truth.poses[0], trip.drive(1).truth.poses[index])


@cache
def odometry():
    return trip.drifting_odometry(trip.drive(1).truth, bias=(0, 0, 0))


def drive(mapper, first, end):
    """Returns the state after each scan of the second visit."""
    return trip.feed(mapper, trip.scans(first, end, visit=1), odometry()[first:end])


def error(mapper, T_map_radar):
    return mismatch(mapper.trajectory().poses[-1], T_map_radar)[0]


def twin_streets(end=8):
    """A map that has its first keyframes twice, a kilometre apart."""
    map_ = trip.well_mapped(0, 24)
    twins = [replace(keyframe) for keyframe in map_.keyframes[:end]]
    poses = np.concatenate([map_.poses, TO_TWIN @ map_.poses[:end]])
    return replace(map_, keyframes=map_.keyframes + twins, poses=poses)


def told(saved, T_map_radar, covariance=None):
    mapper = KeyframeMapper(Config(), saved)
    mapper.set_initial_pose(InitialPose.checked(T_map_radar, covariance))
    return mapper


def test_a_rough_pose_settles_which_of_two_identical_streets_it_is(tmp_path):
    assert MapState.LOCALIZED not in drive(KeyframeMapper(Config(), twin_streets()), 1, 4)
    write_map(tmp_path / "map", twin_streets())
    for T_map_street in (np.eye(3), TO_TWIN):
        mapper = Mapper(map_path=tmp_path / "map")
        mapper.set_initial_pose(T_map_street @ true_pose(1) @ CLICK_ERROR)
        assert drive(mapper, 1, 4)[-1] is MapState.LOCALIZED
        assert mismatch(mapper.trajectory()[1][-1], T_map_street @ true_pose(3))[0] < 0.3


@pytest.mark.slow
def test_the_covariance_says_how_far_to_search_along_the_maps_axes():
    guess = se2(0.0, 80.0, 0.0) @ true_pose(1) @ se2(0.0, 0.0, 1.5)
    for variances, is_found in (([1600, 0, 9], False), ([0, 1600, 9], True), ([1e30] * 3, False)):
        states = drive(told(twin_streets(), guess, np.diag(variances)), 1, 4)
        assert (states[-1] is MapState.LOCALIZED) == is_found


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [se2(45.0, 0.0, 0.0), se2(300.0, 300.0, 0.0)])
def test_a_wrong_pose_is_rejected_and_the_whole_map_is_searched(wrong):
    mapper = told(trip.well_mapped(0, 24), wrong @ true_pose(1))
    drive(mapper, 1, 14)
    placed = mapper.trajectory()
    true_poses = between(trip.drive().truth.poses[0], trip.drive(1).truth.at(placed.stamps_ns))
    assert len(placed) and mismatch(placed.poses, true_poses)[0].max() < 0.3
    assert mapper.initial_pose_status == "rejected"


@pytest.mark.slow
def test_a_stray_click_does_not_lose_the_pose():
    mapper = told(trip.well_mapped(0, 24), true_pose(1))
    drive(mapper, 1, 6)
    assert mapper.initial_pose_status == "confirmed"
    mapper.set_initial_pose(InitialPose.checked(se2(-40.0, 0.0, np.pi) @ true_pose(6)))
    assert set(drive(mapper, 6, 17)) == {MapState.LOCALIZED}
    assert mapper.initial_pose_status == "rejected" and error(mapper, true_pose(16)) < 0.3


@pytest.mark.slow
def test_a_second_pose_corrects_the_first():
    mapper = told(twin_streets(), TO_TWIN @ true_pose(1))
    drive(mapper, 1, 4)
    assert error(mapper, TO_TWIN @ true_pose(3)) < 0.3 and mapper.initial_pose_status == "accepted"
    mapper.set_initial_pose(InitialPose.checked(true_pose(4) @ CLICK_ERROR))
    drive(mapper, 4, 7)
    assert error(mapper, true_pose(6)) < 0.3


@pytest.mark.slow
def test_the_wrong_twin_is_given_up_where_the_streets_differ():
    mapper = told(twin_streets(end=3), TO_TWIN @ true_pose(1))
    drive(mapper, 1, 4)
    assert error(mapper, TO_TWIN @ true_pose(3)) < 0.3
    drive(mapper, 4, 16)
    assert mapper.initial_pose_status == "rejected" and error(mapper, true_pose(15)) < 0.3


@pytest.mark.slow
def test_a_right_pose_is_not_rejected_for_having_been_lost():
    mapper = told(twin_streets(end=3), true_pose(1))
    drive(mapper, 1, 4)
    assert mapper.initial_pose_status == "accepted"
    blank = [replace(scan, power=0 * scan.power) for scan in trip.scans(4, 16, visit=1)]
    assert trip.feed(mapper, blank, odometry()[4:16])[-1] is MapState.LOST
    assert drive(mapper, 16, 21)[-1] is MapState.LOCALIZED
    assert mapper.initial_pose_status == "confirmed" and error(mapper, true_pose(20)) < 0.3


@pytest.mark.slow
def test_what_was_mapped_at_a_wrong_pose_is_removed():
    # The street's start is in the map only as its twin, which ends before the street does.
    both = twin_streets(end=2)
    saved = replace(both, keyframes=both.keyframes[6:], poses=both.poses[6:])
    mapper = KeyframeMapper(Config(), saved)
    assert drive(mapper, 0, 19)[-1] is MapState.OUTSIDE and len(mapper.map) > len(saved)
    mapper.set_initial_pose(InitialPose.checked(true_pose(19) @ CLICK_ERROR))
    assert drive(mapper, 19, 23)[-1] is MapState.LOCALIZED
    assert error(mapper, true_pose(22)) < 0.3
    assert_allclose(mapper.map.poses, saved.poses, atol=1e-6)
    assert mapper.map.keyframes == saved.keyframes


def test_without_a_saved_map_it_changes_nothing():
    mapper = told(None, se2(50.0, 0.0, 1.0))
    drive(mapper, 0, 4)
    mapper.set_initial_pose(InitialPose.checked(np.eye(3)))
    assert drive(mapper, 4, 6)[-1] is MapState.MAPPING and mapper.initial_pose_status == "unused"
    assert mismatch(mapper.T_map_odom, np.eye(3))[0] < 0.3


@pytest.mark.parametrize(
    ("pose", "covariance", "cause"),
    [
        ([1.0, 2.0, 0.3], None, "3 × 3"),
        (np.eye(4), None, "3 × 3"),
        (se2(np.nan, 0.0, 0.0), None, "finite"),
        (np.diag([1.0, -1.0, 1.0]), None, "rotation"),
        (np.eye(3), np.diag([1.0, -1.0, 1.0]), "negative variance"),
        (np.eye(3), "wide", "covariance must be"),
    ],
)
def test_what_is_no_pose_is_refused(pose, covariance, cause):
    with pytest.raises(InputError, match=cause):
        Mapper().set_initial_pose(pose, covariance)


@pytest.mark.parametrize("text", ["12,-3.5,90", "12, -3.5, 90", "12 -3.5 90", "[12,-3.5,-270,0]"])
def test_the_flag_takes_metres_and_degrees(text):
    assert pytest.approx(se2(12, -3.5, np.pi / 2)) == parse_initial_pose(text).pose.T


def test_the_flags_radius_widens_the_search():
    assert parse_initial_pose("0,0,0,50").allows(se2(0.0, 49.0, 0.0))
    assert not parse_initial_pose("0,0,0,50").allows(se2(0.0, 52.0, 0.0))


@pytest.mark.parametrize("text", ["", "1,2", "1,2,north", "1,5 2,5 90", "1,2,nan", "1,2,3,-4"])
def test_the_flag_refuses_anything_else(text):
    with pytest.raises(InputError, match="X,Y,YAW"):
        parse_initial_pose(text)


@pytest.mark.slow
def test_run_starts_from_the_flag_and_says_if_that_was_of_no_use(tmp_path):
    folder = recordings.write_oxford(tmp_path / "drive")

    def run(out, *flags):
        command("run", folder, "--map", tmp_path / "map", "--out", tmp_path / out, *flags)
        return read_json(tmp_path / out / "metrics.json")

    run("made", "--mapping")
    assert run("told", "--initial-pose", "-2,1.5,10")["localized"] == 4
    misled = run("misled", "--initial-pose", "500,0,90")
    assert misled["localized"] == 4 and "--initial-pose was rejected" in " ".join(misled["notes"])


def test_the_flag_needs_a_saved_map(tmp_path):
    for file in (None, tmp_path / "new.map"):
        with pytest.raises(InputError, match="--map"):
            MapOptions(True, file, parse_initial_pose("0,0,0"))
