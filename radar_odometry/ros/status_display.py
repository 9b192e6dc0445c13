"""`~/status`: a node's state as a caption under the vehicle in RViz."""

import textwrap
from collections.abc import Iterable, Sequence

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from radar_odometry.ros.messages import build

_COLOURS = {
    DiagnosticStatus.OK: ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0),
    DiagnosticStatus.WARN: ColorRGBA(r=1.0, g=0.8, b=0.2, a=1.0),
    DiagnosticStatus.ERROR: ColorRGBA(r=1.0, g=0.35, b=0.35, a=1.0),
}
_TEXT_HEIGHT = 4.0  # metres, which the layout's view shows as 20 pixels
_LIFT = 5.0  # metres, above all else
_LINE_LENGTH = 60  # characters
_MAX_LINES = 3


class StatusDisplay:
    """`row` is how many lines below the vehicle the caption starts; if negative, it ends above."""

    def __init__(self, node: Node, row: int) -> None:
        self._publisher = node.create_publisher(MarkerArray, "~/status", 10)
        self._row = row

    def publish(
        self,
        frame: str,
        level: bytes,
        text: str,
        place: Iterable[float] = (0.0, 0.0),
        others: Sequence[Marker] = (),
    ) -> None:
        """Show the text at a place (x, y) in the frame, in the colour of a diagnostic's level."""
        if not self._publisher.get_subscription_count():
            return
        lines = textwrap.wrap(text, _LINE_LENGTH, max_lines=_MAX_LINES, placeholder=" ...")
        # RViz centres the text. Empty lines shift it on the screen, however the frame is turned.
        gap = [""] * (2 * abs(self._row) + len(lines))
        caption = Marker(
            header=build.header(0, frame),  # The newest transform will do.
            ns="status",
            type=Marker.TEXT_VIEW_FACING,
            text="\n".join(gap + lines if self._row > 0 else lines + gap),
            scale=Vector3(x=0.5 * _TEXT_HEIGHT, z=_TEXT_HEIGHT),  # x is the width of a space.
            color=_COLOURS[level],
            frame_locked=True,
        )
        x, y = map(float, place)
        caption.pose.position = Point(x=x, y=y, z=_LIFT)
        self._publisher.publish(MarkerArray(markers=[caption, *others]))
