"""Measures the time of one turn from stamps that jitter."""

from bisect import bisect_left, insort
from collections import deque

_BASELINE = 16  # scans: divides a stamp's jitter by as much
_MEMORY = 400  # measurements, or 100 s; the longest real stall takes 14 s to catch up


class SweepPeriod:
    """The median of the mean periods over short runs of scans."""

    def __init__(self, expected_ns: float, is_guess: bool) -> None:
        """`expected_ns` holds until measurements outnumber it, which is at once for a guess."""
        self._run: deque[tuple[int, int]] = deque(maxlen=_BASELINE)
        """The turn's number and the stamp of each scan since the last interruption."""
        self._turn = 0
        self._periods_ns = deque([expected_ns] * (1 if is_guess else 2 * _BASELINE))
        self._sorted_ns = list(self._periods_ns)

    @property
    def nanoseconds(self) -> float:
        """The period."""
        return self._sorted_ns[(len(self._sorted_ns) - 1) // 2]

    def interrupt(self) -> None:
        """Say that the time from the last stamp to the next is no measure of the radar."""
        self._run.clear()

    def add(self, stamp_ns: int, turns: int = 1) -> None:
        """Take in a stamp, `turns` turns after the last."""
        self._turn += turns
        if self._run:
            first_turn, first_ns = self._run[0]
            self._periods_ns.append((stamp_ns - first_ns) / (self._turn - first_turn))
            insort(self._sorted_ns, self._periods_ns[-1])
        if len(self._periods_ns) > _MEMORY:
            del self._sorted_ns[bisect_left(self._sorted_ns, self._periods_ns.popleft())]
        self._run.append((self._turn, stamp_ns))
