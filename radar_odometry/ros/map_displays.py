"""The map as RViz shows it. Each topic is latched, and computed only while someone subscribes."""

from geometry_msgs.msg import Point, PoseStamped, Vector3
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from radar_odometry.mapping.keyframe import Map
from radar_odometry.ros.messages import build, point_cloud
from radar_odometry.ros.runtime import LAST_ONLY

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
        self._last_counts: dict[str, tuple[int, int]] = {}

    def publish(self, map_: Map, stamp_ns: int) -> None:
        """Publish each topic again if the map has grown, or its subscriber count has changed."""
        for publisher, build_message in self._topics:
            counts = (len(map_), publisher.get_subscription_count())
            if all(counts) and counts != self._last_counts.get(publisher.topic_name):
                publisher.publish(build_message(map_, build.header(stamp_ns, self._frame)))
            self._last_counts[publisher.topic_name] = counts


def _path(map_: Map, header: Header) -> Path:
    poses = [
        PoseStamped(header=build.header(keyframe.stamp_ns, header.frame_id), pose=build.pose(pose))
        for keyframe, pose in zip(map_.keyframes, map_.poses, strict=True)
    ]
    return Path(header=header, poses=poses)


def _closures(map_: Map, header: Header) -> MarkerArray:
    """A line for each closure, with dots at its ends, since most are too short to see."""
    ends = map_.poses[[keyframe for pair in map_.closures for keyframe in pair], :2, 2]
    shared = {
        "header": header,
        "action": Marker.ADD if len(ends) else Marker.DELETE,
        "color": _GREEN,
        "points": [Point(x=x, y=y) for x, y in ends.tolist()],
    }
    lines = Marker(ns="closures", type=Marker.LINE_LIST, scale=Vector3(x=0.4), **shared)
    dots = Marker(ns="ends", type=Marker.POINTS, scale=Vector3(x=1.2, y=1.2), **shared)
    return MarkerArray(markers=[lines, dots])


def _cloud(map_: Map, header: Header) -> PointCloud2:
    points = map_.points(_MAX_POINTS)
    return point_cloud(header, points[:, :2], points[:, 2])
