"""The pose, its covariance and the state, when the radar is blind, moved or restarted."""

from dataclasses import replace

import numpy as np
import pytest
import round_trip as trip

from radar_odometry import Odometry
from radar_odometry.config import Config
from radar_odometry.core.geometry import between
from radar_odometry.mapping.mapper import KeyframeMapper, MapState
from radar_odometry.simulation import DriveConfig
from tools.benchmark import mapping_drives as drives
from tools.benchmark import mapping_scores as scores
from tools.benchmark.lap import Lap

PERIOD_NS = 250_000_000


def restamped(scans, first_ns):
    return [replace(s, stamp_ns=first_ns + index * PERIOD_NS) for index, s in enumerate(scans)]


def true_pose(index):
    return between(*trip.drive().truth.poses[[0, index]])


@pytest.mark.parametrize("fault", ["blank", "noise", "frozen"])
def test_a_blind_radar_is_lost_within_three_seconds_and_found_again(fault):
    scans = trip.scans(0, 24)
    rng = np.random.default_rng(0)
    for index in range(5, 18):
        noise = rng.integers(0, 60, scans[index].power.shape, np.uint8)
        power = {"blank": 0 * noise, "noise": noise, "frozen": scans[4].power}[fault]
        scans[index] = replace(scans[index], power=power)
    saved = trip.well_mapped(0, 24)
    mapper = KeyframeMapper(Config(), saved)
    odometry = Odometry.from_method()
    for index, scan in enumerate(scans):
        mapper.process(scan, odometry.process(scan))
        if index == 4:
            assert mapper.pose.score > 0.4 and mapper.pose.seconds_since_fix < 0.3
        if index == 8:
            assert mapper.pose.seconds_since_fix == pytest.approx(1.0, abs=0.02)
            assert mapper.pose.covariance[0, 0] > 0.1**2
        if index == 16:
            assert mapper.state is MapState.LOST and mapper.pose is mapper.T_map_odom is None
    assert mapper.state is MapState.LOCALIZED and len(mapper.map) == len(saved)
    assert scores.mismatch(mapper.pose.T_map_radar, true_pose(23))[0] < 0.2


@pytest.mark.slow
def test_parked_scans_of_another_place_are_lost():
    parked = DriveConfig(length=5.0, traffic=0.0)
    here, there = (drives.parked(replace(parked, seed=seed), 14) for seed in (1, 2))
    maker = KeyframeMapper(Config())
    trip.feed(maker, here)
    mapper = KeyframeMapper(Config(), maker.map)
    states = trip.feed(mapper, restamped(here[:5] + there, here[0].stamp_ns))
    assert states[4] is MapState.LOCALIZED and set(states[4 + 12 :]) == {MapState.LOST}
    assert len(mapper.map) == 1


def test_mapping_goes_on_after_a_restart_with_three_seconds_unseen():
    mapper = KeyframeMapper(Config())
    trip.feed(mapper, trip.scans(0, 6))
    states = trip.feed(mapper, trip.scans(18, 26))
    assert set(states[5:]) == {MapState.MAPPING} and not mapper.notes
    assert scores.mismatch(mapper.pose.T_map_radar, true_pose(25))[0] < 0.3


@pytest.mark.slow
def test_after_a_restart_in_an_unknown_place_a_loop_puts_the_new_piece_right():
    mapper = KeyframeMapper(Config())
    trip.feed(mapper, trip.scans(0, 4))
    later_ns = trip.scan(0).stamp_ns + 3600 * 10**9
    trip.feed(mapper, restamped(trip.scans(28, 40), later_ns), trip.poses_after_reset(28, later_ns))
    assert mapper.state is MapState.MAPPING and "joined to it by a guess" in mapper.notes[0]
    assert mapper.pose.covariance[0, 0] > 50**2
    rest = restamped(trip.scans(28), later_ns)[12:]
    trip.feed(mapper, rest, trip.poses_after_reset(28, later_ns)[12:])
    assert scores.mismatch(mapper.pose.T_map_radar, true_pose(-1))[0] < 0.3


def test_scans_a_second_apart_give_a_map():
    mapper = KeyframeMapper(Config())
    odometry = trip.drifting_odometry(trip.drive().truth, bias=(0, 0, 0))
    trip.feed(mapper, trip.scans(0, 20)[::4], odometry[::4])
    assert len(mapper.map) == 4 and len(mapper.trajectory()) == 5


def test_without_a_loop_the_path_is_the_odometrys():
    (run,) = drives.ran(["scan_to_map"], trip.scans(0, 20))
    assert scores.mismatch(run.mapper.trajectory().poses, np.array(run.poses))[0].max() < 0.03


@pytest.mark.slow
def test_laps_add_nothing_to_the_map(tmp_path):
    scans = Lap.simulated(tmp_path).scans(400)
    run = drives.Run("scan_to_map")
    sizes = []
    for scan in scans:
        run.add(scan)
        sizes.append(len(run.mapper.map))
    assert sizes[110] == sizes[-1] < 40 and run.mapper.loops
    assert set(run.states[1:]) == {MapState.MAPPING}
    poses = run.mapper.trajectory().poses
    assert scores.mismatch(poses[300:], poses[:100])[0].max() < 0.15


@pytest.mark.slow
def test_the_covariance_covers_the_error_of_a_second_drive():
    covered = drives.coverage(DriveConfig("town", length=300.0, seed=41))
    assert 0.9 <= covered.mean() <= 0.998 and covered.mean(axis=0).min() >= 0.9
