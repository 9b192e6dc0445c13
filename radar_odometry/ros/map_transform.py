"""Publishes `map` to `odom`, which with `odom` to the base gives the base's pose in the map."""

from collections import deque
from contextlib import suppress

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from radar_odometry.config.node_settings import MapConfig
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import inverse
from radar_odometry.errors import InputError
from radar_odometry.io.frames import StaticFrames, planar, spatial, transform_from
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.ros.follower import Follower
from radar_odometry.ros.messages import build
from radar_odometry.ros.recent_poses import RecentPoses

_TF_DEPTH = 500  # a second of a busy /tf, which comes in while the mapper works
_MAX_WAIT_NS = 10**9  # for /tf to reach a scan's time; a publisher that is farther behind has gone


class MapTransform:
    """A filter may publish `odom` to the base in the odometry node's place, with poses of its own.

    So that transform is read from `/tf`, as AMCL does. The odometry's pose stands in where `/tf`
    has none, and where `/tf` has the odometry node's own prediction. That node mends its
    prediction with each scan, and a second, late correction here would make a vehicle weave.
    """

    def __init__(self, node: Node, frames: StaticFrames, settings: MapConfig) -> None:
        self.odom_frame = ""
        self.base_frame = ""
        self._node = node
        self._frames = frames
        self._map_frame = settings.map_frame
        self._postdating_ns = round(settings.transform_tolerance * 1e9)
        self._heard = RecentPoses()
        """`T_odom_base` as `/tf` has it."""
        self._predicted: Odometry | None = None
        self._own_until_ns = 0
        """Up to this stamp, `/tf` is taken to have the poses of `odom_predicted`."""
        self._waiting: deque[tuple[OdometryPose, Floats]] = deque()
        self._publisher = node.create_publisher(TFMessage, "/tf", 100)
        Follower(node, "/tf", lambda *_: _TF_DEPTH, self._on_tf, self._publish_waiting)
        node.create_subscription(Odometry, "odom_predicted", self._on_predicted, 1)

    def publish(self, base: OdometryPose, T_map_odom: Floats) -> None:
        """Publish for one of the odometry's poses of the base, once `/tf` has come as far.

        Args:
            base: The pose, from a message on `odom`.
            T_map_odom: (3, 3), the correction of that pose.
        """
        self._waiting.append((base, T_map_odom))
        self._publish_waiting()

    def _on_tf(self, message: TFMessage, _: int) -> None:
        for link in message.transforms:
            if link.header.frame_id.lstrip("/") != self.odom_frame.lstrip("/"):
                continue
            # A filter may move another frame of the vehicle, such as base_footprint.
            T_child_base = self._frames.lookup(link.child_frame_id, self.base_frame)
            if T_child_base is not None:
                with suppress(InputError):
                    pose = transform_from(link.transform.translation, link.transform.rotation)
                    self._heard.add(header_stamp(link), planar(pose @ T_child_base))

    def _on_predicted(self, message: Odometry) -> None:
        """Compare `/tf` with the message before this one, since it may not have come as far yet."""
        earlier = self._predicted
        self._predicted = message
        if earlier and (T_odom_base := self._heard.at(header_stamp(earlier))) is not None:
            pose = earlier.pose.pose
            with suppress(InputError):
                T_predicted = planar(transform_from(pose.position, pose.orientation))
                if np.allclose(T_odom_base, T_predicted, rtol=0.0, atol=1e-6):
                    self._own_until_ns = header_stamp(earlier) + _MAX_WAIT_NS

    def _publish_waiting(self) -> None:
        while self._waiting:
            base, T_map_odom = self._waiting[0]
            last_ns = self._heard.last_stamp_ns
            waited_ns = abs(self._waiting[-1][0].stamp_ns - base.stamp_ns)
            if last_ns is not None and last_ns < base.stamp_ns and waited_ns < _MAX_WAIT_NS:
                return
            self._waiting.popleft()
            is_own = base.stamp_ns < self._own_until_ns
            T_odom_base = base.T_odom_radar if is_own else self._heard.at(base.stamp_ns)
            if T_odom_base is not None:
                T_map_odom = T_map_odom @ base.T_odom_radar @ inverse(T_odom_base)
            elif last_ns is not None:
                self._node.get_logger().warning(
                    f"/tf has no '{self.odom_frame}' to '{self.base_frame}' at the scans' time, so "
                    "the odometry's pose stands in; check its publisher, and the radar's clock",
                    throttle_duration_sec=5.0,
                )
            stamp_ns = base.stamp_ns + self._postdating_ns
            frames = (self._map_frame, self.odom_frame)
            self._publisher.publish(build.transforms(stamp_ns, *frames, spatial(T_map_odom)))
