"""Radar odometry, radar localisation and Nav2 on one vehicle. See docs/nav2.md.

Each transform has one publisher:

    map -> odom          mapping_node
    odom -> base_link    odometry_node, for the present, at 30 Hz
    base_link -> radar   the vehicle's own description, or simulator_node
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, Shutdown
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node, SetParameter
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

HERE = Path(__file__).parent
# Names, defaults and descriptions of the arguments that go to radar_odometry.
RADAR_ARGUMENTS = [
    ("map_path", "", "The map's file: loaded if it exists, and written at the end"),
    ("read_only", "false", "Whether to only localise in that file, and never write it"),
    ("scan_topic", "radar/scan", "The driver's topic"),
    ("config", "", "The radar's parameter file, as calibrate writes it"),
    ("rviz", "false", "Whether to open RViz"),
    ("use_sim_time", LaunchConfiguration("simulate"), "Whether time comes from /clock"),
]
FIXED_ARGUMENTS = {
    "mapping": "true",
    "base_frame": "base_link",
    "predicted_rate": "30",
    # Nav2 looks up map -> odom at the present, and the last scan is half a second old or more.
    "transform_tolerance": "0.8",
    "shutdown_on_exit": "true",
}
# Each executable, with its package. Neither AMCL nor the map server is among them.
NAV2_SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "bt_navigator": "nav2_bt_navigator",
}


def generate_launch_description():
    """The whole chain, from scans to cmd_vel."""
    simulate = ("simulate", "false", "Whether to drive a simulated vehicle in the demo's town")
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in [simulate, *RADAR_ARGUMENTS]
    ]
    clock = SetParameter(name="use_sim_time", value=LaunchConfiguration("use_sim_time"))
    simulator = Node(
        package="radar_odometry",
        executable="simulator_node",
        condition=IfCondition(LaunchConfiguration("simulate")),
        output="screen",
    )
    # It stops the vehicle when the radar fails or is lost, whatever Nav2 commands.
    guard = Node(
        package="radar_odometry", executable="guard_node", output="screen", on_exit=Shutdown()
    )
    return LaunchDescription([*arguments, radar(), simulator, GroupAction([clock, guard, *nav2()])])


def radar():
    """The odometry node and the mapping node."""
    file = [FindPackageShare("radar_odometry"), "launch", "scan_to_map.launch.py"]
    passed = {name: LaunchConfiguration(name) for name, _, _ in RADAR_ARGUMENTS}
    return IncludeLaunchDescription(
        PythonLaunchDescriptionSource(PathJoinSubstitution(file)),
        launch_arguments=(passed | FIXED_ARGUMENTS).items(),
    )


def nav2():
    """Nav2's servers, and the manager that activates them."""
    # They keep their own names: a name given here would also rename the costmap inside a server.
    servers = [
        Node(
            package=package,
            executable=executable,
            parameters=[str(HERE / "nav2.yaml")],
            remappings=[("cmd_vel", "cmd_vel_nav")],
            output="screen",
        )
        for executable, package in NAV2_SERVERS.items()
    ]
    manager = Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        name="lifecycle_manager_navigation",
        parameters=[{"autostart": True, "node_names": list(NAV2_SERVERS)}],
        output="screen",
    )
    return [*servers, manager]
