"""Builds the standard ROS messages that both the nodes and the bag writer send."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Bytes, Floats
from radar_odometry.core.geometry import xy_yaw
from radar_odometry.io.formats.sensor_info import SensorInfo
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.io.navtech.polar_image import oxford_image
from radar_odometry.scan import Scan
from radar_odometry.sensors import Sensor

UNMEASURED_VARIANCE = 1e6
"""So large that a filter gives the value no weight, yet finite, so that the matrix inverts."""
PLANAR_AXES = np.ix_([0, 1, 5], [0, 1, 5])
"""Selects x, y and yaw from a ROS covariance (6, 6)."""


class StandardMessages:
    """Builds messages for either rclpy or rosbags, whose classes have the same fields.

    Args:
        type_named: Finds a message class from a name such as `std_msgs/msg/Header`.
        byte_field: Makes the value of a `uint8[]` field from a flat array.
    """

    def __init__(
        self, type_named: Callable[[str], Any], byte_field: Callable[[Bytes], Any]
    ) -> None:
        self._type_named = type_named
        self._byte_field = byte_field

    def time(self, stamp_ns: int) -> Any:
        """`builtin_interfaces/Time`."""
        sec, nanosec = divmod(int(stamp_ns), 10**9)
        return self._new("builtin_interfaces/Time", sec=sec, nanosec=nanosec)

    def header(self, stamp_ns: int, frame: str) -> Any:
        """`std_msgs/Header`."""
        return self._new("std_msgs/Header", stamp=self.time(stamp_ns), frame_id=frame)

    def image(self, stamp_ns: int, frame: str, pixels: Bytes) -> Any:
        """A grey `sensor_msgs/Image` from (height, width)."""
        return self._new(
            "sensor_msgs/Image",
            header=self.header(stamp_ns, frame),
            height=pixels.shape[0],
            width=pixels.shape[1],
            encoding="mono8",
            is_bigendian=0,
            step=pixels.shape[1],
            data=self._byte_field(pixels.ravel()),
        )

    def scan(self, scan: Scan, frame: str) -> Any:
        """The scan in the Oxford format, with ray times in nanoseconds, stamped at mid-sweep."""
        return self.image(scan.stamp_ns, frame, oxford_image(scan, time_unit_ns=1))

    def info(self, sensor: Sensor) -> Any:
        """The `std_msgs/String` of `radar/info`."""
        return self._new("std_msgs/String", data=SensorInfo(sensor).to_json())

    def imu(self, reading: Reading, frame: str) -> Any:
        """A `sensor_msgs/Imu` that holds a yaw rate, and says that it holds nothing else."""
        absent = np.array([-1.0] + [0.0] * 8)
        return self._new(
            "sensor_msgs/Imu",
            header=self.header(reading[0], frame),
            orientation=self._quaternion(0.0, 0.0, 0.0, 1.0),
            orientation_covariance=absent,
            angular_velocity=self._vector(0.0, 0.0, reading[1]),
            angular_velocity_covariance=np.zeros(9),
            linear_acceleration=self._vector(0.0, 0.0, 0.0),
            linear_acceleration_covariance=absent,
        )

    def speed(self, reading: Reading) -> Any:
        """A `geometry_msgs/TwistStamped` that holds the base's forward speed."""
        still = self._vector(0.0, 0.0, 0.0)
        forward = self._vector(reading[1], 0.0, 0.0)
        return self._new(
            "geometry_msgs/TwistStamped",
            header=self.header(reading[0], BASE_FRAME),
            twist=self._new("geometry_msgs/Twist", linear=forward, angular=still),
        )

    def pose(self, T: Floats) -> Any:
        """`geometry_msgs/Pose` from a planar pose (3, 3)."""
        x, y, yaw = xy_yaw(T).tolist()
        return self._new(
            "geometry_msgs/Pose",
            position=self._new("geometry_msgs/Point", x=x, y=y, z=0.0),
            orientation=self._quaternion(0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2)),
        )

    def transforms(self, stamp_ns: int, parent: str, child: str, T_parent_child: Floats) -> Any:
        """A `tf2_msgs/TFMessage` of one transform (4, 4)."""
        transform = self._new(
            "geometry_msgs/Transform",
            translation=self._vector(*T_parent_child[:3, 3]),
            rotation=self._quaternion(*Rotation.from_matrix(T_parent_child[:3, :3]).as_quat()),
        )
        stamped = self._new(
            "geometry_msgs/TransformStamped",
            header=self.header(stamp_ns, parent),
            child_frame_id=child,
            transform=transform,
        )
        return self._new("tf2_msgs/TFMessage", transforms=[stamped])

    def odometry(
        self,
        stamp_ns: int,
        parent: str,
        child: str,
        T_parent_child: Floats,
        twist: Floats | None = None,
        pose_covariance: Floats | None = None,
        twist_covariance: Floats | None = None,
    ) -> Any:
        """Build a `nav_msgs/Odometry` from planar values.

        Args:
            stamp_ns: The time of the pose.
            parent: The frame of the pose.
            child: The frame that moves.
            T_parent_child: (3, 3).
            twist: (vx, vy, yaw rate) in the child's frame, in m/s and rad/s; None gives zeros.
            pose_covariance: (3, 3) of x, y and yaw; None gives zeros.
            twist_covariance: (3, 3); None marks the twist as unknown.
        """
        vx, vy, yaw_rate = np.zeros(3) if twist is None else twist
        unknown = UNMEASURED_VARIANCE * np.eye(3)
        return self._new(
            "nav_msgs/Odometry",
            header=self.header(stamp_ns, parent),
            child_frame_id=child,
            pose=self._new(
                "geometry_msgs/PoseWithCovariance",
                pose=self.pose(T_parent_child),
                covariance=_ros_covariance(
                    np.zeros((3, 3)) if pose_covariance is None else pose_covariance
                ),
            ),
            twist=self._new(
                "geometry_msgs/TwistWithCovariance",
                twist=self._new(
                    "geometry_msgs/Twist",
                    linear=self._vector(vx, vy, 0.0),
                    angular=self._vector(0.0, 0.0, yaw_rate),
                ),
                covariance=_ros_covariance(
                    unknown if twist_covariance is None else twist_covariance
                ),
            ),
        )

    def _new(self, name: str, /, **fields: Any) -> Any:
        return self._type_named(name.replace("/", "/msg/"))(**fields)

    def _vector(self, x: float, y: float, z: float) -> Any:
        return self._new("geometry_msgs/Vector3", x=float(x), y=float(y), z=float(z))

    def _quaternion(self, x: float, y: float, z: float, w: float) -> Any:
        return self._new("geometry_msgs/Quaternion", x=float(x), y=float(y), z=float(z), w=float(w))


def _ros_covariance(covariance: Floats) -> Floats:
    """(36,): a covariance of (x, y, yaw) in ROS's layout, with z, roll and pitch unmeasured."""
    spatial = UNMEASURED_VARIANCE * np.eye(6)
    spatial[PLANAR_AXES] = (covariance + covariance.T) / 2
    return spatial.ravel()
