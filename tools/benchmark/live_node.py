"""A real odometry node, with a radar that sends it scans through DDS and hears what it says."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry, Path
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Image, PointCloud2, TimeReference
from visualization_msgs.msg import MarkerArray

from radar_odometry import Scan
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.ros.dds import short_timers
from radar_odometry.ros.messages import build
from tools.processes import NodeProcess, use_private_domain

_PATIENCE = 300.0
_DISPLAYS = {"keypoints": MarkerArray, "points": PointCloud2, "cartesian": Image, "path": Path}


class Answer(NamedTuple):
    """The monotonic times at which a scan was sent and its odometry was heard."""

    sent_at: float
    heard_at: float


class LiveNode:
    """Scans go as images in the Oxford format."""

    def __init__(self, context: rclpy.Context, process: NodeProcess) -> None:
        self.process = process
        self._answers = 0
        self._latest = (0, 0.0)
        """The last odometry's stamp, and when it was heard."""
        self._values: dict[str, str] = {}
        with short_timers():
            self._node = rclpy.create_node("radar", context=context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self._node)
        self._node.create_subscription(Odometry, "odom", self._on_odometry, 10)
        self._node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 1)
        self._scans = self._node.create_publisher(Image, "radar/scan", 10)

    def close(self) -> None:
        """Leave the ROS graph. Shutting the context down would leave the topics in it."""
        self._node.destroy_node()

    def wait_until_ready(self) -> None:
        """Return once the node has subscribed to the scans, and has reported."""
        self._until(lambda: self._scans.get_subscription_count() and self._values)

    def watch_displays(self) -> None:
        """Subscribe to each display, as RViz does. The messages are not unpacked."""
        for name, kind in _DISPLAYS.items():
            topic = f"radar_odometry/{name}"
            self._node.create_subscription(kind, topic, lambda _: None, 1, raw=True)

    def send(self, scan: Scan, not_before: float = 0.0) -> float:
        """Publish at that monotonic time, and return the seconds until the odometry came."""
        message, answers = build.scan(scan, "radar"), self._answers
        while (early := not_before - time.monotonic()) > 0:
            self._executor.spin_once(early)
        sent_at = time.monotonic()
        self._scans.publish(message)
        self._until(lambda: self._answers > answers)
        return self._latest[1] - sent_at

    def send_steadily(self, scan: Scan, count: int) -> list[Answer]:
        """Repeat a scan at the radar's pace, heard or not, until so many have been answered."""
        period = scan.sensor.sweep_period
        start = time.monotonic()
        sent_at: list[float] = []
        answers: list[Answer] = []

        def is_done() -> bool:
            if time.monotonic() >= start + len(sent_at) * period:
                stamp_ns = scan.stamp_ns + round(len(sent_at) * period * 1e9)
                message = build.scan(replace(scan, stamp_ns=stamp_ns), "radar")
                sent_at.append(time.monotonic())
                self._scans.publish(message)
            if self._answers > len(answers):
                stamp_ns, heard_at = self._latest
                turn = round((stamp_ns - scan.stamp_ns) * 1e-9 / period)
                answers.append(Answer(sent_at[turn], heard_at))
            return len(answers) == count

        self._until(is_done)
        return answers

    def play(self, scans: list[Scan], before: Callable[[int], None]) -> dict[int, float]:
        """Send scans at their pace, heard or not, and call `before` with each one's index.

        Returns:
            The latency of each scan that was tracked, by its index.
        """
        sent_at: dict[int, float] = {}
        latencies: dict[int, float] = {}
        indices = {scan.stamp_ns: index for index, scan in enumerate(scans)}

        def on_time(message: TimeReference) -> None:
            index = indices[message.time_ref.sec * 10**9 + message.time_ref.nanosec]
            if message.source == "tracking":
                latencies[index] = time.monotonic() - sent_at[index]

        self._node.create_subscription(TimeReference, "radar/sweep_time", on_time, 50)
        start = time.monotonic()
        for index, scan in enumerate(scans):
            message = build.scan(scan, "radar")
            before(index)
            sent_at[index] = time.monotonic()
            self._scans.publish(message)
            while (early := start + (index + 1) * scan.sensor.sweep_period - time.monotonic()) > 0:
                self._executor.spin_once(early)
        return latencies

    def report(self) -> dict[str, str]:
        """The values of the first diagnostic that counts every scan so far."""
        self._until(lambda: int(self._values["scans"]) == self._answers)
        return self._values

    def path_length(self, scans: Iterator[Scan]) -> int:
        """The poses in `~/path`. It comes only with a scan, so some of these are sent."""
        paths: list[Path] = []
        listener = self._node.create_subscription(Path, "radar_odometry/path", paths.append, 1)
        while not paths:
            self.send(next(scans), time.monotonic() + 0.25)
        self._node.destroy_subscription(listener)
        return len(paths[0].poses)

    def _until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            if self.process.has_failed or time.monotonic() > deadline:
                raise RuntimeError(f"the node does not answer:\n{self.process.output}")
            self._executor.spin_once(0.02)

    def _on_odometry(self, message: Odometry) -> None:
        self._latest = (header_stamp(message), time.monotonic())
        self._answers += 1

    def _on_report(self, array: DiagnosticArray) -> None:
        self._values = {pair.key: pair.value for pair in array.status[0].values}


@contextmanager
def live_node(method: str) -> Iterator[LiveNode]:
    """The node of that method, ready for its first scan."""
    with starting_node(method) as node:
        node.wait_until_ready()
        yield node


@contextmanager
def starting_node(method: str) -> Iterator[LiveNode]:
    """The node of that method, whose process has only just been started."""
    gc.freeze()  # This process's own garbage collections would count as the node's latency.
    use_private_domain()
    context = rclpy.Context()
    rclpy.init(context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        with (
            NodeProcess("odometry_node", {"method": method, "sensor": "oxford"}) as process,
            closing(LiveNode(context, process)) as node,
        ):
            yield node
    finally:
        rclpy.shutdown(context=context)
