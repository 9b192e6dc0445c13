"""Measures the radar's rotation period from its stamps, if that is far from the assumed one.

The period sets the times of rays that carry none. `timing/` corrects small errors later.
"""

from collections.abc import Sequence

import numpy as np

from radar_odometry.core.settings import settings_of
from radar_odometry.sensors import Sensor

MIN_INTERVALS = 3  # the fewest whose median ignores an outlier
# The spread that the intervals may have between their quartiles, as a share of their median. It
# grows with their number, since jitter then averages out. Lost scans spread them more.
_SPREAD_PER_INTERVAL = 0.015
_MAX_SPREAD = 0.5
# A smaller relative error is ignored: after a stall, real stamps catch up at 0.9 of the period.
PERIOD_TOLERANCE = 0.15


def measured_period(intervals: Sequence[float], assumed: float) -> float | None:
    """Measure the period of one turn, from the `intervals` between scans. All are in seconds.

    Returns:
        The median interval; `assumed` if that nearly agrees with it; or None if the intervals are
        too few or too unsteady.
    """
    if len(intervals) < MIN_INTERVALS:
        return None
    low, median, high = np.percentile(intervals, [25, 50, 75])
    shortest, longest = settings_of(Sensor)["sweep_period"].limits or (0.0, np.inf)
    spread = min(_SPREAD_PER_INTERVAL * len(intervals), _MAX_SPREAD)
    if high - low > spread * median or not shortest <= median <= longest:
        return None
    return round(float(median), 4) if abs(median / assumed - 1) > PERIOD_TOLERANCE else assumed


def note(period: float) -> str:
    """What to tell the user of a measured period."""
    return (
        f"by its stamps the radar turns once in {period:g} s; if it is faster and scans were left "
        "out, set radar.sweep_period"
    )
