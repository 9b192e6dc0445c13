"""Pairs odometry's poses with their scans, which come on another topic, earlier or later."""

from collections import deque
from collections.abc import Iterator

from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.scan import Scan

_DEPTH = 16  # scans that are kept, and poses that may wait: 4 s at 4 Hz
# A scan without times is stamped on arrival, which differs a little from node to node.
_TOLERANCE_NS = 30_000_000


class ScanPairs:
    """Append to the three queues, then `take` the pairs. Each pose comes out once, in order."""

    def __init__(self) -> None:
        self.scans: deque[Scan] = deque(maxlen=_DEPTH)
        self.poses: deque[OdometryPose] = deque()
        self.sweep_times: deque[tuple[int, int]] = deque(maxlen=2 * _DEPTH)
        """A pose's stamp and its scan's own. They differ where odometry corrected the stamp."""
        self.unpaired = 0
        """How many poses in a row have had no scan."""

    def take(self) -> Iterator[tuple[Scan | None, OdometryPose]]:
        """Remove and yield each pose whose scan has come, or, with None, whose scan was lost."""
        while self.poses:
            may_wait = len(self.poses) <= _DEPTH
            stamp_ns = self.poses[0].stamp_ns
            # Once sweep times are being published, wait for the one that names this pose's scan.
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
            yield scan, self.poses.popleft()
