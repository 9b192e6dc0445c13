"""Tells from the stamps that a radar does not turn at the assumed rate.

This sets the times of rays that carry none. The last percent is left to `timing/`.
"""

from collections.abc import Sequence

import numpy as np

from radar_odometry.sensors import Sensor
from radar_odometry.settings import settings_of

_MIN_INTERVALS = 3
_MAX_SPREAD = 0.5  # of the median, between the quartiles; lost scans spread the intervals more
_TOLERANCE = 0.15  # after a stall, real stamps catch up at 0.9 of the period


def measured_period(intervals: Sequence[float], assumed: float) -> float:
    """The seconds of one turn: `assumed`, unless steady `intervals` between scans say otherwise."""
    if len(intervals) < _MIN_INTERVALS:
        return assumed
    low, median, high = np.percentile(intervals, [25, 50, 75])
    shortest, longest = settings_of(Sensor)["sweep_period"].limits or (0.0, np.inf)
    is_steady = high - low < _MAX_SPREAD * median and shortest <= median <= longest
    return (
        round(float(median), 4) if is_steady and abs(median / assumed - 1) > _TOLERANCE else assumed
    )


def note(period: float) -> str:
    """What to tell the user of a measured period."""
    return (
        f"by its stamps the radar turns once in {period:g} s; if it is faster and scans were left "
        "out, set radar.sweep_period"
    )
