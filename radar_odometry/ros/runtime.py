"""Starts, spins and stops a node: one thread, a clean exit on Ctrl-C, and one-line errors."""

import gc
import re
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from radar_odometry.errors import InputError
from radar_odometry.ros.dds import short_timers
from radar_odometry.ros.start import USUAL_GC_THRESHOLDS

Spin: TypeAlias = Callable[[float], None]
"""Runs one callback, or waits so many seconds for one. After Ctrl-C it does not return."""
SomeNode = TypeVar("SomeNode", bound=Node)

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LAST_ONLY = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ANY_PUBLISHER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class _Stopped(BaseException):
    """Unwinds the node's work after a signal."""


class BaseNode(Node):
    """Declares whichever parameters it is given, so that a misspelt one can be noticed."""

    def __init__(self, name: str) -> None:
        with short_timers():
            super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.default_name = name


def spin_forever(_: Node, spin: Spin) -> None:
    """Run the node's callbacks until a signal comes."""
    while True:
        spin(0.2)


def run_node(
    create: Callable[[], SomeNode], work: Callable[[SomeNode, Spin], None] = spin_forever
) -> None:
    """Create the node and do its work, until that ends or a signal comes."""
    stop = threading.Event()
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        sys.exit(f"error: {_describe_bad_arguments(error)}")
    executor = SingleThreadedExecutor()

    def spin(timeout: float) -> None:
        try:
            executor.spin_once(min(timeout, 0.2))
        except Exception:  # Such as a message that rclpy itself cannot unpack.
            node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
        if stop.is_set():
            raise _Stopped

    try:
        node = create()
        _shorten_garbage_collections()
        # An exception raised inside compiled code would be mangled, so the handler raises none.
        _on_signal(lambda *_: stop.set())
        executor.add_node(node)
        work(node, spin)
    except InputError as error:
        sys.exit(f"error: {error}")
    except _Stopped:
        pass
    finally:
        _on_signal(signal.SIG_IGN)
        executor.shutdown()
        rclpy.try_shutdown()


def create_wall_timer(node: Node, seconds: float, callback: Callable[[], None]) -> None:
    """Call back every so many seconds, even while simulated time stands still."""
    node.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def ros_time_of_arrival(node: Node, arrival_ns: int) -> int:
    """A message's arrival, from the system's time to the node's. Simulated time is read now."""
    clock = node.get_clock()
    return int(clock.now().nanoseconds) if clock.ros_time_is_active else arrival_ns


def _shorten_garbage_collections() -> None:
    """Leave all that start-up made out of Python's garbage collections from now on.

    numba, scipy and torch hold some 200 000 objects. A full collection visits each of them, which
    takes as long as a sweep, and comes at an arbitrary scan.
    """
    gc.freeze()
    gc.set_threshold(*USUAL_GC_THRESHOLDS)


def _describe_bad_arguments(error: RuntimeError) -> str:
    """ROS's complaint as one line, without the places in ROS's own source."""
    text = " ".join(re.sub(r"\s*, at \S+:\d+", "", str(error)).split())
    if "params file" in text:
        text += "; -p settings_file:=FILE also reads aliases, and settings under no node's name"
    return text


def _on_signal(handler: Any) -> None:
    for number in _SIGNALS:
        # Under nohup, the node is meant to outlive its terminal.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)
