"""Odometry by the method `mc_ransac`. The arguments are those of odometry.launch.py."""

from pathlib import Path

from launch.actions import GroupAction, IncludeLaunchDescription

from launch import LaunchDescription


def generate_launch_description():
    """The shared launch file, with the method chosen."""
    shared = str(Path(__file__).with_name("odometry.launch.py"))
    method = [("method", "mc_ransac")]
    included = IncludeLaunchDescription(shared, launch_arguments=method)
    # The group keeps `method` from a launch file that includes this one.
    return LaunchDescription([GroupAction([included])])
