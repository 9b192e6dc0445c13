"""What differs in the rclpy of ROS 2 Humble."""

from collections.abc import Callable
from typing import Any

from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import SubscriptionEventCallbacks, UnsupportedEventTypeError
except ImportError:
    from rclpy.qos_event import SubscriptionEventCallbacks, UnsupportedEventTypeError

__all__ = ["SubscriptionEventCallbacks", "UnsupportedEventTypeError", "with_message_info"]


def with_message_info(callback: Callable[[Any, dict[str, Any]], None]) -> Callable[..., None]:
    """Adapt a subscription's callback that takes the message's info too. On Humble it is empty."""
    if hasattr(Subscription, "CallbackType"):
        return callback
    return lambda message: callback(message, {})
