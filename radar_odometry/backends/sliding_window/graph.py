"""HERO's factor graph over a window of scans, in GTSAM (HERO eq. 4 and figure 2).

Scan i has a pose X(i), relative to the window's first scan, and a twist V(i).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import gtsam
import numpy as np
from gtsam.symbol_shorthand import V, X

from radar_odometry.backends.sliding_window.config import SlidingWindowConfig
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import adjoint, between, perpendicular, transform, xy_yaw
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import MotionConfig
from radar_odometry.preprocessing.distortion import undistorted, undistortion_jacobians

_LOCKED = gtsam.noiseModel.Isotropic.Sigma(3, 1e-5)  # far tighter than any measurement
# RANSAC gives a start close to the optimum, and each iteration calls back into Python.
_MAX_ITERATIONS = 8
_COST_TOLERANCE = 0.3  # less than the 0.5 that one sigma of error in one unknown costs


@dataclass(frozen=True, eq=False)
class State:
    """One scan's unknowns."""

    stamp_ns: int
    pose: Floats
    """(3, 3), `T_odom_radar` at mid-sweep."""
    twist: Floats
    """(3,), (vx, vy, yaw rate) in the radar's frame, in m/s and rad/s."""


@dataclass(frozen=True, eq=False)
class Link:
    """The matches between the scans at two stamps."""

    earlier_ns: int
    later_ns: int
    matches: Matches


@dataclass(frozen=True, eq=False)
class Solution:
    """The best states, and the marginal covariances of the newest step and twist."""

    states: list[State]
    step_covariance: Floats
    """(3, 3), of the (x, y, yaw) between the last two scans, in the newest one's frame."""
    twist_covariance: Floats
    """(3, 3), of the newest twist."""


def solve_window(
    states: Sequence[State],
    links: Sequence[Link],
    config: SlidingWindowConfig,
    motion: MotionConfig,
) -> Solution | None:
    """Find the most probable poses and twists (HERO eq. 4). The first pose stays where it is.

    Args:
        states: The initial estimate for two or more scans, oldest first.
        links: Matches between pairs of those scans.
        config: Shapes the prior and the matches' cost.
        motion: Gives Qc, the density of the white-noise-on-acceleration prior.

    Returns:
        The solution, or None if it is ill-conditioned, as when two stamps nearly coincide.
    """
    T_odom_first = states[0].pose
    initial = gtsam.Values()
    for i, state in enumerate(states):
        initial.insert(X(i), gtsam.Pose2(*xy_yaw(between(T_odom_first, state.pose))))
        initial.insert(V(i), state.twist)
    graph = _build_graph(states, links, config, motion)

    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setMaxIterations(_MAX_ITERATIONS)
    parameters.setAbsoluteErrorTol(_COST_TOLERANCE)
    best = gtsam.LevenbergMarquardtOptimizer(graph, initial, parameters).optimize()
    solved = [
        replace(state, pose=T_odom_first @ best.atPose2(X(i)).matrix(), twist=best.atVector(V(i)))
        for i, state in enumerate(states)
    ]

    try:
        marginals = gtsam.Marginals(graph, best)
    except RuntimeError:
        return None
    last = len(states) - 1
    joint = marginals.jointMarginalCovariance(gtsam.KeyVector([X(last - 1), X(last)])).fullMatrix()
    # The Jacobian of the last step by the two poses at its ends.
    jacobian = np.hstack([-adjoint(between(solved[-1].pose, solved[-2].pose)), np.eye(3)])
    return Solution(solved, jacobian @ joint @ jacobian.T, marginals.marginalCovariance(V(last)))


def _build_graph(
    states: Sequence[State],
    links: Sequence[Link],
    config: SlidingWindowConfig,
    motion: MotionConfig,
) -> gtsam.NonlinearFactorGraph:
    """Collect the motion priors (HERO eq. 5) and the matches (eq. 7)."""
    graph = gtsam.NonlinearFactorGraph()
    graph.add(gtsam.PriorFactorPose2(X(0), gtsam.Pose2(), _LOCKED))

    density = motion.acceleration_density * [1.0, config.sideways_share, 1.0]
    times = [(state.stamp_ns - states[0].stamp_ns) * 1e-9 for state in states]
    for i, j in pairwise(range(len(states))):
        start = gtsam.StateData(X(i), V(i), times[i])
        end = gtsam.StateData(X(j), V(j), times[j])
        graph.add(gtsam.WnoaMotionFactorPose2(start, end, density))

    # One pair of scans cannot tell how the twist changed between them. A weak prior on the first
    # twist keeps the system solvable.
    weak = gtsam.noiseModel.Diagonal.Variances(motion.acceleration_density)
    graph.add(gtsam.PriorFactorVector(V(0), states[0].twist, weak))

    index = {state.stamp_ns: i for i, state in enumerate(states)}
    for link in links:
        i = index[link.earlier_ns]
        j = index[link.later_ns]
        twists = states[i].twist, states[j].twist
        graph.add(measurement_factor(i, j, link.matches, twists, config))
    return graph


