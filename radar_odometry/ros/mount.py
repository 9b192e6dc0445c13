"""Moves an estimate from the radar to the vehicle's base."""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import adjoint, inverse, lever_arm_jacobian, se2, yaw_of
from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate
from radar_odometry.io.frames import StaticFrames, planar
from radar_odometry.scan import Scan

_MAX_TILT = np.radians(30)  # far more than a mounting error, so the TF is probably wrong


@dataclass(frozen=True, eq=False)
class BaseState:
    """An `Estimate`'s values for the base, in the frame that the base had at the first scan."""

    T_odom_base: Floats
    twist: Floats
    pose_covariance: Floats
    twist_covariance: Floats


class Mount:
    """Where the radar sits on the base. An upside-down radar sees the world mirrored."""

    def __init__(self, T_base_radar: Floats) -> None:
        """`T_base_radar` is (4, 4)."""
        up = T_base_radar[2, 2]
        if abs(up) < np.cos(_MAX_TILT):
            raise InputError(
                f"the radar is tilted {np.degrees(np.arccos(abs(up))):.0f}° on the base, and must "
                "spin about the vertical; check the static TF"
            )
        self.T_base_radar = T_base_radar
        self._T_base_radar = planar(T_base_radar)
        self._sign = float(np.sign(up))

    def base_state(self, estimate: Estimate) -> BaseState:
        """Move the radar's pose, twist and both covariances to the base, with the lever arm."""
        # Upside down, y changes sign in a pose's matrix, and both y and yaw in (x, y, yaw).
        mirror = np.diag([1, self._sign, 1])
        mirror_vector = np.diag([1, self._sign, self._sign])
        T_odom_radar = self._T_base_radar @ mirror @ estimate.T_odom_radar @ mirror
        T_odom_base = T_odom_radar @ inverse(self._T_base_radar)

        turn = se2(0.0, 0.0, yaw_of(self._T_base_radar))
        to_pose = lever_arm_jacobian(T_odom_radar, T_odom_base) @ turn @ mirror_vector
        to_twist = adjoint(self._T_base_radar) @ mirror_vector
        return BaseState(
            T_odom_base,
            to_twist @ estimate.twist,
            to_pose @ estimate.pose_covariance @ to_pose.T,
            to_twist @ estimate.twist_covariance @ to_twist.T,
        )

    def upright(self, scan: Scan) -> Scan:
        """The scan as a radar in the same place, but the right way up, would give it."""
        if self._sign > 0:
            return scan
        corrected = scan.with_true_azimuths()  # The errors belong to the azimuths as measured.
        return replace(corrected, azimuths=-corrected.azimuths)

    def radar_pose(self, T_odom_base: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """From the base's pose and covariance (3, 3), those of an upright radar on this mount."""
        T_odom_radar = T_odom_base @ self._T_base_radar
        lever = lever_arm_jacobian(T_odom_base, T_odom_radar)
        return T_odom_radar, lever @ covariance @ lever.T


def mount_between(frames: StaticFrames, base_frame: str, radar_frame: str) -> Mount:
    """The mount that the static transforms give. Raises `InputError` while there is none."""
    T_base_radar = frames.mount(base_frame, frames.scan_frame(radar_frame, base_frame))
    if T_base_radar is None:
        raise InputError(f"waiting for a static TF between '{base_frame}' and '{radar_frame}'")
    return Mount(T_base_radar)
