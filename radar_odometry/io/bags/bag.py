"""A bag as a sequence: finds the radar's topic, and its settings, truth and gyro."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.bags.bag_file import BagFile
from radar_odometry.io.formats import yaw_rates
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.frames import StaticFrames, planar, transform_from
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech import driver, lost_rays, rotation_rate
from radar_odometry.io.navtech.decoder import Decoder
from radar_odometry.io.navtech.driver import SCAN_KINDS, Kind
from radar_odometry.io.sequence import Sequence
from radar_odometry.scan import Scan

TRUTH_TOPIC = "/ground_truth"
GPS_TOPIC = "/ground_truth_position"
_RADAR_WORDS = ("radar", "navtech", "polar", "b_scan")


class Bag(Sequence):
    """The scans on one topic of a bag."""

    def __init__(self, path: Path, hints: InputSettings) -> None:
        super().__init__(path.name if path.is_dir() else path.stem, "bag", hints)
        file = BagFile(path)
        self._file = file
        self._topic = _radar_topic(file, hints.source.topic)
        self._info_topic = _info_topic(file, self._topic)
        self.notes.append(f"scans from {self._topic} ({file.types[self._topic]})")
        self.notes.append(hints.sensor_note(self._info_topic))
        try:
            self.sensor = self._new_decoder().sensor()
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        for _, _, first in file.messages(self._topic):
            self.frame = hints.source.frame or driver.header_frame(first) or self.frame
            break

    def __len__(self) -> int:
        if self._file.kinds[self._topic] is Kind.RAY:
            return max(1, round(self._file.duration / self.sensor.sweep_period))
        return self._file.counts[self._topic]

    def mount(self, base_frame: str) -> Floats | None:
        """`T_base_radar` (4, 4) from the bag's `/tf_static`; None if that does not join the two."""
        return self._frames.lookup(base_frame, self.frame)

    @cached_property
    def _frames(self) -> StaticFrames:
        frames = StaticFrames()
        for _, _, message in self._file.messages("/tf_static"):
            if message:
                frames.add_message(message)
        return frames

    def _new_decoder(self) -> Decoder:
        """A decoder that knows the first description, even if scans were recorded before it."""
        decoder = Decoder(self.hints)
        for topic, _, message in self._file.messages(self._info_topic):
            if message:
                decoder.describe(self._file.kinds[topic], message)
                break
        return decoder

    def _read(self) -> Iterator[tuple[str, Scan | InputError]]:
        decoder = self._new_decoder()
        label = self._topic
        try:
            for topic, time_ns, message in self._file.messages(self._topic, self._info_topic):
                kind = self._file.kinds[topic]
                label = f"{topic} at {time_ns / 1e9:.3f} s"
                try:
                    if message is None:
                        raise InputError("the message is corrupt")
                    if topic == self._info_topic:
                        decoder.describe(kind, message)
                    elif sweep := decoder.sweep(kind, message, time_ns):
                        yield label, decoder.scan(sweep)
                        self._note_repairs(decoder)
                except InputError as error:
                    yield label, error
            if sweep := decoder.last_sweep():
                yield label, decoder.scan(sweep)
        except InputError as error:
            yield f"all after {label}", error

    def _note_repairs(self, decoder: Decoder) -> None:
        if decoder.lost_rays.count:
            self.note(lost_rays.NOTE)
        if decoder.measured_period:
            self.note(rotation_rate.note(decoder.measured_period))

    def _truth(self) -> Trajectory | None:
        topics = {topic.lower(): topic for topic in self._file.topics_of("nav_msgs/msg/Odometry")}
        topic = topics.get(TRUTH_TOPIC) or topics.get("/gt") or topics.get(GPS_TOPIC)
        poses = {}
        child = ""
        for _, time_ns, message in self._file.messages(topic or ""):
            with suppress(InputError):
                if message:
                    pose = message.pose.pose
                    child = message.child_frame_id
                    stamp_ns = driver.header_stamp(message) or time_ns
                    poses[stamp_ns] = transform_from(pose.position, pose.orientation)
        if not poses:
            return None
        T_child_radar = self._frames.lookup(child, self.frame)
        stamps_ns = np.array(sorted(poses))
        T_world_child = np.array([poses[stamp_ns] for stamp_ns in stamps_ns])
        if T_child_radar is None:
            note = f"no static TF places the radar, so {topic} is taken as the radar's own pose"
            return Trajectory(stamps_ns, planar(T_world_child), notes=(note,))
        poses_radar = planar(T_world_child @ T_child_radar)
        return Trajectory(stamps_ns, poses_radar, has_headings=topic != GPS_TOPIC)

    def _own_gyro(self) -> Iterator[Reading]:
        topics = self._file.topics_of("sensor_msgs/msg/Imu")
        chosen = self.hints.source.gyro
        if chosen:
            if not (named := [topic for topic in topics if topic.strip("/") == chosen.strip("/")]):
                raise InputError(
                    f"the bag has no IMU topic {chosen}; set source.gyro to one of: "
                    f"{', '.join([*topics, 'none'])}"
                )
            topics = named
        if len(topics) > 1:
            self.note(f"no gyro is used until source.gyro names one of: {', '.join(topics)}")
            return
        for topic, _, message in self._file.messages(*topics):
            if message is None:
                continue
            frame = driver.header_frame(message)
            axis = self.hints.source.gyro_axis
            up = yaw_rates.up_axis(frame, self.frame, axis, self._frames)
            if up is None:
                self.note(
                    f"{topic} is unused: no static TF joins '{frame}' to '{self.frame}'; set "
                    "source.gyro_axis"
                )
                return
            if reading := yaw_rates.reading_from(message, up):
                yield reading


