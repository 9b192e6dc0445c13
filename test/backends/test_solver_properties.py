"""What must hold of every solver, for any motion and any scene."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from drives import exact_matches, pose_after
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from seeded import seeded, seeds

from radar_odometry.backends.pairwise import gnc_acote, mc_ransac, ransac, weighted_svd
from radar_odometry.backends.sliding_window.config import SlidingWindowConfig
from radar_odometry.backends.sliding_window.graph import Link, State, solve_window
from radar_odometry.core.geometry import inverse, rigid_fit, rotation, se2, transform
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.motion import MotionConfig

INTERVAL = 0.25
SAMPLING = ransac.RansacConfig()
SOLVERS = {
    "ransac": partial(ransac.estimate_motion, config=SAMPLING),
    "mc_ransac": partial(mc_ransac.estimate_motion, config=SAMPLING),
    "gnc_acote": partial(gnc_acote.estimate_motion, config=gnc_acote.GncAcoteConfig()),
    "weighted_svd": partial(
        weighted_svd.estimate_motion, config=weighted_svd.WeightedSvdConfig(), sampling=SAMPLING
    ),
}

each_solver = pytest.mark.parametrize("name", SOLVERS)
angles = st.floats(-np.pi, np.pi)
poses = st.builds(se2, st.floats(-500, 500), st.floats(-500, 500), angles)
twists = st.tuples(st.floats(-30, 30), st.floats(-3, 3), st.floats(-0.8, 0.8)).map(np.array)


def solve(name, matches):
    return SOLVERS[name](matches, INTERVAL, np.zeros(3))


def instant_matches(twist, seed, wrong=0, noise=0.0):
    """Forty matches of sweeps that take no time, of which the first `wrong` are metres off."""
    rng, zeros = np.random.default_rng(seed), np.zeros(40)
    earlier = rng.uniform(-70, 70, (40, 2))
    later = np.linalg.solve(pose_after(twist, INTERVAL), np.c_[earlier, zeros + 1].T).T[:, :2]
    later += rng.normal(0, noise, later.shape)
    later[:wrong] += rotation(rng.uniform(0, 7, wrong))[:, 0] * rng.uniform(5, 50, (wrong, 1))
    information = np.eye(2) / rng.uniform(0.08, 0.2, (40, 2, 1)) ** 2
    return Matches(Points(earlier, zeros, zeros), Points(later, zeros, zeros), information)


def assert_same_twist(found, expected, speed):
    """Within `speed` m/s, and a yaw rate that makes as much at 50 m."""
    assert_allclose((found - expected) * [1, 1, 50], 0, atol=speed)


@seeded(40)
@given(poses, seeds, st.integers(2, 30))
def test_the_rigid_fit_recovers_any_pose_whatever_the_weights(T, seed, count):
    rng = np.random.default_rng(seed)
    source, weights = rng.uniform(-70, 70, (count, 2)), rng.uniform(0.01, 100, count)
    assert_allclose(rigid_fit(transform(T, source), source, weights), T, atol=1e-8)


@seeded(40)
@given(poses, poses, seeds)
def test_the_rigid_fit_of_any_points_follows_their_frames_and_not_their_order(A, B, seed):
    rng = np.random.default_rng(seed)
    (target, source), weights = rng.uniform(-70, 70, (2, 20, 2)), rng.uniform(0.1, 1, 20)
    fit, order = rigid_fit(target, source, weights), rng.permutation(20)
    moved = rigid_fit(transform(A, target)[order], transform(B, source)[order], weights[order])
    assert_allclose(moved, A @ fit @ inverse(B), atol=1e-7)
    assert_allclose(rigid_fit(source, target, weights), inverse(fit), atol=1e-8)


@each_solver
@seeded(20)
@given(twists, seeds, st.integers(0, 20))
def test_the_motion_and_the_inliers_are_exact_with_up_to_half_wrong(name, twist, seed, wrong):
    motion = solve(name, instant_matches(twist, seed, wrong))
    assert_same_twist(motion.twist, twist, 1e-4)
    assert motion.inliers.tolist() == [False] * wrong + [True] * (40 - wrong)
    assert np.linalg.eigvalsh(motion.covariance).min() > 0


@pytest.mark.parametrize("name", ["mc_ransac", "gnc_acote", "weighted_svd"])
@seeded(10)
@given(twists, seeds)
def test_skew_and_doppler_shift_are_undone(name, twist, seed):
    assert_same_twist(solve(name, exact_matches(twist, 30, 8, seed=seed)).twist, twist, 0.02)


@each_solver
@seeded(15)
@given(twists, seeds)
def test_the_order_of_noisy_matches_does_not_matter(name, twist, seed):
    matches = instant_matches(twist, seed, wrong=10, noise=0.03)
    order = np.random.default_rng(seed).permutation(len(matches))
    motion, shuffled = solve(name, matches), solve(name, matches[order])
    assert_same_twist(shuffled.twist, motion.twist, 0.005)
    assert np.array_equal(shuffled.inliers, motion.inliers[order])


@each_solver
@seeded(15)
@given(twists, seeds, angles)
def test_turning_the_radar_on_its_mount_turns_the_twist_and_its_covariance(name, twist, seed, yaw):
    matches, R, T = instant_matches(twist, seed, 10, noise=0.03), rotation(yaw), se2(0, 0, yaw)
    earlier, later = (replace(side, xy=side.xy @ R.T) for side in (matches.earlier, matches.later))
    motion = solve(name, matches)
    turned = solve(name, Matches(earlier, later, R @ matches.information @ R.T))
    assert_same_twist(turned.twist, T @ motion.twist, 0.005)
    ratio = np.linalg.solve(T @ motion.covariance @ T.T, turned.covariance)
    assert_allclose(np.linalg.eigvals(ratio), 1, atol=0.01)


def window(twist, seed, size):
    """The true poses, states that are a little off, and links from the first scan to each other."""
    rng, stamps_ns = np.random.default_rng(seed), 250_000_000 * np.arange(size)
    truth = np.array([pose_after(twist, k * INTERVAL) for k in range(size)])
    states, links = [State(0, truth[0], twist)], []
    for k in range(1, size):
        off = rng.uniform(-1, 1, (2, 3)) * [0.1, 0.1, 0.002]
        states.append(State(stamps_ns[k], truth[k] @ se2(*off[0]), twist + off[1]))
        matches = exact_matches(twist, 25, 4, (0, k * INTERVAL), seed + k)
        links.append(Link(0, stamps_ns[k], matches))
    return truth, states, links


@seeded(10)
@given(twists, seeds, st.integers(2, 4))
def test_the_window_recovers_any_steady_motion(twist, seed, size):
    truth, states, links = window(twist, seed, size)
    solved = solve_window(states, links, SlidingWindowConfig(), MotionConfig()).states
    assert_allclose([state.pose for state in solved], truth, atol=0.005)
    assert_allclose([state.twist for state in solved], [twist] * size, atol=0.05)


@seeded(10)
@given(twists, seeds, poses)
def test_the_window_depends_neither_on_the_odometry_frame_nor_on_order(twist, seed, T):
    _, states, links = window(twist, seed, 3)
    order = np.random.default_rng(seed).permutation(25)
    here = solve_window(states, links, SlidingWindowConfig(), MotionConfig())
    there = solve_window(
        [replace(state, pose=T @ state.pose) for state in states],
        [replace(link, matches=link.matches[order]) for link in reversed(links)],
        SlidingWindowConfig(),
        MotionConfig(),
    )
    for ours, theirs in zip(here.states, there.states, strict=True):
        assert_allclose(theirs.pose, T @ ours.pose, atol=1e-5)
        assert_allclose(theirs.twist, ours.twist, atol=1e-5)
    assert_allclose(there.twist_covariance, here.twist_covariance, rtol=1e-3, atol=1e-9)
    assert_allclose(there.step_covariance, here.step_covariance, rtol=1e-3, atol=1e-9)