def link_errors(
    matches: Matches, T_later_earlier: Floats, earlier_twist: Floats, later_twist: Floats
) -> Floats:
    """Compute the errors (N, 2) of HERO's eq. 8, negated, in metres in the later scan's frame.

    Each point is first corrected for the radar's motion during its sweep, and for Doppler shift.
    """
    predicted = transform(T_later_earlier, undistorted(matches.earlier, earlier_twist))
    return predicted - undistorted(matches.later, later_twist)


def measurement_factor(
    i: int, j: int, matches: Matches, twists: tuple[Floats, Floats], config: SlidingWindowConfig
) -> gtsam.CustomFactor:
    """Make one robust factor of all matches between two scans (HERO eq. 7 and 8, and IV-D).

    One factor for each match would be slow, since GTSAM calls back into Python for each. GTSAM's
    robust kernels act on a whole factor, so the Geman-McClure cost is built into the residual: a
    whitened error r becomes r / sqrt(1 + |r|² / c²). The term ln |W| of eq. 7 does not depend on
    the states, and matters only in training.

    Args:
        i: The earlier scan's index in the window.
        j: The later scan's index.
        matches: The matches between them.
        twists: The two scans' initial twists. Undistortion is linearised there, once; a solve
            changes them so little that this is exact to a millimetre.
        config: Gives c², and the factor on the matches' covariances.
    """
    twist_i, twist_j = twists
    whitening = np.linalg.cholesky(matches.information).transpose(0, 2, 1)
    points_i = undistorted(matches.earlier, twist_i)
    points_j = undistorted(matches.later, twist_j)
    by_twist_i = undistortion_jacobians(matches.earlier, twist_i)
    by_twist_j = undistortion_jacobians(matches.later, twist_j)

    def evaluate(_: gtsam.CustomFactor, values: gtsam.Values, jacobians: Any) -> Any:
        """Return the residuals (2 N,), and fill in one Jacobian (2 N, 3) for each key if asked."""
        T_j_i = values.atPose2(X(j)).between(values.atPose2(X(i))).matrix()
        earlier = points_i + np.dot(by_twist_i, values.atVector(V(i)) - twist_i)
        later = points_j + np.dot(by_twist_j, values.atVector(V(j)) - twist_j)
        predicted = transform(T_j_i, earlier)
        r = whitening @ (predicted - later)[:, :, None]
        denominator = config.robust_width + r.transpose(0, 2, 1) @ r
        scale = np.sqrt(config.robust_width / denominator)
        if jacobians is not None:
            # The chain rule: the residual by the error, times the error by X(i), V(i), X(j), V(j).
            by_error = scale * (whitening - r @ (r.transpose(0, 2, 1) @ whitening) / denominator)
            R_j_i = T_j_i[:2, :2]
            by_keys = [
                R_j_i @ _pose_jacobians(earlier),
                R_j_i @ by_twist_i,
                -_pose_jacobians(predicted),
                -by_twist_j,
            ]
            whole = np.asfortranarray((by_error @ np.concatenate(by_keys, axis=2)).reshape(-1, 12))
            for k in range(4):
                jacobians[k] = whole[:, 3 * k : 3 * k + 3]
        return (scale * r).ravel()

    noise = gtsam.noiseModel.Isotropic.Variance(2 * len(matches), config.correlation)
    return gtsam.CustomFactor(noise, [X(i), V(i), X(j), V(j)], evaluate)


def _pose_jacobians(points: Floats) -> Floats:
    """(N, 2, 3): how points (N, 2) move with a small motion (x, y, yaw) of their frame."""
    jacobians = np.zeros((len(points), 2, 3))
    jacobians[:, :, :2] = np.eye(2)
    jacobians[:, :, 2] = perpendicular(points)
    return jacobians
