"""Says why a gyro's readings were not there when the scans needed them."""

from collections import deque

import numpy as np

from radar_odometry.core.readings import MAX_GYRO_GAP, Readings

_JUDGED_STEPS = 20  # five seconds
_MAX_MISSED = 2  # of those; one lost message can cost two steps
_OTHER_CLOCK = 5.0  # seconds between a scan and the nearest reading; no queue holds that much


class GyroCoverage:
    """Keeps, for the recent steps between scans, why the readings did not cover them."""

    def __init__(self, readings: Readings, time_offset: float) -> None:
        self._readings = readings
        self._time_offset = time_offset
        self._causes: deque[str] = deque(maxlen=_JUDGED_STEPS)
        self._counts: deque[int] = deque(maxlen=_MAX_MISSED + 1)
        """Of the readings, at the last few steps."""
        self._lead = 0.0
        """Seconds by which the newest reading was ahead of the scans, when it came."""

    @property
    def fault(self) -> str:
        """The latest cause, if more than a few steps were missed; otherwise empty."""
        causes = [cause for cause in self._causes if cause]
        return causes[-1] if len(causes) > _MAX_MISSED else ""

    def add_step(self, start_ns: int, end_ns: int) -> None:
        """Look whether the readings that have come by now cover the step between two scans."""
        newest_ns = self._readings.newest_ns
        if newest_ns is not None and self._readings.count not in self._counts:
            self._lead = (newest_ns - end_ns) * 1e-9
        self._counts.append(self._readings.count)
        self._causes.append(self._cause(start_ns, end_ns))

    def _cause(self, start_ns: int, end_ns: int) -> str:
        oldest_ns = self._readings.oldest_ns
        newest_ns = self._readings.newest_ns
        (turn,) = self._readings.integrals(np.array([start_ns]), np.array([end_ns]))
        if oldest_ns is None or newest_ns is None or np.isfinite(turn):
            return ""
        lead = (newest_ns - end_ns) * 1e-9
        if start_ns < oldest_ns < end_ns + _OTHER_CLOCK * 1e9:
            return ""  # The gyro has only just started.
        if lead < 0 and len(set(self._counts)) == 1:
            return "the gyro is unused: its readings have stopped"
        if lead < -_OTHER_CLOCK or start_ns < oldest_ns:
            return (
                f"the gyro is unused: its stamps are {abs(self._lead):.1f} s "
                f"{'later' if self._lead > 0 else 'earlier'} than the scans'; if it is on another "
                f"clock, set source.gyro_time_offset to about {self._time_offset + self._lead:.1f}"
            )
        if lead < 0:
            return (
                f"the gyro is unused: when a scan comes, the readings end {-lead:.2f} s before "
                "its middle; they come late or too seldom, or their clock is behind "
                "(source.gyro_time_offset)"
            )
        return (
            f"the gyro is unused where its readings have gaps of over {MAX_GYRO_GAP} s; it needs a "
            "steady 10 Hz or more"
        )
