"""`scan_to_map` in the places and events that defeat scan matchers. All scans are simulated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from drives import numerical_jacobian, seen, steady, step_errors, track, warm

from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import between, se2, transform, xy_yaw
from radar_odometry.registration.moment_grid import MomentGrid, deskew_points
from radar_odometry.registration.state import GaussianState
from radar_odometry.simulation import Drive, DriveConfig
from radar_odometry.simulation.world import tunnel_stations

NOISE = np.array([0.06, 0.003])
METHOD = "scan_to_map"


def cloud_of(landmarks, twist=(0.0, 0.0, 0.0)):
    points = seen(landmarks, np.array(twist), 0.0)
    ranges, weights = np.hypot(*points.xy.T), np.ones(len(points))
    return Cloud(np.c_[points.directions, ranges, points.times, points.betas, weights])


def test_each_point_is_placed_by_its_own_time_and_doppler_shift():
    landmarks, twist = np.random.default_rng(0).uniform(-60, 60, (30, 2)), (30.0, 1.0, 0.8)
    found = deskew_points(cloud_of(landmarks, twist).rows, np.array([0, 0, 0.5, *twist]))[:, :2]
    assert np.allclose(found, transform(se2(0, 0, 0.5), landmarks), atol=1e-3)


def test_the_hessian_is_the_derivative_of_the_gradient_at_the_fit():
    state = np.array([900.0, -300.0, 0.4, 15.0, 0.5, 0.2])
    cloud = cloud_of(np.random.default_rng(0).uniform(-60, 60, (80, 2)), state[3:])
    grid = MomentGrid(0.7, 60)
    grid.add(cloud, state)
    hessian, _ = grid.linearise(cloud, state, NOISE)
    expected = numerical_jacobian(lambda other: grid.linearise(cloud, other, NOISE)[1], state, 1e-6)
    scale = np.sqrt(np.outer(np.diag(hessian), np.diag(hessian)))
    assert np.abs((hessian - expected) / scale).max() < 0.03


def test_a_plain_wall_gives_no_information_along_its_length():
    wall, grid = np.c_[np.arange(-20, 20, 0.05), np.full(800, 6.0)], MomentGrid(0.7, 60)
    grid.add(cloud_of(wall), np.zeros(6))
    hessian, _ = grid.linearise(cloud_of(wall[100:-100]), np.zeros(6), NOISE)
    assert hessian[0, 0] < 1e-3 * hessian[1, 1]


def test_the_map_fades_with_travel_and_does_not_mistake_a_wrapped_cell():
    cloud, grid = cloud_of(np.random.default_rng(0).uniform(-60, 60, (50, 2))), MomentGrid(0.7, 60)
    grid.add(cloud, np.zeros(6))
    fresh = grid.agreement(cloud, np.zeros(6), NOISE).mean()
    assert grid.agreement(cloud, np.array([512 * 0.7, 0, 0, 0, 0, 0]), NOISE).max() == 0
    grid.add(cloud_of([[70.0, 70.0]]), np.zeros(6), travelled=120)
    assert 0 < grid.agreement(cloud, np.zeros(6), NOISE).mean() < fresh / 2


def test_the_predicted_covariance_follows_the_numerical_jacobian_of_the_mean():
    mean = np.array([1.0, 2.0, 0.7, 12.0, 0.3, 0.2])
    slope = numerical_jacobian(
        lambda other: GaussianState(other, np.eye(6)).predict(0.25, np.zeros(3)).mean, mean
    )
    assert np.allclose(
        GaussianState(mean, np.eye(6)).predict(0.25, np.zeros(3)).covariance,
        slope @ slope.T,
        atol=0.01,
    )


@pytest.mark.parametrize(
    ("twist", "config"),
    [
        ((35.0, 0.0, 0.0), {"scene": "highway"}),
        ((35.0, 0.0, 0.05), {"scene": "suburb", "sensor": "boreas_road_trip"}),
        ((28.0, 0.0, 0.0), {"scene": "highway", "traffic": 5.0}),
        ((9.0, 0.0, 0.0), {"traffic": 8.0, "sensor": "radiate"}),
        ((5.0, 1.0, 0.8), {"sensor": "mulran"}),
    ],
    ids=["35 m/s", "alternating chirps", "highway jam", "town jam", "sharp turn"],
)
def test_it_starts_cold_and_keeps_track(twist, config):
    scans, truth = steady(twist, 8, **config)
    metres, degrees = step_errors(track(METHOD, scans), truth)
    assert metres.max() < 0.08
    assert degrees.max() < 0.15


def test_an_emergency_stop_is_followed():
    scans, truth = steady((16.0, 0.0, 0.0), 13, braking=9.0)
    estimates = track(METHOD, scans)
    assert step_errors(estimates, truth)[0].max() < 0.08
    assert abs(estimates[-1].twist[0]) < 0.3


def test_after_five_seconds_of_silence_it_finds_the_map_again():
    drive = Drive(DriveConfig(length=150, seed=4))
    kept = [0, 1, 2, 3, 4, 5, 25, 26, 27]
    estimates = track(METHOD, map(drive.scan, kept))
    assert estimates[-1].status == "tracking"
    assert step_errors(estimates, drive.truth.poses[kept])[0].max() < 0.3


def test_in_an_unknown_place_it_coasts_once_and_starts_a_new_map():
    here, there = steady((18.0, 0.2, 0.2), 8)[0], steady((25.0, 0.0, 0.25), 12, scene="suburb")[0]
    estimates = track(
        METHOD, [*here[:5], *(replace(s, stamp_ns=s.stamp_ns + 10**10) for s in there[:3])]
    )
    assert [e.status for e in estimates[-3:]] == ["coasting", "tracking", "tracking"]
    assert estimates[-1].twist[0] == pytest.approx(25, abs=0.3)


@pytest.mark.parametrize("rendered", [24, pytest.param(720, marks=pytest.mark.slow)])
def test_three_minutes_of_standing_in_traffic_do_not_creep(rendered):
    scans, _ = steady((0.0, 0.0, 0.0), rendered, traffic=2.0, sensor="radiate")
    minutes = (replace(scans[i % len(scans)], stamp_ns=i * 250_000_000) for i in range(720))
    poses = np.array([xy_yaw(estimate.T_odom_radar) for estimate in track(METHOD, minutes)])
    assert np.abs(poses[:, :2]).max() < 0.05
    assert np.abs(poses[-100:].mean(axis=0) - poses[10:110].mean(axis=0)).max() < 0.003


def test_in_a_tunnel_it_keeps_its_speed_and_says_that_it_is_unsure_along_the_road():
    drive = Drive(DriveConfig(scene="tunnel", length=1000, seed=5))
    entry, end = np.searchsorted(drive.truth.distances(), tunnel_stations(drive.road))
    indices = range(entry - 12, end + 8)
    estimates = track(METHOD, map(drive.scan, indices))
    errors = np.array([e.twist for e in estimates]) - drive.twists()[indices]
    sigmas = np.sqrt([np.diag(e.twist_covariance) for e in estimates])
    deep = 12 + (end - entry) // 2
    assert np.abs(errors[1:, 0]).max() < 3.0
    assert np.mean(np.abs(errors[1:, 0]) < 3 * sigmas[1:, 0]) >= 0.9
    assert sigmas[deep, 0] > 5 * max(sigmas[5, 0], sigmas[deep, 1])
    assert abs(errors[-1, 0]) < 0.3
    assert (estimates[deep].status, estimates[deep].flags) == ("coasting", {"unconstrained"})
    assert estimates[-1].status == "tracking"
    assert 1 < np.sqrt(estimates[-1].pose_covariance[0, 0]) < 10


@cache
def sparse_drive():
    drive = Drive(DriveConfig(scene="rural", sensor="radiate", length=350, seed=2))
    return drive, list(drive)


def yaw_errors(method, *settings, gyro=lambda stamps, rates: (stamps, rates)):
    (drive, scans), odometry = sparse_drive(), warm(method, *settings)
    readings, estimates = list(zip(*gyro(*drive.gyro()), strict=True))[::-1], []
    odometry.reset()
    for scan in scans:
        while readings and readings[-1][0] < scan.stamp_ns + 125_000_000:
            odometry.add_gyro(*readings.pop())
        estimates.append(odometry.process(scan))
    end = xy_yaw(between(between(*drive.truth.poses[[0, -1]]), estimates[-1].T_odom_radar))
    return step_errors(estimates, drive.truth.poses)[1], np.degrees(abs(end[2]))


def no_gyro(stamps, rates):
    return [], []


@pytest.mark.parametrize("method", [(METHOD,), ("orora", "back_end=sliding_window")])
def test_a_biased_gyro_lowers_the_yaw_error_where_there_is_little_to_see(method):
    assert yaw_errors(*method)[0].mean() < 0.8 * yaw_errors(*method, gyro=no_gyro)[0].mean()


@pytest.mark.parametrize(
    "gyro",
    [
        lambda stamps, rates: (stamps[:700], rates[:700]),
        lambda stamps, rates: (stamps[::50], rates[::50]),
        lambda stamps, rates: (stamps, rates + 0.5),
    ],
    ids=["falls silent", "too slow", "absurd"],
)
def test_a_faulty_gyro_leaves_the_radar_alone(gyro):
    steps, end = yaw_errors(METHOD, gyro=gyro)
    radar_steps, radar_end = yaw_errors(METHOD, gyro=no_gyro)
    assert steps.max() < 1.2 * radar_steps.max()
    assert end < radar_end + 0.2
