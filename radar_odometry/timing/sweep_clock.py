"""Recovers each sweep's time from the radar's steady turning.

A stamp is often the time at which a scan arrived: it can be late, but never early. The time between
two scans is a whole number of turns. The stamps suggest how many, and in doubt the scans decide.
"""

from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from radar_odometry.core.motion import LONGEST_GAP
from radar_odometry.estimate import Flag
from radar_odometry.scan import Scan
from radar_odometry.timing.sweep_period import SweepPeriod

# These are in turns.
_WAVER = 0.012  # by which one turn of a real motor differs from the mean
_ON_TIME = 0.04  # a delay that the waver and a quiet network explain
_LATE = 0.2  # a smaller delay is mended without a flag
_WHOLE = 0.1  # a gap this near a whole number of turns looks like lost scans
_EARLIEST = 0.25  # by which a stamp may precede its sweep's predicted time
_OTHER_RATE = 0.3  # rays that keep spanning this much more or less come at another rate
_RAY_AGREEMENT = 0.004  # between an interval and the rays' own times, if the stamps are exact

_STEP_BLOCKS = (3, 4)  # a delay that has not shrunk over three blocks of four scans is a step
_MOST_OVERRULED = 2  # scans in a row; after a stall the stamps catch up, and do not fall behind
_FAR_NS = round(LONGEST_GAP * 1e9)


class TurnCounter(Protocol):
    """Asks the scans how often the radar has turned between the last one and the new one."""

    def __call__(self, period: float, suggested: int, most: int) -> int | None:
        """A count from 1 to `most`, for turns of `period` seconds; None if they cannot tell."""


@dataclass(frozen=True)
class SweepTime:
    """When a sweep happened."""

    stamp_ns: int
    """On the input's clock."""
    steady_ns: int
    """On a clock that only the radar's turns advance. Motion is measured against this one."""
    flags: frozenset[Flag] = frozenset()


