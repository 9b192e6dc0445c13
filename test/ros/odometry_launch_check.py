"""A `launch_testing` test, which test_launch.py runs: every launch argument reaches the node."""

import os
import time
import unittest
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
"""Holds a sequence `drive` and a parameter file `settings.yaml`."""

EXPECTED = {
    "front_end": "cen_orb",
    "back_end": "ransac",
    "sensor": "oxford",
    "odom_frame": "world",
    "base_frame": "radar",
    "publish_tf": False,
    "use_sim_time": False,
    "motion.max_speed": 20.0,
    "source.gyro_axis": "y",
}
OTHERS = {
    "input": FOLDER / "drive",
    "config": FOLDER / "settings.yaml",
    "rate": 0.2,
    "namespace": "front",
    "scan_topic": "/raw/polar",
    "info_topic": "/raw/about",
    "imu_topic": "/raw/rates",
}


def generate_test_description():
    path = Path(__file__).parents[2] / "launch" / "orora.launch.py"
    arguments = [(name, str(value)) for name, value in (EXPECTED | OTHERS).items()]
    included = IncludeLaunchDescription(str(path), launch_arguments=arguments)
    return LaunchDescription([included, ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_arguments_reach_the_node_and_odometry_comes_out(self):
        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        node, heard = rclpy.create_node("check"), []
        node.create_subscription(Odometry, "/front/odom", heard.append, 10)
        client = node.create_client(GetParameters, "/front/radar_odometry/get_parameters")
        deadline = time.monotonic() + 150
        while not (heard and client.service_is_ready()):
            self.assertLess(time.monotonic(), deadline)
            rclpy.spin_once(node, timeout_sec=0.1)

        expected = EXPECTED | {"method": "orora", "motion.deskew": False}
        reply = client.call_async(GetParameters.Request(names=list(expected)))
        rclpy.spin_until_future_complete(node, reply, timeout_sec=30)
        values = map(parameter_value_to_python, reply.result().values)
        self.assertEqual(dict(zip(expected, values, strict=True)), expected)
        self.assertEqual(heard[0].header.frame_id, "world")
        topics = dict(node.get_subscriber_names_and_types_by_node("radar_odometry", "/front"))
        self.assertLessEqual({"/raw/polar", "/raw/about", "/raw/rates"}, set(topics))


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_both_nodes_exit_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
