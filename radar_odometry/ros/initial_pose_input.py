"""`initialpose`, on which RViz's "2D Pose Estimate" says where the base is in the map."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between
from radar_odometry.errors import InputError
from radar_odometry.io.frames import StaticFrames, planar, transform_from
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.io.standard_messages import PLANAR_AXES
from radar_odometry.mapping.initial_pose import InitialPose, checked_covariance
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.ros.mount import Mount
from radar_odometry.ros.recent_poses import RecentPoses

# A scan's stamp is a fraction of a second old when it is mapped. A pose that is stamped later than
# this is on another clock, as when RViz runs without `use_sim_time`.
_MAX_WAIT_NS = 10**9


class InitialPoseInput:
    """Keeps the last message until a scan comes, and moves its pose to the radar at that scan."""

    def __init__(self, node: Node, frames: StaticFrames, map_frame: str) -> None:
        self._node = node
        self._frames = frames
        self._map_frame = map_frame
        self._waiting: tuple[int, Floats, Floats] | None = None
        """A stamp, `T_map_base` and its covariance."""
        self._odometry = RecentPoses()
        self._last_base: OdometryPose | None = None
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_message, 10)

    def take(self, base: OdometryPose, mount: Mount) -> InitialPose | None:
        """Call this for each of the odometry's poses of the base. It returns each message once."""
        if self._last_base and not base.follows(self._last_base):
            self._odometry.clear()
        self._last_base = base
        self._odometry.add(base.stamp_ns, base.T_odom_radar)
        if self._waiting is None:
            return None
        stamp_ns, T_map_base, covariance = self._waiting
        if 0 < stamp_ns - base.stamp_ns < _MAX_WAIT_NS:
            return None
        self._waiting = None
        if (T_odom_then := self._odometry.at(stamp_ns)) is not None:
            T_map_base = T_map_base @ between(T_odom_then, base.T_odom_radar)
        return InitialPose.checked(*mount.radar_pose(T_map_base, covariance))

    def _on_message(self, message: PoseWithCovarianceStamped) -> None:
        try:
            self._waiting = (header_stamp(message), *self._in_map_frame(message))
        except InputError as error:
            self._node.get_logger().warning(f"ignored an initial pose: {error}")

    def _in_map_frame(self, message: PoseWithCovarianceStamped) -> tuple[Floats, Floats]:
        """`T_map_base` (3, 3), and its covariance (3, 3) along the map's axes."""
        frame = message.header.frame_id or self._map_frame
        T_map_frame = self._frames.lookup(self._map_frame, frame)
        if T_map_frame is None:
            raise InputError(
                f"it is in '{frame}', which no static TF joins to '{self._map_frame}'; set RViz's "
                f"Fixed Frame to {self._map_frame}"
            )
        pose = message.pose.pose
        T_map_base = planar(T_map_frame @ transform_from(pose.position, pose.orientation))
        covariance = checked_covariance(np.reshape(message.pose.covariance, (6, 6))[PLANAR_AXES])
        R_map_frame = T_map_frame[:3, :3]
        return T_map_base, R_map_frame @ covariance @ R_map_frame.T
