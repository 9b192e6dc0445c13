"""HERO's factor graph over a window of scans, in GTSAM (HERO eq. 4 and figure 2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import gtsam
import numpy as np
from gtsam.symbol_shorthand import V, X

from radar_odometry.backends.gyro_bias import GyroTurn
from radar_odometry.backends.pairwise.match_fit import CORRELATION, INLIER_GATE
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import adjoint, between, perpendicular, transform, xy_yaw
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import MotionConfig
from radar_odometry.preprocessing.distortion import undistorted, undistortion_jacobians

_LOCKED = gtsam.noiseModel.Isotropic.Sigma(3, 1e-5)
_IGNORED = 1e4  # a sigma


@dataclass(frozen=True, eq=False)
class State:
    """One scan's unknowns, with the gyro's turn since the scan before it."""

    stamp_ns: int
    pose: Floats
    twist: Floats
    turn: GyroTurn | None = None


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
    twist_covariance: Floats


def solve_window(
    states: Sequence[State], links: Sequence[Link], motion: MotionConfig
) -> Solution | None:
    """The most probable poses and twists, starting from `states`. The first pose is locked.

    None if the system is too ill-conditioned, as when two stamps nearly coincide.
    """
    origin = states[0]
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for i, state in enumerate(states):
        values.insert(X(i), gtsam.Pose2(*xy_yaw(between(origin.pose, state.pose))))
        values.insert(V(i), state.twist)
    graph.add(gtsam.PriorFactorPose2(X(0), gtsam.Pose2(), _LOCKED))

    times = [(state.stamp_ns - origin.stamp_ns) * 1e-9 for state in states]
    for i, j in pairwise(range(len(states))):
        ends = gtsam.StateData(X(i), V(i), times[i]), gtsam.StateData(X(j), V(j), times[j])
        graph.add(gtsam.WnoaMotionFactorPose2(*ends, motion.acceleration_density))
        if turn := states[j].turn:
            heading_only = gtsam.noiseModel.Diagonal.Sigmas(
                [_IGNORED, _IGNORED, turn.variance**0.5]
            )
            graph.add(
                gtsam.BetweenFactorPose2(X(i), X(j), gtsam.Pose2(0, 0, turn.angle), heading_only)
            )
    # One pair of scans cannot tell how the twist changed between them; this keeps it solvable.
    loose = gtsam.noiseModel.Diagonal.Variances(motion.acceleration_density)
    graph.add(gtsam.PriorFactorVector(V(0), origin.twist, loose))
    index = {state.stamp_ns: i for i, state in enumerate(states)}
    for link in links:
        i, j = index[link.earlier_ns], index[link.later_ns]
        graph.add(measurement_factor(i, j, link.matches, (states[i].twist, states[j].twist)))

    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setMaxIterations(8)
    parameters.setAbsoluteErrorTol(0.3)
    best = gtsam.LevenbergMarquardtOptimizer(graph, values, parameters).optimize()

    poses = [origin.pose @ best.atPose2(X(i)).matrix() for i in range(len(states))]
    solved = [replace(s, pose=poses[i], twist=best.atVector(V(i))) for i, s in enumerate(states)]
    try:
        marginals, last = gtsam.Marginals(graph, best), len(states) - 1
    except RuntimeError:
        return None
    joint = marginals.jointMarginalCovariance(gtsam.KeyVector([X(last - 1), X(last)])).fullMatrix()
    to_step = np.hstack([-adjoint(between(poses[-1], poses[-2])), np.eye(3)])
    return Solution(solved, to_step @ joint @ to_step.T, marginals.marginalCovariance(V(last)))


def link_errors(
    matches: Matches, T_later_earlier: Floats, earlier_twist: Floats, later_twist: Floats
) -> Floats:
    """(N, 2): HERO's equation 8, with each keypoint placed by its own ray's time and Doppler."""
    carried = transform(T_later_earlier, undistorted(matches.earlier, earlier_twist))
    return carried - undistorted(matches.later, later_twist)


def measurement_factor(
    i: int, j: int, matches: Matches, twists: tuple[Floats, Floats]
) -> gtsam.CustomFactor:
    """All Geman-McClure factors between scans i and j as one, since each Python call is slow.

    A whitened error r becomes r / sqrt(1 + |r|² / c²), whose square is the Geman-McClure cost.
    Undistortion is linearised once, at the two scans' starting `twists`; a solve changes those
    so little that this is exact to a millimetre.
    """
    whiten = np.linalg.cholesky(matches.information).transpose(0, 2, 1)
    sides = list(zip((matches.earlier, matches.later), twists, strict=True))
    by_i, by_j = (undistortion_jacobians(*side) for side in sides)
    start_i, start_j = (undistorted(*side) for side in sides)

    def evaluate(_: gtsam.CustomFactor, values: gtsam.Values, out: Any) -> Any:
        T_j_i = values.atPose2(X(j)).between(values.atPose2(X(i))).matrix()
        earlier = start_i + np.dot(by_i, values.atVector(V(i)) - twists[0])
        later = start_j + np.dot(by_j, values.atVector(V(j)) - twists[1])
        carried, turn = transform(T_j_i, earlier), T_j_i[:2, :2]
        r = whiten @ (carried - later)[:, :, None]
        spread = INLIER_GATE + r.transpose(0, 2, 1) @ r
        shrink = np.sqrt(INLIER_GATE / spread)
        if out is not None:
            robust = shrink * (whiten - r @ (r.transpose(0, 2, 1) @ whiten) / spread)
            blocks = (turn @ _by_pose(earlier), turn @ by_i, -_by_pose(carried), -by_j)
            jacobian = np.asfortranarray((robust @ np.concatenate(blocks, axis=2)).reshape(-1, 12))
            for k in range(4):
                out[k] = jacobian[:, 3 * k : 3 * k + 3]
        return (shrink * r).ravel()

    noise = gtsam.noiseModel.Isotropic.Variance(2 * len(matches), CORRELATION)
    return gtsam.CustomFactor(noise, [X(i), V(i), X(j), V(j)], evaluate)


def _by_pose(points: Floats) -> Floats:
    """(N, 2, 3): how points move with a small motion (x, y, yaw) of their frame."""
    jacobians = np.zeros((len(points), 2, 3))
    jacobians[:, :, :2], jacobians[:, :, 2] = np.eye(2), perpendicular(points)
    return jacobians
