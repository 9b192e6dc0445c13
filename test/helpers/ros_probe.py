"""A node of the test's own, which talks to the real nodes through DDS.

DDS delivers a volatile message only to the subscribers that its publisher has found, and keeps no
order between topics. So a test calls `meet` before it makes a node publish, and `deliver` for a
message that must arrive before one on another topic.
"""

import itertools
import os
import time
from collections import defaultdict
from contextlib import contextmanager

import numpy as np
from recordings import METHOD, scans
from requirements import require

rclpy = require("rclpy")

from rclpy.duration import Duration  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy  # noqa: E402
from rclpy.serialization import serialize_message  # noqa: E402
from rclpy.signals import SignalHandlerOptions  # noqa: E402

from radar_odometry.ros.dds import short_timers  # noqa: E402
from radar_odometry.ros.humble import with_message_info  # noqa: E402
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
_RETRY = 1.0
_GLANCE = Duration(nanoseconds=50_000_000)
_NAMESPACES = (f"/test{os.getpid()}_{number}" for number in itertools.count())
_GLOBAL_TOPICS = ("/tf", "/tf_static", "/clock", "/diagnostics")
_LIST = message_type("rcl_interfaces/srv/ListParameters")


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
        # Even the global topics are this probe's own, so no other test's node is heard on them.
        self._remaps = [f"{topic}:={self.namespace}/global{topic}" for topic in _GLOBAL_TOPICS]
        arguments = ["--ros-args", *(word for remap in self._remaps for word in ("-r", remap))]
        with short_timers():
            self.node = rclpy.create_node(
                "probe", namespace=self.namespace, context=context, cli_args=arguments
            )
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.processes, self.heard, self._reports = [], defaultdict(list), []
        self.odometry = self.listen("odom", "nav_msgs/msg/Odometry")
        self.node.create_subscription(
            message_type("diagnostic_msgs/msg/DiagnosticArray"),
            "/diagnostics",
            with_message_info(self._on_report),
            RELIABLE,
        )

    def _on_report(self, array, info):
        self._reports.append((info.get("source_timestamp") or time.time_ns(), array.status[0]))

    def start(self, name, parameters, remaps=()):
        process = NodeProcess(name, parameters, [f"__ns:={self.namespace}", *self._remaps, *remaps])
        self.processes.append(process)
        return process

    def start_odometry(self, parameters=None, remaps=()):
        """Returns once the node runs and has found all our subscriptions."""
        process = self.start("odometry_node", {"method": METHOD} | (parameters or {}), remaps)
        self.meet()
        return process

    def meet(self, name="radar_odometry"):
        """Returns once that node has found all our endpoints, and handled all that it has got.

        Endpoints are announced in order, so a node that answers a new client knows the older ones.
        By its second answer it has run every callback that was due at the first.
        """
        client = self.node.create_client(_LIST, f"{name}/list_parameters")
        self.until(client.service_is_ready)
        answers = 0

        def is_answered_twice():
            nonlocal answers  # A request is lost if the node has yet to find the client.
            future = client.call_async(_LIST.Request(prefixes=["method"]))
            self._executor.spin_until_future_complete(future, _RETRY)
            answers += future.done()
            return answers == 2

        self.until(is_answered_twice)
        self.node.destroy_client(client)

    def listen(self, topic, type_name, qos=RELIABLE):
        self.node.create_subscription(message_type(type_name), topic, self.heard[topic].append, qos)
        return self.heard[topic]

    def publisher(self, topic, kind="sensor_msgs/msg/Image", qos=RELIABLE, subscribers=1):
        """Returns once so many subscribe with this reliability; a node may first have another."""
        kind = message_type(kind) if isinstance(kind, str) else kind
        publisher = self.node.create_publisher(kind, topic, qos)

        def is_matched():
            listeners = self.node.get_subscriptions_info_by_topic(publisher.topic_name)
            alike = sum(each.qos_profile.reliability == qos.reliability for each in listeners)
            return min(alike, publisher.get_subscription_count()) >= subscribers

        self.until(is_matched)
        return publisher

    def deliver(self, publisher, messages):
        """Publish, and return once every subscriber has the messages."""
        for message in messages:
            publisher.publish(message)
        self.until(lambda: publisher.wait_for_all_acked(_GLANCE))

    def describe(self, sensor=None):
        publisher = self.publisher("radar/info", "std_msgs/msg/String", LATCHED)
        self.deliver(publisher, [build.info(sensor or scans()[0].sensor)])

    def place(self, message, subscribers=1):
        """Give the nodes static transforms."""
        publisher = self.publisher("/tf_static", type(message), LATCHED, subscribers)
        self.deliver(publisher, [message])

    def send(self, publisher, messages):
        """Publish scans one by one, each when the one before it has been answered.

        Returns the time at which it began, for `report`.
        """
        start_ns = time.time_ns()
        for message in messages:
            count = len(self.odometry)
            publisher.publish(message)
            self.until(lambda count=count: len(self.odometry) > count)
        return start_ns

    def call(self, service, kind, request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        self.meet(service.partition("/")[0])
        future = client.call_async(request)
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def until(self, condition):
        deadline = time.monotonic() + _PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, f"timed out; last report: {self._reports[-1:]}"
            assert not any(process.has_failed for process in self.processes), "a node has failed"
            self._executor.spin_once(0.05)
        return result

    def report(self, condition, since_ns=None):
        """The first diagnostic since then, or from now on, with `condition(message, values)`."""
        since_ns = since_ns or time.time_ns()

        def matching():
            for status in (status for sent_ns, status in self._reports if sent_ns > since_ns):
                assert status.name.startswith(f"{self.namespace[1:]}/")
                values = {pair.key: pair.value for pair in status.values}
                if condition(status.message, values):
                    return values | {"level": status.level[0], "message": status.message}
            return None

        return self.until(matching)

    def complaint(self, words, since_ns=None):
        return self.report(lambda message, _: words in message, since_ns)

    def poses(self):
        """(N, 3): x, y and yaw of the odometry heard so far."""
        poses = [message.pose.pose for message in self.odometry]
        return np.array([planar_pose(pose.position, pose.orientation) for pose in poses])
