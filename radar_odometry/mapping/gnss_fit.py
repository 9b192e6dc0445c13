"""Finds a GNSS receiver's clock offset and lever arm, from its fixes and the radar's path.

Short pieces of the path are each laid on the fixes by a robust rigid fit of their own, so that
neither the radar's drift nor a jump of the fixes matters. Positions are complex numbers here.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from radar_odometry.core.arrays import Bools, Complexes, Floats, Ints
from radar_odometry.core.geometry import transform
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation.pairing import covered_by, positions_at
from radar_odometry.evaluation.score import MAX_OFFSET_S

_MIN_FIXES = 5
_MAX_FIXES = 3000  # ten minutes at 5 Hz, which bounds the time of the search
_PIECE_NS = 30 * 10**9  # holds a turn or a stop, while the drift stays below a fix's error
_GRID_STEP_S = 0.5  # the refinement reaches farther than that
_OUTLIER_SCALE = 3.0  # metres at which a fix has half its weight
_REWEIGHTINGS = 5
_FITS_AS_WELL = 1.3  # a cost over the least; a receiver's wander alone makes that much difference
_LEAST_COST = 0.002  # that of 13 cm; below it, the radar's own error decides between offsets
_MAX_SCATTER = 10.0  # metres; a receiver among tall buildings stays within that
# Of the offset in seconds, and of the antenna's x and y in metres, about where the search starts.
_PRIOR_SIGMAS = np.array([0.5, 1.5, 1.5])
_INDEPENDENT_FIXES_PER_PIECE = 6


@dataclass(frozen=True, eq=False)
class ReceiverFit:
    """How the fixes belong to the radar's path."""

    offset_s: float | None
    """A fix's stamp minus the radar's; None if the drive does not show it, so that it is zero."""
    antenna: Floats
    """(2,), in the radar's frame."""
    scatter: float
    """Metres along each axis by which the fixes stray from the pieces of the path."""
    is_used: Bools
    """(N,), whether the radar's pose is known at each fix."""
    stamps_ns: Ints
    """(M,), of the used fixes, on the radar's clock."""
    positions: Floats
    """(M, 2), the antenna in the path's frame at those times."""


