"""A gyro's recent readings, and the turns that they add up to."""

import math

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.errors import InputError

MAX_GAP = 0.15
"""Seconds without a reading that still give a turn. A 10 Hz gyro with some jitter passes."""

_CAPACITY = 2**16  # readings: a minute at 1 kHz, and ten at 100 Hz
_NOISE_READINGS = 100  # enough to know the noise to a tenth
_SET_BACK_NS = 10**9  # an older reading than this is not merely out of order


class GyroReadings:
    """Holds the newest readings. One that is not later than the last is dropped."""

    def __init__(self, capacity: int = _CAPACITY) -> None:
        self._capacity = capacity
        self.count = 0
        """How many readings have been kept, including those since forgotten."""
        self._clear()

    @classmethod
    def of(cls, stamps_ns: Ints, rates: Floats) -> "GyroReadings":
        """A whole log."""
        readings = cls(len(rates))
        for reading in zip(stamps_ns.tolist(), rates.tolist(), strict=True):
            readings.add(*reading)
        return readings

    def _clear(self) -> None:
        self.newest_ns: int | None = None
        self._pending: list[tuple[int, float]] = []
        self._stamps_ns: Ints = np.empty(0, dtype=np.int64)
        self._rates: Floats = np.empty(0)
        # Running sums up to each reading: of the turn, and of the gaps longer than `MAX_GAP`.
        self._angles: Floats = np.empty(0)
        self._gaps: Ints = np.empty(0, dtype=np.int64)

    def add(self, stamp_ns: int, yaw_rate: float) -> None:
        """Keep one reading, in rad/s."""
        if not math.isfinite(yaw_rate):
            raise InputError(f"the gyro's reading at {stamp_ns} ns is {yaw_rate}; drop it")
        if self.newest_ns is not None and stamp_ns < self.newest_ns - _SET_BACK_NS:
            self._clear()
        if self.newest_ns is None or stamp_ns > self.newest_ns:
            self.newest_ns = int(stamp_ns)
            self._pending.append((self.newest_ns, float(yaw_rate)))
            self.count += 1
        if len(self._pending) >= self._capacity:
            self._integrate_pending()

    @property
    def oldest_ns(self) -> int | None:
        """The stamp of the oldest reading that is held."""
        self._integrate_pending()
        return int(self._stamps_ns[0]) if len(self._stamps_ns) else None

    def turns(self, starts_ns: Ints, ends_ns: Ints) -> Floats:
        """Integrate the yaw rate between pairs of times, of any shape, by the trapezoid rule.

        Returns:
            Radians, with the gyro's bias in them. NaN where the readings do not cover the times:
            nothing is extrapolated.
        """
        self._integrate_pending()
        stamps_ns = self._stamps_ns
        if len(stamps_ns) < 2:
            return np.full(np.shape(starts_ns), np.nan)
        # The index of the reading before each time.
        first = np.clip(np.searchsorted(stamps_ns, starts_ns, "right") - 1, 0, len(stamps_ns) - 2)
        last = np.clip(np.searchsorted(stamps_ns, ends_ns) - 1, 0, len(stamps_ns) - 2)
        is_covered = (stamps_ns[0] <= starts_ns) & (ends_ns <= stamps_ns[-1])
        is_covered &= self._gaps[last + 1] == self._gaps[first]
        angles = self._angles_at(ends_ns, last) - self._angles_at(starts_ns, first)
        return np.where(is_covered, angles, np.nan)

    def noise(self) -> float:
        """The angle random walk, in rad/√s, that the scatter of the newest readings shows."""
        self._integrate_pending()
        rates = self._rates[-_NOISE_READINGS:]
        if len(rates) < 3:
            return 0.0
        # Second differences remove the vehicle's motion, and have six times the noise's variance.
        variance = np.mean(np.diff(rates, 2) ** 2) / 6
        interval = np.median(np.diff(self._stamps_ns[-_NOISE_READINGS:])) * 1e-9
        return math.sqrt(variance * interval)

    def _angles_at(self, times_ns: Ints, before: Ints) -> Floats:
        """The running turn at times that follow the readings with the indices `before`."""
        elapsed_ns = times_ns - self._stamps_ns[before]
        share = elapsed_ns / (self._stamps_ns[before + 1] - self._stamps_ns[before])
        change = self._rates[before + 1] - self._rates[before]
        return self._angles[before] + elapsed_ns * 1e-9 * (self._rates[before] + share * change / 2)

    def _integrate_pending(self) -> None:
        """Move the readings that `add` has collected into the arrays."""
        if not self._pending:
            return
        new_stamps_ns, new_rates = zip(*self._pending, strict=True)
        self._pending = []
        if not len(self._stamps_ns):
            self._angles = np.zeros(1)
            self._gaps = np.zeros(1, dtype=np.int64)
        joint = len(self._angles) - 1
        stamps_ns = np.append(self._stamps_ns, new_stamps_ns)
        rates = np.append(self._rates, new_rates)
        seconds = np.diff(stamps_ns[joint:]) * 1e-9
        is_gap = seconds > MAX_GAP
        turns = np.where(is_gap, 0.0, seconds * (rates[joint:-1] + rates[joint + 1 :]) / 2)
        self._stamps_ns = stamps_ns[-self._capacity :]
        self._rates = rates[-self._capacity :]
        self._angles = np.append(self._angles, self._angles[-1] + np.cumsum(turns))[
            -self._capacity :
        ]
        self._gaps = np.append(self._gaps, self._gaps[-1] + np.cumsum(is_gap))[-self._capacity :]
