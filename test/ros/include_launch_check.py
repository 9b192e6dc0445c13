"""A `launch_testing` test, which test_launch.py runs: a robot's launch file with two radars."""

import os
import unittest
from pathlib import Path

import launch_testing
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessExit
from launch_ros.actions import PushRosNamespace, SetParameter
from launch_testing.actions import ReadyToTest

from launch import LaunchDescription

LAUNCH = Path(__file__).parents[2] / "launch"
DRIVE = Path(os.environ["RADAR_ODOMETRY_LAUNCH_FOLDER"]) / "drive"
BEFORE = {"config": "cameras.json", "rviz": "nav2.rviz", "camera.fps": "30"}
"""The robot's own arguments. Each would stop the odometry."""

AFTER = {"method": "icp", "mapping": "slam_toolbox"}
"""Those that it declares after the includes."""

seen = {}


def include(name, **arguments):
    return IncludeLaunchDescription(str(LAUNCH / name), launch_arguments=arguments.items())


def declare(defaults):
    return [DeclareLaunchArgument(name, default_value=value) for name, value in defaults.items()]


def generate_test_description():
    def start_rear(event, _):
        """The launch must outlive the front radar's replay for this to play."""
        if event.process_name.startswith("player_node") and "rear" not in seen:
            seen["rear"] = True
            # No namespace is passed, so that of the front radar must not linger.
            rear = include("odometry.launch.py", input=str(DRIVE), rate="0")
            return GroupAction([PushRosNamespace("rear"), rear])
        return None

    return LaunchDescription(
        [
            *declare(BEFORE),
            SetParameter("robot_name", "rover"),
            RegisterEventHandler(OnProcessExit(on_exit=start_rear)),
            include("r3o.launch.py", namespace="front", input=str(DRIVE), rate="0"),
            *declare(AFTER),
            OpaqueFunction(function=lambda context: seen.update(context.launch_configurations)),
            ReadyToTest(),
        ]
    )


class TestRunning(unittest.TestCase):
    def test_each_radar_plays_with_its_own_arguments(self, proc_output):
        for text in (
            "[front.radar_odometry]: ready: r3o ",
            "[front.radar_player]: played 6 scans",
            "[rear.radar_odometry]: ready: scan_to_map ",
            "[rear.radar_player]: played 6 scans",
        ):
            proc_output.assertWaitFor(text, timeout=150)
        self.assertEqual({name: seen[name] for name in BEFORE | AFTER}, BEFORE | AFTER)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_both_odometry_nodes_exit_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(
            proc_info, process="odometry_node", strict_proc_matching=False
        )
