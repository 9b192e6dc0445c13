"""Least squares on the matches of two scans, under one constant twist."""

import math
from dataclasses import dataclass

import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.jit import compiled
from radar_odometry.core.matches import Matches, Points

INLIER_GATE = 9.21
"""The squared Mahalanobis distance within which 99 % of true planar matches fall."""

CORRELATION = 3.0
"""Widens covariances: neighbouring matches share errors, and a robust fit is less efficient."""

# The squared distance at which a match has a quarter of its weight, in medians of the inliers'. On
# a real drive, the heading's error is least from 1 to 1.5.
_KERNEL_MEDIANS = 1.2
_LEAST_KERNEL = 0.01  # squared sigmas, for matches that are exact
_WIDE_ITERATIONS = 2
_MAX_ITERATIONS = 10  # a safeguard, since a solver starts the refinement near its minimum
_CONVERGED_STEP = 0.01  # squared sigmas: a step of a tenth of the fit's own uncertainty


@dataclass(frozen=True, eq=False)
class Motion:
    """The constant twist between two scans, with the matches that agree with it."""

    twist: Floats
    """(3,): (vx, vy, yaw rate) in the radar's frame, in m/s and rad/s."""
    covariance: Floats
    """(3, 3), of the twist."""
    inliers: Bools
    """(N,), one for each match."""

    @classmethod
    def from_fit(cls, matches: Matches, interval: float, twist: Floats, inliers: Bools) -> Self:
        """Build a motion, with the covariance that the inliers' geometry and scatter imply.

        Args:
            matches: All N matches.
            interval: The seconds between their scans.
            twist: (3,), the solver's answer.
            inliers: (N,), the matches that agree with it.
        """
        kept = matches[inliers]
        errors, jacobians = mismatches(kept, interval, twist)
        scatter = squared_distances(errors, kept.information).sum() / max(2 * len(kept) - 3, 1)
        hessian, _ = normal_equations(errors, jacobians, kept.information)
        covariance = np.linalg.inv(hessian + 1e-6 * np.eye(3))
        return cls(twist, CORRELATION * max(scatter, 0.01) * covariance, inliers)


def mismatches(matches: Matches, interval: float, twist: Floats) -> tuple[Floats, Floats]:
    """Carry each earlier point to the time of its later point, and subtract that point.

    Args:
        matches: N matches, as measured. Their Doppler shift is undone here.
        interval: The seconds between the two mid-sweeps.
        twist: (3,), the constant (vx, vy, yaw rate) to assume.

    Returns:
        The errors (N, 2), in metres in the radar's frame at each later point's time, and their
        derivatives by the twist (N, 2, 3). The derivatives treat each arc as its chord, which is
        exact to second order in the turn.
    """
    errors = np.empty((len(matches), 2))
    jacobians = np.empty((len(matches), 2, 3))
    _fill_mismatches(
        _as_rows(matches.earlier),
        _as_rows(matches.later),
        float(interval),
        complex(twist[0], twist[1]),
        float(twist[2]),
        errors,
        jacobians,
    )
    return errors, jacobians


def _as_rows(points: Points) -> Floats:
    """(N, 4): each point's x, y, time and beta."""
    rows = np.empty((len(points), 4))
    rows[:, :2] = points.xy
    rows[:, 2] = points.times
    rows[:, 3] = points.betas
    return rows