def fit_receiver(track: Trajectory, stamps_ns: Ints, fixes: Floats, antenna: Floats) -> ReceiverFit:
    """Fit the offset and the lever arm, or raise `InputError` if the fixes are not of this path.

    Args:
        track: The radar's poses.
        stamps_ns: (N,), rising, on the receiver's clock.
        fixes: (N, 2), metres east and north.
        antenna: (2,), roughly where it is in the radar's frame.
    """
    if len(track) < 2:
        raise InputError("the radar's pose in the map was never known")
    measured = _complex(fixes)
    start_s, is_shown = _search_offset(track, stamps_ns, measured, antenna)
    rows = _sample(track, stamps_ns, start_s)
    start = np.array([start_s, *antenna])

    def errors(values: Floats) -> Complexes:
        poses = track.at(stamps_ns[rows] - round(values[0] * 1e9))
        return _piece_errors(
            _complex(transform(poses, values[1:])), measured[rows], stamps_ns[rows]
        )

    def scatter(values: Floats) -> float:
        return float(np.median(np.abs(errors(values))) / np.sqrt(2 * np.log(2)))  # Rayleigh's

    sigma = max(scatter(start), 0.05)
    pieces = len(np.unique(stamps_ns[rows] // _PIECE_NS))
    share = min(_INDEPENDENT_FIXES_PER_PIECE * pieces / len(rows), 1.0)
    weights = np.sqrt(share * cauchy_weights(np.abs(errors(start)), 3 * sigma)) / sigma

    def residuals(change: Floats) -> Floats:
        weighted = weights * errors(start + change)
        return np.r_[weighted.real, weighted.imag, change / _PRIOR_SIGMAS]

    def jacobian(change: Floats) -> Floats:
        # The stamps are whole nanoseconds, so the usual tiny step would show nothing.
        return approx_fprime(change, residuals, 1e-3)

    best = start + least_squares(residuals, np.zeros(3), jacobian).x
    if scatter(best) > _MAX_SCATTER:
        raise InputError(
            f"they stray by {scatter(best):.0f} m from the radar's path; check that they are of "
            "this drive, with the latitude first, and set mapping.gnss_time_offset"
        )
    on_our_clock = stamps_ns - round(best[0] * 1e9)
    is_used = covered_by(track, on_our_clock)
    positions = transform(track.at(on_our_clock[is_used]), best[1:])
    offset_s = float(best[0]) if is_shown else None
    return ReceiverFit(offset_s, best[1:], scatter(best), is_used, on_our_clock[is_used], positions)


def cauchy_weights(errors: Floats, scale: float) -> Floats:
    """(N,), from 1 for no error to a half for one of `scale`."""
    return 1 / (1 + (errors / scale) ** 2)


def _search_offset(
    track: Trajectory, stamps_ns: Ints, measured: Complexes, antenna: Floats
) -> tuple[float, bool]:
    """The offset nearest to zero of those that fit best, and whether most others fit worse."""
    poses = track.poses.copy()
    poses[:, :2, 2] = transform(poses, antenna)
    path = Trajectory(track.stamps_ns, poses)
    offsets = np.arange(-MAX_OFFSET_S, MAX_OFFSET_S + _GRID_STEP_S, _GRID_STEP_S)
    samples = [_sample(track, stamps_ns, offset_s) for offset_s in offsets]
    most = max(map(len, samples))
    if most < _MIN_FIXES:
        apart_s = (stamps_ns[0] - track.stamps_ns[0]) * 1e-9
        raise InputError(
            f"fewer than {_MIN_FIXES} are from the time of the drive, and the first is stamped "
            f"{apart_s:+.0f} s from the first scan; if that is their clock, set "
            "mapping.gnss_time_offset"
        )
    costs = np.full(len(offsets), np.inf)
    for index, (offset_s, rows) in enumerate(zip(offsets, samples, strict=True)):
        if len(rows) >= max(most / 2, _MIN_FIXES):  # A short overlap would fit anywhere.
            ours = _complex(positions_at(path, stamps_ns[rows] - round(offset_s * 1e9)))
            errors = np.abs(_piece_errors(ours, measured[rows], stamps_ns[rows]))
            costs[index] = (
                _LEAST_COST + np.log1p((errors / _OUTLIER_SCALE) ** 2).clip(max=1.0).mean()
            )
    fits_well = costs <= _FITS_AS_WELL * costs.min()
    is_shown = bool(fits_well.sum() < np.isfinite(costs).sum() / 4)
    return float(offsets[np.where(fits_well, np.abs(offsets), np.inf).argmin()]), is_shown


def _complex(points: Floats) -> Complexes:
    return points[:, 0] + 1j * points[:, 1]


def _sample(track: Trajectory, stamps_ns: Ints, offset_s: float) -> Ints:
    """The indices of the fixes that the track covers at an offset; of a long drive, some pieces."""
    every = len(stamps_ns) // _MAX_FIXES + 1
    rows = np.flatnonzero(stamps_ns // _PIECE_NS % every == 0)
    return rows[covered_by(track, stamps_ns[rows] - round(offset_s * 1e9))]


def _piece_errors(ours: Complexes, theirs: Complexes, stamps_ns: Ints) -> Complexes:
    """(N,): from each of their positions to ours, once each piece of ours is laid on theirs."""
    numbers = (stamps_ns - stamps_ns[0]) // _PIECE_NS
    _, starts, pieces = np.unique(numbers, return_index=True, return_inverse=True)

    def total(values: Complexes | Floats) -> Complexes:
        return np.add.reduceat(values, starts)[pieces]

    # A step that is much longer in one path than in the other shows a stray fix before any fit.
    weights = cauchy_weights(
        np.abs(np.gradient(theirs)) - np.abs(np.gradient(ours)), _OUTLIER_SCALE
    )
    for _ in range(_REWEIGHTINGS):
        a, b = (z - total(weights * z) / total(weights) for z in (ours, theirs))
        errors = a * np.exp(1j * np.angle(total(weights * a.conj() * b))) - b
        weights = cauchy_weights(np.abs(errors), _OUTLIER_SCALE)
    return errors
