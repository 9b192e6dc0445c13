"""Writes any sequence as a ROS 2 bag of standard messages."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer

from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.bags.bag_file import known_types
from radar_odometry.io.bags.topics import GPS_TOPIC, TRUTH_TOPIC
from radar_odometry.io.formats.wheel_speeds import TOPIC as WHEEL_TOPIC
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.io.sequence import Sequence
from radar_odometry.io.standard_messages import StandardMessages
from radar_odometry.scan import Scan

# Jazzy reads versions up to 9, but 8 is the last that stores QoS as older ROS releases expect it.
_BAG_VERSION: Any = 8
_LATCHED = ("/radar/info", "/tf_static")
# `ros2 bag play` starts before its subscribers have found it, so the bag begins with a pause.
_LEAD_IN_NS = 1_500_000_000
_WORLD_FRAME = "world"
_build = StandardMessages(lambda name: known_types().types[name], np.asarray)


def write_bag(path: Path, sequence: Sequence, scans: Iterable[tuple[Scan, list[Reading]]]) -> int:
    """Write `scans`, from `sequence.with_gyro()`, with all else it has. Returns the count."""
    frame = sequence.frame
    truth = sequence.truth
    wheels = sequence.wheel_feed()
    count = 0
    sensor = None
    previous_ns = None
    with Writer(path, version=_BAG_VERSION, storage_plugin=StoragePlugin.MCAP) as writer:
        topics = _TopicWriter(writer)
        for scan, readings in scans:
            offsets_ns = np.rint(scan.times * 1e9).astype(int)
            start_ns = scan.stamp_ns + offsets_ns.min() - (0 if count else _LEAD_IN_NS)
            end_ns = scan.stamp_ns + offsets_ns.max()
            if not count and frame != BASE_FRAME:
                topics.write(start_ns, "/tf_static", _mount_message(sequence))
            if scan.sensor != sensor:
                topics.write(start_ns, "/radar/info", _build.info(scan.sensor))
            timed = [(reading[0], "/imu", _build.imu(reading, frame)) for reading in readings]
            timed += [(r[0], f"/{WHEEL_TOPIC}", _build.speed(r)) for r in wheels.until(scan)]
            timed += _truth_messages(truth, frame, previous_ns, scan.stamp_ns) if truth else []
            for time_ns, topic, message in sorted(timed, key=lambda entry: entry[0]):
                topics.write(min(time_ns, end_ns), topic, message)
            # A scan is recorded when its sweep has ended, as a radar would send it.
            topics.write(end_ns, "/radar/scan", _build.scan(scan, frame))
            count += 1
            sensor = scan.sensor
            previous_ns = scan.stamp_ns
    return count


def _mount_message(sequence: Sequence) -> Any:
    """Build the `/tf_static` message. Without a known mount, the base is the radar itself."""
    T_base_radar = sequence.mount(BASE_FRAME)
    T_base_radar = np.eye(4) if T_base_radar is None else T_base_radar
    return _build.transforms(0, BASE_FRAME, sequence.frame, T_base_radar)


def _truth_messages(
    truth: Trajectory, frame: str, previous_ns: int | None, stamp_ns: int
) -> list[tuple[int, str, Any]]:
    """The true poses since the previous scan, up to one beyond this scan, for interpolation."""
    last = int(np.searchsorted(truth.stamps_ns, stamp_ns))
    first = last - 1 if previous_ns is None else np.searchsorted(truth.stamps_ns, previous_ns) + 1
    new = slice(max(first, 0), last + 1)
    topic = TRUTH_TOPIC if truth.has_headings else GPS_TOPIC
    return [
        (time_ns, topic, _build.odometry(time_ns, _WORLD_FRAME, frame, pose))
        for time_ns, pose in zip(truth.stamps_ns[new].tolist(), truth.poses[new], strict=True)
    ]


class _TopicWriter:
    """Adds each topic to the bag with its first message, and keeps the recording times rising."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, Connection] = {}
        self._time_ns = 0

    def write(self, time_ns: int, topic: str, message: Any) -> None:
        types = known_types()
        name = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, name, typestore=types, offered_qos_profiles=[_qos(topic in _LATCHED)]
            )
        self._time_ns = max(self._time_ns + 1, int(time_ns))
        self._writer.write(
            self._connections[topic], self._time_ns, types.serialize_cdr(message, name)
        )


def _qos(latched: bool) -> Qos:
    durability = QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE
    forever = QosTime(9223372036, 854775807)  # 2⁶³ - 1 ns, which ROS reads as infinite
    return Qos(
        history=QosHistory.KEEP_LAST,
        depth=1 if latched else 100,
        reliability=QosReliability.RELIABLE,
        durability=durability,
        deadline=forever,
        lifespan=forever,
        liveliness=QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=forever,
        avoid_ros_namespace_conventions=False,
    )
