"""Starts the odometry node, and on request mapping, a player and RViz, for each method's file.

It imports nothing of radar_odometry, because `ros2 launch` may run in another Python than the
nodes. Any argument with a dot in its name is passed on as a setting, which the node checks.
"""

import tempfile
from pathlib import Path

import yaml
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

PACKAGE = "radar_odometry"

PARAMETERS = {
    "method": "The preset to start from",
    "front_end": "Overrides the method's front end",
    "back_end": "Overrides the method's back end",
    "sensor": "A known radar, for an input that does not describe itself",
    "odom_frame": "The fixed frame of the odometry",
    "base_frame": "The frame whose motion is published; default: the scan's own",
    "publish_tf": "Whether to publish the transform from odom_frame to base_frame",
}
TOPICS = {"scan_topic": "radar/scan", "info_topic": "radar/info", "imu_topic": "imu"}
OTHERS = {
    "input": "A sequence folder, a bag or demo, to play; default: listen to a live radar",
    "rate": "Multiple of the recorded pace; 0: as fast as the node goes, losing no scan",
    "config": "A ROS parameter file, such as a run's config.yaml",
    "namespace": "The namespace of the nodes and their topics",
    "use_sim_time": "Whether time comes from /clock; default: true with an input",
    "mapping": "Whether to close loops and publish a map; default: true with a map_path",
    "map_path": "The map's file: loaded if it exists, and written on saving and at the end",
    "map_frame": "The fixed frame of the map",
    "rviz": "Whether to open RViz",
}


def generate_launch_description():
    """An argument that is left empty leaves the choice to the parameter file or the node."""
    topics = {name: f"Remaps {topic}" for name, topic in TOPICS.items()}
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in (PARAMETERS | topics | OTHERS).items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])


def nodes(context):
    """The processes for the given arguments."""
    given = {name: value for name, value in context.launch_configurations.items() if value}
    with_rviz = is_true(given, "rviz", default=False)
    with_map = is_true(given, "mapping", default="map_path" in given)
    has_clock = "use_sim_time" in given or "input" in given
    clock = {"use_sim_time": is_true(given, "use_sim_time", default=True)} if has_clock else {}
    settings = as_text(given, [name for name in given if name in PARAMETERS or "." in name])
    playback = as_text(given, ["input", "rate"])
    config = given.get("config")
    files = [unset_in(Path(config).expanduser(), given)] if config else []
    common = {
        "package": PACKAGE,
        "namespace": given.get("namespace"),
        "remappings": [(topic, given[name]) for name, topic in TOPICS.items() if name in given],
        "output": "screen",
    }

    odometry = [*files, *filter(None, [settings | clock])]
    actions = [Node(executable="odometry_node", parameters=odometry, on_exit=Shutdown(), **common)]
    if with_map:
        # Odometry carries on if this node ends. It may need a while to save a large map.
        mapping = [*odometry, *filter(None, [as_text(given, ["map_path", "map_frame"])])]
        patience = {"sigterm_timeout": "60"}
        actions.append(Node(executable="mapping_node", parameters=mapping, **patience, **common))
        playback["subscribers"] = 2
    if "input" in given:
        player = [*files, settings | playback]
        # With RViz open, the result stays on the screen after the last scan.
        then = None if with_rviz else Shutdown()
        actions.append(Node(executable="player_node", parameters=player, on_exit=then, **common))
    if with_rviz:
        layout = Path(FindPackageShare(PACKAGE).perform(context)) / "rviz" / "odometry.rviz"
        fixed = given.get("map_frame", "map") if with_map else given.get("odom_frame", "odom")
        viewer = {
            "arguments": ["-d", str(layout), "-f", fixed],
            "namespace": given.get("namespace"),
            "parameters": [clock] if clock else None,
        }
        # First, so that if RViz is not installed, the launch fails before any node has started.
        actions.insert(0, Node(package="rviz2", executable="rviz2", **viewer))
    return actions


def unset_in(path, given):
    """A copy of a parameter file without the parameters that arguments give.

    Given one parameter in two types, ROS would choose by the type, not by which came last.
    """
    document = flattened(yaml.safe_load(path.read_bytes()) or {})
    sections = {}
    for key, value in document.items():
        node, _, name = key.rpartition(".ros__parameters.")
        sections.setdefault(node.replace(".", "/") or "/**", {})[name] = value
    for values in sections.values():
        method = values.get("method", given.get("method"))
        if method != given.get("method", method) and values.keys() & {"front_end", "back_end"}:
            raise ValueError(f"{path} holds the parts of {method}; use {method}.launch.py")
    kept = {
        node: {"ros__parameters": {key: values[key] for key in values.keys() - given.keys()}}
        for node, values in sections.items()
    }
    with tempfile.NamedTemporaryFile("w", prefix="launch_params_", delete=False) as copy:
        yaml.safe_dump(kept, copy)
    return Path(copy.name)


def flattened(mapping, prefix=""):
    """Nested mappings as one, with dotted keys."""
    flat = {}
    for key, value in mapping.items():
        is_nested = isinstance(value, dict)
        flat |= flattened(value, f"{prefix}{key}.") if is_nested else {f"{prefix}{key}": value}
    return flat


def as_text(given, names):
    """The nodes parse text themselves, so that a path or an axis is never taken for a number."""
    return {name: ParameterValue(given[name], value_type=str) for name in names if name in given}


def is_true(given, name, default):
    """An argument's truth value."""
    text = given.get(name, str(default)).lower()
    if text not in ("true", "false", "1", "0"):
        raise ValueError(f"{name} must be true or false, not '{given[name]}'")
    return text in ("true", "1")
