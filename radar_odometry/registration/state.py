"""A Gaussian on the radar's pose and twist."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from typing_extensions import Self

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, perpendicular, rotation, se2, wrap, xy_yaw


def state_of(pose: Floats, twist: Floats) -> Floats:
    """(6,): (x, y, yaw, vx, vy, yaw rate), from `T_odom_radar` (3, 3) and a twist (3,)."""
    return np.concatenate([xy_yaw(pose), twist])


def inverse_of(matrix: Floats) -> Floats:
    """For a small matrix, numpy's checks take far longer than LAPACK does."""
    factors, pivots, _ = lapack.dgetrf(matrix)
    return lapack.dgetri(factors, pivots)[0]


@dataclass(frozen=True, eq=False)
class GaussianState:
    """A Gaussian on (x, y, yaw) in the odometry frame and the twist in the radar's."""

    mean: Floats
    """(6,): (x, y, yaw, vx, vy, yaw rate). The yaw is not wrapped, so it can be subtracted."""
    covariance: Floats
    """(6, 6), in the same order."""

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
        return inverse_of(self.covariance)

    def predict(self, seconds: float, density: Floats) -> Self:
        """Predict the state `seconds` later at a constant twist: an extended Kalman filter's step.

        Args:
            seconds: How far ahead to predict.
            density: (3,), the power spectral density of the white noise on acceleration, along the
                radar's x and y in m²/s³ and about its z in rad²/s³.
        """
        yaw = self.mean[2]
        turn = seconds * self.twist[2]
        shift = rotation(yaw) @ exp(seconds * self.twist)[:2, 2]
        mean = self.mean + np.array([*shift, turn, 0.0, 0.0, 0.0])

        # The derivatives treat the arc as its chord, which points along the heading at half time.
        chord_to_odom = se2(0.0, 0.0, yaw + turn / 2)
        transition = np.eye(6)
        transition[:2, 2] = perpendicular(shift)
        transition[:3, 3:] = seconds * chord_to_odom
        transition[:2, 5] = seconds * perpendicular(shift) / 2

        # The covariance of (pose, twist) that white noise on acceleration builds up.
        rooted = np.sqrt(density)
        along_odom = chord_to_odom * rooted
        process_noise = np.empty((6, 6))
        process_noise[:3, :3] = seconds**3 / 3 * along_odom @ along_odom.T
        process_noise[:3, 3:] = seconds**2 / 2 * along_odom * rooted
        process_noise[3:, :3] = process_noise[:3, 3:].T
        process_noise[3:, 3:] = np.diag(seconds * density)
        return type(self)(mean, transition @ self.covariance @ transition.T + process_noise)

    def condition(self, H: Floats, measured: Floats, noise: float | Floats) -> Self:
        """Return the posterior after a linear measurement: a Kalman filter's update.

        Args:
            H: (K, 6), such that `H @ state` is what was measured.
            measured: (K,), the measured values.
            noise: The covariance (K, K) of their errors, or the variance that each one has.
        """
        cross_covariance = self.covariance @ H.T
        noise_covariance = noise if np.ndim(noise) else noise * np.eye(len(H))
        gain = cross_covariance @ inverse_of(H @ cross_covariance + noise_covariance)
        mean = self.mean + gain @ (measured - H @ self.mean)
        return type(self)(mean, self.covariance - gain @ cross_covariance.T)

    def state_at(self, pose: Floats) -> Floats:
        """The most likely state (6,) whose `T_odom_radar` is `pose` (3, 3)."""
        target = xy_yaw(pose)
        target[2] = self.mean[2] + wrap(target[2] - self.mean[2])
        return self.condition(np.eye(6)[:3], target, 0.0).mean
