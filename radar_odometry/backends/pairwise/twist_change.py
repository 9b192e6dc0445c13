"""Corrects a constant-twist fit for the change of twist between its two scans.

When a car speeds up, the later sweep is more skewed than the earlier one. That moves the left side
of the street against the right, which a constant twist can only explain as a turn.
"""

from dataclasses import replace

import numpy as np

from radar_odometry.backends.pairwise.match_fit import (
    CORRELATION,
    Motion,
    mismatches,
    normal_equations,
    robust_weights,
    squared_distances,
)
from radar_odometry.core.arrays import Floats
from radar_odometry.core.matches import Matches

_REWEIGHTINGS = 4  # the matches that show the acceleration are outliers until it is allowed for


def correct_for_acceleration(
    matches: Matches, interval: float, motion: Motion, density: Floats
) -> Motion:
    """Remove the bias that an acceleration leaves in a constant-twist fit.

    The inliers are solved with a steady acceleration as three more unknowns, and without.
    Only the difference is added to the twist, so the solver's own answer is otherwise kept.

    Args:
        matches: All the matches that the solver was given.
        interval: The seconds between their scans.
        motion: The solver's answer.
        density: (3,), the power spectral density of acceleration, which gives its prior.
    """
    kept = matches[motion.inliers]
    errors, by_twist = mismatches(kept, interval, motion.twist)
    jacobians = np.concatenate(
        [by_twist, _acceleration_jacobians(kept, interval, by_twist)], axis=2
    )
    prior = np.diag([1e-6] * 3 + [*(interval / density)])

    def solve(start: Floats, unknowns: int) -> Floats:
        """Weigh the matches by their errors at `start` (6,), and solve for the first unknowns."""
        distances = squared_distances(errors + jacobians @ start, kept.information)
        weights = robust_weights(distances)
        weights /= CORRELATION * max(weights @ distances / (2 * weights.sum()), 0.01)
        weighted = weights[:, None, None] * kept.information
        hessian, gradient = normal_equations(errors, jacobians, weighted)
        return np.linalg.solve((hessian + prior)[:unknowns, :unknowns], -gradient[:unknowns])

    change: Floats = np.zeros(6)
    without_acceleration = solve(change, 3)
    for _ in range(_REWEIGHTINGS):
        change = solve(change, 6)
    return replace(motion, twist=motion.twist + change[:3] - without_acceleration)


def _acceleration_jacobians(matches: Matches, interval: float, by_twist: Floats) -> Floats:
    """(N, 2, 3): the mismatches' derivatives by the acceleration, from those by the twist.

    Between a match's two rays the radar moves at the twist of their mean time. Each ray's Doppler
    shift depends on the twist at its own time, which is half the gap earlier or later.
    """
    earlier, later = matches.earlier, matches.later
    jacobians = by_twist * ((earlier.times + later.times) / 2)[:, None, None]
    half_gaps = (interval + later.times - earlier.times) / 2
    for side in (earlier, later):
        along = side.directions[:, :, None] * side.directions[:, None, :]
        jacobians[:, :, :2] -= (half_gaps * side.betas)[:, None, None] * along
    return jacobians
