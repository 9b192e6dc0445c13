"""The recent readings of a gyro or of the wheels, and the angle or distance that they add up to."""

import math
import threading
from dataclasses import dataclass

import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.errors import InputError

MAX_GYRO_GAP = 0.15
"""Seconds without a reading that still give a turn. A 10 Hz gyro with some jitter passes."""
MOST_STRAY_READINGS = 4
"""More readings than this in a row that are far off mean that their clock has stepped."""

_CAPACITY = 2**16  # readings: a minute at 1 kHz, and ten at 100 Hz
_NOISE_READINGS = 100  # enough to know the noise to a tenth
_FAR_NS = 10**9  # from the last reading; a nearer one is merely late or out of order
_INSTANT_NS = 50_000_000  # on each side of an instant, over which its readings are averaged


@dataclass(frozen=True, eq=False)
class _Log:
    """N readings, with running sums up to each."""

    stamps_ns: Ints
    values: Floats
    integrals: Floats
    gaps: Ints
    """The number of gaps that are too long to integrate across."""


_EMPTY = _Log(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, np.int64))


class Readings:
    """Holds the newest readings, for any thread. Stray ones and old ones are passed over.

    Args:
        name: What is read, for messages.
        max_gap: The longest time without a reading that is integrated across, in seconds.
        capacity: How many readings are held.
    """

    def __init__(
        self, name: str = "gyro", max_gap: float = MAX_GYRO_GAP, capacity: int = _CAPACITY
    ) -> None:
        self._name = name
        self._max_gap = max_gap
        self._capacity = capacity
        self._lock = threading.Lock()
        self._settled = _EMPTY
        self._pending: list[tuple[int, float]] = []
        self._far_off: list[tuple[int, float]] = []
        self.newest_ns: int | None = None
        self.count = 0
        """How many readings have been kept, including those since forgotten."""

    @classmethod
    def of(cls, stamps_ns: Ints, rates: Floats) -> Self:
        """A gyro's whole log."""
        readings = cls(capacity=len(rates))
        for reading in zip(stamps_ns.tolist(), rates.tolist(), strict=True):
            readings.add(*reading)
        return readings

    def add(self, stamp_ns: int, value: float) -> None:
        """Keep one reading."""
        if not math.isfinite(value):
            raise InputError(f"the {self._name}'s reading at {stamp_ns} ns is {value}; drop it")
        with self._lock:
            self._far_off.append((int(stamp_ns), float(value)))
            if self.newest_ns is None or abs(stamp_ns - self.newest_ns) < _FAR_NS:
                del self._far_off[:-1]
            elif len(self._far_off) <= MOST_STRAY_READINGS:
                return
            elif stamp_ns < self.newest_ns:
                self._settled = _EMPTY
                self._pending = []
                self.newest_ns = None
            for reading in self._far_off:
                if self.newest_ns is None or self.newest_ns < reading[0] <= stamp_ns:
                    self._pending.append(reading)
                    self.newest_ns = reading[0]
                    self.count += 1
            self._far_off = []
        if len(self._pending) >= self._capacity:
            self._log()

    @property
    def oldest_ns(self) -> int | None:
        """The stamp of the oldest reading that is held."""
        stamps_ns = self._log().stamps_ns
        return int(stamps_ns[0]) if len(stamps_ns) else None

    def integrals(self, starts_ns: Ints, ends_ns: Ints) -> Floats:
        """Integrate the readings between pairs of times, of any shape, by the trapezoid rule.

        Returns:
            NaN where the readings do not cover the times: nothing is extrapolated.
        """
        log = self._log()
        stamps_ns = log.stamps_ns
        if len(stamps_ns) < 2:
            return np.full(np.shape(starts_ns), np.nan)
        # The index of the reading before each time.
        first = np.searchsorted(stamps_ns[1:-1], starts_ns, "right")
        last = np.searchsorted(stamps_ns[1:-1], ends_ns)
        is_covered = (stamps_ns[0] <= starts_ns) & (ends_ns <= stamps_ns[-1])
        is_covered &= log.gaps[last + 1] == log.gaps[first]
        change = _integral_at(log, ends_ns, last) - _integral_at(log, starts_ns, first)
        return np.where(is_covered, change, np.nan)

    def mean(self, start_ns: int, end_ns: int) -> float | None:
        """The mean between two times, or None if the readings do not cover them."""
        if self.newest_ns is None or not start_ns < end_ns <= self.newest_ns:
            return None
        (integral,) = self.integrals(np.array([start_ns]), np.array([end_ns]))
        return None if math.isnan(integral) else float(integral) / ((end_ns - start_ns) * 1e-9)

    def slope(self, start_ns: int, end_ns: int) -> float:
        """The change in a second between two times; zero if the readings do not cover them."""
        middle_ns = (start_ns + end_ns) // 2
        first = self.mean(start_ns, middle_ns)
        second = self.mean(middle_ns, end_ns)
        if first is None or second is None:
            return 0.0
        return (second - first) / (max(end_ns - middle_ns, _INSTANT_NS) * 1e-9)

    def window_at(self, stamp_ns: int) -> tuple[int, int]:
        """The short time around an instant whose mean stands for it. It ends with the readings."""
        end_ns = min(stamp_ns + _INSTANT_NS, max(self.newest_ns or 0, stamp_ns))
        return stamp_ns - _INSTANT_NS, end_ns

    def noise(self) -> float:
        """The random walk of the integral in a second, as the newest readings' scatter shows it."""
        log = self._log()
        values = log.values[-_NOISE_READINGS:]
        if len(values) < 3:
            return 0.0
        # Second differences remove the vehicle's motion, and have six times the noise's variance.
        variance = np.mean(np.diff(values, 2) ** 2) / 6
        interval = np.median(np.diff(log.stamps_ns[-_NOISE_READINGS:])) * 1e-9
        return math.sqrt(variance * interval)

    def _log(self) -> _Log:
        """All readings, with those that `add` has collected since the last call."""
        with self._lock:
            if self._pending:
                self._settled = self._extended(self._settled, self._pending)
                self._pending = []
            return self._settled

    def _extended(self, log: _Log, readings: list[tuple[int, float]]) -> _Log:
        new_stamps_ns, new_values = zip(*readings, strict=True)
        stamps_ns = np.append(log.stamps_ns, new_stamps_ns)
        values = np.append(log.values, new_values)
        integrals = log.integrals if len(log.values) else np.zeros(1)
        gaps = log.gaps if len(log.values) else np.zeros(1, np.int64)
        joint = len(integrals) - 1
        seconds = np.diff(stamps_ns[joint:]) * 1e-9
        is_gap = seconds > self._max_gap
        areas = np.where(is_gap, 0.0, seconds * (values[joint:-1] + values[joint + 1 :]) / 2)
        integrals = np.append(integrals, integrals[-1] + np.cumsum(areas))
        gaps = np.append(gaps, gaps[-1] + np.cumsum(is_gap))
        kept = slice(-self._capacity, None)
        return _Log(stamps_ns[kept], values[kept], integrals[kept], gaps[kept])


def _integral_at(log: _Log, times_ns: Ints, before: Ints) -> Floats:
    """The running integral at times that follow the readings with the indices `before`."""
    elapsed_ns = times_ns - log.stamps_ns[before]
    share = elapsed_ns / (log.stamps_ns[before + 1] - log.stamps_ns[before])
    change = log.values[before + 1] - log.values[before]
    return log.integrals[before] + elapsed_ns * 1e-9 * (log.values[before] + share * change / 2)
