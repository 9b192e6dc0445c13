"""Keyframe selection and the graph of their headings (R³O IV-C2 and IV-C3)."""

from collections.abc import Mapping

import gtsam
import numpy as np

from radar_odometry.arrays import Bools, Floats
from radar_odometry.geometry import wrap
from radar_odometry.registration import Turn


def keyframes_among(scales: Floats, fixed_threshold: float, adaptive_threshold: float) -> Bools:
    """Which scans pass both thresholds (equation 17). The most certain one always does."""
    kept = scales <= min(fixed_threshold, adaptive_threshold * scales.min())
    kept[scales.argmin()] = True
    return kept


def optimized_headings(
    start: Mapping[int, float], turns: Mapping[tuple[int, int], Turn], cauchy: float
) -> dict[int, float]:
    """The headings that best explain the turns between them (equation 18). The first is held.

    As in the paper, a turn's Tukey scale, in radians, takes the place of its variance.
    """
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for key, heading in start.items():
        values.insert(key, gtsam.Rot2(heading))
    reference = next(iter(start))
    graph.add(gtsam.NonlinearEqualityRot2(reference, values.atRot2(reference)))
    loss = gtsam.noiseModel.mEstimator.Cauchy.Create(cauchy)
    for (earlier, later), turn in turns.items():
        spread = gtsam.noiseModel.Isotropic.Variance(1, turn.scale)
        noise = gtsam.noiseModel.Robust.Create(loss, spread)
        graph.add(gtsam.BetweenFactorRot2(earlier, later, gtsam.Rot2(turn.yaw), noise))

    parameters = gtsam.GaussNewtonParams()
    parameters.setAbsoluteErrorTol(1e-5 * cauchy**2)  # the whole cost is of the order of c²
    solution = gtsam.GaussNewtonOptimizer(graph, values, parameters).optimize()
    return {key: float(wrap(solution.atRot2(key).theta())) for key in start}
