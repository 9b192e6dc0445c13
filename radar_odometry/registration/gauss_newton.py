"""The pose and twist that best lay a cloud on a moment grid, under a Gaussian prior."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import principal_axes, rotation
from radar_odometry.registration.grid_pyramid import GridPyramid
from radar_odometry.registration.moment_grid import MomentGrid
from radar_odometry.registration.state import GaussianState, inverse_of

# The first two stages raise a point's sigmas (metres, radians) to span the error that may be left.
_COARSE_NOISE = np.array([0.4, 0.012])
_MEDIUM_NOISE = np.array([0.2, 0.007])
# The most Gauss-Newton steps of each stage, which bound the time that a scan can take.
_COARSE_STEPS = 3
_MEDIUM_STEPS = 2
_FINE_STEPS = 4
_CONVERGED_STEP = 0.3  # squared sigmas: a step of about half the fit's own uncertainty
# Reweighting overstates the Cauchy loss's curvature, so its steps fall short. With this share of it
# a real drive converges in half the steps.
_CAUCHY_CURVATURE = 0.65
# How far a fit is slid to test it, in cells. These reach out of the cell's kernel, and are unevenly
# spaced so that a row of posts does not fit at all of them.
_SLIDES = (-2.3, -1.4, 1.4, 2.3)
# The contrast is a fit's score less the slid fits' mean. On a real drive it stays above 0.07, even
# between hedges. In a simulated smooth tunnel, and against another street, it is about 0.02.
_MIN_CONTRAST = 0.045
# On a real drive a scan scores about 0.5 against its map and 0.35 against the scan before it, and
# about 0.1 against another street.
_MIN_SCORE = 0.15
_PINNED_VARIANCE = 1e-7  # next to nothing, but the pinned prior must stay invertible


@dataclass(frozen=True, eq=False)
class Registration:
    """A posterior, with how well the cloud fits the map there."""

    posterior: GaussianState
    """The pose and twist, given both the prior and the cloud."""
    agreement: Floats
    """(N,), from 0 to 1 for each point of the thinned cloud."""
    score: float
    """The weighted mean agreement."""
    is_distinct: bool
    """Whether it fits clearly better here than when slid along its least certain direction."""

    @property
    def is_alike(self) -> bool:
        """Whether the cloud and the map could be of one place."""
        return self.score > _MIN_SCORE

    @property
    def is_match(self) -> bool:
        """Whether the fit alone shows that the cloud and the map are of one place."""
        return self.is_distinct and self.is_alike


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
    thinned = cloud.thinned
    for grid, least_noise, steps in (
        (grids.coarse, _COARSE_NOISE, _COARSE_STEPS),
        (grids.fine, _MEDIUM_NOISE, _MEDIUM_STEPS),
    ):
        widened = np.maximum(least_noise * [cloud.scale, 1], noise)
        rough, _ = _solve(grid, thinned, prior, start, widened, steps)
        start = rough.mean
    fine = grids.fine
    belief, hessian = _solve(fine, cloud, prior, start, noise, _FINE_STEPS)

    weakest_axis = np.zeros(6)
    weakest_axis[:2] = principal_axes(hessian)[1][:, 0]
    shares = thinned.weights / thinned.weights.sum()
    agreement = fine.agreement(thinned, belief.mean, noise)
    score = float(agreement @ shares)
    slid_states = (belief.mean + cells * fine.cell_size * weakest_axis for cells in _SLIDES)
    slid_total = sum(fine.agreement(thinned, state, noise) @ shares for state in slid_states)
    is_distinct = bool(score - slid_total / len(_SLIDES) > _MIN_CONTRAST)

    if not is_distinct:
        # Pin the position and the speed along that axis to the prediction, and solve for the rest.
        unobserved = np.zeros((2, 6))
        unobserved[0] = weakest_axis
        unobserved[1, 3:5] = weakest_axis[:2] @ rotation(belief.mean[2])
        pinned = prior.condition(unobserved, unobserved @ prior.mean, _PINNED_VARIANCE)
        rest, _ = _solve(fine, cloud, pinned, belief.mean, noise, _FINE_STEPS)
        # Pinning measured nothing, so the uncertainty that it removed is added back.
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
    """Take at most `steps` Gauss-Newton steps from `state`.

    Returns:
        The posterior, and the Hessian (6, 6) of the cloud alone.
    """
    for _ in range(steps):
        hessian, gradient = grid.linearise(cloud, state, noise)
        hessian = _CAUCHY_CURVATURE * hessian
        covariance = inverse_of(hessian + prior.information)
        step = -covariance @ (gradient + prior.information @ (state - prior.mean))
        state = state + step
        if step @ hessian @ step < _CONVERGED_STEP:
            break
    return GaussianState(state, covariance), hessian
