"""Compares a gyro's whole log with the radar's turns, whatever its unit, sign and clock."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.calibration.correlation import (
    GRID_SECONDS,
    Match,
    Signal,
    best_match,
    unbroken_runs,
)
from radar_odometry.calibration.fitting import SIGMAS, Measured
from radar_odometry.calibration.track import WINDOW_SECONDS, Track
from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.gyro.fit import RadarTurns, fit_gyro
from radar_odometry.core.gyro.readings import GyroReadings

_WORST_MISFIT = 0.1  # share of the variance of the gyro's turns
_SHORTEST_INTERVAL_NS = 10**7  # faster readings are averaged, so that `GyroReadings` holds a drive
_WINDOWS_AT_ONCE = 3000  # five minutes, which `GyroReadings` holds too
_MARGIN_NS = 3 * 10**9  # farther than a fit moves from the correlation's offset
# Seconds. The recovered times of sweeps keep the part of their stamps' delay that looks like the
# motor's waver, up to 4 % of a turn.
_OFFSET_BIAS = 0.004


@dataclass(frozen=True, eq=False)
class GyroLog:
    """The rates (N,) about one axis, in the gyro's own unit, at rising stamps (N,)."""

    stamps_ns: Ints
    rates: Floats

    @classmethod
    def averaged(cls, stamps_ns: Ints, rates: Floats) -> "GyroLog":
        """Sort readings, and replace those in each hundredth of a second by their mean."""
        slots, inverse, counts = np.unique(
            stamps_ns // _SHORTEST_INTERVAL_NS, return_inverse=True, return_counts=True
        )
        within_ns = np.bincount(inverse, stamps_ns % _SHORTEST_INTERVAL_NS) / counts
        means_ns = slots * _SHORTEST_INTERVAL_NS + within_ns.astype(np.int64)
        return cls(means_ns, np.bincount(inverse, rates) / counts)

    def readings(self, start_ns: int, end_ns: int) -> GyroReadings:
        """The readings around a span of the gyro's clock."""
        first, end = np.searchsorted(self.stamps_ns, [start_ns - _MARGIN_NS, end_ns + _MARGIN_NS])
        readings = GyroReadings()
        for stamp_ns, rate in zip(self.stamps_ns[first:end], self.rates[first:end], strict=True):
            readings.add(stamp_ns, rate)
        return readings

    def turn_signals(self) -> list[Signal]:
        """The turn in a sliding window, for each unbroken run of the log."""
        signals = []
        for run in unbroken_runs(self.stamps_ns):
            first_ns, last_ns = self.stamps_ns[run[[0, -1]]].tolist()
            windows = _sliding_windows((last_ns - first_ns) * 1e-9)
            windows_ns = first_ns + np.rint(windows * 1e9).astype(np.int64)
            if len(windows_ns):
                pieces = np.array_split(windows_ns, 1 + len(windows_ns) // _WINDOWS_AT_ONCE)
                turns = np.hstack([self.readings(p[0, 0], p[-1, 1]).turns(*p.T) for p in pieces])
                signals.append(Signal(first_ns, np.nan_to_num(turns), np.isfinite(turns)))
        return signals


@dataclass(frozen=True)
class GyroMatch:
    """How a gyro follows the radar's turns."""

    gain: Measured
    """Its reading for each rad/s counter-clockwise."""
    offset: Measured
    """Seconds: its stamp minus the radar's for the same instant."""
    is_unique: bool
    """False if another offset fits as well."""


def match_turns(track: Track, signals: list[Signal], stated_offset: float) -> Match | None:
    """Find roughly at which offset a log's `turn_signals` follow the radar's; None if at none."""
    windows = _sliding_windows(track.seconds[-1])
    if not len(windows):
        return None
    turns = np.diff(track.path(windows)[..., 2])[:, 0]
    ours = Signal(int(track.stamps_ns[0]), turns, track.covers(windows))
    match = best_match(ours, signals, stated_offset)
    return match if match and match.misfit < _WORST_MISFIT else None


def refine_match(track: Track, log: GyroLog, match: Match) -> GyroMatch | None:
    """Refine a match with the fit that odometry checks its gyro by; None if that fails."""
    stamps_ns = track.stamps_ns + round(match.offset * 1e9)
    rows = np.flatnonzero(track.tracked[1:]) + 1
    seconds = track.seconds[rows] - track.seconds[rows - 1]
    rates = track.steps[rows, 2] / seconds
    radar = RadarTurns(stamps_ns[rows - 1], stamps_ns[rows], rates, np.ones(len(rows)))
    fit = fit_gyro(radar, log.readings(stamps_ns[0], stamps_ns[-1]), turning_rate=np.inf)
    if fit is None:
        return None
    gain = Measured(1 / fit.gain, SIGMAS * fit.gain_sigma / fit.gain**2)
    offset = Measured(match.offset + fit.delay, SIGMAS * fit.delay_sigma)
    return GyroMatch(gain, offset.widened(_OFFSET_BIAS), match.is_unique)


def _sliding_windows(duration: float) -> Floats:
    """(M, 2), seconds: a window at each step of the correlation's grid."""
    return np.arange(0.0, duration - WINDOW_SECONDS, GRID_SECONDS)[:, None] + [0, WINDOW_SECONDS]
