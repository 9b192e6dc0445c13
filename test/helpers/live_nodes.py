"""Runs the three nodes as processes on the samples, and notes what ROS shows of them."""

import json

from released import read_parameters
from ros_probe import LATCHED, message_type, probing

NODES = {
    "odometry_node": "radar_odometry",
    "mapping_node": "radar_mapping",
    "player_node": "radar_player",
}
ROS_OWN = ("/rosout", "/parameter_events", "start_type_description_service")


def observe_nodes(folder, scans):
    """Play the stored bag, with the stored run's settings, and localise in the stored map.

    Returns:
        Each node's interface by the node's name, and the messages heard by topic.
    """
    settings = read_parameters(folder / "run" / "config.yaml") | {"base_frame": "base_link"}
    own = {
        "odometry_node": {"odom_frame": "odom", "publish_tf": True},
        "mapping_node": {"map_frame": "map", "map_path": str(folder / "run" / "map.safetensors")},
        # The player waits for a third subscriber, which we become once we have seen the graph.
        "player_node": {"input": str(folder / "bag"), "rate": 0.0, "subscribers": 3},
    }
    with probing() as probe:
        reports = probe.listen("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
        keyframes = probe.listen("radar_mapping/path", "nav_msgs/msg/Path", LATCHED)
        closures = probe.listen(
            "radar_mapping/closures", "visualization_msgs/msg/MarkerArray", LATCHED
        )
        cloud = probe.listen("radar_mapping/map", "sensor_msgs/msg/PointCloud2", LATCHED)
        for executable in NODES:
            values = settings | own[executable]
            probe.start(executable, {key: json.dumps(value) for key, value in values.items()})
        for name in NODES.values():
            probe.meet(name)

        # The nodes subscribe to some topics only once those have a publisher.
        probe.publisher("radar/configuration_data", "std_msgs/msg/String", subscribers=2)
        for topic, count in {"radar/scan": 2, "radar/info": 2, "imu": 1}.items():
            name = f"{probe.namespace}/{topic}"
            probe.until(lambda name=name, count=count: probe.node.count_subscribers(name) >= count)
        interface = {name: _interface_of(probe, name) for name in NODES.values()}

        probe.listen("radar/scan", "sensor_msgs/msg/Image")
        probe.until(lambda: len(probe.odometry) == scans and keyframes and closures and cloud)
        probe.until(lambda: len({report.status[0].name for report in reports}) >= 2)
        for status in (status for report in reports for status in report.status):
            node, _, job = status.name.rpartition("/")[2].partition(": ")
            keys = {f"{job}: {pair.key}" for pair in status.values}
            interface[node]["diagnostics"] = sorted(keys.union(interface[node]["diagnostics"]))
        return interface, probe.heard


def _interface_of(probe, name):
    """One line of text for each topic, service and parameter."""
    graph = probe.node
    where = (name, probe.namespace)

    def short(topic):
        return topic.removeprefix(f"{probe.namespace}/").removeprefix("global")

    def lines(pairs):
        return sorted(f"{short(key)} {types[0]}" for key, types in pairs if key not in ROS_OWN)

    publishes = [
        f"{short(topic)} {end.topic_type} {end.qos_profile.reliability.name.lower()} "
        f"{end.qos_profile.durability.name.lower()}"
        for topic, _ in graph.get_publisher_names_and_types_by_node(*where)
        for end in graph.get_publishers_info_by_topic(topic)
        if end.node_name == name and topic not in ROS_OWN
    ]
    services = [
        (service, types)
        for service, types in graph.get_service_names_and_types_by_node(*where)
        if not types[0].startswith(("rcl_interfaces/", "type_description_interfaces/"))
    ]
    listing = message_type("rcl_interfaces/srv/ListParameters")
    parameters = probe.call(f"{name}/list_parameters", listing, listing.Request()).result.names
    return {
        "publishes": sorted(publishes),
        "subscribes": lines(graph.get_subscriber_names_and_types_by_node(*where)),
        "services": lines(services),
        "parameters": sorted(set(parameters).difference(ROS_OWN)),
        "diagnostics": [],
    }
