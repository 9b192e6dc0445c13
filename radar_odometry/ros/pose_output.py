"""`~/pose`, `~/fix` and `~/status`: the base in the map, on the earth, and in RViz."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, NavSatStatus
from visualization_msgs.msg import Marker

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import lever_arm_jacobian
from radar_odometry.io.standard_messages import UNMEASURED_VARIANCE
from radar_odometry.mapping.georeference import Georeference
from radar_odometry.mapping.mapper import MapPose
from radar_odometry.ros.markers import map_uncertainty
from radar_odometry.ros.messages import build
from radar_odometry.ros.status_display import StatusDisplay


class PoseOutput:
    """The pose and the fix are published for each scan at which the pose is known."""

    def __init__(self, node: Node, map_frame: str) -> None:
        self._map_frame = map_frame
        self._poses = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 50)
        self._fixes = node.create_publisher(NavSatFix, "~/fix", 50)
        self._display = StatusDisplay(node, row=-2)
        self._last: tuple[str, Floats, Floats] = (map_frame, np.eye(3), np.zeros((3, 3)))
        """The base's frame, pose and covariance, as last published."""

    def show_status(self, level: bytes, text: str, is_pose_known: bool) -> None:
        """Show the mapper's state above the vehicle, with the pose's uncertainty if it is known."""
        frame, T_map_base, covariance = self._last
        ellipse = map_uncertainty(build.header(0, frame), T_map_base, covariance)
        if is_pose_known:
            two_sigma = 2 * np.sqrt(np.linalg.eigvalsh(covariance[:2, :2]).clip(0).max())
            self._display.publish(
                frame, level, f"{text}, within {two_sigma:.2f} m", others=[ellipse]
            )
        else:  # TF no longer leads to the base, and RViz's view rests where it last did.
            ellipse.action = Marker.DELETE
            self._display.publish(self._map_frame, level, text, T_map_base[:2, 2], [ellipse])

    def publish(
        self, pose: MapPose, T_map_base: Floats, base_frame: str, earth: Georeference | None
    ) -> None:
        """Publish the base's pose (3, 3), with the radar's covariance moved to it."""
        lever = lever_arm_jacobian(pose.T_map_radar, T_map_base)
        covariance = lever @ pose.covariance @ lever.T
        self._last = (base_frame, T_map_base, covariance)
        frames = (self._map_frame, base_frame)
        odometry = build.odometry(pose.stamp_ns, *frames, T_map_base, pose_covariance=covariance)
        self._poses.publish(PoseWithCovarianceStamped(header=odometry.header, pose=odometry.pose))
        if earth is None:
            return
        ((latitude, longitude),) = earth.to_degrees(T_map_base[None, :2, 2]).tolist()
        R_earth_map = earth.T_earth_map[:2, :2]
        east_north_up = np.diag([earth.sigma**2, earth.sigma**2, UNMEASURED_VARIANCE])
        east_north_up[:2, :2] += R_earth_map @ covariance[:2, :2] @ R_earth_map.T
        fix = NavSatFix(
            header=build.header(pose.stamp_ns, base_frame),
            status=NavSatStatus(status=NavSatStatus.STATUS_FIX),
            latitude=latitude,
            longitude=longitude,
            altitude=np.nan,  # As the message's definition asks for an unknown one.
            position_covariance=east_north_up.ravel(),
            position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN,
        )
        self._fixes.publish(fix)
