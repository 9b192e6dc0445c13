"""Writes bags as the driver's users have recorded them."""

import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import driver_messages
import numpy as np
from recordings import ray_stamps_ns, scans
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from radar_odometry.io.frames import se3
from radar_odometry.io.navtech.driver_types import DEFINITIONS
from radar_odometry.io.standard_messages import StandardMessages

DRIVER_NAMES = {
    "BScan": "navtech_msgs/msg/RadarBScanMsg",
    "Sweep": "navtech_radar_msgs/msg/FftSweep",
    "SweepConfiguration": "navtech_radar_msgs/msg/RadarConfiguration",
    "Ray": "navtech_msgs/msg/RadarFftDataMsg",
    "Configuration": "navtech_msgs/msg/RadarConfigurationMsg",
    "ByteRay": "messages/msg/RadarFftDataMessage",
    "ByteConfiguration": "messages/msg/RadarConfigurationMessage",
    "CalibratedByteConfiguration": "nav_messages/msg/RadarConfigurationMessage",
    "HeaderlessRay": "messages/msg/RadarFftDataMessage",
    "HeaderlessConfiguration": "messages/msg/RadarConfigurationMessage",
}

# The FoMo vehicle's radar, rounded: 0.92 m behind the base, facing backwards, with z down.
FOMO_LINKS = [
    ("base_link", "robosense", se3([0, 0, 0], Rotation.from_euler("z", np.pi))),
    ("robosense", "navtech", se3([0.92, 0, 0.12], Rotation.from_euler("x", np.pi))),
    ("base_link", "vectornav", se3([0.9, 0, -0.3], Rotation.from_euler("z", 1.5))),
    ("base_link", "xsens", se3([1.0, 0, -0.3], Rotation.identity())),
]


class Recorder:
    """`storage` is mcap, sqlite3, ros1, or humble: SQLite without message definitions."""

    def __init__(self, storage="mcap"):
        self.storage, self.messages = storage, []
        self.types = get_typestore(Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_JAZZY)
        self.build = StandardMessages(self._type_named, np.asarray)

    def _type_named(self, name):
        if self.storage == "ros1" and name == "std_msgs/msg/Header":
            return lambda **fields: self.types.types[name](seq=0, **fields)
        return self.types.types[name]

    def custom(self, name, definition, fields):
        if name not in self.types.types:
            self.types.register(get_types_from_msg(definition, name))
        return self.types.types[name](**fields)

    def driver(self, layout, fields):
        return self.custom(DRIVER_NAMES[layout], DEFINITIONS[layout], fields)

    def add(self, topic, time_ns, message):
        self.messages.append((topic, int(time_ns), message))

    def add_images(self, topic, transposed=False):
        for scan in scans():
            end_ns, power = ray_stamps_ns(scan)[-1], scan.power.T if transposed else scan.power
            self.add(topic, end_ns, driver_messages.plain_image(self.build, power, end_ns))
        return self

    def add_b_scans(self, **quirks):
        for scan in scans():
            message = self.driver("BScan", driver_messages.b_scan(self.build, scan, **quirks))
            self.add("/radar_data/b_scan_msg", ray_stamps_ns(scan)[-1], message)
        return self

    def add_rays(self, layout, encoder_size=5600):
        for scan in scans():
            rays = driver_messages.rays(layout, self.build, scan, encoder_size)
            for time_ns, fields in zip(ray_stamps_ns(scan), rays, strict=True):
                self.add("/radar_data/fft_data", time_ns, self.driver(layout, fields))
        return self

    def add_configuration(self, layout, **values):
        """After the first scans, as the driver repeats it only every fourth turn."""
        message = self.driver(layout, driver_messages.configuration(layout, self.build, **values))
        self.add("/radar_data/configuration_data", scans()[3].stamp_ns, message)
        return self

    def add_transforms(self, links, time_ns=1, topic="/tf_static"):
        """TF from (parent, child, T_parent_child)."""
        if "tf2_msgs/msg/TFMessage" not in self.types.types:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self.types.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
        for link in links:
            self.add(topic, time_ns, self.build.transforms(time_ns, *link))
        return self

    def add_poses(self, topic, parent, child, stamps_ns, poses):
        """`nav_msgs/Odometry` from poses (N, 4, 4)."""
        for stamp_ns, T in zip(stamps_ns, poses, strict=True):
            message = self.build.odometry(stamp_ns, parent, child, np.eye(3))
            position = message.pose.pose.position
            position.x, position.y, position.z = T[:3, 3]
            turn = message.pose.pose.orientation
            turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(T[:3, :3]).as_quat()
            self.add(topic, stamp_ns, message)
        return self

    def add_gyro(self, topic, frame, readings, up=(0, 0, 1)):
        """Yaw rates about the axis `up` of the IMU's frame."""
        for stamp_ns, rate in readings:
            message = self.build.imu((stamp_ns, 0.0), frame)
            rates = message.angular_velocity
            rates.x, rates.y, rates.z = rate * np.array(up, float)
            self.add(topic, stamp_ns, message)
        return self

    def save_file(self, path):
        """Save one bare file, as a part of a split recording is."""
        with TemporaryDirectory(dir=path.parent) as scratch:
            saved = self.save(Path(scratch))
            (saved if saved.is_file() else next(saved.glob("drive.*"))).rename(path)
        return path

    def save(self, folder):
        if self.storage == "ros1":
            path, serialize = folder / "drive.bag", self.types.serialize_ros1
            writer = rosbag1.Writer(path)
        else:
            path, serialize = folder / "drive", self.types.serialize_cdr
            plugin = rosbag2.StoragePlugin["MCAP" if self.storage == "mcap" else "SQLITE3"]
            writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        with writer:
            connections = {}
            for topic, time_ns, message in sorted(self.messages, key=lambda entry: entry[1]):
                name = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, name, typestore=self.types)
                writer.write(connections[topic], time_ns, serialize(message, name))
        if self.storage == "humble":
            with closing(sqlite3.connect(path / "drive.db3")) as database, database:
                database.execute("DROP TABLE message_definitions")
                database.execute("UPDATE schema SET schema_version = 3")
        return path
