"""The time of one turn, from the rays' own times and from stamps that jitter."""

from bisect import bisect_left, insort
from collections import deque

from radar_odometry.scan import Scan

_BASELINE = 16  # scans: divides a stamp's jitter by as much
_MEMORY = 400  # measurements, or 100 s at 4 Hz; the longest real stall takes 14 s to catch up
_OTHER_RATE = 0.3  # a sweep that lasts this much more or less than the last is at another rate
_RAY_AGREEMENT = 0.004  # of a turn, between an interval and the rays' times, if both are exact


class SweepPeriod:
    """A sweep's duration by its rays, times the factor by which the stamps correct that.

    Where the rays carry their own times, the factor is 1, and a motor that slows is followed at
    once. Where their times were assumed, it is the median over short runs of scans.
    """

    def __init__(self) -> None:
        self._duration_ns = 0.0
        self._elapsed_ns = 0.0
        """The sum of the durations of all turns."""
        self._run: deque[tuple[float, int]] = deque(maxlen=_BASELINE)
        """That sum and the stamp, at each scan since the last interruption."""
        self._factors: deque[float] = deque()
        self._sorted: list[float] = []

    @property
    def nanoseconds(self) -> float:
        """The period at the last scan."""
        return self._duration_ns * self._sorted[(len(self._sorted) - 1) // 2]

    def between(self, earlier: Scan, later: Scan) -> float:
        """The nanoseconds of one turn between the last scan and the next."""
        if self._has_other_rate(later):
            return _duration_ns(later)
        return self.nanoseconds * (1 + _duration_ns(later) / _duration_ns(earlier)) / 2

    def agrees_with_rays(self, interval_ns: int, earlier: Scan, later: Scan) -> bool:
        """Whether the time between two scans is what their rays' times say."""
        by_rays_ns = (earlier.duration + later.duration) / 2 * 1e9
        return abs(interval_ns - by_rays_ns) < _RAY_AGREEMENT * by_rays_ns

    def add(self, scan: Scan, turns: int | None = None) -> None:
        """Take in a scan, `turns` after the last. None if its stamp is no measure of the radar."""
        if self._has_other_rate(scan):
            # The rays' times hold until measurements outnumber them, and a mere setting does not.
            self._sorted = [1.0] * (2 * _BASELINE if scan.duration else 1)
            self._factors = deque(self._sorted)
            turns = None
        if turns is None:
            self._run.clear()
        else:
            self._elapsed_ns += turns * (self._duration_ns + _duration_ns(scan)) / 2
            first_elapsed_ns, first_ns = self._run[0]
            factor = (scan.recorded_ns - first_ns) / (self._elapsed_ns - first_elapsed_ns)
            self._factors.append(factor)
            insort(self._sorted, factor)
        if len(self._factors) > _MEMORY:
            del self._sorted[bisect_left(self._sorted, self._factors.popleft())]
        self._duration_ns = _duration_ns(scan)
        self._run.append((self._elapsed_ns, scan.recorded_ns))

    def _has_other_rate(self, scan: Scan) -> bool:
        return abs(_duration_ns(scan) - self._duration_ns) > _OTHER_RATE * self._duration_ns


def _duration_ns(scan: Scan) -> float:
    return (scan.duration or scan.sensor.sweep_period) * 1e9
