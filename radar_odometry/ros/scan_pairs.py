"""Pairs odometry's readings with their scans, which come on another topic, earlier or later."""

from collections import deque
from collections.abc import Iterator

from radar_odometry.mapping.link import Reading
from radar_odometry.scan import Scan

_DEPTH = 16
# A scan without times is stamped on arrival, which differs a little from node to node.
_TOLERANCE_NS = 30_000_000


class ScanPairs:
    """Every reading comes out once and in order. One whose scan was lost comes out alone."""

    def __init__(self) -> None:
        self.scans: deque[Scan] = deque(maxlen=_DEPTH)
        self.readings: deque[Reading] = deque()
        self.sweep_times: deque[tuple[int, int]] = deque(maxlen=2 * _DEPTH)
        """A reading's stamp and its scan's own, from an odometry that mends late stamps."""
        self.unpaired = 0
        """How many readings in a row have had no scan."""

    def ready(self) -> Iterator[tuple[Scan | None, Reading]]:
        """The readings that need wait no longer."""
        while self.readings:
            may_wait = len(self.readings) <= _DEPTH
            stamp_ns = self.readings[0].stamp_ns
            if may_wait and self.sweep_times and self.sweep_times[-1][0] < stamp_ns:
                return
            stamp_ns = dict(self.sweep_times).get(stamp_ns, stamp_ns)
            scan = min(self.scans, key=lambda s: abs(s.stamp_ns - stamp_ns), default=None)
            if scan and abs(scan.stamp_ns - stamp_ns) < _TOLERANCE_NS:
                self.scans.remove(scan)
            elif may_wait and not (self.scans and self.scans[-1].stamp_ns > stamp_ns):
                return
            else:
                scan = None
            self.unpaired = 0 if scan else self.unpaired + 1
            yield scan, self.readings.popleft()
