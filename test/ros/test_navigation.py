"""What Nav2 needs of the mapping node: the grid, `initialpose` and a transform that it can use."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
import round_trip as trip
from map_server import load_as_nav2
from numpy.testing import assert_allclose, assert_array_equal
from requirements import require
from ros_probe import LATCHED, build, message_type, planar_pose, probing

from radar_odometry.config.node_settings import MapConfig
from radar_odometry.core.geometry import between, exp, inverse, se2
from radar_odometry.io.frames import StaticFrames, spatial
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.mapping.map_file import write_map
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.ros.map_transform import MapTransform
from radar_odometry.ros.recent_poses import RecentPoses
from tools.benchmark.mapping_scores import mismatch

Trigger = require("std_srvs.srv").Trigger
Click = message_type("geometry_msgs/msg/PoseWithCovarianceStamped")
SECOND = 10**9


def click(T_map_base, frame="map", stamp_ns=0):
    """As RViz sends it."""
    message = Click(header=build.header(stamp_ns, frame))
    message.pose.pose = build.pose(T_map_base)
    message.pose.covariance = np.diag([0.25, 0.25, 0, 0, 0, 0.0685]).ravel()
    return message


def cells_of(message):
    return np.reshape(message.data, (message.info.height, message.info.width))


@pytest.mark.slow
def test_clicks_choose_between_twin_streets_and_a_filters_transform_is_corrected(tmp_path):
    home = trip.well_mapped(0, 24)
    T_map_twin = se2(0.0, 300.0, 1.0)
    keyframes = home.keyframes + [replace(keyframe) for keyframe in home.keyframes]
    poses = np.concatenate([home.poses, T_map_twin @ home.poses])
    write_map(tmp_path / "map", replace(home, keyframes=keyframes, poses=poses))
    # So far from the base that a click which was taken for the radar's pose would find nothing.
    T_base_radar = se2(30.0, -4.0, 2.0)
    truth = trip.drive(1).truth
    T_map_base = between(trip.drive().truth.poses[0], truth.poses) @ inverse(T_base_radar)
    T_odom_base = se2(7.0, 5.0, -0.7) @ T_map_base  # The filter's, which our odometry never sees.

    with probing() as probe:
        heard = probe.listen("/tf", "tf2_msgs/msg/TFMessage")
        shared = {"sensor": "oxford", "base_frame": "base", "publish_tf": False}
        own = {"map_path": tmp_path / "map", "transform_tolerance": 1.0}
        process = probe.start("mapping_node", shared | own)
        probe.start("odometry_node", shared)
        probe.meet("radar_mapping")
        probe.meet("radar_odometry")
        probe.place(build.transforms(0, "base", "radar", spatial(T_base_radar)), subscribers=2)
        scans = probe.publisher("radar/scan", subscribers=2)
        filter_tf = probe.publisher("/tf", "tf2_msgs/msg/TFMessage", subscribers=2)
        clicks = probe.publisher("initialpose", Click)
        probe.report(lambda _, values: values.get("subscribers") == "2")

        def corrections():
            links = (m.transforms[0] for m in heard if m.transforms[0].header.frame_id == "map")
            return {header_stamp(link): link.transform for link in links}

        def drive(indices):
            """Returns the base's pose in the map, as a listener to both transforms finds it."""
            for index in indices:
                stamp_ns = int(truth.stamps_ns[index])
                link = build.transforms(stamp_ns, "odom", "base", spatial(T_odom_base[index]))
                probe.send(scans, [build.scan(trip.scan(index, 1), "radar")])
                probe.deliver(filter_tf, [link])
                probe.deliver(scans, [])
                probe.meet("radar_mapping")
            link = probe.until(lambda: corrections().get(stamp_ns + SECOND))
            return se2(*planar_pose(link.translation, link.rotation)) @ T_odom_base[index]

        for message in (click(T_map_twin @ T_map_base[2]), click(T_map_base[2], "odom")):
            probe.deliver(clicks, [message])
            probe.meet("radar_mapping")
        assert mismatch(drive(range(2, 12)), T_map_twin @ T_map_base[11])[0] < 0.5
        # This one is two seconds old, in which the vehicle has moved on.
        probe.deliver(clicks, [click(T_map_base[3], "/map", int(truth.stamps_ns[3]))])
        probe.meet("radar_mapping")
        assert mismatch(drive(range(12, 18)), T_map_base[17])[0] < 0.5
        probe.report(lambda _, values: values.get("initial_pose") == "accepted")

        grids = probe.listen("map", "nav_msgs/msg/OccupancyGrid", LATCHED)
        message = probe.until(lambda: grids)[-1]
        assert probe.call("radar_mapping/save_map", Trigger, Trigger.Request()).success
        assert process.stop() == 0 and "set RViz's Fixed Frame to map" in process.output

    saved = load_as_nav2(tmp_path / "map.yaml")
    origin = planar_pose(message.info.origin.position, message.info.origin.orientation)
    assert (message.header.frame_id, message.info.resolution) == ("map", saved.resolution)
    assert origin == [*saved.origin, 0]
    assert_array_equal(cells_of(message), saved.cells)
    assert set(np.unique(saved.cells)) == {-1, 0, 100}


