"""Aligns two tracks of one drive in time, whatever their frames, scales and handedness.

An offset is the truth's stamp minus the estimate's stamp for the same instant, in seconds.

Short pieces of the two paths are compared, each in its own best place and direction. The ATE would
not do for this: it grows with the length of a drive, so it favours any offset that shortens the
overlap, and on a long drive the drift hides the offset.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label

from radar_odometry.core.arrays import Complexes, Floats, Ints
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.pairing import covered_by, positions_at

GRID_STEP = 0.25
"""Seconds between the offsets that are tried."""

_GRID_NS = round(GRID_STEP * 1e9)
_PIECE = 80  # steps. 20 s hold a turn or a stop, while 1 % of drift stays below a GPS's error.
_LEAST_OVERLAP = 60  # steps; 10 s of a real drive can also fit another part of its GPS track
_LEAST_OVERLAP_SHARE = 0.5  # of the largest overlap, so that most of the drive has its say
_WORST_MISFIT = 4.0  # metres; twice an ordinary GPS's error, and a real drive leaves about 0.6
_MISFIT_FLOOR = 0.5  # metres; added so that noise cannot rank two near-zeros
_STANDS_OUT = 2.0  # a misfit over the least; a simulated GPS's wander alone gives less
_FITS_AS_WELL = 1.2  # the same; on a real drive, one step of the grid costs that


@dataclass(frozen=True)
class Alignment:
    """Where in a truth an estimate lies."""

    offset: float
    """To the nearest `GRID_STEP`."""
    bounds: tuple[float, float]
    """The offsets on either side of it that fit about as well."""
    is_unique: bool
    """False if a distant offset fits as well, as on a drive that repeats itself."""


def align(estimate: Trajectory, truth: Trajectory, span: tuple[float, float]) -> Alignment | None:
    """Find the offset within `span` at which the paths agree; of several, the smallest.

    Returns None if the drive does not show one: it is short, stands, keeps one speed and
    curvature, is tracked too badly, or overlaps the truth at no such offset.
    """
    if min(len(estimate), len(truth)) < 2:
        return None
    lags = np.arange(round(span[0] / GRID_STEP), round(span[1] / GRID_STEP) + 1)
    offsets = lags * GRID_STEP
    misfits = _misfits(estimate, truth, lags).min(axis=0) + _MISFIT_FLOOR
    least = misfits.min()
    if least > _WORST_MISFIT or np.median(misfits[np.isfinite(misfits)]) < _STANDS_OUT * least:
        return None
    fits_well = misfits <= _FITS_AS_WELL * least
    valleys, count = label(fits_well)
    nearest = np.argmin(np.where(fits_well, np.abs(offsets), np.inf))
    valley = np.flatnonzero(valleys == valleys[nearest])
    # A valley that runs into untried offsets may be the slope of a deeper one.
    if np.isinf(np.pad(misfits, 1, constant_values=np.inf)[[valley[0], valley[-1] + 2]]).any():
        return None
    best = valley[np.argmin(misfits[valley])]
    bounds = (float(offsets[valley[0]]), float(offsets[valley[-1]]))
    return Alignment(float(offsets[best]), bounds, count == 1)


def _misfits(estimate: Trajectory, truth: Trajectory, lags: Ints) -> Floats:
    """(2, lags): the pieces' mean ATE against the truth and its mirror image, at each lag.

    With centred positions a and b as complex numbers, the squared error that a rigid fit leaves is
    sum |a|² + sum |b|² - 2 |sum conj(a) b|. It is infinite where the two overlap too little.
    """
    estimate = estimate.subset(np.argsort(estimate.stamps_ns))
    start_ns = estimate.stamps_ns[0]
    pieces = []
    for piece in np.unique((estimate.stamps_ns - start_ns) // (_PIECE * _GRID_NS)):
        steps = _PIECE * piece + np.arange(_PIECE + len(lags) - 1)
        ours = _sample(estimate, start_ns + steps[:_PIECE] * _GRID_NS)
        theirs = _sample(truth, start_ns + (steps + lags[0]) * _GRID_NS)
        pieces.append(_centred_sums(*ours, *theirs))
    counts, our_spreads, their_spreads, *agreements = np.stack(pieces, axis=1)
    # The truth is brought to the estimate's size, by one factor for all pieces.
    scales = np.sqrt(our_spreads.sum(axis=0) / np.maximum(their_spreads.sum(axis=0), 1e-12))
    squares = our_spreads + scales**2 * their_spreads - 2 * scales * np.array(agreements)
    overlaps = counts.sum(axis=0)
    misfits = np.sqrt(np.maximum(squares, 0) * counts).sum(axis=1) / np.maximum(overlaps, 1)
    is_enough = overlaps >= max(_LEAST_OVERLAP, _LEAST_OVERLAP_SHARE * overlaps.max())
    return np.where(is_enough, misfits, np.inf)


def _sample(track: Trajectory, stamps_ns: Ints) -> tuple[Complexes, Floats]:
    """Positions (N,) from the middle one, and a mask (N,). Both are 0 where the track has a gap."""
    positions = positions_at(track, stamps_ns) @ [1, 1j]
    mask = covered_by(track, stamps_ns).astype(float)
    return (positions - positions[len(positions) // 2]) * mask, mask


def _centred_sums(ours: Complexes, mask: Floats, theirs: Complexes, their_mask: Floats) -> Floats:
    """(5, lags): the count, sum |a|², sum |b|², |sum conj(a) b| and |sum a b| at each lag."""
    counts = np.correlate(their_mask, mask)
    divisors = np.maximum(counts, 1)
    our_sums = np.correlate(their_mask, ours.conj())  # It conjugates its second argument.
    their_sums = np.correlate(theirs, mask)
    our_spreads = np.correlate(their_mask, np.abs(ours) ** 2) - np.abs(our_sums) ** 2 / divisors
    their_spreads = np.correlate(np.abs(theirs) ** 2, mask) - np.abs(their_sums) ** 2 / divisors
    direct = np.correlate(theirs, ours) - their_sums * our_sums.conj() / divisors
    mirrored = np.correlate(theirs, ours.conj()) - their_sums * our_sums / divisors
    return np.abs([counts, our_spreads, their_spreads, direct, mirrored])
