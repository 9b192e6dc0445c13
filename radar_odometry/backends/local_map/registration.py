"""The pose and twist that best lay a cloud on a moment grid, under a Gaussian prior."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.backends.local_map.grid_pyramid import GridPyramid
from radar_odometry.backends.local_map.moment_grid import MomentGrid
from radar_odometry.backends.local_map.state import GaussianState
from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import rotation

# For the first two stages: a point's least sigmas (metres, radians), which span the error that is
# left by then, and the most steps.
_COARSE = (np.array([0.4, 0.012]), 3)
_MEDIUM = (np.array([0.2, 0.007]), 2)
_FINE_STEPS = 4
_CONVERGED = 0.3  # squared sigmas
# Reweighting overstates the Cauchy loss's curvature, so its steps fall short. With this share of it
# a real drive converges in half the steps.
_CAUCHY_CURVATURE = 0.65
_SLIDES = (-2.3, -1.4, 1.4, 2.3)  # cells: beyond a cell's kernel, and no multiple of one spacing
# On a real drive the contrast stays above 0.07, even between hedges. In a simulated smooth tunnel,
# and against the map of another street, it is about 0.02.
_MIN_CONTRAST = 0.045
# On a real drive a scan scores about 0.5 against its map and 0.35 against the scan before it, and
# about 0.1 against another street.
_MIN_SCORE = 0.15
_PINNED_VARIANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Registration:
    """A posterior, with how well the cloud fits the map there."""

    belief: GaussianState
    agreement: Floats
    """(N,), from 0 to 1 for each point of the thinned cloud."""
    score: float
    """The weighted mean agreement."""
    is_distinct: bool
    """Whether it fits clearly better here than when slid along its least certain direction."""

    @property
    def is_match(self) -> bool:
        """Whether the fit alone shows that the cloud and the map are of one place."""
        return self.is_distinct and self.score > _MIN_SCORE


def register(
    grids: GridPyramid, cloud: Cloud, prior: GaussianState, start: Floats, noise: Floats
) -> Registration:
    """Register a cloud by Gauss-Newton, coarse to fine.

    Speckle gives even a smooth tunnel wall some detail, and so a false minimum. If the fit is no
    better than one slid along the wall, it is solved again with that axis left to the prior.

    Args:
        grids: The map, in the odometry frame.
        cloud: The scan's points.
        prior: The predicted pose and twist.
        start: (6,), the state (x, y, yaw, vx, vy, yaw rate) to start from.
        noise: (2,), a point's sigmas: metres in every direction, and radians across its ray.
    """
    few = cloud.thinned
    grid = grids.fine
    for level, least_noise, steps in ((grids.coarse, *_COARSE), (grid, *_MEDIUM)):
        start = _solve(level, few, prior, start, np.maximum(least_noise, noise), steps)[0].mean
    belief, hessian = _solve(grid, cloud, prior, start, noise, _FINE_STEPS)

    weakest = np.zeros(6)
    weakest[:2] = np.linalg.eigh(hessian[:2, :2])[1][:, 0]
    shares = few.weights / few.weights.sum()
    agreement = grid.agreement(few, belief.mean, noise)
    score = float(agreement @ shares)
    slid_states = (belief.mean + cells * grid.cell_size * weakest for cells in _SLIDES)
    slid_score = sum(grid.agreement(few, state, noise) @ shares for state in slid_states)
    is_distinct = bool(score - slid_score / len(_SLIDES) > _MIN_CONTRAST)

    if not is_distinct:
        unseen = np.zeros((2, 6))
        unseen[0] = weakest
        unseen[1, 3:5] = weakest[:2] @ rotation(belief.mean[2])
        pinned = prior.given(unseen, unseen @ prior.mean, _PINNED_VARIANCE)
        rest, _ = _solve(grid, cloud, pinned, belief.mean, noise, _FINE_STEPS)
        belief = GaussianState(rest.mean, rest.covariance + prior.covariance - pinned.covariance)
    return Registration(belief, agreement, score, is_distinct)


def _solve(
    grid: MomentGrid,
    cloud: Cloud,
    prior: GaussianState,
    state: Floats,
    noise: Floats,
    steps: int,
) -> tuple[GaussianState, Floats]:
    """The posterior after at most `steps` steps, and the cloud's own Hessian (6, 6)."""
    for _ in range(steps):
        hessian, gradient = grid.linearised(cloud, state, noise)
        hessian = _CAUCHY_CURVATURE * hessian
        covariance = np.linalg.inv(hessian + prior.information)
        step = -covariance @ (gradient + prior.information @ (state - prior.mean))
        state = state + step
        if step @ hessian @ step < _CONVERGED:
            break
    return GaussianState(state, covariance), hessian
