"""Odometry and maps take their lengths from the radar and its echoes, unless the user sets them."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from drives import steady, step_errors, track

from radar_odometry import Flag, Mapper, MapState, Scan, Sensor, Status, open_sequence
from radar_odometry.core.geometry import between, xy_yaw, yaw_of
from radar_odometry.preprocessing.scale import scale_of
from radar_odometry.simulation import Drive, DriveConfig

HARBOUR = DriveConfig(scene="harbour", sensor="mas10", length=300, traffic=0, seed=2)
TURN = np.arange(400) / 400


def echoes_at(*metres, resolution=0.3):
    """Noise, and on each ray one echo. The ranges share the rays equally."""
    power = np.random.default_rng(0).integers(10, 30, (400, 4000), np.uint8)
    power[np.arange(400), np.resize(np.divide(metres, resolution).astype(int), 400)] = 120
    return Scan(1, power, -2 * np.pi * TURN, TURN / 4, np.ones(400), Sensor(resolution))


@cache
def crossing(count=10, **radar):
    drive = Drive(HARBOUR, **radar)
    return list(islice(drive, count)), drive.truth.poses[:count]


@pytest.mark.parametrize(
    ("metres", "present", "scale"),
    [
        ((20, 50, 200), 1, 1),  # a street with an open end
        ((500, 600, 700), 1, 8),
        ((40, 50, 600), 1, 8),  # a ship alongside, in open water
        ((20, 50, 70), 8, 1),
        ((20, 50, 130), 2, 2),  # It would stay at 1 too.
    ],
)
def test_the_scale_holds_the_echoes(metres, present, scale):
    assert scale_of(echoes_at(*metres), present) == scale


def test_long_bins_and_few_rays_set_the_least_scale_and_an_empty_scan_changes_nothing():
    assert scale_of(echoes_at(30, resolution=2.0)) == 4
    near = echoes_at(30)
    rays = (near.power, near.azimuths, near.times, near.chirps)
    assert scale_of(Scan(1, *(values[::4] for values in rays), near.sensor)) == 1.8
    noise = echoes_at(0)
    assert scale_of(noise, 8) == 8
    assert scale_of(replace(noise, power=0 * noise.power), 8) == 8


def test_the_harbour_has_no_echo_near_and_the_boat_drifts_sideways():
    drive = Drive(HARBOUR)
    scan = drive.scan(0)
    near, far = (
        scan.power[:, (scan.ranges > a) & (scan.ranges < b)] for a, b in [(5, 295), (300, 1200)]
    )
    assert np.percentile(far, 99.9) > np.percentile(near, 99.9) + 15
    twists = drive.twists()
    assert np.abs(twists[:, 1] / twists[:, 0]).max() > 0.25


@pytest.mark.parametrize(("period", "metres"), [(0.1, 0.1), (0.5, 0.2), (2.5, 2.0)])
def test_a_far_shore_is_tracked_at_any_rate(period, metres):
    scans, truth = crossing(sweep_period=period)
    estimates = track("scan_to_map", scans)
    assert all(estimate.status is Status.TRACKING for estimate in estimates[3:])
    errors, degrees = step_errors(estimates, truth)
    assert np.median(errors) < metres / 2 and errors[2:].max() < metres and degrees.mean() < 0.4


def test_a_slow_radar_keeps_its_pose_over_a_few_lost_turns():
    scans, truth = crossing(sweep_period=2.5)
    kept = [0, 1, 2, 8, 9]
    estimates = track("scan_to_map", [scans[k] for k in kept])
    assert step_errors(estimates, truth[kept])[0].max() < 2.5


def test_a_range_that_the_user_sets_is_kept():
    scans, _ = crossing(sweep_period=0.5)
    reaches = [
        np.hypot(*track("scan_to_map", scans[:3], *settings)[-1].keypoints.points.T).max()
        for settings in ((), ("peaks.max_range=700",))
    ]
    assert reaches[0] > 900 and 600 < reaches[1] < 705


def test_a_method_that_is_made_for_streets_says_so():
    (estimate,) = track("orora", crossing(sweep_period=0.5)[0][:1])
    assert "use scan_to_map" in estimate.warnings[Flag.OUT_OF_SCALE]
    assert not track("orora", steady((10.0, 0.0, 0.0))[0][:1])[0].warnings


def test_tracking_and_mapping_go_on_between_the_quay_and_open_water():
    drive = Drive(HARBOUR)
    town = Drive(replace(HARBOUR, scene="town"), drive.truth.subset(np.arange(40)))
    scans = [(drive if 6 <= k < 16 else town).scan(k) for k in range(24)]
    estimates = track("scan_to_map", scans)
    # The whole scene is swapped at once, which costs a few scans each time.
    for part in (slice(1, 6), slice(11, 16), slice(21, 24)):
        assert all(estimate.status is Status.TRACKING for estimate in estimates[part])
        assert step_errors(estimates[part], drive.truth.poses[part])[0].max() < 0.3
    mapper = Mapper()
    for scan, estimate in zip(scans[:16], estimates, strict=False):
        mapper.process(scan, estimate)
    assert mapper._mapper.map.scale >= 4 and mapper.state is MapState.MAPPING


def test_a_harbours_map_is_saved_with_its_scale_and_found_again(tmp_path):
    scans, truth = crossing(sweep_period=2.5)
    mapper = Mapper()
    for scan, estimate in zip(scans, track("scan_to_map", scans), strict=True):
        mapper.process(scan, estimate)
    mapper.save(tmp_path / "harbour.map")

    again = Drive(replace(HARBOUR, visit=1, traffic=2, clutter=1))
    scans = [again.scan(k) for k in range(20, 28)]
    mapper = Mapper(map_path=tmp_path / "harbour.map")
    for scan, estimate in zip(scans, track("scan_to_map", scans), strict=True):
        mapper.process(scan, estimate)
    assert mapper.state is MapState.LOCALIZED
    x, y, yaw = xy_yaw(between(between(truth[0], again.truth.poses[27]), mapper.pose.T_map_radar))
    assert np.hypot(x, y) < 2.0 and abs(np.degrees(yaw)) < 0.3


def test_the_real_boats_turns_follow_its_gyro(real_data):
    folder = real_data / "drives" / "boat"
    settings = {"radar.range_resolution": 2, "source.rays": "rows", "radar.doppler_beta": 0}
    estimates = track("scan_to_map", islice(open_sequence(folder / "radar", settings), 50))
    assert all(estimate.status is Status.TRACKING for estimate in estimates[1:])
    seconds = np.array([estimate.stamp_ns for estimate in estimates]) * 1e-9
    assert np.diff(seconds) == pytest.approx(2.5, abs=0.06)
    times, rates = np.loadtxt(folder / "gyro.csv", delimiter=",", skiprows=1).T
    turns = np.diff(np.interp(seconds, times, np.cumsum(rates * np.gradient(times))))
    ours = np.diff(np.unwrap(yaw_of(np.array([estimate.T_odom_radar for estimate in estimates]))))
    assert np.corrcoef(ours, -turns)[0, 1] > 0.9  # The gyro's z axis points the other way.
