"""Statistics that are robust to outliers (R³O III-C and III-D)."""

import statistics

import numpy as np

from radar_odometry.core.arrays import Bools, Floats

_SIGMA_PER_MAD = 1.4826  # equation 7
# The paper's c of equation 10, in median absolute deviations.
_LOCATION_C = 6.0
_SCALE_C = 9.0


def mad_inliers(values: Floats, threshold: float) -> Bools:
    """Which values lie within `threshold` robust sigmas of the median (equations 6 to 8)."""
    distances = np.abs(values - _median(values))
    return distances <= threshold * _SIGMA_PER_MAD * _median(distances)


def biweight(values: Floats) -> tuple[float, float]:
    """Tukey's biweight location and scale (equations 9 to 11)."""
    median = _median(values)
    deviations = values - median
    mad = _median(np.abs(deviations))
    if mad == 0:
        return median, 0.0
    weights = np.maximum(1 - (deviations / (_LOCATION_C * mad)) ** 2, 0) ** 2
    location = median + weights @ deviations / weights.sum()

    u2 = np.minimum((deviations / (_SCALE_C * mad)) ** 2, 1)
    scale = np.sqrt(len(values) * deviations**2 @ (1 - u2) ** 4) / abs((1 - u2) @ (1 - 5 * u2))
    return float(location), float(scale)


def _median(values: Floats) -> float:
    """For a few dozen values, numpy's own takes ten times as long."""
    return float(statistics.median(values.tolist()))