class SweepClock:
    """Gives each scan its time.

    It never waits for a later scan, so a recording gets the same times offline and live.
    """

    def __init__(self, first: Scan) -> None:
        self.time = SweepTime(first.stamp_ns, first.stamp_ns)
        """That of the last scan."""
        self._last_stamp_ns = first.stamp_ns
        self._last_duration_ns = _duration_ns(first)
        self._restart_period(first)
        self._period.add(first.stamp_ns)
        self._delays_ns: deque[int] = deque(maxlen=int(np.prod(_STEP_BLOCKS)))
        """Of the last stamps, as far back as all were late."""
        self._was_far_off = False
        """Whether the last stamp was a stray or the first after a step. The next shows which."""
        self._has_jumped = False
        """Whether the last stamp came more turns after the one before it than were counted."""
        self._has_stalled = False
        """Whether this input's stamps have ever been over a turn late, and then caught up."""
        self._overruled = 0
        """For how many scans in a row fewer turns were counted than the stamps suggested."""

    @property
    def period(self) -> float:
        """The measured time of one turn, in seconds."""
        return self._period.nanoseconds * 1e-9

    def is_later(self, stamp_ns: int) -> bool:
        """Whether a stamp follows the last one, or, if that jumped ahead, its sweep's time."""
        if stamp_ns <= self.time.stamp_ns or stamp_ns == self._last_stamp_ns:
            return False
        return stamp_ns > self._last_stamp_ns or self._has_jumped

    def advance(self, scan: Scan, count_turns: TurnCounter) -> SweepTime:
        """Take in the next scan, and return its time. One that is not later counts as one turn."""
        duration_ns = _duration_ns(scan)
        is_steady = abs(duration_ns - self._last_duration_ns) < _ON_TIME * duration_ns
        if is_steady and abs(duration_ns - self._first_duration_ns) > _OTHER_RATE * duration_ns:
            self._restart_period(scan)
        period_ns = self._period.nanoseconds
        gap = (scan.stamp_ns - self._last_stamp_ns) / period_ns
        turns = self._count(scan.stamp_ns, gap, count_turns)
        expected_ns = self.time.stamp_ns + round(round(turns * period_ns), -3)
        stamp_ns, flags = self._recover(scan.stamp_ns, expected_ns, turns)

        interval_ns = stamp_ns - self.time.stamp_ns
        by_rays_ns = (duration_ns + self._last_duration_ns) / 2
        if turns == 1:
            is_exact = abs(interval_ns - by_rays_ns) < _RAY_AGREEMENT * period_ns
        else:
            is_exact = abs(interval_ns - turns * period_ns) < _WHOLE * period_ns
            flags.add(Flag.SCANS_LOST)
        steady_ns = self.time.steady_ns + (interval_ns if is_exact else round(turns * period_ns))

        is_catching_up = Flag.LATE_STAMP in flags and gap < 1 - _ON_TIME
        self._has_stalled |= is_catching_up and scan.stamp_ns - stamp_ns > period_ns
        if is_catching_up or gap <= 0 or max(round(gap), 1) != turns:
            self._period.interrupt()
        self._period.add(scan.stamp_ns, turns)
        self._has_jumped = round(gap) > turns
        self._last_stamp_ns = scan.stamp_ns
        self._last_duration_ns = duration_ns
        self.time = SweepTime(stamp_ns, steady_ns, frozenset(flags))
        return self.time

    def _restart_period(self, scan: Scan) -> None:
        self._first_duration_ns = _duration_ns(scan)
        expected_ns = self._first_duration_ns or scan.sensor.sweep_period * 1e9
        self._period = SweepPeriod(expected_ns, is_guess=not self._first_duration_ns)

    def _count(self, stamp_ns: int, gap: float, count_turns: TurnCounter) -> int:
        """How often the radar has turned since the last scan, whose stamp is `gap` turns back."""
        most = int((stamp_ns - self.time.stamp_ns) / self._period.nanoseconds + _EARLIEST)
        if most <= 1 or abs(gap - 1) < _EARLIEST:
            self._overruled = 0
            return 1
        suggested = min(max(round(gap), 1), most) if gap >= 0 else most
        counted = count_turns(self.period, suggested, most)
        if counted is None:
            # Lost scans leave a gap of whole turns. A stall may too, on an input that has them.
            is_whole = abs(gap - round(gap)) < _WHOLE + _WAVER * gap
            is_loss = is_whole and not self._has_stalled and suggested * self.period <= LONGEST_GAP
            counted = suggested if is_loss else 1
        # Too low a count gives too high a speed, by which the scans would go on confirming it.
        self._overruled = self._overruled + 1 if counted < suggested else 0
        return suggested if self._overruled > _MOST_OVERRULED else counted

    def _recover(self, stamp_ns: int, expected_ns: int, turns: int) -> tuple[int, set[Flag]]:
        """The sweep's time on the input's clock, and what was wrong with its stamp."""
        period_ns = self._period.nanoseconds
        delay_ns = stamp_ns - expected_ns
        was_far_off = self._was_far_off
        is_far_off = delay_ns > _FAR_NS or stamp_ns <= self.time.stamp_ns
        self._was_far_off = is_far_off and not was_far_off
        if is_far_off:
            # One such stamp may be a stray. Only the next can show that the clock has stepped.
            self._delays_ns.clear()
            return (stamp_ns, {Flag.CLOCK_STEP}) if was_far_off else (expected_ns, set())

        flags = {Flag.STRAY_STAMP} if was_far_off else set()
        # The period's error adds up over lost scans.
        if delay_ns <= _ON_TIME * turns * period_ns or self._overruled > _MOST_OVERRULED:
            self._delays_ns.clear()
            return stamp_ns, flags
        self._delays_ns.append(delay_ns)
        if step_ns := self._lasting_delay():
            self._delays_ns.clear()
            if step_ns > period_ns / 2:
                flags.add(Flag.CLOCK_STEP)
            return expected_ns + step_ns, flags
        if delay_ns > _LATE * period_ns:
            flags.add(Flag.LATE_STAMP)
        return expected_ns, flags

    def _lasting_delay(self) -> int:
        """Nanoseconds by which all recent stamps are late alike; zero while they catch up."""
        if len(self._delays_ns) != self._delays_ns.maxlen:
            return 0
        least = np.reshape(self._delays_ns, _STEP_BLOCKS).min(axis=1)
        return int(least.min()) if np.ptp(least) < 2 * _ON_TIME * self._period.nanoseconds else 0


def _duration_ns(scan: Scan) -> float:
    """The time of one whole turn, by the rays' times; zero if they are all the same."""
    rays = len(scan.times)
    return float(np.ptp(scan.times)) * 1e9 * rays / (rays - 1)
