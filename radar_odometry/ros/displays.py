"""The topics that are for people to look at. Each is computed only while someone subscribes."""

from collections import deque

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import Image, PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from radar_odometry.core.arrays import Floats
from radar_odometry.estimate import Estimate
from radar_odometry.evaluation.radar_map import strong_returns
from radar_odometry.preprocessing.cartesian import Grid, view_from_above
from radar_odometry.ros.markers import estimate_markers
from radar_odometry.ros.messages import build, point_cloud
from radar_odometry.scan import Scan

PATH_POSES = 1000  # the whole path is sent with each scan, so its length is bounded
_PATH_SPACING = 1.0  # metres, so that standing still does not use the poses up
_GRID = Grid(size=640, resolution=0.25)  # 160 m across


class Displays:
    """`~/keypoints`, `~/points`, `~/cartesian` and `~/path`; and `view_frame`, if it is named.

    RViz's view follows a frame of a given name, but the scans' frame is known only once they come.
    """

    def __init__(self, node: Node, odom_frame: str, view_frame: str = "") -> None:
        self._odom_frame = odom_frame
        self._view_frame = view_frame
        self._tf = node.create_publisher(TFMessage, "/tf", 100) if view_frame else None
        self._keypoints = node.create_publisher(MarkerArray, "~/keypoints", 10)
        self._points = node.create_publisher(PointCloud2, "~/points", 10)
        self._cartesian = node.create_publisher(Image, "~/cartesian", 2)
        self._path = node.create_publisher(Path, "~/path", 2)
        self._trail: deque[PoseStamped] = deque(maxlen=PATH_POSES - 1)

    def reset(self) -> None:
        """Forget the path."""
        self._trail.clear()

    def publish(self, scan: Scan, frame: str, estimate: Estimate, T_odom_base: Floats) -> None:
        """Show one scan, which is in `frame`, and its estimate."""
        header = build.header(estimate.stamp_ns, frame)
        if self._tf:
            self._tf.publish(
                build.transforms(estimate.stamp_ns, frame, self._view_frame, np.eye(4))
            )
        if self._keypoints.get_subscription_count():
            self._keypoints.publish(estimate_markers(estimate, header))
        if self._points.get_subscription_count():
            self._points.publish(point_cloud(header, *strong_returns(scan, estimate.twist)))
        if self._cartesian.get_subscription_count():
            self._cartesian.publish(
                build.image(estimate.stamp_ns, frame, view_from_above(scan, _GRID))
            )
        self._extend_path(estimate.stamp_ns, T_odom_base)

    def _extend_path(self, stamp_ns: int, T_odom_base: Floats) -> None:
        header = build.header(stamp_ns, self._odom_frame)
        pose = PoseStamped(header=header, pose=build.pose(T_odom_base))
        if self._path.get_subscription_count():
            self._path.publish(Path(header=header, poses=[*self._trail, pose]))
        last = self._trail[-1].pose.position if self._trail else None
        if last is None or np.hypot(*(T_odom_base[:2, 2] - [last.x, last.y])) >= _PATH_SPACING:
            self._trail.append(pose)
