"""A subscription that takes its type and its QoS from whoever publishes the topic."""

import time
from collections import deque
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from radar_odometry.errors import InputError
from radar_odometry.ros.humble import (
    SubscriptionEventCallbacks,
    UnsupportedEventTypeError,
    with_message_info,
)
from radar_odometry.ros.messages import message_type
from radar_odometry.ros.runtime import create_wall_timer

_POLL_PERIOD = 0.1  # seconds; under one sweep, so that a new publisher loses at most one scan
_LOSS_WINDOW = 5.0  # seconds over which lost messages are counted, as in the diagnostics


class Follower:
    """Subscribes to a topic with the type and the QoS that its publishers offer.

    No fixed QoS suits every driver: a best-effort subscription loses large messages, and a reliable
    one receives nothing from a best-effort publisher.

    Args:
        node: The node that subscribes.
        topic: The topic's name, before remapping.
        depth_for: Takes a type's name and its field names, and returns the length of the queue.
            It raises `InputError` to refuse the type.
        receive: Takes a message, and the system time of its arrival in nanoseconds.
        after: Is called when the queue has been emptied into `receive`.
        latched: Whether to ask for the publishers' last message, if they keep it.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        depth_for: Callable[[str, Collection[str]], int],
        receive: Callable[[Any, int], None],
        after: Callable[[], None] = lambda: None,
        latched: bool = False,
    ) -> None:
        self.topic = node.resolve_topic_name(topic)
        self.types: list[str] = []
        """The types that the topic's publishers offer. Only one of them is subscribed to."""
        self.refusal = ""
        """Why the topic's publishers cannot be heard; empty if they can, or there are none."""
        self._node = node
        self._depth_for = depth_for
        self._wants_latched = latched
        self._receive = receive
        self._after = after
        self._subscription: Subscription | None = None
        self._matched: tuple[str, bool, bool] | None = None
        """The subscription's type name, and whether it is reliable and latched."""
        self._losses: deque[tuple[float, int]] = deque()
        """The time of each recent loss on the way here, and its number of messages."""
        self._arrivals: deque[float] = deque()
        create_wall_timer(node, _POLL_PERIOD, self.match)

    @property
    def has_publisher(self) -> bool:
        """Whether anything publishes the topic."""
        return bool(self.types)

    @property
    def is_latched(self) -> bool:
        """Whether a publisher keeps its last message for us."""
        return self.has_publisher and self._matched is not None and self._matched[2]

    @property
    def is_best_effort(self) -> bool:
        """Whether a publisher does not resend what is lost on the way."""
        return self.has_publisher and self._matched is not None and not self._matched[1]

    def lost_share(self) -> float:
        """The share of the recent messages that the middleware reports as lost."""
        self._forget_old_traffic()
        lost = sum(count for _, count in self._losses)
        return lost / max(lost + len(self._arrivals), 1)

    def match(self) -> None:
        """Subscribe, or subscribe anew, if the publishers have changed."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self.types = sorted({publisher.topic_type for publisher in publishers})
        self.refusal = ""
        for name in self.types:
            offers = [p.qos_profile for p in publishers if p.topic_type == name]
            reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers)
            kept = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers)
            try:
                self._subscribe(name, reliable, kept and self._wants_latched)
            except InputError as error:
                self.refusal = str(error)
            else:
                self.refusal = ""
                return

    def drain(self) -> None:
        """Receive all that has arrived. The executor would hand over one message a turn."""
        if self._subscription is None:
            return
        handle = self._subscription.handle
        kind = self._subscription.msg_type
        # Bounded, so that a flood cannot keep the node from its other work.
        for _ in range(self._subscription.qos_profile.depth):
            with handle:
                taken = handle.take_message(kind, False)
            if taken is None:
                return
            self._deliver(*taken)

    def _subscribe(self, name: str, reliable: bool, latched: bool) -> None:
        if self._matched == (name, reliable, latched):
            return
        try:
            kind = message_type(name)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"{self.topic} carries {name}, which is not installed here; source the workspace "
                "that has it before starting this node"
            ) from error
        qos = QoSProfile(
            depth=self._depth_for(name, kind.get_fields_and_field_types()),
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._matched = None
        callback = with_message_info(self._on_message)
        subscribe = partial(self._node.create_subscription, kind, self.topic, callback, qos)
        try:
            events = SubscriptionEventCallbacks(message_lost=self._on_loss)
            self._subscription = subscribe(event_callbacks=events)
        except UnsupportedEventTypeError:  # Not every middleware counts its losses.
            self._subscription = subscribe()
        self._matched = (name, reliable, latched)

    def _on_message(self, message: Any, info: dict[str, Any]) -> None:
        self._deliver(message, info)
        self.drain()
        self._after()

    def _on_loss(self, status: Any) -> None:
        self._losses.append((time.monotonic(), status.total_count_change))

    def _forget_old_traffic(self) -> None:
        oldest = time.monotonic() - _LOSS_WINDOW
        while self._losses and self._losses[0][0] < oldest:
            self._losses.popleft()
        while self._arrivals and self._arrivals[0] < oldest:
            self._arrivals.popleft()

    def _deliver(self, message: Any, info: dict[str, Any]) -> None:
        self._arrivals.append(time.monotonic())
        self._forget_old_traffic()
        self._receive(message, info.get("received_timestamp") or time.time_ns())
