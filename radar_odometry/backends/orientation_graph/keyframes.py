"""Keyframe selection and the graph of their headings (R³O IV-C2 and IV-C3)."""

from collections.abc import Mapping

import numpy as np

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.gtsam_library import gtsam
from radar_odometry.core.image_match import YawEstimate


def keyframes_among(scales: Floats, fixed_threshold: float, adaptive_threshold: float) -> Bools:
    """Mark the scans whose Tukey scales (N,) pass both thresholds (equation 17).

    `fixed_threshold` has the scales' unit, and `adaptive_threshold` is a multiple of the smallest
    scale. The scan with the smallest scale is always kept.
    """
    kept = scales <= min(fixed_threshold, adaptive_threshold * scales.min())
    kept[scales.argmin()] = True
    return kept


def optimized_headings(
    count: int,
    rotations: Mapping[tuple[int, int], YawEstimate],
    cauchy: float,
    median_start: bool = True,
) -> Floats:
    """Find the headings that best explain the rotations between keyframes (equation 18).

    Args:
        count: The number of keyframes.
        rotations: The measured rotation of every pair (i, j) with i < j. As in the paper, its Tukey
            scale, in radians, takes the place of a variance.
        cauchy: c of the Cauchy loss (equation 19).
        median_start: Start from all the pairs' medians, not from the rotations from keyframe 0.

    Returns:
        (count,) headings in radians, of which the first is zero.
    """
    if median_start:
        initial_headings = _median_headings(count, rotations)
    else:
        initial_headings = [0.0, *(rotations[0, later].yaw for later in range(1, count))]
    graph = gtsam.NonlinearFactorGraph()
    values = gtsam.Values()
    for key, heading in enumerate(initial_headings):
        values.insert(key, gtsam.Rot2(heading))
    graph.add(gtsam.NonlinearEqualityRot2(0, gtsam.Rot2(0.0)))
    loss = gtsam.noiseModel.mEstimator.Cauchy.Create(cauchy)
    for (earlier, later), rotation in rotations.items():
        spread = gtsam.noiseModel.Isotropic.Variance(1, rotation.scale)
        noise = gtsam.noiseModel.Robust.Create(loss, spread)
        graph.add(gtsam.BetweenFactorRot2(earlier, later, gtsam.Rot2(rotation.yaw), noise))

    parameters = gtsam.GaussNewtonParams()
    parameters.setAbsoluteErrorTol(1e-5 * cauchy**2)  # the whole cost is of the order of c²
    solution = gtsam.GaussNewtonOptimizer(graph, values, parameters).optimize()
    return np.array([solution.atRot2(key).theta() for key in range(count)])


def _median_headings(count: int, rotations: Mapping[tuple[int, int], YawEstimate]) -> list[float]:
    """Initialise by medians, since the Cauchy cost has a local minimum at every outlier too."""
    headings = [0.0]
    for later in range(1, count):
        votes = [heading + rotations[i, later].yaw for i, heading in enumerate(headings)]
        headings.append(float(np.median(np.unwrap(votes))))
    return headings
