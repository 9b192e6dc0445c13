"""Velocity commands, which Nav2 sends as `Twist` up to Jazzy and as `TwistStamped` after it."""

from collections.abc import Callable, Collection
from typing import Any

from rclpy.node import Node

from radar_odometry.errors import InputError
from radar_odometry.ros.follower import Follower

_TYPES = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")


def follow_commands(node: Node, topic: str, receive: Callable[[Any], None]) -> None:
    """Hand each command on the topic to `receive`, whichever of the two types it has."""

    def queue_depth(name: str, _: Collection[str]) -> int:
        if name not in _TYPES:
            refusal = f"{topic} carries {name}, and not a Twist or a TwistStamped"
            node.get_logger().error(refusal, once=True)
            raise InputError(refusal)
        return 1  # Only the newest command counts.

    Follower(node, topic, queue_depth, lambda message, _: receive(message))
