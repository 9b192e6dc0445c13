"""A gyro's recent readings, and the turn that they add up to."""

import math
from collections import deque

import numpy as np

from radar_odometry.errors import InputError

_CAPACITY = 4000  # readings: the longest gap between scans, 10 s, at 400 Hz
_MAX_GAP = 0.06  # seconds without a reading that still give a turn; a 20 Hz gyro passes


class GyroBuffer:
    """Holds the newest readings. One that is not later than the last is dropped."""

    def __init__(self) -> None:
        self._readings: deque[tuple[int, float]] = deque(maxlen=_CAPACITY)
        self.clock_offset_ns = 0
        """Added to the times that `turn` is given, to put them on the readings' clock."""

    def add(self, stamp_ns: int, yaw_rate: float) -> None:
        """Keep one reading, in rad/s."""
        if not math.isfinite(yaw_rate):
            raise InputError(f"the gyro's reading at {stamp_ns} ns is {yaw_rate}; drop it")
        if self._readings and stamp_ns < self._readings[-1][0] - 10**9:
            self._readings.clear()  # the gyro's clock was set back
        if not self._readings or stamp_ns > self._readings[-1][0]:
            self._readings.append((int(stamp_ns), float(yaw_rate)))

    def turn(self, start_ns: int, end_ns: int) -> float | None:
        """Integrate the yaw rate between two times by the trapezoid rule.

        Returns:
            Radians, with the gyro's bias in them. None unless the readings cover the times.
        """
        start_ns += self.clock_offset_ns
        end_ns += self.clock_offset_ns
        recent = []
        for stamp_ns, yaw_rate in reversed(self._readings):
            recent.append(((stamp_ns - start_ns) * 1e-9, yaw_rate))
            if stamp_ns <= start_ns:
                break
        if not recent:
            return None
        times, rates = (np.array(column) for column in zip(*recent[::-1], strict=True))
        duration = (end_ns - start_ns) * 1e-9
        knots = np.r_[0.0, times[(times > 0) & (times < duration)], duration]
        if np.diff(knots).max() > _MAX_GAP or len(knots) == 2:
            return None
        values = np.asarray(np.interp(knots, times, rates))
        return float(np.diff(knots) @ (values[1:] + values[:-1]) / 2)
