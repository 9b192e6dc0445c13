"""The check of which directions two scans constrain, on a ray-cast tunnel and on real scans."""

from functools import cache

import numpy as np
import pytest
from drives import track
from tunnels import tunnel_drive

from radar_odometry import open_sequence
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import between, exp, inverse, log, transform
from radar_odometry.degeneracy.evidence import Pairs, fit_to_walls, search_along_road
from radar_odometry.degeneracy.landmarks import find_landmarks
from tools.benchmark.report import OWN_METHODS

STILL = (np.zeros(3), np.zeros(3))
STEP = np.array([4.0, 0.05, 0.01])
every_method = pytest.mark.parametrize(
    "method",
    [m if m == "scan_to_map" else pytest.param(m, marks=pytest.mark.slow) for m in OWN_METHODS],
)


def clouds(earlier_xy, later_xy):
    """Two scans' landmarks, both given in the earlier frame, as seen before and after `STEP`."""
    seen = earlier_xy, transform(inverse(exp(STEP)), later_xy)
    return [Cloud.at_rest(xy, np.ones(len(xy))) for xy in seen]


def speckle(rng):
    x = np.arange(-90, 90, 4.0) + rng.uniform(-2, 2, (2, 45))
    return np.c_[x.ravel(), np.repeat([6.0, -4.0], 45) + rng.normal(0, 0.05, 90)]


def speeds_and_sigmas(estimates):
    speeds = np.array([estimate.twist[0] for estimate in estimates])
    return speeds, np.sqrt([estimate.twist_covariance[0, 0] for estimate in estimates])


@cache
def through_a_tunnel():
    """The car brakes from 18 to 11 m/s in the tunnel, and the traffic with it."""
    speeds = np.interp(np.arange(30), [8, 20], [18.0, 11.0])
    return tunnel_drive(speeds, (18, 85), cars=4), speeds


def test_poles_are_evidence_for_the_true_motion_only():
    poles = np.random.default_rng(0).uniform(-80, 80, (40, 2))
    earlier, later = clouds(poles, poles)
    assert Pairs.under(earlier, later, STEP, STILL).evidence() > 8
    assert Pairs.under(earlier, later, STEP + np.array([1.0, 0, 0]), STILL).evidence() < 0


def test_speckle_on_walls_has_the_evidence_of_chance():
    rng = np.random.default_rng(0)
    pairs = [Pairs.under(*clouds(speckle(rng), speckle(rng)), STEP, STILL) for _ in range(100)]
    assert np.mean([found.evidence() > 3 for found in pairs]) < 0.03
    assert all(abs(found.road_axis()[0]) > 0.999 for found in pairs)


def test_walls_give_the_heading_and_the_sideways_motion_and_leave_the_speed():
    rng = np.random.default_rng(0)
    earlier, later = clouds(speckle(rng), speckle(rng))
    walls = fit_to_walls(earlier, later, np.array([5.0, 0, 0]), 0.25, np.diag([1, 0.1, 1e-3]))
    assert walls.evidence > 8
    assert (np.abs(walls.step - [5.0, *STEP[1:]]) < [0.01, 0.04, 0.001]).all()
    assert walls.covariance[0, 0] < 0.01 * walls.covariance[1, 1]


def test_the_search_finds_the_scenery_beside_more_traffic():
    rng = np.random.default_rng(0)
    poles = np.c_[rng.uniform(-40, 40, 15), rng.choice([-1, 1], 15) * rng.uniform(25, 40, 15)]
    cars = np.c_[np.linspace(-95, 95, 40), rng.uniform(-4, 4, 40)]
    earlier, later = clouds(np.r_[poles, cars], np.r_[poles, transform(exp(STEP), cars)])
    twist, evidence = search_along_road(earlier, later, np.array([0, 0.2, 0.04]), 0.25, 36.0)
    assert evidence > 5
    assert twist[0] == pytest.approx(16.0, abs=0.3)


def test_real_scans_have_strong_evidence_for_the_true_motion_and_none_a_metre_off(oxford_sequence):
    sequence = open_sequence(oxford_sequence)
    scans = list(sequence)[:2]
    step = log(between(*sequence.truth.at(np.array([scan.stamp_ns for scan in scans]))))
    twists = (4 * step, 4 * step)
    earlier, later = (find_landmarks(scan, twists[0]) for scan in scans)
    assert Pairs.under(earlier, later, step, twists).evidence() > 8
    assert Pairs.under(earlier, later, step + np.array([1.0, 0, 0]), twists).evidence() < 2


@every_method
def test_in_a_tunnel_the_speed_is_held_and_doubted_and_then_found_again(method):
    scans, truth = through_a_tunnel()
    estimates = track(method, scans)
    speeds, sigmas = speeds_and_sigmas(estimates)
    assert np.mean(np.abs(speeds - truth) < 3 * sigmas) >= 0.9
    assert np.abs(speeds[8:20] - 18).max() < 1.0
    assert all(estimate.status == "coasting" for estimate in estimates[8:20])
    assert estimates[15].flags == {"unconstrained"}
    assert abs(speeds[-1] - truth[-1]) < 0.5


@every_method
def test_a_cold_start_amid_traffic_is_not_taken_for_a_standstill(method):
    estimates = track(method, tunnel_drive(np.full(5, 20.0), None, cars=7))
    speeds, sigmas = speeds_and_sigmas(estimates)
    assert all(estimate.status != "tracking" for estimate in estimates)
    assert (np.abs(speeds - 20) < 3 * sigmas).all()


def test_without_the_check_a_method_follows_the_traffic():
    scans = through_a_tunnel()[0][10:13]
    unchecked = track("mc_ransac", scans, "motion.degeneracy_check=false")[-1]
    assert (unchecked.status, round(unchecked.twist[0])) == ("tracking", 0)
    assert track("mc_ransac", scans)[-1].flags == {"unconstrained"}


def test_a_real_scan_with_misplaced_rays_does_no_lasting_harm(real_drive):
    sequence = open_sequence(real_drive)
    scans = [sequence.scan(index) for index in range(192, 206)]  # as stored, with rays lost
    checked = track("scan_to_map", scans)
    unchecked = track("scan_to_map", scans, "motion.degeneracy_check=false")
    assert any(estimate.flags == {"unconstrained"} for estimate in checked)
    error = log(between(checked[-1].T_odom_radar, unchecked[-1].T_odom_radar))
    assert (np.abs(error) < [0.1, 0.1, 0.004]).all()
