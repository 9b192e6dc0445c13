"""Pairs odometry's poses with their scans, which come on another topic, earlier or later."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from radar_odometry.estimate import Status
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.scan import Scan

ODOMETRY_DEPTH = 400
"""100 s at 4 Hz, so that no odometry is lost while the mapper is busy."""
_DEPTH = 16  # scans that are kept, and poses that may wait: 4 s at 4 Hz
# A scan without times is stamped on arrival, which differs a little from node to node.
_TOLERANCE_NS = 30_000_000


class ScanPairs:
    """Append to the three queues, then `take` the pairs. Each pose comes out once, in order."""

    def __init__(self) -> None:
        self.scans: deque[Scan] = deque(maxlen=_DEPTH)
        self.poses: deque[OdometryPose] = deque()
        self.sweep_times: deque[tuple[int, int, Status]] = deque(maxlen=ODOMETRY_DEPTH)
        """A pose's stamp, its scan's own, which odometry may have corrected, and its status."""
        self.unpaired = 0
        """How many poses in a row have had no scan."""

    def take(self) -> Iterator[tuple[Scan | None, OdometryPose]]:
        """Remove and yield each pose whose scan has come, or, with None, whose scan was lost."""
        while self.poses:
            may_wait = len(self.poses) <= _DEPTH
            pose = self.poses[0]
            named = {times[0]: times for times in self.sweep_times}.get(pose.stamp_ns)
            # Once sweep times are being published, wait for the one that names this pose's scan.
            if may_wait and self.sweep_times and not named and not self._has_passed():
                return
            _, stamp_ns, status = named or (0, pose.stamp_ns, pose.status)
            scan = min(self.scans, key=lambda s: abs(s.stamp_ns - stamp_ns), default=None)
            if scan and abs(scan.stamp_ns - stamp_ns) < _TOLERANCE_NS:
                self.scans.remove(scan)
            elif may_wait and not (self.scans and self.scans[-1].stamp_ns > stamp_ns):
                return
            else:
                scan = None
            self.unpaired = 0 if scan else self.unpaired + 1
            yield scan, replace(self.poses.popleft(), status=status)

    def _has_passed(self) -> bool:
        """Whether the sweep time of a later pose has come, so that the first one's was lost."""
        return any(self.sweep_times[-1][0] == later.stamp_ns for later in self.poses)
