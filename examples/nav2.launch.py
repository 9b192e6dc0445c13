"""Radar odometry, robot_localization, radar mapping and Nav2 on one vehicle. See docs/nav2.md.

Each transform has one publisher:

    map -> odom          mapping_node
    odom -> base_link    robot_localization's ekf_node
    base_link -> radar   the vehicle's own description, which is not started here
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node, SetParameter
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

HERE = Path(__file__).parent
# Names, defaults and descriptions of the arguments that go to radar_odometry.
RADAR_ARGUMENTS = [
    ("map_path", "", "The map's file: loaded if it exists, and written at the end"),
    ("scan_topic", "radar/scan", "The driver's topic"),
    ("config", "", "The radar's parameter file, as calibrate writes it"),
    ("rviz", "false", "Whether to open RViz"),
    ("use_sim_time", "false", "Whether time comes from /clock"),
]
# Each executable, with its package. Neither AMCL nor the map server is among them.
NAV2_SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "bt_navigator": "nav2_bt_navigator",
}


def generate_launch_description():
    """The whole chain, from scans to cmd_vel."""
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in RADAR_ARGUMENTS
    ]
    clock = SetParameter(name="use_sim_time", value=LaunchConfiguration("use_sim_time"))
    ekf = Node(
        package="robot_localization",
        executable="ekf_node",
        parameters=[str(HERE / "robot_localization.yaml")],
        output="screen",
    )
    return LaunchDescription([*arguments, radar(), GroupAction([clock, ekf, *nav2()])])


def radar():
    """The odometry node, without its transform, and the mapping node."""
    file = [FindPackageShare("radar_odometry"), "launch", "scan_to_map.launch.py"]
    passed = {name: LaunchConfiguration(name) for name, _, _ in RADAR_ARGUMENTS}
    fixed = {"mapping": "true", "base_frame": "base_link", "publish_tf": "false"}
    include = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(PathJoinSubstitution(file)),
        launch_arguments=(passed | fixed).items(),
    )
    # Nav2 looks up map -> odom at the present, which is up to half a second after the last scan.
    return GroupAction([SetParameter(name="transform_tolerance", value=1.0), include])


def nav2():
    """Nav2's servers, and the manager that activates them."""
    # They keep their own names: a name given here would also rename the costmap inside a server.
    servers = [
        Node(
            package=package,
            executable=executable,
            parameters=[str(HERE / "nav2.yaml")],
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
