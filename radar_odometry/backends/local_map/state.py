"""A Gaussian on the radar's pose and twist."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, perpendicular, rotation, se2, wrap, xy_yaw


def state_of(pose: Floats, twist: Floats) -> Floats:
    """(x, y, yaw, vx, vy, yaw rate)."""
    return np.concatenate([xy_yaw(pose), twist])


@dataclass(frozen=True, eq=False)
class GaussianState:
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

    @property
    def pose_covariance(self) -> Floats:
        """(3, 3), along the radar's own axes."""
        to_radar = se2(0.0, 0.0, -self.mean[2])
        return to_radar @ self.covariance[:3, :3] @ to_radar.T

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

    def given(self, rows: Floats, values: Floats, variance: float) -> Self:
        """The belief after `rows` (K, 6) times the state were measured as `values` (K,)."""
        shared = self.covariance @ rows.T
        gain = shared @ np.linalg.inv(rows @ shared + variance * np.eye(len(rows)))
        mean = self.mean + gain @ (values - rows @ self.mean)
        return type(self)(mean, self.covariance - gain @ shared.T)

    def state_at(self, pose: Floats) -> Floats:
        """The most likely state (6,) that has this pose."""
        target = xy_yaw(pose)
        target[2] = self.mean[2] + wrap(target[2] - self.mean[2])
        return self.given(np.eye(6)[:3], target, 0.0).mean
