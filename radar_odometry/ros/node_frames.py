"""The static frames that the odometry node hears, and the one that it may add."""

from rclpy.node import Node
from rclpy.publisher import Publisher
from tf2_msgs.msg import TFMessage

from radar_odometry.io.frames import FLIP, StaticFrames
from radar_odometry.ros.messages import build
from radar_odometry.ros.runtime import LAST_ONLY


class NodeFrames(StaticFrames):
    """Logs what a radar frame with z down is taken to mean, and publishes the scans' frame."""

    def __init__(self, node: Node, z_down: str) -> None:
        super().__init__(z_down)
        self._node = node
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
