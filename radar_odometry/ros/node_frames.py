"""The frames that a node hears of, and the one that the odometry node may add."""

import time
from collections.abc import Callable

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription
from tf2_msgs.msg import TFMessage

from radar_odometry.core.arrays import Floats
from radar_odometry.io.frames import FLIP, STEADY_SECONDS, StaticFrames
from radar_odometry.ros.messages import build
from radar_odometry.ros.runtime import ANY_PUBLISHER, LAST_ONLY, LATCHED


class FrameListener(StaticFrames):
    """Hears `/tf_static`, and calls `on_change` after each message.

    It hears `/tf` only while a mount is missing, since a busy robot's costs much time in Python.
    """

    def __init__(self, node: Node, z_down: str, on_change: Callable[[], None]) -> None:
        super().__init__(z_down)
        self._node = node
        self._on_change = on_change
        self._tf: Subscription | None = None
        self._missed_at = 0.0
        node.create_subscription(TFMessage, "/tf_static", self._on_static_tf, LATCHED)

    def mount(self, target: str, source: str) -> Floats | None:
        """`T_target_source` (4, 4). If there is none yet, start to listen for it on `/tf`."""
        T_target_source = super().mount(target, source)
        if T_target_source is None:
            self._missed_at = time.monotonic()
            self._tf = self._tf or self._node.create_subscription(
                TFMessage, "/tf", self._on_tf, ANY_PUBLISHER
            )
        return T_target_source

    def _on_static_tf(self, message: TFMessage) -> None:
        self.add_message(message)
        self._on_change()

    def _on_tf(self, message: TFMessage) -> None:
        self.add_repeated_message(message)
        if self._tf and time.monotonic() - self._missed_at > STEADY_SECONDS:
            self._node.destroy_subscription(self._tf)
            self._tf = None
        self._on_change()


class NodeFrames(FrameListener):
    """Logs what a radar frame with z down is taken to mean, and publishes the scans' frame."""

    def __init__(self, node: Node, z_down: str, on_change: Callable[[], None]) -> None:
        super().__init__(node, z_down, on_change)
        self._publisher: Publisher | None = None
        self._published_frame = ""
        self._logged_note = ""

    def scan_frame(self, frame_id: str, base_frame: str = "") -> str:
        """Find the frame that scans are in. A new one goes to `/tf_static`, for the displays."""
        frame = super().scan_frame(frame_id, base_frame)
        note = self.z_down_note(frame_id, base_frame)
        if note and note != self._logged_note:
            self._logged_note = note
            self._node.get_logger().info(note)
        radar = self.radar_frame(frame_id)
        if frame not in (radar, self._published_frame):
            self._published_frame = frame
            if self._publisher is None:
                self._publisher = self._node.create_publisher(TFMessage, "/tf_static", LAST_ONLY)
            self._publisher.publish(build.transforms(0, radar, frame, FLIP))
        return frame