@pytest.mark.parametrize("is_own", [True, False])
def test_a_filters_error_is_corrected_but_not_that_of_our_own_prediction(is_own):
    T_map_odom, T_on_tf = se2(3.0, 4.0, 0.5), se2(0.0, 0.0, 0.2)
    with probing() as probe:
        heard = probe.listen("/tf", "tf2_msgs/msg/TFMessage")
        output = MapTransform(probe.node, StaticFrames(), MapConfig())
        output.odom_frame, output.base_frame = "odom", "base"
        tf = probe.publisher("/tf", "tf2_msgs/msg/TFMessage", subscribers=2)
        predicted = probe.publisher("odom_predicted", "nav_msgs/msg/Odometry")
        T_predicted = T_on_tf if is_own else se2(0.0, 0.0, 0.1)
        stamps_ns = count(SECOND, SECOND // 30)

        def tick():
            header = (next(stamps_ns), "odom", "base")
            predicted.publish(build.odometry(*header, T_predicted))
            tf.publish(build.transforms(*header, spatial(T_on_tf)))

        probe.node.create_timer(1 / 30, tick)
        probe.until(lambda: len(heard) > 30)
        stamp_ns = header_stamp(heard[-10].transforms[0])
        output.publish(OdometryPose(stamp_ns, np.eye(3), np.eye(3)), T_map_odom)
        (link,) = probe.until(
            lambda: [m.transforms[0] for m in heard if m.transforms[0].header.frame_id == "map"]
        )
    expected = T_map_odom if is_own else T_map_odom @ inverse(T_on_tf)
    published = se2(*planar_pose(link.transform.translation, link.transform.rotation))
    assert_allclose(published, expected, atol=1e-6)


def test_a_pose_between_two_recent_ones_is_on_their_arc():
    twist = np.array([8.0, 0.5, 0.4])
    poses = RecentPoses()
    for seconds in (20, 21, 22):
        poses.add(seconds * SECOND, exp(seconds * twist))
    poses.add(22 * SECOND - 1000, np.eye(3))
    assert_allclose(poses.at(21_250_000_000), exp(21.25 * twist), atol=1e-9)
    assert poses.at(20 * SECOND - 1) is None and poses.at(22 * SECOND + 1) is None
    poses.add(121 * SECOND, np.eye(3))
    assert poses.at(20 * SECOND) is None and poses.at(21 * SECOND) is not None
    poses.add(5 * SECOND, np.eye(3))  # A bag has looped.
    assert poses.last_stamp_ns == 5 * SECOND and poses.at(21 * SECOND) is None
