"""A real odometry node, with a radar that sends it scans through DDS and hears what it says."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry, Path
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Image

from radar_odometry import Scan
from radar_odometry.ros.dds import short_timers
from radar_odometry.ros.messages import build
from tools.processes import NodeProcess, use_private_domain

_PATIENCE = 300.0


class LiveNode:
    """Scans go as images in the Oxford format, each when the one before it has been answered."""

    def __init__(self, context: rclpy.Context, process: NodeProcess) -> None:
        self.process, self._answers = process, 0
        self._values: dict[str, str] = {}
        with short_timers():
            self._node = rclpy.create_node("radar", context=context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self._node)
        self._node.create_subscription(Odometry, "odom", self._on_odometry, 10)
        self._node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 1)
        self._scans = self._node.create_publisher(Image, "radar/scan", 10)
        self._until(lambda: self._scans.get_subscription_count() and self._values)

    def send(self, scan: Scan, not_before: float = 0.0) -> None:
        """Publish at that monotonic time, and wait for the odometry."""
        message, answers = build.scan(scan, "radar"), self._answers
        while (early := not_before - time.monotonic()) > 0:
            self._executor.spin_once(early)
        self._scans.publish(message)
        self._until(lambda: self._answers > answers)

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
            self._executor.spin_once(0.05)

    def _on_odometry(self, _: Odometry) -> None:
        self._answers += 1

    def _on_report(self, array: DiagnosticArray) -> None:
        self._values = {pair.key: pair.value for pair in array.status[0].values}


@contextmanager
def live_node(method: str) -> Iterator[LiveNode]:
    """The node of that method, ready for its first scan."""
    use_private_domain()
    context = rclpy.Context()
    rclpy.init(context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        with NodeProcess("odometry_node", {"method": method, "sensor": "oxford"}) as process:
            yield LiveNode(context, process)
    finally:
        rclpy.shutdown(context=context)
