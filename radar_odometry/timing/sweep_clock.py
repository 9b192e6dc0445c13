"""The one clock: it gives each scan of a file, a bag or a topic its time, or refuses it.

A stamp is often the time at which a scan arrived: it can be late, but never early. The time between
two scans is a whole number of turns. The stamps suggest how many, and in doubt the scans decide.
The clock never waits for a later scan, so a recording gets the same times offline and live.
"""

from collections import deque
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Protocol

import numpy as np

from radar_odometry.core.motion import longest_gap
from radar_odometry.core.stamp_order import MOST_STRAYS, TICK_NS, SeenScans, lies_in_gap
from radar_odometry.errors import OutOfOrderError
from radar_odometry.estimate import Flag
from radar_odometry.scan import Scan
from radar_odometry.timing.sweep_period import SweepPeriod

# These are in turns.
_WAVER = 0.012  # by which one turn of a real motor differs from the mean
_ON_TIME = 0.04  # a delay that the waver and a quiet network explain
_LATE = 0.2  # a smaller delay is mended without a flag
_WHOLE = 0.1  # a gap this near a whole number of turns looks like lost scans
_EARLIEST = 0.25  # by which a stamp may precede its sweep's predicted time
_REORDERED = 4  # a scan that was merely overtaken on its way is no older

_STEP_BLOCKS = (3, 4)  # a delay that has not shrunk over three blocks of four scans is a step
_MOST_OVERRULED = 2  # scans in a row; after a stall the stamps catch up, and do not fall behind


class Witness(Protocol):
    """What the content of two scans says of the time between them. None if it cannot tell."""

    @property
    def knows_speed(self) -> bool:
        """Whether the speed is known, without which a distance gives no time."""

    def count_turns(
        self, earlier: Scan, later: Scan, period: float, suggested: int, most: int
    ) -> int | None:
        """A count from 1 to `most`, for turns of `period` seconds."""

    def is_next_sweep(self, earlier: Scan, later: Scan, period: float) -> bool | None:
        """Whether `later` shows the place that one more turn leads to."""


class RestartError(OutOfOrderError):
    """The input has started over, as a bag that loops does, with these scans."""

    def __init__(self, message: str, scans: tuple[Scan, ...]) -> None:
        super().__init__(message)
        self.scans = scans


@dataclass(frozen=True)
class SweepTime:
    """When a sweep happened."""

    stamp_ns: int
    """On the input's clock."""
    steady_ns: int
    """On a clock that only the radar's turns advance. Motion is measured against this one."""
    period: float
    """Seconds for one turn."""
    flags: frozenset[Flag] = frozenset()
    doubtful_turns: int = 0
    """Turns since the last scan that were counted as lost, but may be a late stamp's."""


class _Stamps(Enum):
    """How the stamps stand to the radar's turning."""

    ON_TIME = auto()
    LATE = auto()
    """They catch up after a stall. If they do not, the clock has stepped a little."""
    ADRIFT = auto()
    """They are far off. A few are strays, and more mean that the clock has stepped."""


