"""The base's forward speed from the optional topic `wheel_speed`."""

from collections import deque
from collections.abc import Collection
from typing import Any

from rclpy.node import Node

from radar_odometry.errors import InputError
from radar_odometry.io.formats import wheel_speeds
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.ros.follower import Follower
from radar_odometry.ros.runtime import ros_time_of_arrival

_DEPTH = 1000  # messages


class WheelInput:
    """Keeps readings until they are needed. No scan ever waits for the wheels."""

    def __init__(self, node: Node, source: SourceConfig) -> None:
        self._node = node
        self._source = source
        self._waiting: deque[Reading] = deque(maxlen=_DEPTH)
        self.readings = 0
        self._follower = None
        if source.wheels.lower() != "none":
            self._follower = Follower(node, wheel_speeds.TOPIC, _queue_depth, self._on_message)

    def take(self) -> list[Reading]:
        """The readings since the last call."""
        if self._follower:
            self._follower.drain()
        return [self._waiting.popleft() for _ in range(len(self._waiting))]

    def fault(self) -> str:
        """Why a topic that is there cannot be used; empty if it can."""
        return self._follower.refusal if self._follower else ""

    def _on_message(self, message: Any, arrival_ns: int) -> None:
        received_ns = ros_time_of_arrival(self._node, arrival_ns)
        if reading := wheel_speeds.reading_from(message, received_ns):
            self._waiting.append(wheel_speeds.apply_settings(reading, self._source))
            self.readings += 1


def _queue_depth(name: str, _: Collection[str]) -> int:
    if name not in wheel_speeds.MESSAGE_TYPES:
        raise InputError(f"the wheel speed is unused: its topic carries {name}, which has no twist")
    return _DEPTH
