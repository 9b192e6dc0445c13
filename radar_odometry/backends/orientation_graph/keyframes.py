"""Keyframe selection and the graph of their headings (R³O IV-C2 and IV-C3)."""

from collections.abc import Mapping

import gtsam
import numpy as np

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.image_match import YawEstimate


def keyframes_among(scales: Floats, fixed_threshold: float, adaptive_threshold: float) -> Bools:
    """Which scans pass both thresholds (equation 17). The most certain one always does."""
    kept = scales <= min(fixed_threshold, adaptive_threshold * scales.min())
    kept[scales.argmin()] = True
    return kept


def optimized_headings(
    count: int, turns: Mapping[tuple[int, int], YawEstimate], cauchy: float
) -> Floats:
    """(count,): the headings that best explain the turns of all pairs i < j (equation 18).

    The first is zero. As in the paper, a Tukey scale, in radians, takes the place of a variance.
    """
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for key, heading in enumerate(_median_headings(count, turns)):
        values.insert(key, gtsam.Rot2(heading))
    graph.add(gtsam.NonlinearEqualityRot2(0, gtsam.Rot2(0.0)))
    loss = gtsam.noiseModel.mEstimator.Cauchy.Create(cauchy)
    for (earlier, later), turn in turns.items():
        spread = gtsam.noiseModel.Isotropic.Variance(1, turn.scale)
        noise = gtsam.noiseModel.Robust.Create(loss, spread)
        graph.add(gtsam.BetweenFactorRot2(earlier, later, gtsam.Rot2(turn.yaw), noise))

    parameters = gtsam.GaussNewtonParams()
    parameters.setAbsoluteErrorTol(1e-5 * cauchy**2)  # the whole cost is of the order of c²
    solution = gtsam.GaussNewtonOptimizer(graph, values, parameters).optimize()
    return np.array([solution.atRot2(key).theta() for key in range(count)])


def _median_headings(count: int, turns: Mapping[tuple[int, int], YawEstimate]) -> list[float]:
    """A start that trusts no single turn: the Cauchy cost has a local minimum at each of them."""
    headings = [0.0]
    for later in range(1, count):
        votes = [heading + turns[i, later].yaw for i, heading in enumerate(headings)]
        headings.append(float(np.median(np.unwrap(votes))))
    return headings
