"""Uncertain relative poses, from odometry's readings and to keyframes."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import (
    adjoint,
    between,
    inverse,
    lever_arm_jacobian,
    log,
    se2,
    yaw_of,
)

# An odometry's errors are correlated from step to step, which its covariance leaves out.
_OVERCONFIDENCE = 2.0**2
# No odometry is trusted beyond these variances of (x, y, yaw) for each metre.
_LEAST_DRIFT = np.diag([0.005, 0.005, 5e-5]) ** 2


@dataclass(frozen=True, eq=False)
class Link:
    """`T_a_b`, with the covariance of (x, y, yaw) in frame b."""

    T: Floats = field(default_factory=lambda: np.eye(3))
    covariance: Floats = field(default_factory=lambda: np.zeros((3, 3)))

    def __matmul__(self, other: Self) -> Self:
        carried = adjoint(inverse(other.T))
        covariance = carried @ self.covariance @ carried.T + other.covariance
        return type(self)(self.T @ other.T, covariance)

    @property
    def length(self) -> float:
        """Metres from a to b."""
        return float(np.hypot(*self.T[:2, 2]))

    @property
    def translation_sigma(self) -> float:
        """Metres, along the least certain direction."""
        return float(np.sqrt(max(np.linalg.eigvalsh(self.covariance[:2, :2])[-1], 0.0)))

    @property
    def yaw_sigma(self) -> float:
        """Radians."""
        return float(np.sqrt(self.covariance[2, 2]))

    def sigmas_to(self, T_a_b: Floats) -> float:
        """The Mahalanobis distance of another opinion."""
        error = log(between(self.T, T_a_b))
        return float(np.sqrt(error @ np.linalg.solve(self.covariance, error)))


@dataclass(frozen=True, eq=False)
class KeyframePose:
    """Where the radar is, as seen from one keyframe."""

    keyframe: int
    link: Link = field(default_factory=Link)

    def moved(self, step: Link) -> Self:
        """The tie after the radar has made that step."""
        return type(self)(self.keyframe, self.link @ step)


@dataclass(frozen=True, eq=False)
class Reading:
    """What mapping needs of an `Estimate`, all of which a `nav_msgs/Odometry` carries too."""

    stamp_ns: int
    T_odom_radar: Floats
    pose_covariance: Floats

    def follows(self, earlier: Self) -> bool:
        """Whether odometry has run on. Its heading grows less sure until it is reset."""
        is_reset = self.pose_covariance[2, 2] < earlier.pose_covariance[2, 2] / 2
        return self.stamp_ns > earlier.stamp_ns and not is_reset

    def step_from(self, earlier: Self) -> Link:
        """The motion between two readings, with the part of the covariance that it added."""
        T = between(earlier.T_odom_radar, self.T_odom_radar)
        lever = lever_arm_jacobian(earlier.T_odom_radar, self.T_odom_radar)
        turn = se2(0.0, 0.0, yaw_of(self.T_odom_radar))
        added = turn.T @ (self.pose_covariance - lever @ earlier.pose_covariance @ lever.T) @ turn
        variances, axes = np.linalg.eigh(added)
        least = _LEAST_DRIFT * np.hypot(*T[:2, 2])
        return Link(T, _OVERCONFIDENCE * axes * np.maximum(variances, 0.0) @ axes.T + least)
