"""A bag as a sequence: the scans on the radar's topic, with its mount, truth and gyro."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.bags import known, topics
from radar_odometry.io.bags.bag_parts import BagParts
from radar_odometry.io.formats import wheel_speeds, yaw_rates
from radar_odometry.io.formats.fixes import Fixes, fix_from
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.frames import (
    BASE_FRAME,
    FLIP,
    STEADY_SECONDS,
    StaticFrames,
    planar,
    transform_from,
)
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech import driver
from radar_odometry.io.navtech.decoder import Decoder
from radar_odometry.io.navtech.driver import Kind
from radar_odometry.io.navtech.sweep import Sweep
from radar_odometry.io.sequence import Sequence
from radar_odometry.scan import Scan


class Bag(Sequence):
    """The scans on one topic of a bag."""

    def __init__(self, path: Path, hints: InputSettings) -> None:
        super().__init__(path.name if path.is_dir() else path.stem, "bag", hints)
        bag = BagParts(path)
        self._bag = bag
        self._topic = topics.radar_topic(bag, hints)
        self._info_topic = topics.info_topic(bag, self._topic)
        self._truth_topic = topics.truth_topic(bag)
        self._frames = _read_frames(bag, self._topic)

        contents = self._contents()
        self._known = known.recognise(contents)
        preset = hints.sensor or ("" if self._info_topic else self._known.sensor)
        self._settings = replace(hints, sensor=preset, source=self._known.fill_in(hints.source))
        self._frames.z_down = self._settings.source.z_down
        self.frame = self._settings.source.frame or contents.scan_frame or self.frame

        self.notes.append(f"scans from {self._topic} ({bag.types[self._topic]})")
        self.notes.append(self._settings.sensor_note(self._info_topic))
        self.notes += bag.notes
        self.notes += filter(None, [self._known.note, self._frames.z_down_note(self.frame)])
        try:
            self.sensor = self._new_decoder().sensor()
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    def __len__(self) -> int:
        if self._bag.kinds[self._topic] is Kind.RAY:
            return max(1, round(self._bag.duration / self.sensor.sweep_period))
        return self._bag.counts[self._topic]

    def mount(self, base_frame: str) -> Floats | None:
        """`T_base_radar` (4, 4), from TF or from what is known of the bag's source.

        Its z axis goes through the radar's top, even where the bag's own frame is FRD.
        """
        T_base_radar = self._frames.mount(
            base_frame, self._frames.scan_frame(self.frame, base_frame)
        )
        if T_base_radar is None and base_frame == BASE_FRAME:
            return self._known.T_base_radar
        return T_base_radar

    def gnss(self, topic: str = "") -> Fixes:
        """The fixes on a `NavSatFix` topic, which may be left out if the bag has only one."""
        topic = topics.gnss_topic(self._bag, topic)
        fixes = {}
        frame = ""
        for _, time_ns, message in self._bag.messages(topic):
            if message and (fix := fix_from(message)):
                fixes[driver.header_stamp(message) or time_ns] = fix
                frame = driver.header_frame(message)
        if not fixes:
            raise InputError(f"no message on {topic} has a fix")
        stamps_ns = sorted(fixes)
        values = np.array([fixes[stamp_ns] for stamp_ns in stamps_ns])
        T_radar_antenna = self._frames.lookup(self._frames.scan_frame(self.frame), frame)
        antenna = None if T_radar_antenna is None else T_radar_antenna[:2, 3]
        return Fixes(np.array(stamps_ns), values[:, :2], values[:, 2], antenna)

    def _contents(self) -> known.Contents:
        """Look at the first scan and the first true pose."""
        scan = _first_message(self._bag, self._topic)
        truth = _first_message(self._bag, self._truth_topic)
        is_image = scan is not None and self._bag.kinds[self._topic] is Kind.IMAGE
        return known.Contents(
            topics=set(self._bag.types),
            scan_topic=self._topic,
            scan_frame=driver.header_frame(scan),
            image_shape=(scan.height, scan.width) if is_image else (),
            truth_frame=truth.child_frame_id.lstrip("/") if truth else None,
            frames=self._frames,
        )

    def _new_decoder(self) -> Decoder:
        """A decoder that knows the first description, even if scans were recorded before it."""
        decoder = Decoder(self._settings)
        if description := next(self._bag.latched(self._info_topic), None):
            decoder.describe(self._bag.kinds[self._info_topic], description)
        is_sweep = self._bag.kinds[self._topic] is Kind.SWEEP
        if is_sweep and (message := _first_message(self._bag, self._topic)):
            decoder.describe(Kind.SWEEP, message)
        return decoder

    def _read(self) -> Iterator[tuple[str, Scan | InputError]]:
        decoder = self._new_decoder()
        return decoder.scans(self._sweeps(decoder), self.note)

    def _sweeps(self, decoder: Decoder) -> Iterator[tuple[str, Sweep | InputError]]:
        label = self._topic
        try:
            for topic, time_ns, message in self._bag.messages(self._topic, self._info_topic):
                kind = self._bag.kinds[topic]
                label = f"{topic} at {time_ns / 1e9:.3f} s"
                try:
                    if message is None:
                        raise InputError("the message is corrupt")
                    if topic == self._info_topic:
                        decoder.describe(kind, message)
                    elif sweep := decoder.sweep(kind, message, time_ns):
                        yield label, sweep
                except InputError as error:
                    yield label, error
            if sweep := decoder.last_sweep():
                yield label, sweep
        except InputError as error:
            yield f"all after {label}", error

    def _truth(self) -> Trajectory | None:
        topic = self._truth_topic
        poses = {}
        child = ""
        for _, time_ns, message in self._bag.messages(topic):
            with suppress(InputError):
                if message:
                    pose = message.pose.pose
                    child = message.child_frame_id
                    stamp_ns = driver.header_stamp(message) or time_ns
                    poses[stamp_ns] = transform_from(pose.position, pose.orientation)
        if not poses:
            return None
        stamps_ns = np.array(sorted(poses))
        T_world_child = np.array([poses[stamp_ns] for stamp_ns in stamps_ns])
        notes = []
        T_child_radar = self._frames.mount(child, self.frame)
        is_radars_own = child.lstrip("/") in (self.frame, self._known.frame) and child != ""
        if T_child_radar is None and self._known.truth_is_base:
            T_child_radar = self.mount(BASE_FRAME)
            notes.append(f"{topic} was moved from the base to the radar")
        if T_child_radar is None:
            T_child_radar = np.eye(4)
            notes.append(
                f"no static TF places the radar, so {topic} is taken as the radar's own pose"
            )
        T_world_frame = T_world_child @ T_child_radar
        T_world_radar, side_note = self._seen_from_radar_top(T_world_frame, is_radars_own)
        return Trajectory(
            stamps_ns,
            planar(T_world_radar),
            has_headings=topic != topics.GPS_TOPIC,
            notes=tuple(filter(None, [*notes, side_note])),
        )

    def _seen_from_radar_top(
        self, T_world_frame: Floats, is_radars_own: bool
    ) -> tuple[Floats, str]:
        """Turn the world over if its z axis is opposite to the scans', as odometry will see it.

        Args:
            T_world_frame: (N, 4, 4), the poses of the radar's TF frame.
            is_radars_own: Whether the messages name that frame as their child.

        Returns:
            The poses, and a note or an empty string.
        """
        meaning = self._frames.z_down
        has_z_down = np.median(T_world_frame[:, 2, 2]) < 0
        if has_z_down and meaning == "auto":
            return T_world_frame, (
                f"the radar's z axis points down in {self._truth_topic}, whose path is kept as "
                "seen from above; if the radar hangs upside down, set source.z_down=upside_down"
            )
        if has_z_down and meaning == "upside_down":
            return FLIP @ T_world_frame, (
                f"{self._truth_topic} was mirrored, since the radar hangs upside down"
            )
        # Chained motions of an FRD frame, which no TF places, are in a world with z down too.
        if not has_z_down and meaning == "frd" and is_radars_own and self.frame not in self._frames:
            return FLIP @ T_world_frame, f"{self._truth_topic} was converted from FRD"
        return T_world_frame, ""

    def _own_gyro(self) -> Iterator[Reading]:
        scan_frame = self._frames.scan_frame(self.frame)
        for topic, _, message in self._bag.messages(self._gyro_topic()):
            if message is None:
                continue
            frame = driver.header_frame(message)
            up = yaw_rates.up_axis(frame, scan_frame, self.hints.source.gyro_axis, self._frames)
            if up is None:
                up = yaw_rates.up_axis(frame, scan_frame, self._known.gyro_axis, self._frames)
            if up is None:
                self.note(
                    f"{topic} is unused: no static TF joins '{frame}' to '{self.frame}'; set "
                    "source.gyro_axis"
                )
                return
            if reading := yaw_rates.reading_from(message, up):
                yield reading

    def _own_wheels(self) -> Iterator[Reading]:
        """Only a topic that is named is read, since another odometry may be the truth."""
        found = [t for kind in wheel_speeds.MESSAGE_TYPES for t in self._bag.topics_of(kind)]
        chosen = self.hints.source.wheels
        named = [t for t in found if t.strip("/") == (chosen.strip("/") or wheel_speeds.TOPIC)]
        if chosen and not named:
            raise InputError(
                f"the bag has no topic {chosen} with a twist; set source.wheels to one of: "
                f"{', '.join([*found, 'none'])}"
            )
        if not named and (likely := [topic for topic in found if "wheel" in topic.lower()]):
            self.note(f"no wheel speed is used until source.wheels names: {', '.join(likely)}")
        for _, time_ns, message in self._bag.messages(*named):
            if message and (reading := wheel_speeds.reading_from(message, time_ns)):
                yield reading

    def _gyro_topic(self) -> str:
        """The IMU topic that the user names, the only one, or the source's best; else empty."""
        imus = self._bag.topics_of("sensor_msgs/msg/Imu")
        if chosen := self.hints.source.gyro:
            for topic in imus:
                if topic.strip("/") == chosen.strip("/"):
                    return topic
            raise InputError(
                f"the bag has no IMU topic {chosen}; set source.gyro to one of: "
                f"{', '.join([*imus, 'none'])}"
            )
        if len(imus) <= 1:
            return imus[0] if imus else ""
        for topic in self._known.gyros:
            if topic in imus:
                self.note(f"the gyro is {topic}; source.gyro chooses among: {', '.join(imus)}")
                return topic
        self.note(f"no gyro is used until source.gyro names one of: {', '.join(imus)}")
        return ""


def _read_frames(bag: BagParts, scan_topic: str) -> StaticFrames:
    frames = StaticFrames()
    with suppress(InputError):  # Reading the scans reports the damage.
        for topic in topics.tf_topics(bag, "tf_static", scan_topic):
            for message in bag.latched(topic):
                frames.add_message(message)
        first_ns = None
        for _, time_ns, message in bag.messages(*topics.tf_topics(bag, "tf", scan_topic)):
            first_ns = first_ns or time_ns
            if time_ns - first_ns > STEADY_SECONDS * 1e9:
                break
            if message:
                frames.add_repeated_message(message)
    return frames


def _first_message(bag: BagParts, topic: str) -> Any:
    """The topic's first whole message; None if it has none."""
    with suppress(InputError):  # Reading the topic reports the damage.
        return next((message for _, _, message in bag.messages(topic) if message), None)
    return None