class SweepClock:
    """Gives each scan its time."""

    def __init__(self) -> None:
        self._last: tuple[Scan, SweepTime] | None = None
        self._sweeps_ns: deque[int] = deque(maxlen=_REORDERED + 1)
        """The last sweeps' times, on the clock of the recorded stamps."""
        self._shift_ns = 0
        """What a recording's reader adds to that clock, to keep its stamps rising."""
        self._period = SweepPeriod()
        self._state = _Stamps.ON_TIME
        self._delays_ns: deque[int] = deque(maxlen=int(np.prod(_STEP_BLOCKS)))
        """Of the last stamps, as far back as the state has lasted."""
        self._has_stalled = False
        """Whether this input's stamps have ever been over a turn late, and then caught up."""
        self._overruled = 0
        """For how many scans in a row fewer turns were counted than the stamps suggested."""
        self._seen = SeenScans()
        self._refused: Scan | None = None
        """The scan before, if it was refused and is old enough to begin a restart."""

    def advance(self, scan: Scan, witness: Witness, may_step_back: bool = False) -> SweepTime:
        """Take in the next scan, and return its time.

        Args:
            scan: The scan.
            witness: Is asked only if the stamps leave a doubt.
            may_step_back: Accept an older stamp, unless the scan is known to be an old one.

        Raises:
            OutOfOrderError: If the scan is an old one. It is a `RestartError` for the second of two
                that follow each other.
        """
        if self._last is None:
            self._period.add(scan)
            self._sweeps_ns.append(scan.recorded_ns)
            self._shift_ns = scan.stamp_shift_ns
            time = SweepTime(scan.stamp_ns, scan.stamp_ns, self._period.nanoseconds * 1e-9)
        elif self._is_old(self._last[0], scan, witness, may_step_back):
            raise self._refusal(self._last[0], scan)
        else:
            time = self._time_after(*self._last, scan, witness)
        self._refused = None
        self._seen.add(scan)
        # A copy, since the caller may fill the same array with the next scan.
        self._last = (replace(scan, power=scan.power.copy()), time)
        return time

    def _is_old(self, last: Scan, scan: Scan, witness: Witness, may_step_back: bool) -> bool:
        if scan in self._seen:
            return True
        if scan.stamp_ns > last.stamp_ns:
            return False
        if scan.recorded_ns > self._sweeps_ns[-1]:
            return scan.stamp_ns == last.stamp_ns and not may_step_back
        period_ns = self._period.nanoseconds
        gaps = zip(self._sweeps_ns, list(self._sweeps_ns)[1:], strict=False)
        return (
            not may_step_back
            or any(lies_in_gap(scan.recorded_ns, *gap, period_ns) for gap in gaps)
            or witness.is_next_sweep(last, scan, period_ns * 1e-9) is False
        )

    def _refusal(self, last: Scan, scan: Scan) -> OutOfOrderError:
        message = (
            f"the scan at {scan.stamp_ns} ns is not later than the one before it, at "
            f"{last.stamp_ns} ns; drop it, or reset the odometry"
        )
        if self._refused and self._refused.stamp_ns < scan.stamp_ns < last.stamp_ns:
            return RestartError(message, (self._refused, scan))
        is_far_back = last.stamp_ns - scan.stamp_ns > _REORDERED * self._period.nanoseconds
        self._refused = scan if is_far_back else None
        return OutOfOrderError(message)

    def _time_after(self, last: Scan, time: SweepTime, scan: Scan, witness: Witness) -> SweepTime:
        period_ns = self._period.between(last, scan)
        gap = (scan.recorded_ns - last.recorded_ns) / period_ns
        turns = self._count_turns(last, scan, gap, period_ns, witness)
        sweep_ns, flags = self._place(scan.recorded_ns, turns, period_ns)
        if self._state is not _Stamps.ADRIFT:
            self._shift_ns = scan.stamp_shift_ns

        # Stamps that agree with the rays' own times are exact, and others only count the turns.
        interval_ns = sweep_ns - self._sweeps_ns[-1]
        if turns == 1:
            is_exact = self._period.agrees_with_rays(interval_ns, last, scan)
        else:
            is_exact = abs(interval_ns - turns * period_ns) < _WHOLE * period_ns
            flags.add(Flag.SCANS_LOST)
        steady_ns = time.steady_ns + (interval_ns if is_exact else round(turns * period_ns))
        self._sweeps_ns.append(sweep_ns)

        is_catching_up = Flag.LATE_STAMP in flags and gap < 1 - _ON_TIME
        self._has_stalled |= is_catching_up and scan.recorded_ns - sweep_ns > period_ns
        is_measure = not is_catching_up and gap > 0 and max(round(gap), 1) == turns
        self._period.add(scan, turns if is_measure else None)

        stamp_ns = sweep_ns + self._shift_ns
        if Flag.CLOCK_STEP not in flags or scan.stamp_shift_ns:
            stamp_ns = max(stamp_ns, time.stamp_ns + TICK_NS)
        is_counted = witness.knows_speed or Flag.SCANS_LOST in time.flags
        doubtful_turns = 0 if is_counted else turns - 1
        return SweepTime(stamp_ns, steady_ns, period_ns * 1e-9, frozenset(flags), doubtful_turns)

    def _count_turns(
        self, last: Scan, scan: Scan, gap: float, period_ns: float, witness: Witness
    ) -> int:
        """How often the radar has turned since the last scan, whose stamp is `gap` turns back."""
        most = int((scan.recorded_ns - self._sweeps_ns[-1]) / period_ns + _EARLIEST)
        if most <= 1 or abs(gap - 1) < _EARLIEST:
            self._overruled = 0
            return 1
        suggested = min(max(round(gap), 1), most) if gap >= 0 else most
        counted = witness.count_turns(last, scan, period_ns * 1e-9, suggested, most)
        if counted is None:
            # Lost scans leave a gap of whole turns. A stall may too, on an input that has them.
            is_whole = abs(gap - round(gap)) < _WHOLE + _WAVER * gap
            is_short = suggested * period_ns <= longest_gap(period_ns * 1e-9) * 1e9
            # Before any speed is known, too low a count would set one that no later scan mends.
            is_lost = is_whole or not witness.knows_speed
            counted = suggested if is_lost and is_short and not self._has_stalled else 1
        # Too low a count gives too high a speed, by which the scans would go on confirming it.
        self._overruled = self._overruled + 1 if counted < suggested else 0
        return suggested if self._overruled > _MOST_OVERRULED else counted

    def _place(self, stamp_ns: int, turns: int, period_ns: float) -> tuple[int, set[Flag]]:
        """Move on to the state that a stamp shows. Returns its sweep's time, and its flags."""
        expected_ns = self._sweeps_ns[-1] + round(round(turns * period_ns), -3)
        delay_ns = stamp_ns - expected_ns
        if delay_ns > longest_gap(period_ns * 1e-9) * 1e9 or delay_ns < -(turns + 0.5) * period_ns:
            state = _Stamps.ADRIFT
        elif delay_ns > _ON_TIME * turns * period_ns and self._overruled <= _MOST_OVERRULED:
            state = _Stamps.LATE
        else:
            state = _Stamps.ON_TIME
        flags = set()
        if state is not self._state:
            flags = {Flag.STRAY_STAMP} if self._state is _Stamps.ADRIFT else set()
            self._delays_ns.clear()
        self._state = state
        self._delays_ns.append(delay_ns)

        match state:
            case _Stamps.ON_TIME:
                return stamp_ns, flags
            case _Stamps.LATE:
                step_ns = self._lasting_delay(period_ns)
            case _Stamps.ADRIFT:
                step_ns = delay_ns if len(self._delays_ns) > MOST_STRAYS else 0
        if step_ns:
            self._state = _Stamps.ON_TIME
            if abs(step_ns) > period_ns / 2:
                flags.add(Flag.CLOCK_STEP)
        elif state is _Stamps.LATE and delay_ns > _LATE * period_ns:
            flags.add(Flag.LATE_STAMP)
        return expected_ns + step_ns, flags

    def _lasting_delay(self, period_ns: float) -> int:
        """Nanoseconds by which the recent stamps stay late; zero while they may yet catch up."""
        if len(self._delays_ns) != self._delays_ns.maxlen:
            return 0
        least = np.reshape(self._delays_ns, _STEP_BLOCKS).min(axis=1)
        changes = np.diff(least) / period_ns
        is_steady = np.ptp(least) < 2 * _ON_TIME * period_ns
        is_growing = ((changes > 0) & (changes < 0.5)).all()  # as from a motor that has slowed
        return int(least.min() if is_steady else least[-1] if is_growing else 0)
