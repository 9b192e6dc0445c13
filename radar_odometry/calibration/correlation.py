"""Finds where in another sensor's log the radar's drive lies, whatever that sensor's clock says.

A correlation needs no scale, unit or sign, all of which may still be wrong. It also searches the
whole log, where `evaluation/alignment.py`, which bears more drift, searches ±40 s.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label
from scipy.signal import correlate

from radar_odometry.calibration.fitting import Measured
from radar_odometry.core.arrays import Complexes, Floats, Ints

_GRID_NS = 10**8  # the step of the signals, and so of the offsets that are tried
_LONGEST_PAUSE_NS = 120 * 10**9  # a log that pauses for longer may have changed its clock
_LEAST_OVERLAP_SECONDS = 4.0
_LEAST_OVERLAP_SHARE = 0.5  # of the largest overlap, so that most of the drive has its say
_AS_GOOD = 0.8  # times the best offset's evidence
_MISFIT_FLOOR = 0.003  # added so that noise cannot rank two near-zeros
_WORST_MISFIT = 0.1


@dataclass(frozen=True, eq=False)
class Signal:
    """Values (N,) at even steps of time, which are NaN where unknown."""

    start_ns: int
    values: Floats | Complexes


@dataclass(frozen=True)
class Match:
    """How another sensor's signal follows the radar's, roughly."""

    offset: float
    """Seconds: its stamp minus the radar's for the same instant."""
    gain: complex
    """Its changes over the radar's."""
    misfit: float
    """The share of its variance that the radar's signal does not explain."""
    is_unique: bool
    """False if another offset fits as well, as on a drive that repeats itself."""


@dataclass(frozen=True)
class SensorFit:
    """How another sensor follows the radar: a `Match`, refined by least squares."""

    gain: Measured
    offset: Measured | None
    """None if the drive does not show it."""
    drift: Measured
    """Of the radar's heading against that sensor, in radians a metre."""
    is_unique: bool
    is_mirrored: bool | None
    """Whether it turns left where the radar turns right. None without a turn."""


def changes_over(
    seconds: float, stamps_ns: Ints, change: Callable[[Ints, Ints], Floats | Complexes]
) -> list[Signal]:
    """A quantity's `change` over a sliding window, for each unbroken run of its rising stamps."""
    window_ns = round(seconds * 1e9)
    runs = np.split(stamps_ns, np.flatnonzero(np.diff(stamps_ns) > _LONGEST_PAUSE_NS) + 1)
    grids = (np.arange(run[0], run[-1] - window_ns, _GRID_NS) for run in runs)
    return [Signal(int(grid[0]), change(grid, grid + window_ns)) for grid in grids if len(grid)]


def best_match(ours: list[Signal], theirs: list[Signal], stated_offset: float) -> Match | None:
    """Correlate the radar's signal with each run of another sensor's, at every offset.

    Of offsets that fit as well as each other, the one nearest to `stated_offset` is taken. Returns
    None if the signals overlap too little, or do not correlate, at every offset.
    """
    results = [_correlate(our_run, run) for our_run in ours for run in theirs]
    if not results:
        return None
    offsets, gains, misfits, overlaps = (np.concatenate(c) for c in zip(*results, strict=True))
    least = max(_LEAST_OVERLAP_SECONDS, _LEAST_OVERLAP_SHARE * overlaps.max())
    # A log-likelihood ratio. One bend is much like another, but matching them explains less.
    evidence = np.where(overlaps >= least, -overlaps * np.log(misfits), 0.0)
    fits_well = evidence >= _AS_GOOD * evidence.max()
    valleys, count = label(fits_well)
    nearest = np.argmin(np.where(fits_well, np.abs(offsets - stated_offset), np.inf))
    best = np.argmax(np.where(valleys == valleys[nearest], evidence, 0.0))
    if evidence.max() <= 0 or misfits[best] > _WORST_MISFIT:
        return None
    return Match(float(offsets[best]), complex(gains[best]), float(misfits[best]), count == 1)


def _correlate(ours: Signal, theirs: Signal) -> tuple[Floats, Complexes, Floats, Floats]:
    """Each offset, with the gain, misfit and seconds of overlap of a line fitted there."""
    mask = np.isfinite(ours.values).astype(float)
    their_mask = np.isfinite(theirs.values).astype(float)
    values = np.nan_to_num(ours.values)
    their_values = np.nan_to_num(theirs.values)

    def sums(their_side: np.ndarray, our_side: np.ndarray) -> Complexes:
        return np.asarray(correlate(their_side, our_side, method="fft"), complex)

    counts = np.maximum(np.rint(sums(their_mask, mask).real), 1)
    our_sums = sums(their_mask, values)  # conjugated, as a correlation's second argument is
    their_sums = sums(their_values, mask)
    covariances = sums(their_values, values) - their_sums * our_sums / counts
    our_spreads = sums(their_mask, np.abs(values) ** 2).real - np.abs(our_sums) ** 2 / counts
    their_spreads = sums(np.abs(their_values) ** 2, mask).real - np.abs(their_sums) ** 2 / counts
    # Where a signal is constant, its spread is only the rounding of the transform.
    our_spreads = np.maximum(our_spreads, 1e-9 * np.sum(np.abs(values) ** 2) + 1e-12)
    their_spreads = np.maximum(their_spreads, 1e-9 * np.sum(np.abs(their_values) ** 2) + 1e-12)
    misfits = np.clip(1 - np.abs(covariances) ** 2 / (our_spreads * their_spreads), 0, 1)
    lags = np.arange(1 - len(values), len(their_values))
    offsets = (theirs.start_ns - ours.start_ns + lags * _GRID_NS) * 1e-9
    return offsets, covariances / our_spreads, misfits + _MISFIT_FLOOR, counts * _GRID_NS * 1e-9
