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
        self.unpaired = 0
        """How many readings in a row have had no scan."""

    def ready(self) -> Iterator[tuple[Scan | None, Reading]]:
        """The readings that need wait no longer."""
        while self.readings:
            stamp_ns = self.readings[0].stamp_ns
            scan = next((s for s in self.scans if abs(s.stamp_ns - stamp_ns) < _TOLERANCE_NS), None)
            is_overtaken = bool(self.scans) and self.scans[-1].stamp_ns > stamp_ns
            if scan:
                self.scans.remove(scan)
            elif not is_overtaken and len(self.readings) <= _DEPTH:
                return
            self.unpaired = 0 if scan else self.unpaired + 1
            yield scan, self.readings.popleft()
