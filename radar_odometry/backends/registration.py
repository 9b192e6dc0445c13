"""The pose and twist that best lay a cloud on a moment grid, under a Gaussian prior."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.arrays import Floats
from radar_odometry.backends.belief import Belief
from radar_odometry.backends.moment_grid import MomentGrid
from radar_odometry.cloud import Cloud
from radar_odometry.geometry import rotation

_COARSE = np.array([[0.4, 0.012], [0.25, 0.008], [0.12, 0.005], [0.0, 0.0]])  # metres, radians
_FINE_STEPS = 4
_CONVERGED = 0.3  # squared sigmas
_PROBES = (0.0, -1.9, -1.2, 1.2, 1.9)  # metres
_SIGNIFICANT = 6.0  # sigmas
_LARGE_SHARE = 0.3
_HELD = 1e-7  # the variance that pins an axis


@dataclass(frozen=True, eq=False)
class Registration:
    """A posterior, with how well the cloud fits the map there."""

    belief: Belief
    agreement: Floats
    """(N,), for each point of the thinned cloud."""
    score: float
    """The weighted mean agreement."""
    is_distinct: bool
    """Whether it fits clearly better here than when slid along its least certain direction."""


def register(
    grid: MomentGrid, cloud: Cloud, prior: Belief, start: Floats, noise: Floats
) -> Registration:
    """Gauss-Newton from the state `start` (6,), coarse to fine.

    Speckle gives even a smooth tunnel wall some detail, and so a false minimum. If the fit is no
    better than one slid along the wall, it is solved again with that axis left to the prior.
    """
    few = cloud.thinned
    for wide in _COARSE:
        start = _solved(grid, few, prior, start, np.maximum(wide, noise), 1)[0].mean
    belief, hessian = _solved(grid, cloud, prior, start, noise, _FINE_STEPS)

    weakest = np.zeros(6)
    weakest[:2] = np.linalg.eigh(hessian[:2, :2])[1][:, 0]
    here, *slid = (grid.agreement(few, belief.mean + shift * weakest, noise) for shift in _PROBES)
    gains = few.weights * (here - sum(slid) / len(slid))
    # Few points cannot be very significant, but a large share of their fit is evidence too.
    needed = _SIGNIFICANT / 2.5 if gains.sum() > _LARGE_SHARE * here @ few.weights else _SIGNIFICANT
    is_distinct = bool(gains.sum() > needed * np.sqrt(gains @ gains))
    if not is_distinct:
        unseen = np.zeros((2, 6))
        unseen[0], unseen[1, 3:5] = weakest, weakest[:2] @ rotation(belief.mean[2])
        held = prior.given(unseen, unseen @ prior.mean, _HELD)
        rest, _ = _solved(grid, cloud, held, belief.mean, noise, _FINE_STEPS)
        belief = Belief(rest.mean, rest.covariance + prior.covariance - held.covariance)
    return Registration(belief, here, float(here @ few.weights / few.weights.sum()), is_distinct)


def _solved(
    grid: MomentGrid,
    cloud: Cloud,
    prior: Belief,
    state: Floats,
    noise: Floats,
    steps: int,
) -> tuple[Belief, Floats]:
    """The posterior and the cloud's own Hessian."""
    for _ in range(steps):
        hessian, gradient = grid.linearised(cloud, state, noise)
        covariance = np.linalg.inv(hessian + prior.information)
        step = -covariance @ (gradient + prior.information @ (state - prior.mean))
        state = state + step
        if step @ hessian @ step < _CONVERGED:
            break
    return Belief(state, covariance), hessian
