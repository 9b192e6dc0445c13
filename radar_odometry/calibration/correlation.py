"""Finds where in another sensor's log the radar's drive lies, whatever that sensor's clock says.

A correlation needs no scale, unit or sign, all of which may still be wrong. It also searches the
whole log, where `evaluation/clock_offset.py` needs the right scale and searches ±40 s.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label
from scipy.signal import correlate

from radar_odometry.core.arrays import Bools, Complexes, Floats, Ints

GRID_SECONDS = 0.1
"""The step of the signals that are correlated, and so of the offsets that are tried."""
_LONGEST_PAUSE_NS = 120 * 10**9  # a log that pauses for longer may have changed its clock
_LEAST_OVERLAP_SECONDS = 4.0
_LEAST_OVERLAP_SHARE = 0.5  # of the largest overlap, so that most of the drive has its say
_AS_GOOD = 0.8  # times the best offset's evidence
_MISFIT_FLOOR = 0.003  # added so that noise cannot rank two near-zeros


@dataclass(frozen=True, eq=False)
class Signal:
    """A quantity at steps of `GRID_SECONDS`."""

    start_ns: int
    values: Floats | Complexes
    """(N,)."""
    valid: Bools
    """(N,)."""


@dataclass(frozen=True)
class Match:
    """How another sensor's signal follows the radar's."""

    offset: float
    """Seconds: its stamp minus the radar's for the same instant."""
    gain: complex
    """Its changes over the radar's."""
    misfit: float
    """The share of its variance that the radar's signal does not explain."""
    is_unique: bool
    """False if another offset fits as well, as on a drive that repeats itself."""


def unbroken_runs(stamps_ns: Ints) -> list[Ints]:
    """Split the indices of rising stamps (N,) at long pauses, and leave out single stamps."""
    breaks = np.flatnonzero(np.diff(stamps_ns) > _LONGEST_PAUSE_NS) + 1
    return [run for run in np.split(np.arange(len(stamps_ns)), breaks) if len(run) > 1]


def best_match(ours: Signal, theirs: list[Signal], stated_offset: float) -> Match | None:
    """Correlate the radar's signal with each run of another sensor's, at every offset.

    Of offsets that fit as well as each other, the one nearest to `stated_offset` is taken. Returns
    None if the signals overlap too little, or do not correlate, at every offset.
    """
    if not theirs or not len(ours.values):
        return None
    results = [_correlate(ours, run) for run in theirs]
    offsets, gains, misfits, overlaps = (np.concatenate(c) for c in zip(*results, strict=True))
    least = max(_LEAST_OVERLAP_SECONDS, _LEAST_OVERLAP_SHARE * overlaps.max())
    # A log-likelihood ratio. One bend is much like another, but matching them explains less.
    evidence = np.where(overlaps >= least, -overlaps * np.log(misfits + _MISFIT_FLOOR), 0.0)
    if evidence.max() <= 0:
        return None
    fits_well = evidence >= _AS_GOOD * evidence.max()
    valleys, count = label(fits_well)
    nearest = np.argmin(np.where(fits_well, np.abs(offsets - stated_offset), np.inf))
    best = np.argmax(np.where(valleys == valleys[nearest], evidence, 0.0))
    return Match(float(offsets[best]), complex(gains[best]), float(misfits[best]), count == 1)


def _correlate(ours: Signal, theirs: Signal) -> tuple[Floats, Complexes, Floats, Floats]:
    """Each offset, with the gain, misfit and seconds of overlap of a line fitted there."""
    mask = ours.valid.astype(float)
    their_mask = theirs.valid.astype(float)
    values = mask * ours.values
    their_values = their_mask * theirs.values

    def sums(their_side: Floats | Complexes, our_side: Floats | Complexes) -> Complexes:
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
    offsets = (theirs.start_ns - ours.start_ns) * 1e-9 + lags * GRID_SECONDS
    return offsets, covariances / our_spreads, misfits, counts * GRID_SECONDS
