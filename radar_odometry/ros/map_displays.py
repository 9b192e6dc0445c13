"""The map as RViz shows it. Each topic is latched, and computed only while someone subscribes."""

import time

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from radar_odometry.mapping.keyframe import Map
from radar_odometry.ros.markers import marker
from radar_odometry.ros.messages import build, point_cloud
from radar_odometry.ros.runtime import LAST_ONLY

REPEAT_PERIOD = 5.0
"""Seconds after which an unchanged map is sent again. RViz forgets it on a Reset and when a bag
loops, and does not ask for it."""
_MAX_POINTS = 200_000  # a message of 3 MB
_GREEN = ColorRGBA(r=0.5, g=0.9, b=0.5, a=1.0)


class MapDisplays:
    """`~/path`, `~/closures` and `~/map`."""

    def __init__(self, node: Node, map_frame: str) -> None:
        self._frame = map_frame
        self._topics = [
            (node.create_publisher(Path, "~/path", LAST_ONLY), _path),
            (node.create_publisher(MarkerArray, "~/closures", LAST_ONLY), _closures),
            (node.create_publisher(PointCloud2, "~/map", LAST_ONLY), _cloud),
        ]
        self._sent: dict[str, tuple[tuple[int, int], float]] = {}
        """By topic: the numbers of keyframes and subscribers at its last message, and the time."""

    @property
    def is_watched(self) -> bool:
        """Whether anything subscribes."""
        return any(publisher.get_subscription_count() for publisher, _ in self._topics)

    def publish(self, map_: Map, stamp_ns: int) -> None:
        """Publish each topic if the map has grown, a subscriber has come, or a repeat is due."""
        now = time.monotonic()
        for publisher, build_message in self._topics:
            counts = (len(map_), publisher.get_subscription_count())
            last_counts, sent_at = self._sent.get(publisher.topic_name, (None, now))
            if all(counts) and (counts != last_counts or now - sent_at > REPEAT_PERIOD):
                publisher.publish(build_message(map_, build.header(stamp_ns, self._frame)))
                self._sent[publisher.topic_name] = (counts, now)


def _path(map_: Map, header: Header) -> Path:
    poses = [
        PoseStamped(header=build.header(keyframe.stamp_ns, header.frame_id), pose=build.pose(pose))
        for keyframe, pose in zip(map_.keyframes, map_.poses, strict=True)
    ]
    return Path(header=header, poses=poses)


def _closures(map_: Map, header: Header) -> MarkerArray:
    """A line for each closure, with dots at its ends, since most are too short to see."""
    ends = map_.poses[[keyframe for pair in map_.closures for keyframe in pair], :2, 2]
    lines = marker(header, "closures", Marker.LINE_LIST, ends, 0.4, _GREEN)
    dots = marker(header, "ends", Marker.POINTS, ends, 1.2, _GREEN)
    return MarkerArray(markers=[lines, dots])


def _cloud(map_: Map, header: Header) -> PointCloud2:
    points = map_.points(_MAX_POINTS)
    return point_cloud(header, points[:, :2], points[:, 2])
