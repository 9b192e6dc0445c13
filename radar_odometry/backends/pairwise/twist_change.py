"""Corrects a constant-twist fit for the change of twist between its two scans.

When a car speeds up, the later sweep is more skewed than the earlier one. That moves the left side
of the street against the right, which a constant twist can only explain as a turn.
"""

from dataclasses import replace

import numpy as np

from radar_odometry.backends.pairwise.match_fit import (
    CORRELATION,
    INLIER_GATE,
    Motion,
    mismatches,
    normal_equations,
    squared_distances,
)
from radar_odometry.core.arrays import Floats
from radar_odometry.core.matches import Matches


def with_twist_change(matches: Matches, interval: float, motion: Motion, density: Floats) -> Motion:
    """The mean twist, moved as far as allowing for a steady acceleration moves a fit of inliers.

    `density` (3,) is that of the white noise on acceleration, which is the prior.
    """
    kept = matches[motion.inliers]
    errors, by_twist = mismatches(kept, interval, motion.twist)
    distances = squared_distances(errors, kept.information)
    scatter = CORRELATION * max(distances.mean() / 2, 0.01)
    weights = 1 / (scatter * (1 + distances / INLIER_GATE) ** 2)
    hessian, gradient = normal_equations(
        errors,
        np.concatenate([by_twist, _by_acceleration(kept, interval, by_twist)], axis=2),
        weights[:, None, None] * kept.information,
    )
    hessian += np.diag([1e-6] * 3 + [*(interval / density)])
    steady = np.linalg.solve(hessian[:3, :3], -gradient[:3])
    changing = np.linalg.solve(hessian, -gradient)[:3]
    return replace(motion, twist=motion.twist + changing - steady)


def _by_acceleration(matches: Matches, interval: float, by_twist: Floats) -> Floats:
    """(N, 2, 3). A match moves at the twist of its rays' mean time. Doppler is each ray's own."""
    earlier, later = matches.earlier, matches.later
    jacobians = by_twist * ((earlier.times + later.times) / 2)[:, None, None]
    half_gaps = (interval + later.times - earlier.times) / 2
    for side in (earlier, later):
        along = side.directions[:, :, None] * side.directions[:, None, :]
        jacobians[:, :, :2] -= (half_gaps * side.betas)[:, None, None] * along
    return jacobians