def _radar_topic(file: BagFile, chosen: str) -> str:
    """Find the scans' topic: `chosen`, or the only candidate, or the only one named as a radar."""
    candidates = [topic for topic, kind in file.kinds.items() if kind in SCAN_KINDS]
    listed = ", ".join(f"{t} ({file.types[t]})" for t in candidates or file.types) or "no messages"
    if chosen:
        topic = next((t for t in file.types if t.strip("/") == chosen.strip("/")), None)
        if topic is None:
            raise InputError(f"{file.path} has no topic {chosen}; it has {listed}")
        if topic not in candidates:
            raise driver.not_a_scan(topic, file.types[topic])
        return topic
    named = [topic for topic in candidates if any(word in topic.lower() for word in _RADAR_WORDS)]
    if len(named or candidates) == 1:
        return (named or candidates)[0]
    if candidates:
        raise InputError(
            f"{file.path} has several radar topics; set source.topic to one of {listed}"
        )
    for topic in file.topics_of("sensor_msgs/msg/PointCloud2"):
        raise driver.not_a_scan(f"{file.path}: {topic}", file.types[topic])
    raise InputError(f"{file.path} has no topic of polar scans; it has {listed}")


def _info_topic(file: BagFile, scan_topic: str) -> str:
    """Find the topic that describes this radar; empty if there is none.

    It is in the scans' namespace, or else the only configuration in no other radar's namespace.
    """
    namespace = scan_topic.rpartition("/")[0]
    configurations = [topic for topic, kind in file.kinds.items() if kind is Kind.CONFIGURATION]
    if file.kinds.get(f"{namespace}/info") is Kind.TEXT:
        return f"{namespace}/info"
    beside = [topic for topic in configurations if topic.rpartition("/")[0] == namespace]
    radars = {t.rpartition("/")[0] for t, kind in file.kinds.items() if kind in SCAN_KINDS}
    unclaimed = [topic for topic in configurations if topic.rpartition("/")[0] not in radars]
    if beside:
        return beside[0]
    return unclaimed[0] if len(unclaimed) == 1 else ""
