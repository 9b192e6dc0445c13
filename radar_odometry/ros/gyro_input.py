"""Yaw rates from the optional topic `imu`."""

from collections import deque
from collections.abc import Collection
from typing import Any

from rclpy.node import Node

from radar_odometry.errors import InputError
from radar_odometry.io.formats.yaw_rates import Reading, apply_settings, reading_from, up_axis
from radar_odometry.io.frames import StaticFrames
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.io.navtech.driver import header_frame
from radar_odometry.ros.follower import Follower

_DEPTH = 1000  # messages; four sweeps of a 1 kHz IMU


class GyroInput:
    """Keeps messages until a scan needs them. No scan ever waits for the gyro."""

    def __init__(self, node: Node, source: SourceConfig, frames: StaticFrames) -> None:
        self._source = source
        self._frames = frames
        self._messages: deque[Any] = deque(maxlen=_DEPTH)
        self._tf_fault = ""
        self.readings = 0
        self._follower = None
        if source.gyro.lower() != "none":
            self._follower = Follower(
                node, "imu", _queue_depth, lambda m, _: self._messages.append(m)
            )

    def take(self, radar_frame: str) -> list[Reading]:
        """The readings since the last call, about the radar's z axis."""
        if self._follower:
            self._follower.drain()
        messages = [self._messages.popleft() for _ in range(len(self._messages))]
        if not messages:
            return []
        frame = header_frame(messages[-1])
        up = up_axis(frame, radar_frame, self._source.gyro_axis, self._frames)
        if up is None:
            self._tf_fault = (
                f"the gyro is unused: no static TF joins '{frame}' to '{radar_frame}'; publish "
                "one, or set source.gyro_axis"
            )
            return []
        self._tf_fault = ""
        readings = [reading for message in messages if (reading := reading_from(message, up))]
        self.readings += len(readings)
        return [apply_settings(reading, self._source) for reading in readings]

    def fault(self) -> str:
        """Why a gyro that is there cannot be used; empty if it can."""
        return self._tf_fault or (self._follower.refusal if self._follower else "")


def _queue_depth(name: str, _: Collection[str]) -> int:
    if name != "sensor_msgs/msg/Imu":
        raise InputError(f"the gyro is unused: imu carries {name}, not sensor_msgs/msg/Imu")
    return _DEPTH
