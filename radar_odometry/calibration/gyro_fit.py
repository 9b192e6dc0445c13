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
from radar_odometry.calibration.fitting import Measured
from radar_odometry.calibration.track import WINDOW_SECONDS, Track
from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.gyro.fit import RadarTurns, fit_gyro
from radar_odometry.core.gyro.readings import GyroReadings

_WORST_MISFIT = 0.1  # share of the variance of the gyro's turns
_NEAR_OFFSET = 0.5  # seconds; a vehicle takes longer to turn one way and back
_SHORTEST_INTERVAL_NS = 10**7  # faster readings are averaged, so that `GyroReadings` holds a drive
_WINDOWS_AT_ONCE = 3000  # five minutes, which `GyroReadings` holds too
_MARGIN_NS = 3 * 10**9  # farther than a fit moves from the correlation's offset
# Seconds. The recovered times of sweeps keep the part of their stamps' delay that looks like the
# motor's waver, up to 4 % of a turn.
_OFFSET_BIAS = 0.004
_GAIN_BIAS = 0.003  # by which the radar's turns come out short in simulation
_SPANS = (2, 3, 4, 5, 6)  # turns between two scans; a bend lasts longer
_REWEIGHTINGS = 6
_LEAST_NOISE = np.radians(0.05)  # of the turn between two scans
_JACKKNIFE_GROUPS = 7  # of every seventh scan
_STUDENT = 2.45  # standard errors in an uncertainty, for six degrees of freedom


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
    if match is None or match.misfit > _WORST_MISFIT:
        return None
    # Half a slalom later the same turns fit with the other sign, so only the clocks can choose.
    is_near = abs(match.offset - stated_offset) < _NEAR_OFFSET
    return match if match.is_unique or is_near else None


def refine_match(track: Track, log: GyroLog, match: Match) -> GyroMatch | None:
    """Refine a match with the fit that odometry checks its gyro by; None if that fails.

    Most of a scan's heading error is its own and does not add up, so the turns between scans up to
    six turns apart are compared. They overlap, so the uncertainty comes from a jackknife.
    """
    rows = np.arange(len(track))
    pairs = np.vstack([np.c_[rows[:-span], rows[span:]] for span in _SPANS])
    pairs = pairs[track.covers(track.seconds[pairs])]
    stamps_ns = track.stamps_ns + round(match.offset * 1e9)
    readings = log.readings(stamps_ns[0], stamps_ns[-1])
    headings = track.path(track.seconds)[:, 2]

    best = _fit_robustly(stamps_ns[pairs], headings[pairs], readings, 0.0)
    if best is None:
        return None
    others = []
    for group in range(_JACKKNIFE_GROUPS):
        kept = pairs[(pairs % _JACKKNIFE_GROUPS != group).all(axis=1)]
        other = _fit_robustly(stamps_ns[kept], headings[kept], readings, best[1])
        if other is None:
            return None
        others.append(other)
    gain_doubt, delay_doubt = _STUDENT * np.sqrt((_JACKKNIFE_GROUPS - 1) * np.var(others, axis=0))
    gain = Measured(best[0], float(gain_doubt)).widened(_GAIN_BIAS * abs(best[0]))
    offset = Measured(match.offset + best[1], float(delay_doubt)).widened(_OFFSET_BIAS)
    return GyroMatch(gain, offset, match.is_unique)


def _fit_robustly(
    stamps_ns: Ints, headings: Floats, readings: GyroReadings, delay: float
) -> tuple[float, float] | None:
    """The gyro's gain and delay, by least squares that are reweighted for a Cauchy loss.

    Where rays are lost, a third of the scans are turned by a whole ray, and plain least squares
    are several times less exact.

    Args:
        stamps_ns: (N, 2), of pairs of scans.
        headings: (N, 2), radians.
        readings: The gyro's.
        delay: The first guess, in seconds.
    """
    seconds = np.diff(stamps_ns)[:, 0] * 1e-9
    rates = np.diff(headings)[:, 0] / seconds
    trust = np.ones(len(rates))
    for _ in range(_REWEIGHTINGS):
        starts_ns, ends_ns = (stamps_ns + round(delay * 1e9)).T
        radar = RadarTurns(starts_ns, ends_ns, rates, trust * seconds**2)
        fit = fit_gyro(radar, readings, turning_rate=np.inf)
        if fit is None:
            return None
        gain = float(1 / fit.gain)
        delay += fit.delay
        differences = rates - fit.gain * radar.gyro_rates(readings, fit.delay)
        errors = np.abs(differences - np.nanmedian(differences)) * seconds
        scale = max(float(np.nanmedian(errors)), _LEAST_NOISE)
        trust = 1 / (1 + (np.nan_to_num(errors) / scale) ** 2)
    return gain, delay


def _sliding_windows(duration: float) -> Floats:
    """(M, 2), seconds: a window at each step of the correlation's grid."""
    return np.arange(0.0, duration - WINDOW_SECONDS, GRID_SECONDS)[:, None] + [0, WINDOW_SECONDS]
