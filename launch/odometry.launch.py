"""Starts the odometry node, and on request mapping, a player and RViz, for each method's file.

It imports nothing of radar_odometry, because `ros2 launch` may run in another Python than the
nodes. Any argument with a dot in its name is passed on as a setting, which the node checks.
"""

import inspect
import json
import runpy
import tempfile
from pathlib import Path
from types import SimpleNamespace

from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    ResetLaunchConfigurations,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription, LaunchDescriptionEntity

# A launch file belongs to no Python package, so it cannot import the files beside it.
checks = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("checks.py"))))
layout_file = runpy.run_path(str(Path(__file__).with_name("rviz_layout.py")))["layout_file"]

PACKAGE = "radar_odometry"
NODE_NAMES = {
    "odometry_node": "radar_odometry",
    "mapping_node": "radar_mapping",
    "player_node": "radar_player",
}

PARAMETERS = {
    "method": "The preset to start from",
    "front_end": "Overrides the method's front end",
    "back_end": "Overrides the method's back end",
    "sensor": "A known radar, for an input that does not describe itself",
    "odom_frame": "The fixed frame of the odometry",
    "base_frame": "The frame whose motion is published; default: the scan's own",
    "publish_tf": "Whether to publish the transform from odom_frame to base_frame",
    "predicted_rate": "Hz at which to publish the pose for the present; default: none",
    "view_frame": "A frame to add to TF at the radar; default: radar_view, with RViz",
}
MAP_PARAMETERS = {
    "map_path": "The map's file: loaded if it exists, and written on saving and at the end",
    "read_only": "Whether to only localise in the map's file, and never write it",
    "map_frame": "The fixed frame of the map",
    "save_period": "Seconds between saves of a map that has changed; 0: only at the end",
    "publish_grid": "Whether to publish the occupancy grid",
    "transform_tolerance": "Seconds by which to postdate the transform from map_frame to odom",
}
PLAYER_PARAMETERS = {
    "input": "A sequence folder, a bag or demo, to play; default: listen to a live radar",
    "rate": "Multiple of the recorded pace; 0: as fast as the node goes, losing no scan",
    "subscribers": "Subscribers to the scans that the player waits for; default: our nodes",
}
TOPICS = {
    "scan_topic": "radar/scan",
    "info_topic": "radar/info",
    "imu_topic": "imu",
    "wheel_topic": "wheel_speed",
    "gnss_topic": "gnss/fix",
}
OTHERS = {
    "config": "A ROS parameter file, such as a run's config.yaml",
    "namespace": "The namespace of the nodes and their topics",
    "use_sim_time": "Whether time comes from /clock; default: true with an input",
    "mapping": "Whether to close loops and publish a map; default: true with a map_path",
    "rviz": "Whether to open RViz",
    "shutdown_on_exit": "Whether to end with the odometry or the input; default: unless included",
}
ARGUMENTS = (
    PARAMETERS
    | MAP_PARAMETERS
    | PLAYER_PARAMETERS
    | {name: f"Remaps {topic}" for name, topic in TOPICS.items()}
    | OTHERS
)


def generate_launch_description():
    """An argument that is left empty leaves the choice to the parameter file or the node."""
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in ARGUMENTS.items()
    ]
    # The group keeps these defaults from a launch file that includes this one.
    return LaunchDescription([GroupAction([*arguments, OpaqueFunction(function=start)])])


def start(context):
    """The actions for the arguments that were given to this file, and not to its parent."""
    includes, parents = find_includes()
    visible = {name: value for name, value in context.launch_configurations.items() if value}
    names = argument_names(context, includes)
    if not includes or is_isolated(parents[0]):
        names = visible.keys()
    # A robot has one clock, so that argument alone is taken from the parent.
    given = {name: visible[name] for name in visible if name in names or name == "use_sim_time"}

    notes = checks.unknown_arguments(given, ARGUMENTS)
    # A parent may pass its own arguments along with ours, so there they are only named.
    if notes and is_top_level(parents):
        raise ValueError("; ".join(notes))
    if left_out := sorted((visible.keys() - given.keys()) & ARGUMENTS.keys()):
        notes.append(f"does not use {', '.join(left_out)}, which its include does not pass")
    move_global_parameters_to_files(context)
    ends_launch = checks.is_true(given, "shutdown_on_exit", default=is_top_level(parents))
    return [LogInfo(msg=f"{PACKAGE}: {n}") for n in notes] + nodes(context, given, ends_launch)


