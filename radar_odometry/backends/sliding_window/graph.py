"""HERO's factor graph over a window of scans, in GTSAM (HERO eq. 4 and figure 2).

Scan i has a pose X(i), relative to the window's first scan, and a twist V(i).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from radar_odometry.backends.sliding_window.config import SlidingWindowConfig
from radar_odometry.backends.sliding_window.match_factor import measurement_factor
from radar_odometry.backends.sliding_window.motion_factor import motion_factor
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import adjoint, between, transform, xy_yaw
from radar_odometry.core.gtsam_library import V, X, gtsam
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import MotionConfig, Velocity
from radar_odometry.preprocessing.distortion import undistorted

_LOCKED = gtsam.noiseModel.Isotropic.Sigma(3, 1e-5)  # far tighter than any measurement
# RANSAC gives a start close to the optimum, and each iteration calls back into Python.
_MAX_ITERATIONS = 8
_COST_TOLERANCE = 0.3  # less than the 0.5 that one sigma of error in one unknown costs
_UNKNOWN_YAW_RATE = 100.0  # rad/s, as a sigma


@dataclass(frozen=True, eq=False)
class State:
    """One scan's unknowns."""

    stamp_ns: int
    pose: Floats
    """(3, 3), `T_odom_radar` at mid-sweep."""
    twist: Floats
    """(3,), (vx, vy, yaw rate) in the radar's frame, in m/s and rad/s."""
    doppler: Velocity | None = None
    """What the scan's alternating chirps say of that velocity."""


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
    for i, j in pairwise(range(len(states))):
        interval = (states[j].stamp_ns - states[i].stamp_ns) * 1e-9
        graph.add(motion_factor(i, j, interval, density))

    # One pair of scans cannot tell how the twist changed between them. A weak prior on the first
    # twist keeps the system solvable.
    weak = gtsam.noiseModel.Diagonal.Variances(motion.acceleration_density)
    graph.add(gtsam.PriorFactorVector(V(0), states[0].twist, weak))

    for i, state in enumerate(states):
        if state.doppler:
            graph.add(_doppler_factor(i, state.doppler))

    index = {state.stamp_ns: i for i, state in enumerate(states)}
    for link in links:
        i = index[link.earlier_ns]
        j = index[link.later_ns]
        twists = states[i].twist, states[j].twist
        graph.add(measurement_factor(i, j, link.matches, twists, config))
    return graph


def _doppler_factor(i: int, doppler: Velocity) -> gtsam.PriorFactorVector:
    """A measurement of scan i's velocity. It says next to nothing of the yaw rate."""
    covariance = np.diag([0.0, 0.0, _UNKNOWN_YAW_RATE**2])
    covariance[:2, :2] = doppler.covariance
    noise = gtsam.noiseModel.Gaussian.Covariance(covariance)
    return gtsam.PriorFactorVector(V(i), np.array([*doppler.xy, 0.0]), noise)


def link_errors(
    matches: Matches, T_later_earlier: Floats, earlier_twist: Floats, later_twist: Floats
) -> Floats:
    """Compute the errors (N, 2) of HERO's eq. 8, negated, in metres in the later scan's frame.

    Each point is first corrected for the radar's motion during its sweep, and for Doppler shift.
    """
    predicted = transform(T_later_earlier, undistorted(matches.earlier, earlier_twist))
    return predicted - undistorted(matches.later, later_twist)
