"""Planar poses with covariances: between two frames, relative to a keyframe, and from odometry."""

from dataclasses import dataclass, field

import numpy as np
from typing_extensions import Self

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
from radar_odometry.estimate import Status

# Odometry's errors are correlated from step to step, which its covariance leaves out. Its sigmas
# are doubled to allow for that.
_COVARIANCE_INFLATION = 2.0**2
# Variances of (x, y, yaw) added for each metre, so that no odometry is trusted beyond 5 cm and
# 0.03° after 100 m.
_MIN_VARIANCE_PER_METRE = np.diag([0.005, 0.005, 5e-5]) ** 2
# A pose within these sigmas is about as good as a search's result, so registration can start there.
_CERTAIN_TRANSLATION_SIGMA = 0.4  # metres
_CERTAIN_YAW_SIGMA = 0.012  # radians


@dataclass(frozen=True, eq=False)
class RelativePose:
    """The pose of frame b in frame a, with its uncertainty. The default is an exact identity."""

    T: Floats = field(default_factory=lambda: np.eye(3))
    """(3, 3), `T_a_b`."""
    covariance: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    """(3, 3), of (x, y, yaw) in frame b."""

    def __matmul__(self, other: Self) -> Self:
        """Compose `T_a_b` with an independent `T_b_c`, and propagate both covariances."""
        jacobian = adjoint(inverse(other.T))
        covariance = jacobian @ self.covariance @ jacobian.T + other.covariance
        return type(self)(self.T @ other.T, covariance)

    @property
    def distance(self) -> float:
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

    def is_certain(self, scale: float) -> bool:
        """Whether a scan of this scale can be registered from this pose without a search."""
        return (
            self.translation_sigma < _CERTAIN_TRANSLATION_SIGMA * scale
            and self.yaw_sigma < _CERTAIN_YAW_SIGMA
        )

    @property
    def covariance_in_parent(self) -> Floats:
        """(3, 3), of (x, y, yaw) along the axes of frame a, as ROS gives it."""
        R_a_b = se2(0.0, 0.0, yaw_of(self.T))
        return R_a_b @ self.covariance @ R_a_b.T

    def scaled(self, scale: float) -> Self:
        """The same pose, with the sigmas of its position multiplied."""
        factors = np.array([scale, scale, 1.0])
        return type(self)(self.T, self.covariance * np.outer(factors, factors))

    def mahalanobis_distance(self, T_a_b: Floats) -> float:
        """How many of this pose's sigmas another estimate (3, 3) of it is away."""
        error = log(between(self.T, T_a_b))
        return float(np.sqrt(error @ np.linalg.solve(self.covariance, error)))


@dataclass(frozen=True, eq=False)
class KeyframePose:
    """The radar's pose relative to one keyframe. It stays valid when the graph moves that one."""

    keyframe: int
    """The keyframe's index in the map."""
    relative: RelativePose = field(default_factory=RelativePose)
    """`T_keyframe_radar`."""

    def after(self, motion: RelativePose) -> Self:
        """The pose, relative to the same keyframe, after the radar has made that motion."""
        return type(self)(self.keyframe, self.relative @ motion)


@dataclass(frozen=True, eq=False)
class OdometryPose:
    """The fields of an `Estimate` that mapping needs, which the odometry node publishes too."""

    stamp_ns: int
    T_odom_radar: Floats
    pose_covariance: Floats
    status: Status = Status.TRACKING

    def follows(self, earlier: Self) -> bool:
        """Whether this pose is later than `earlier`, with no reset of the odometry in between."""
        return self.stamp_ns > earlier.stamp_ns and self.status is not Status.INITIALIZING

    def motion_since(self, earlier: Self) -> RelativePose:
        """`T_earlier_this`, with the covariance that this motion added to the odometry's."""
        T = between(earlier.T_odom_radar, self.T_odom_radar)
        lever = lever_arm_jacobian(earlier.T_odom_radar, self.T_odom_radar)
        inherited = lever @ earlier.pose_covariance @ lever.T
        R_odom_radar = se2(0.0, 0.0, yaw_of(self.T_odom_radar))
        added = R_odom_radar.T @ (self.pose_covariance - inherited) @ R_odom_radar
        # A difference of covariances can have negative eigenvalues, which are clipped.
        variances, axes = np.linalg.eigh(added)
        inflated = _COVARIANCE_INFLATION * axes * np.maximum(variances, 0.0) @ axes.T
        return RelativePose(T, inflated + _MIN_VARIANCE_PER_METRE * np.hypot(*T[:2, 2]))
