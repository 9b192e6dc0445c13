"""Finds how far the truth's clock is from the estimate's.

An offset is the truth's stamp minus the estimate's stamp for the same instant, in seconds.

The search compares short pieces of the two paths, each after its own rigid fit. The ATE would not
do for this: it grows with the length of a drive, so it favours any offset that shortens the
overlap, and on a long drive the drift hides the offset. The ATE only chooses among the offsets
that the pieces leave open.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import label
from scipy.optimize import minimize_scalar

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation.metrics import aligned_errors
from radar_odometry.evaluation.pairing import covered_by, positions_at

MAX_OFFSET_S = 40.0  # covers the 37 s between TAI and UTC, and the 18 s between GPS time and UTC

_GRID_STEP_S = 0.25  # one scan of a 4 Hz radar
_GRID_MARGIN_S = 5.0  # so that an offset at the limit has worse ones on both sides
_PIECE_S = 20.0  # holds a turn or a stop, while 1 % of drift stays below a GPS's error
_LEAST_OVERLAP_S = 15.0  # 10 s of a real drive can also fit another part of its GPS track
_LEAST_OVERLAP_SHARE = 0.5  # of the largest overlap, so that most of the drive has its say
_WORST_MISFIT_M = 4.0  # twice an ordinary GPS's error; a real drive leaves about 0.6 m
_MISFIT_FLOOR_M = 0.5  # about that real misfit; added so that noise cannot rank two near-zeros
_STANDS_OUT = 2.0  # typical misfit over the least; a simulated GPS's wander alone gives less
_FITS_AS_WELL = 1.2  # a misfit over the least; on a real drive, one step of the grid costs that
_LARGEST_GIVEN_S = 4e9  # Unix time fits, and a shifted stamp stays within 64 bits


@dataclass(frozen=True)
class ClockOffset:
    """The offset that a drive shows."""

    seconds: float
    is_unique: bool
    """False if a larger offset fits as well, as on a drive that repeats itself."""


def check_offset(offset_s: float) -> None:
    """Raise `InputError` unless stamps can be shifted by this many seconds."""
    if not abs(offset_s) <= _LARGEST_GIVEN_S:
        raise InputError(f"--time-offset must be a number of seconds, not {offset_s:g}")


def on_estimate_clock(truth: Trajectory, offset_s: float) -> Trajectory:
    """The truth with the offset taken off its stamps."""
    check_offset(offset_s)
    return replace(truth, stamps_ns=truth.stamps_ns - round(offset_s * 1e9))


def find_clock_offset(estimate: Trajectory, truth: Trajectory) -> ClockOffset | None:
    """The offset within ±`MAX_OFFSET_S` at which the two paths agree, to a millisecond.

    Returns None if the drive does not show one: it is short, stands, keeps one speed and
    curvature, is tracked too badly, or overlaps the truth at no such offset.
    """
    if min(len(estimate), len(truth)) < 2 or not (estimate.has_times and truth.has_times):
        return None
    reach = MAX_OFFSET_S + _GRID_MARGIN_S
    offsets = np.arange(-reach, reach + _GRID_STEP_S / 2, _GRID_STEP_S)
    misfits = _misfits(estimate, truth, offsets)
    if misfits.min() > _WORST_MISFIT_M:
        return None
    ratios = (misfits + _MISFIT_FLOOR_M) / (misfits.min() + _MISFIT_FLOOR_M)
    if np.median(ratios[np.isfinite(ratios)]) < _STANDS_OUT:
        return None

    fits_well = ratios <= _FITS_AS_WELL
    valleys, valley_count = label(fits_well)
    nearest_to_zero = np.argmin(np.where(fits_well, np.abs(offsets), np.inf))
    valley = np.flatnonzero(valleys == valleys[nearest_to_zero])
    # A valley that runs into untried offsets may be the slope of a deeper one.
    padded = np.pad(misfits, 1, constant_values=np.inf)
    if np.isinf(padded[[valley[0], valley[-1] + 2]]).any():
        return None
    earliest = offsets[valley[0]] - 2 * _GRID_STEP_S
    latest = offsets[valley[-1]] + 2 * _GRID_STEP_S
    best = _offset_of_least_ate(estimate, truth, (earliest, latest))
    if abs(best) > MAX_OFFSET_S + _GRID_STEP_S:
        return None
    return ClockOffset(best, is_unique=valley_count == 1)


def _misfits(estimate: Trajectory, truth: Trajectory, offsets_s: Floats) -> Floats:
    """Metres between the two paths at each offset; infinite where they overlap too little."""
    seconds = (estimate.stamps_ns - estimate.stamps_ns[0]) * 1e-9
    # Poses that are closer than the grid's step add time and tell nothing new.
    _, kept = np.unique(np.rint(seconds / _GRID_STEP_S), return_index=True)
    if len(kept) < 2:
        return np.full(len(offsets_s), np.inf)
    _, pieces = np.unique(seconds[kept] // _PIECE_S, return_inverse=True)
    positions = estimate.poses[kept, :2, 2]
    period = np.median(np.diff(seconds[kept]))

    misfits = np.full(len(offsets_s), np.inf)
    overlaps_s = np.zeros(len(offsets_s))
    for index, offset_s in enumerate(offsets_s):
        stamps_ns = estimate.stamps_ns[kept] + round(offset_s * 1e9)
        covered = covered_by(truth, stamps_ns)
        overlaps_s[index] = covered.sum() * period
        if overlaps_s[index] >= _LEAST_OVERLAP_S:
            true_positions = positions_at(truth, stamps_ns[covered])
            misfits[index] = _piecewise_error(positions[covered], true_positions, pieces[covered])
    return np.where(overlaps_s >= _LEAST_OVERLAP_SHARE * overlaps_s.max(), misfits, np.inf)


def _piecewise_error(positions: Floats, true_positions: Floats, pieces: Ints) -> float:
    """The mean ATE of the pieces, weighted by their poses. `pieces` (N,) is sorted.

    With centred positions a and b as complex numbers, the squared error that a rigid fit leaves is
    sum |a|² + sum |b|² - 2 |sum conj(a) b|.
    """
    _, starts, counts = np.unique(pieces, return_index=True, return_counts=True)

    def centred(points: Floats) -> Floats:
        numbers = points[:, 0] + 1j * points[:, 1]
        return numbers - np.repeat(np.add.reduceat(numbers, starts) / counts, counts)

    ours = centred(positions)
    theirs = centred(true_positions)
    spreads = np.add.reduceat(np.abs(ours) ** 2 + np.abs(theirs) ** 2, starts)
    agreements = np.abs(np.add.reduceat(np.conj(ours) * theirs, starts))
    errors = np.sqrt(np.maximum(spreads - 2 * agreements, 0.0) / counts)
    return float(np.average(errors, weights=counts))


def _offset_of_least_ate(
    estimate: Trajectory, truth: Trajectory, bounds: tuple[float, float]
) -> float:
    """The best offset between two bounds, over poses that stay the same as it varies."""
    covered = np.ones(len(estimate), dtype=bool)
    for bound in bounds:
        covered &= covered_by(truth, estimate.stamps_ns + round(bound * 1e9))
    if covered.sum() < 3:
        return float(np.mean(bounds))
    positions = estimate.poses[covered, :2, 2]
    stamps_ns = estimate.stamps_ns[covered]

    def squared_error(candidate_s: float) -> float:
        true_positions = positions_at(truth, stamps_ns + round(candidate_s * 1e9))
        return float(np.sum(aligned_errors(positions, true_positions) ** 2))

    best = minimize_scalar(squared_error, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    return round(float(best.x), 3) + 0.0  # Adding zero turns -0.0 into 0.0.
