"""A robot that uses a release's nodes, topics, services and parameters keeps working."""

from importlib.metadata import distribution

import numpy as np
import pytest
from live_nodes import NODES, observe_nodes
from numpy.testing import assert_allclose


@pytest.fixture(scope="module")
def observed(stored, expected):
    return observe_nodes(stored, len(expected["stamps_ns"]))


def test_each_nodes_executable_loads():
    scripts = distribution("radar_odometry").entry_points
    assert all(callable(scripts[executable].load()) for executable in NODES)


@pytest.mark.parametrize(
    "kind", ["publishes", "subscribes", "services", "parameters", "diagnostics"]
)
def test_each_node_keeps_its_interface(released, observed, kind):
    interface, _ = observed
    missing = [
        f"{node}: {line}"
        for node, old in released["nodes"].items()
        for line in old[kind]
        if line not in interface[node][kind]
    ]
    assert not missing


def test_a_stored_bag_plays_and_gives_the_odometry_of_the_base(observed, expected):
    _, heard = observed
    last = heard["odom"][-1]
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
    assert last.header.stamp.sec * 10**9 + last.header.stamp.nanosec == expected["stamps_ns"][-1]
    T_base_radar = np.eye(3)
    T_base_radar[:2, 2] = np.array(expected["mount"])[:2, 3]
    T_world_base = np.array(expected["truth"]) @ np.linalg.inv(T_base_radar)
    T_odom_base = np.linalg.inv(T_world_base[0]) @ T_world_base[-1]
    position = last.pose.pose.position
    assert_allclose([position.x, position.y], T_odom_base[:2, 2], atol=0.15)


def test_the_mapping_node_shows_all_of_a_stored_map(observed, expected):
    _, heard = observed
    path = heard["radar_mapping/path"][0]
    places = [[pose.pose.position.x, pose.pose.position.y] for pose in path.poses]
    assert path.header.frame_id == "map"
    assert_allclose(places[: len(expected["keyframes"])], expected["keyframes"], atol=1e-6)
    lines = heard["radar_mapping/closures"][0].markers[0]
    assert len(lines.points) >= 2 * len(expected["closures"])
    assert heard["radar_mapping/map"][0].width >= expected["map_points"]
