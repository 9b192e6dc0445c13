"""A `launch_testing` test, which test_launch.py runs: every launch argument reaches the node."""

import os
import time
import unittest
from collections import ChainMap
from pathlib import Path

import launch_testing
import rclpy
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from launch import LaunchDescription

FOLDER = Path(os.environ["RADAR_ODOMETRY_LAUNCH_FOLDER"])
"""Holds a parameter file `settings.yaml`."""

SHARED = {
    "front_end": "cen_orb",
    "back_end": "ransac",
    "sensor": "oxford",
    "motion.max_speed": 20.0,
    "source.gyro_axis": "y",
}
CLOCK = {"use_sim_time": False}
ARGUMENTS = {
    "radar_odometry": {"odom_frame": "world", "base_frame": "radar", "publish_tf": False} | CLOCK,
    "radar_mapping": {
        "map_frame": "site",
        "map_path": str(FOLDER / "site.map"),
        "publish_grid": False,
        "transform_tolerance": 1.0,
    }
    | CLOCK,
    # The demo drive is long enough not to end the launch under the test.
    "radar_player": {"input": "demo", "rate": 0.2, "base_frame": "radar"},
}
TOPICS = {"scan_topic": "/raw/polar", "info_topic": "/raw/about", "imu_topic": "/raw/rates"}
OTHERS = {"config": FOLDER / "settings.yaml", "namespace": "front", "mapping": True, "rviz": False}
IMPLIED = {"method": "orora", "motion.deskew": False}
"""By the launch file's name, and by the parameter file."""


def generate_test_description():
    path = Path(__file__).parents[2] / "launch" / "orora.launch.py"
    given = ChainMap(SHARED, TOPICS, OTHERS, *ARGUMENTS.values())
    arguments = [(name, str(value)) for name, value in given.items()]
    included = IncludeLaunchDescription(str(path), launch_arguments=arguments)
    return LaunchDescription([included, ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_arguments_reach_the_nodes_and_odometry_comes_out(self):
        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        self.node, self.deadline, heard = rclpy.create_node("check"), time.monotonic() + 150, []
        self.node.create_subscription(Odometry, "/front/odom", heard.append, 10)
        self.until(lambda: heard)
        self.assertEqual(heard[0].header.frame_id, "world")
        for name, own in ARGUMENTS.items():
            expected = SHARED | own | IMPLIED
            self.assertEqual(self.parameters(name, list(expected)), expected)
        topics = self.node.get_subscriber_names_and_types_by_node
        self.until(lambda: {*TOPICS.values()} <= dict(topics("radar_odometry", "/front")).keys())

    def parameters(self, node_name, names):
        client = self.node.create_client(GetParameters, f"/front/{node_name}/get_parameters")
        self.until(client.service_is_ready)

        def answer():  # A request is lost if the node has yet to find the client.
            reply = client.call_async(GetParameters.Request(names=names))
            rclpy.spin_until_future_complete(self.node, reply, timeout_sec=5)
            return reply.result()

        values = map(parameter_value_to_python, self.until(answer).values)
        return dict(zip(names, values, strict=True))

    def until(self, condition):
        while not (result := condition()):
            self.assertLess(time.monotonic(), self.deadline)
            rclpy.spin_once(self.node, timeout_sec=0.1)
        return result


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_all_nodes_exit_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