def nodes(context, given, ends_launch):
    """The processes for the given arguments. Their exits end the launch if `ends_launch`."""
    with_rviz = checks.is_true(given, "rviz", default=False)
    with_map = checks.is_true(given, "mapping", default="map_path" in given)
    with_input = "input" in given
    clock = {}
    if with_input or "use_sim_time" in given:
        clock["use_sim_time"] = checks.is_true(given, "use_sim_time", default=True)
    settings = select(given, [name for name in given if name in PARAMETERS or "." in name])
    if "config" in given:
        # The nodes read it, as the command line does. ROS's own parser refuses more files.
        settings["settings_file"] = str(Path(given["config"]).expanduser())
    if with_rviz:
        settings.setdefault("view_frame", view_frame(context, given))

    def on_exit(handler):
        return {"on_exit": handler} if ends_launch else {}

    actions = [node("odometry_node", settings | clock, given, **on_exit(end_launch))]
    if with_map:
        mapping = settings | clock | select(given, MAP_PARAMETERS)
        ending = on_exit(fail_launch if with_input else fail_launch_at_its_end)
        # It may need a while to save a large map.
        actions.append(node("mapping_node", mapping, given, sigterm_timeout="60", **ending))
    if with_input:
        playback = ({"subscribers": 2} if with_map else {}) | select(given, PLAYER_PARAMETERS)
        # With RViz open, the result stays on the screen after the last scan.
        ending = on_exit(fail_launch if with_rviz else end_launch)
        actions.append(node("player_node", settings | playback, given, **ending))
    if with_rviz:
        fixed = given.get("map_frame", "map") if with_map else given.get("odom_frame", "odom")
        template = Path(FindPackageShare(PACKAGE).perform(context)) / "rviz" / "odometry.rviz"
        layout = layout_file(template, fixed, settings["view_frame"], with_map)
        viewer = Node(
            package="rviz2",
            executable="rviz2",
            arguments=["-d", str(layout)],
            namespace=given.get("namespace"),
            parameters=[clock] if clock else None,
            **on_exit(end_launch_with_rviz if with_input else None),
        )
        # First, so that if RViz is not installed, the launch fails before any node has started.
        actions[:0] = [viewer, LogInfo(msg=f"RViz's layout is {layout}; Ctrl-S there keeps yours")]
    return actions


def node(executable, parameters, given, **options):
    """One of our nodes.

    Its parameters stand under its own name. Under `/**`, ROS would let them lose to a parent's
    parameter file, and the node would take an unknown one for another node's.
    """
    pattern = f"/**/{NODE_NAMES[executable]}"
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=given.get("namespace"),
        parameters=[write_parameters(pattern, parameters)] if parameters else None,
        remappings=[(topic, given[name]) for name, topic in TOPICS.items() if name in given],
        output="screen",
        **options,
    )


def view_frame(context, given):
    """The frame that RViz follows. TF has no namespaces, so its name holds ours."""
    parents = context.launch_configurations.get("ros_namespace", "")
    path = f"{parents}/{given.get('namespace', '')}/radar_view"
    return "/".join(filter(None, path.split("/")))


def fail_launch(event, _):
    """End the launch with an error if the node failed, even while it is already ending."""
    if checks.has_failed(event.returncode):
        raise RuntimeError(f"{event.process_name} failed; see its error above")


def end_launch(event, context):
    """End the launch after a node, with an error if the node failed."""
    fail_launch(event, context)
    return Shutdown()


def end_launch_with_rviz(event, context):
    """End a replay when its window closes. RViz may crash after Ctrl-C, which harms nothing."""
    return None if context.is_shutdown else end_launch(event, context)


def fail_launch_at_its_end(event, context):
    """Keep a vehicle's odometry running without this node, but do not end as if all was well."""
    if context.is_shutdown:
        return fail_launch(event, context)

    # Not at the shutdown itself, where an error would keep launch from stopping the other nodes.
    def report(*_):
        return fail_launch(event, context) if context.is_shutdown else None

    return RegisterEventHandler(OnProcessExit(on_exit=report))


def find_includes():
    """The includes that led into this folder, and the entities around those, from the inside out.

    Launch keeps the arguments of all files in one dictionary, with no record of whose they are.
    But it visits entities depth-first, so those that enclose this one are on the call stack.
    """
    visited = [frame.frame.f_locals.get("entity") for frame in inspect.stack(context=0)]
    includes = []
    parents = []
    for entity in visited:
        if isinstance(entity, IncludeLaunchDescription) and is_our_file(entity):
            includes.append(entity)
            parents = []
        elif includes and isinstance(entity, LaunchDescriptionEntity):
            parents.append(entity)
    return includes, parents


def is_our_file(include):
    """Whether it includes this file, or a method's beside it."""
    return Path(include.launch_description_source.location).parent == Path(__file__).parent


def argument_names(context, includes):
    """The names of the arguments that the includes pass."""
    names = (name for include in includes for name, _ in include.launch_arguments)
    return {perform_substitutions(context, normalize_to_list_of_substitutions(n)) for n in names}


def is_isolated(parent):
    """Whether it is a group with `forwarding=False`, whose arguments are all meant for us."""
    entities = parent.get_sub_entities() if isinstance(parent, GroupAction) else []
    return any(isinstance(entity, ResetLaunchConfigurations) for entity in entities)


def is_top_level(parents):
    """Whether we are all that is launched: `ros2 launch` makes a description of one include."""
    if any(isinstance(parent, IncludeLaunchDescription) for parent in parents):
        return False
    return all(len(p.entities) == 1 for p in parents if isinstance(p, LaunchDescription))


def move_global_parameters_to_files(context):
    """Give the nodes a parent's `SetParameter` under `/**`, where they pass over unknown names.

    It would reach them as `-p`, which they refuse. The change ends with our group.
    """
    context.launch_configurations["global_params"] = [
        write_parameters("/**", dict([item])) if isinstance(item, tuple) else item
        for item in context.launch_configurations.get("global_params", [])
    ]


def write_parameters(pattern, parameters):
    """Write a parameter file with one section, and return its path.

    JSON is YAML with all text in quotes, so ROS never takes a path or an axis for a number.
    """
    options = {"prefix": "launch_arguments_", "encoding": "utf-8", "delete": False}
    with tempfile.NamedTemporaryFile("w", **options) as file:
        json.dump({pattern: {"ros__parameters": parameters}}, file, ensure_ascii=False)
    return file.name


def select(given, names):
    """Those of the arguments that were given. They stay text, which the nodes parse."""
    return {name: given[name] for name in names if name in given}
