"""The last few poses of a moving frame, to look up where it was at a given time."""

from bisect import bisect_left
from collections import deque

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, exp, log

_KEPT_NS = 100 * 10**9  # as far as the mapping node may fall behind
_MAX_COUNT = 10_000  # those seconds at 100 Hz
_RESTART_NS = 10**9  # a stamp this far back is a clock that started over, and no late message


class RecentPoses:
    """Planar poses with rising stamps."""

    def __init__(self) -> None:
        self._stamps_ns: deque[int] = deque(maxlen=_MAX_COUNT)
        self._poses: deque[Floats] = deque(maxlen=_MAX_COUNT)

    @property
    def last_stamp_ns(self) -> int | None:
        """None while there is no pose."""
        return self._stamps_ns[-1] if self._stamps_ns else None

    def add(self, stamp_ns: int, pose: Floats) -> None:
        """Add a pose (3, 3). One that is a little out of order is left out."""
        if self._stamps_ns and stamp_ns <= self._stamps_ns[-1]:
            if self._stamps_ns[-1] - stamp_ns < _RESTART_NS:
                return
            self.clear()
        self._stamps_ns.append(stamp_ns)
        self._poses.append(pose)
        while stamp_ns - self._stamps_ns[0] > _KEPT_NS:
            self._stamps_ns.popleft()
            self._poses.popleft()

    def clear(self) -> None:
        """Forget all poses."""
        self._stamps_ns.clear()
        self._poses.clear()

    def at(self, stamp_ns: int) -> Floats | None:
        """The pose (3, 3), with a constant twist between neighbours; None beyond either end."""
        stamps_ns = self._stamps_ns
        if not stamps_ns or not stamps_ns[0] <= stamp_ns <= stamps_ns[-1]:
            return None
        after = bisect_left(stamps_ns, stamp_ns)
        if stamps_ns[after] == stamp_ns:
            return self._poses[after]
        before = after - 1
        share = (stamp_ns - stamps_ns[before]) / (stamps_ns[after] - stamps_ns[before])
        step = log(between(self._poses[before], self._poses[after]))
        return self._poses[before] @ exp(share * step)
