import gtsam
import numpy as np
import pytest
from drives import exact_matches, numerical_jacobian, pose_after, steady, step_errors, track
from gtsam.symbol_shorthand import V, X

from radar_odometry.backends.pairwise.ransac import RansacConfig
from radar_odometry.backends.sliding_window.back_end import SlidingWindow
from radar_odometry.backends.sliding_window.config import SlidingWindowConfig
from radar_odometry.backends.sliding_window.graph import (
    Link,
    State,
    solve_window,
)
from radar_odometry.backends.sliding_window.match_factor import linearise, measurement_factor
from radar_odometry.backends.sliding_window.motion_factor import motion_factor
from radar_odometry.core.geometry import se2, xy_yaw
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.motion import MotionConfig, Prediction
from radar_odometry.preprocessing.distortion import undistorted

TWIST = np.array([20.0, 0.5, 0.4])
QUARTER = 250_000_000
OURS = SlidingWindowConfig()
PAPERS = SlidingWindowConfig(links="first", sideways_share=0.025, robust_width=1, correlation=1)


def values_at(change):
    values = gtsam.Values()
    for i, (pose, twist) in enumerate(change.reshape(2, 2, 3)):
        true = gtsam.Pose2(*xy_yaw(se2(5, -2, 1) @ pose_after(TWIST, i / 4)))
        values.insert(X(i), true.retract(pose))
        values.insert(V(i), TWIST + twist)
    return values


def test_the_factors_jacobians_match_numerical_derivatives():
    factor = measurement_factor(0, 1, exact_matches(TWIST, 30, wrong=5), (TWIST, TWIST), OURS)
    off = np.random.default_rng(0).normal(size=12) * np.tile([0.1, 0.1, 0.002], 4)
    found = factor.linearize(values_at(off)).jacobian()[0]
    expected = numerical_jacobian(lambda d: factor.whitenedError(values_at(off + d)), np.zeros(12))
    assert np.abs(found - expected).max(axis=0) / np.abs(expected).max(axis=0) == pytest.approx(
        0, abs=0.01
    )


@pytest.mark.parametrize(("config", "each"), [(OURS, 9.21 / 2 / 3), (PAPERS, 1 / 2)])
def test_a_wrong_match_costs_a_constant_and_a_true_one_nothing(config, each):
    factor = measurement_factor(0, 1, exact_matches(TWIST, 30, wrong=5), (TWIST, TWIST), config)
    assert factor.error(values_at(np.zeros(12))) == pytest.approx(5 * each, rel=0.01)


@pytest.mark.parametrize(
    ("config", "pairs"), [(OURS, {(4, 5), (2, 5)}), (PAPERS, {(2, 3), (2, 4), (2, 5)})]
)
def test_the_paper_matches_every_scan_into_the_windows_first(config, pairs):
    matched = set()

    def match(earlier, later, guess):
        matched.add((earlier, later))
        return exact_matches(TWIST, 30, times=(earlier / 4, later / 4))

    window = SlidingWindow(match, config, RansacConfig(), MotionConfig())
    for k in range(6):
        matched.clear()
        pose = pose_after(TWIST, k / 4) @ se2(0.1 * (k > 0), 0, 0)
        fit = window.track(k, Prediction(k * QUARTER, pose, TWIST, np.eye(3), 0.25, GyroBuffer()))
    assert matched == pairs
    assert np.allclose(fit.T_odom_radar, pose_after(TWIST, 5 / 4), atol=0.01)


def solved(size, count=60):
    nudge = se2(0.1, -0.1, 0.002)
    states = [State(0, np.eye(3), TWIST)]
    states += [
        State(k * QUARTER, pose_after(TWIST, k / 4) @ nudge, TWIST * 1.02) for k in range(1, size)
    ]
    links = [
        Link(0, k * QUARTER, exact_matches(TWIST, count, count // 5, (0, k / 4), seed=k))
        for k in range(1, size)
    ]
    return solve_window(states, links, OURS, MotionConfig())


@pytest.mark.parametrize("size", [2, 3, 5])
def test_the_window_finds_every_pose_and_twist(size):
    for k, state in enumerate(solved(size).states):
        assert np.allclose(state.pose, pose_after(TWIST, k / 4), atol=0.005)
        assert np.allclose(state.twist, TWIST, atol=0.03)


def test_more_matches_give_smaller_marginals():
    few, many = solved(3, 15), solved(3, 150)
    assert (np.diag(many.step_covariance) < np.diag(few.step_covariance) / 3).all()
    assert (np.diag(many.twist_covariance) < np.diag(few.twist_covariance)).all()


@pytest.mark.parametrize("setting", ["size=2", "size=6", "ransac=false"])
def test_each_variant_tracks_a_bend(setting):
    scans, truth = steady((18.0, 0.2, 0.2), 8)
    estimates = track("orora", scans, "back_end=sliding_window", f"sliding_window.{setting}")
    assert step_errors(estimates, truth)[0].mean() < 0.08


DENSITY = np.array([4.0, 0.1, 0.01])
# Straight, on both sides of the switch from series to closed form, and in sharp turns.
YAWS = [0.0, 1e-7, 0.009, -0.011, 0.3, -2.5]


def step_with(yaw, change):
    """Two states with this turn between them, which the prior does not fit."""
    first = gtsam.Pose2(5, -2, 1)
    poses = [first, first.compose(gtsam.Pose2(4.0, 0.7, yaw))]
    twists = [TWIST, np.array([17.0, -1.0, 0.9])]
    values = gtsam.Values()
    for i, (pose, twist) in enumerate(change.reshape(2, 2, 3)):
        values.insert(X(i), poses[i].retract(pose))
        values.insert(V(i), twists[i] + twist)
    return values


@pytest.mark.parametrize("yaw", YAWS)
def test_the_priors_jacobians_match_numerical_derivatives(yaw):
    factor = motion_factor(0, 1, 0.25, DENSITY)
    found = factor.linearize(step_with(yaw, np.zeros(12))).jacobian()[0]
    expected = numerical_jacobian(lambda d: factor.whitenedError(step_with(yaw, d)), np.zeros(12))
    assert np.allclose(found, expected, rtol=1e-5, atol=1e-4)


@pytest.mark.skipif(not hasattr(gtsam, "WnoaMotionFactorPose2"), reason="needs gtsam 4.3")
@pytest.mark.parametrize("yaw", YAWS)
def test_the_prior_has_the_errors_of_gtsams_own(yaw):
    ends = gtsam.StateData(X(0), V(0), 1.0), gtsam.StateData(X(1), V(1), 1.25)
    values = step_with(yaw, np.zeros(12))
    expected = gtsam.WnoaMotionFactorPose2(*ends, DENSITY).whitenedError(values)
    assert np.allclose(
        motion_factor(0, 1, 0.25, DENSITY).whitenedError(values), expected, atol=1e-4
    )


def test_a_constant_twist_costs_nothing():
    factor = motion_factor(0, 1, 0.25, DENSITY)
    assert factor.error(values_at(np.zeros(12))) == pytest.approx(0, abs=1e-12)


def test_linearised_points_agree_with_the_undistortion_and_its_numerical_derivatives():
    points = exact_matches(TWIST).later
    result = linearise(points, TWIST)
    columns = np.stack([result.real, result.imag], axis=1)
    assert np.allclose(columns[:, :, 0], undistorted(points, TWIST))
    expected = numerical_jacobian(lambda twist: undistorted(points, twist), TWIST)
    assert np.allclose(columns[:, :, 1:], expected, atol=0.005)