@compiled
def _fill_mismatches(
    earlier: Floats,
    later: Floats,
    interval: float,
    velocity: complex,
    yaw_rate: float,
    errors: Floats,
    jacobians: Floats,
) -> None:
    """`mismatches`, for points `_as_rows`. Vectors are complex numbers, x + iy."""
    for n in range(len(later)):
        gap = interval + later[n, 2] - earlier[n, 2]
        # `exp` of the twist over -gap is a rotation by twice `half_turn`, then `shift`.
        angle = -0.5 * gap * yaw_rate
        half_turn = complex(math.cos(angle), math.sin(angle))
        chord = half_turn.imag / angle if angle else 1.0
        shift = -gap * chord * half_turn * velocity
        source, source_by_vx, source_by_vy = _undo_doppler(earlier[n], velocity)
        target, target_by_vx, target_by_vy = _undo_doppler(later[n], velocity)
        turn = half_turn * half_turn
        carried = turn * source + shift
        errors[n, 0] = (carried - target).real
        errors[n, 1] = (carried - target).imag
        # The velocity acts through both Doppler corrections, and through the distance travelled.
        by_vx = turn * source_by_vx - target_by_vx - gap * half_turn
        by_vy = turn * source_by_vy - target_by_vy - 1j * gap * half_turn
        by_yaw_rate = -1j * gap * (carried - 0.5 * shift)
        for k, vector in enumerate((by_vx, by_vy, by_yaw_rate)):
            jacobians[n, 0, k] = vector.real
            jacobians[n, 1, k] = vector.imag


@compiled
def _undo_doppler(row: Floats, velocity: complex) -> tuple[complex, complex, complex]:
    """One point as `doppler_corrected` gives it, and its derivatives by vx and by vy."""
    point = complex(row[0], row[1])
    ray = point * (1 / (math.sqrt(row[0] * row[0] + row[1] * row[1]) + 1e-12))
    by_vx = row[3] * ray.real * ray
    by_vy = row[3] * ray.imag * ray
    return point + by_vx * velocity.real + by_vy * velocity.imag, by_vx, by_vy


def squared_distances(errors: Floats, information: Floats) -> Floats:
    """(..., N) squared Mahalanobis lengths of errors (..., N, 2), for information (N, 2, 2)."""
    x, y = errors[..., 0], errors[..., 1]
    return (
        information[:, 0, 0] * x**2 + 2 * information[:, 0, 1] * x * y + information[:, 1, 1] * y**2
    )


def normal_equations(
    errors: Floats, jacobians: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """The Gauss-Newton Hessian (K, K) and gradient (K,) for Jacobians (N, 2, K)."""
    unknowns = jacobians.shape[2]
    weighted = (information @ jacobians).reshape(-1, unknowns)
    return weighted.T @ jacobians.reshape(-1, unknowns), weighted.T @ errors.ravel()


def robust_weights(distances: Floats) -> Floats:
    """(N,): Geman-McClure weights for squared Mahalanobis distances, on the inliers' own scale.

    The kernel is narrow, since the larger errors are not noise: a keypoint at the edge of a shadow
    slides with the view, which turns the fit away from the side with more scenery.
    """
    inliers = distances[distances < INLIER_GATE]
    scale = _KERNEL_MEDIANS * np.median(inliers) if len(inliers) else INLIER_GATE
    return 1 / (1 + distances / max(scale, _LEAST_KERNEL)) ** 2


def refine_motion(matches: Matches, interval: float, twist: Floats) -> Motion:
    """Minimise the Geman-McClure cost of `mismatches` by Gauss-Newton, starting from `twist`."""
    distances: Floats = np.zeros(len(matches))
    for iteration in range(_MAX_ITERATIONS):
        errors, jacobians = mismatches(matches, interval, twist)
        distances = squared_distances(errors, matches.information)
        # A narrow kernel has many minima, so a wide one first leads every start to the same place.
        is_wide = iteration < _WIDE_ITERATIONS
        weights = 1 / (1 + distances / INLIER_GATE) ** 2 if is_wide else robust_weights(distances)
        hessian, gradient = normal_equations(
            errors, jacobians, weights[:, None, None] * matches.information
        )
        step = np.linalg.solve(hessian + 1e-6 * np.eye(3), -gradient)
        twist = twist + step
        if step @ hessian @ step < _CONVERGED_STEP and not is_wide:
            break
    return Motion.from_fit(matches, interval, twist, distances < INLIER_GATE)
