"""A `launch_testing` test, which test_launch.py runs: the first command that users type."""

import time
import unittest
from pathlib import Path

import launch_testing
import numpy as np
import rclpy
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray

from launch import LaunchDescription


def generate_test_description():
    path = Path(__file__).parents[2] / "launch" / "hero.launch.py"
    included = IncludeLaunchDescription(str(path), launch_arguments=[("input", "demo")])
    return LaunchDescription([included, ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_it_drives_forward_and_its_ellipses_differ(self):
        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        node, poses, markers = rclpy.create_node("check"), [], []
        node.create_subscription(Odometry, "/odom", poses.append, 10)
        node.create_subscription(MarkerArray, "/radar_odometry/keypoints", markers.append, 10)
        deadline = time.monotonic() + 150
        while min(len(poses), len(markers)) < 6:
            self.assertLess(time.monotonic(), deadline)
            rclpy.spin_once(node, timeout_sec=0.1)

        self.assertGreater(poses[-1].pose.pose.position.x, 3.0)
        (ellipses,) = (marker for marker in markers[-1].markers if marker.ns == "uncertainty")
        ends = np.array([complex(point.x, point.y) for point in ellipses.points])
        sides = np.abs(ends[::2] - ends[1::2])
        self.assertGreater(sides.max(), 1.3 * sides.min())


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_both_nodes_exit_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
