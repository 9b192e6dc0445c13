"""A node of the test's own, which talks to the real nodes through DDS."""

import itertools
import time
from collections import defaultdict
from contextlib import contextmanager

import numpy as np
from recordings import METHOD, scans
from requirements import require

rclpy = require("rclpy")

from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy  # noqa: E402
from rclpy.serialization import serialize_message  # noqa: E402
from rclpy.signals import SignalHandlerOptions  # noqa: E402

from radar_odometry.ros.messages import build, byte_field, message_type  # noqa: E402
from tools.processes import NodeProcess  # noqa: E402

__all__ = [
    "BEST_EFFORT",
    "LATCHED",
    "Probe",
    "build",
    "message_type",
    "planar_pose",
    "probing",
    "serialize_message",
]

RELIABLE = QoSProfile(depth=2000)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# Only a failing test waits this long: a busy machine that has yet to compile needs a good part.
_PATIENCE = 150.0
_NAMESPACES = (f"/test{number}" for number in itertools.count())


def planar_pose(position, orientation):
    return [position.x, position.y, 2 * np.arctan2(orientation.z, orientation.w)]


def driver_message(layout, fields):
    """One of `driver_messages`' dictionaries as a message of the built test package."""
    fields = {
        name: (byte_field(value) if value.dtype == np.uint8 else value.tolist())
        if isinstance(value, np.ndarray)
        else value
        for name, value in fields.items()
    }
    return getattr(require("navtech_test_msgs.msg"), layout)(**fields)


@contextmanager
def probing():
    """A probe in a namespace of its own. The processes that it starts end with it."""
    context = rclpy.Context()
    rclpy.init(context=context, signal_handler_options=SignalHandlerOptions.NO)
    probe = Probe(context)
    try:
        yield probe
    finally:
        for process in probe.processes:
            print(process.output)
            process.__exit__()
        probe.node.destroy_node()
        rclpy.shutdown(context=context)


class Probe:
    def __init__(self, context):
        self.namespace = next(_NAMESPACES)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.processes, self.heard = [], defaultdict(list)
        self.odometry = self.listen("odom", "nav_msgs/msg/Odometry")
        self.listen("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")

    def start(self, name, parameters, remaps=()):
        process = NodeProcess(name, parameters, [f"__ns:={self.namespace}", *remaps])
        self.processes.append(process)
        return process

    def start_odometry(self, parameters=None, remaps=()):
        """Returns once the node's reports arrive, by when it has found all our subscriptions."""
        process = self.start("odometry_node", {"method": METHOD} | (parameters or {}), remaps)
        self.report(lambda *_: True)
        return process

    def listen(self, topic, type_name, qos=RELIABLE):
        self.node.create_subscription(message_type(type_name), topic, self.heard[topic].append, qos)
        return self.heard[topic]

    def publisher(self, topic, kind="sensor_msgs/msg/Image", qos=RELIABLE, wait=True):
        kind = message_type(kind) if isinstance(kind, str) else kind
        publisher = self.node.create_publisher(kind, topic, qos)
        if wait:
            self.until(publisher.get_subscription_count)
        return publisher

    def describe(self, sensor=None):
        publisher = self.publisher("radar/info", "std_msgs/msg/String", LATCHED)
        publisher.publish(build.info(sensor or scans()[0].sensor))
        return publisher

    def send(self, publisher, messages):
        """Publish scans one by one, each when the one before it has been answered."""
        for message in messages:
            count = len(self.odometry)
            publisher.publish(message)
            self.until(lambda count=count: len(self.odometry) > count)

    def call(self, service, kind, request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(request)
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def until(self, condition):
        deadline = time.monotonic() + _PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, f"timed out; last report: {self._reports()[-1:]}"
            assert not any(process.has_failed for process in self.processes), "a node has failed"
            self._executor.spin_once(0.05)
        return result

    def report(self, condition):
        """The level and values of the next diagnostic that meets `condition(message, values)`."""
        self.heard["/diagnostics"].clear()

        def matching():
            for status in self._reports():
                values = {pair.key: pair.value for pair in status.values}
                if condition(status.message, values):
                    return values | {"level": status.level[0], "message": status.message}
            return None

        return self.until(matching)

    def complaint(self, words):
        return self.report(lambda message, _: words in message)

    def poses(self):
        """(N, 3): x, y and yaw of the odometry heard so far."""
        poses = [message.pose.pose for message in self.odometry]
        return np.array([planar_pose(pose.position, pose.orientation) for pose in poses])

    def _reports(self):
        statuses = [array.status[0] for array in self.heard["/diagnostics"]]
        return [status for status in statuses if status.name.startswith(f"{self.namespace[1:]}/")]
