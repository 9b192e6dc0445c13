"""Where the radar is said to be. It tells localisation where to search, and no more."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, se2, xy_yaw, yaw_of
from radar_odometry.errors import InputError
from radar_odometry.mapping.poses import RelativePose

GATE_SIGMAS = 3.0
"""How far from an initial pose the radar may be."""

# Added to every covariance. RViz always claims 0.5 m, however far its view is zoomed out. At three
# sigmas, this allows for a click that is 6 m off, which is still nearer than the next house.
_CLICK_COVARIANCE = np.diag([2.0, 2.0, np.radians(10)]) ** 2


@dataclass(frozen=True, eq=False)
class InitialPose:
    """A guess of `T_map_radar`, which odometry moves on while scans are tested against it.

    It comes from the user, from a GNSS fix, or from dead reckoning since the last fix.
    """

    pose: RelativePose

    @classmethod
    def checked(cls, T_map_radar: ArrayLike, covariance: ArrayLike | None = None) -> Self:
        """Take a pose from outside, or raise an `InputError`.

        Args:
            T_map_radar: (3, 3).
            covariance: (3, 3), of x, y and yaw along the map's axes, as ROS gives it.
        """
        T = _finite_matrix(T_map_radar, "the initial pose")
        if not np.allclose(T, se2(*xy_yaw(T)), atol=1e-3):
            raise InputError("the initial pose must be a rotation and a translation in the plane")
        given = np.zeros((3, 3)) if covariance is None else checked_covariance(covariance)
        R_map_radar = se2(0.0, 0.0, yaw_of(T))
        in_radar_frame = R_map_radar.T @ given @ R_map_radar
        return cls(RelativePose(se2(*xy_yaw(T)), in_radar_frame + _CLICK_COVARIANCE))

    def after(self, motion: RelativePose) -> Self:
        """The guess once the radar has made that motion."""
        return replace(self, pose=self.pose @ motion)

    def allows(self, T_map_radar: Floats) -> bool:
        """Whether a pose (3, 3) is within `GATE_SIGMAS` of the guess."""
        # Not the logarithm, which would mix a large error of the heading into the position.
        error = xy_yaw(between(self.pose.T, T_map_radar))
        return bool(error @ np.linalg.solve(self.pose.covariance, error) < GATE_SIGMAS**2)


def checked_covariance(covariance: ArrayLike) -> Floats:
    """An initial pose's covariance (3, 3), made symmetric, or an `InputError`."""
    matrix = _finite_matrix(covariance, "the initial pose's covariance")
    matrix = (matrix + matrix.T) / 2
    variances = np.linalg.eigvalsh(matrix)
    if variances[0] < -1e-6 * max(variances[-1], 1.0):
        raise InputError("the initial pose's covariance has a negative variance")
    # A variance that stands for "unknown" may be so large that rounding would swamp the others.
    scales = 1 / np.maximum(np.sqrt(np.abs(np.diag(matrix))) / [1e5, 1e5, 2 * np.pi], 1.0)
    return scales[:, None] * matrix * scales


def _finite_matrix(values: ArrayLike, name: str) -> Floats:
    try:
        matrix = np.array(values, np.float64)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (3, 3) or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a 3 × 3 matrix of finite numbers")
    return matrix
