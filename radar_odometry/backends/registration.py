"""The pose and twist that best lay a cloud on a moment grid, under a Gaussian prior."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from radar_odometry.arrays import Floats
from radar_odometry.backends.moment_grid import MomentGrid
from radar_odometry.cloud import Cloud
from radar_odometry.geometry import exp, perpendicular, rotation, se2

_COARSE = np.array([[0.4, 0.012], [0.25, 0.008], [0.12, 0.005], [0.0, 0.0]])  # metres, radians
_FINE_STEPS = 4
_CONVERGED = 0.3  # squared sigmas
_PROBES = (0.0, -1.9, -1.2, 1.2, 1.9)  # metres
_SIGNIFICANT = 6.0  # sigmas


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian on (x, y, yaw) in the odometry frame and the twist in the radar's."""

    mean: Floats
    covariance: Floats

    @property
    def pose(self) -> Floats:
        """`T_odom_radar`."""
        return se2(*self.mean[:3])

    @property
    def twist(self) -> Floats:
        """(vx, vy, yaw rate)."""
        return self.mean[3:]

    @cached_property
    def information(self) -> Floats:
        """The inverse of the covariance."""
        return np.linalg.inv(self.covariance)

    def after(self, seconds: float, density: Floats) -> Self:
        """The belief that much later, under white noise on acceleration of this density (3,)."""
        step = exp(seconds * self.twist)
        shift = rotation(self.mean[2]) @ step[:2, 2]
        turn = se2(0.0, 0.0, self.mean[2] + seconds * self.twist[2] / 2)
        transition, to_odom = np.eye(6), np.eye(6)
        transition[:2, 2], transition[:3, 3:], to_odom[:3, :3] = (
            perpendicular(shift),
            seconds * turn,
            turn,
        )
        transition[:2, 5] = seconds * perpendicular(shift) / 2
        timing = np.array([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]])
        noise = to_odom @ np.kron(timing, np.diag(density)) @ to_odom.T
        mean = self.mean + np.array([*shift, seconds * self.twist[2], 0.0, 0.0, 0.0])
        return type(self)(mean, transition @ self.covariance @ transition.T + noise)

    def given(self, index: int, value: float, variance: float) -> Self:
        """The belief after one of its six numbers was measured."""
        gain = self.covariance[index] / (self.covariance[index, index] + variance)
        covariance = self.covariance - np.outer(gain, self.covariance[index])
        return type(self)(self.mean + gain * (value - self.mean[index]), covariance)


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
    better than one slid along the wall, it is solved again with the cloud silent on that axis.
    """
    few = cloud.thinned
    for wide in _COARSE:
        start = _solved(grid, few, prior, start, np.maximum(wide, noise), 1)[0].mean
    belief, hessian = _solved(grid, cloud, prior, start, noise, _FINE_STEPS)

    weakest = np.zeros(6)
    weakest[:2] = np.linalg.eigh(hessian[:2, :2])[1][:, 0]
    here, *slid = (grid.agreement(few, belief.mean + shift * weakest, noise) for shift in _PROBES)
    gains = few.weights * (here - sum(slid) / len(slid))
    is_distinct = bool(gains.sum() > _SIGNIFICANT * np.sqrt(gains @ gains))
    if not is_distinct:
        unseen = np.zeros((2, 6))
        unseen[0], unseen[1, 3:5] = weakest, weakest[:2] @ rotation(belief.mean[2])
        belief, _ = _solved(grid, cloud, prior, belief.mean, noise, _FINE_STEPS, unseen)
    return Registration(belief, here, float(here @ few.weights / few.weights.sum()), is_distinct)


def _solved(
    grid: MomentGrid,
    cloud: Cloud,
    prior: Belief,
    state: Floats,
    noise: Floats,
    steps: int,
    unseen: Floats | None = None,
) -> tuple[Belief, Floats]:
    """The posterior and the cloud's own Hessian. `unseen` (K, 6) are directions to marginalise."""
    for _ in range(steps):
        hessian, gradient = grid.linearised(cloud, state, noise)
        if unseen is not None:
            coupled = hessian @ unseen.T
            absorbed = coupled @ np.linalg.pinv(unseen @ coupled)
            hessian, gradient = (
                hessian - absorbed @ coupled.T,
                gradient - absorbed @ unseen @ gradient,
            )
        covariance = np.linalg.inv(hessian + prior.information)
        step = -covariance @ (gradient + prior.information @ (state - prior.mean))
        state = state + step
        if step @ hessian @ step < _CONVERGED:
            break
    return Belief(state, covariance), hessian
