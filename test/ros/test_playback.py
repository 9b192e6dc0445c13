"""Player and odometry node as two processes."""

from pathlib import Path

import numpy as np
import pytest
import recordings as r
import yaml
from numpy.testing import assert_allclose
from requirements import methods
from ros_probe import build, planar_pose, probing

from radar_odometry import Odometry, open_sequence
from radar_odometry.config import DEFAULT_METHOD
from radar_odometry.core.geometry import inverse, se2, xy_yaw
from radar_odometry.io.bags.bag_writer import write_bag
from radar_odometry.io.navtech.driver import header_stamp

RVIZ_TYPES = {
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "Path": "nav_msgs/msg/Path",
    "Odometry": "nav_msgs/msg/Odometry",
    "Image": "sensor_msgs/msg/Image",
}
PLANAR = np.ix_([0, 1, 5], [0, 1, 5])


@pytest.fixture
def probe():
    with probing() as probe:
        yield probe


def offline(path, method):
    odometry, estimates = Odometry.from_method(method), []
    for scan, readings in open_sequence(path).with_gyro():
        for reading in readings:
            odometry.add_gyro(*reading)
        estimates.append(odometry.process(scan))
    return estimates


def play(probe, path, method):
    """Start node and player together, as launch does. Returns the node and the offline result."""
    node = probe.start("odometry_node", {"method": method})
    player = probe.start("player_node", {"input": path, "rate": 0, "subscribers": 2})
    estimates = offline(path, method)
    probe.meet()
    probe.listen("radar/scan", RVIZ_TYPES["Image"])  # The second subscriber starts the drive.
    probe.until(lambda: len(probe.odometry) == len(estimates) and player.process.poll() == 0)
    assert "no odometry came" not in player.output
    return node, estimates


def nanoseconds(tick):
    return tick.clock.sec * 10**9 + tick.clock.nanosec


def poses_of(estimates):
    return xy_yaw(np.array([estimate.T_odom_radar for estimate in estimates]))


@pytest.mark.parametrize("method", methods(quick=(DEFAULT_METHOD, "hero", "orora")))
def test_each_real_scan_gives_odometry_tf_and_markers_with_the_offline_pose(
    probe, oxford_sequence, method
):
    transforms = probe.listen("/tf", "tf2_msgs/msg/TFMessage")
    markers = probe.listen("radar_odometry/keypoints", RVIZ_TYPES["MarkerArray"])
    node, estimates = play(probe, oxford_sequence, method)
    probe.until(lambda: len(transforms) == len(markers) == 8)

    assert_allclose(probe.poses(), poses_of(estimates), atol=1e-6)
    for odometry, tf, estimate in zip(probe.odometry, transforms, estimates, strict=True):
        (link,) = tf.transforms
        for message in (odometry, link):
            assert header_stamp(message) == estimate.stamp_ns
            assert (message.header.frame_id, message.child_frame_id) == ("odom", "radar")
        pose = planar_pose(link.transform.translation, link.transform.rotation)
        assert_allclose(pose, xy_yaw(estimate.T_odom_radar), atol=1e-6)
        linear, angular = odometry.twist.twist.linear, odometry.twist.twist.angular
        assert_allclose([linear.x, linear.y, angular.z], estimate.twist, atol=1e-6)
        for field, expected in (
            (odometry.pose, estimate.pose_covariance),
            (odometry.twist, estimate.twist_covariance),
        ):
            assert_allclose(field.covariance.reshape(6, 6)[PLANAR], expected, atol=1e-8)
    shown = {marker.ns for marker in markers[-1].markers if marker.points}
    assert {"inliers", "uncertainty"} <= shown or {"rotation_inliers", "keyframes"} <= shown
    assert node.stop() == 0 and "Traceback" not in node.output


@pytest.mark.parametrize("dataset", ["oxford", "boreas"])
def test_a_converted_bag_gives_the_datasets_poses(probe, request, tmp_path, dataset):
    if dataset == "oxford":
        source = request.getfixturevalue("oxford_sequence")
    else:
        source = r.write_boreas(tmp_path, "boreas_road_trip", shift_s=40_000_000)
    sequence = open_sequence(source)
    write_bag(tmp_path / "bag", sequence, sequence.with_gyro())
    probe.listen("radar/scan", RVIZ_TYPES["Image"])  # As a recorder does, before the node is up.
    probe.start("odometry_node", {"method": r.METHOD, "base_frame": "hull"})
    player = probe.start("player_node", {"input": tmp_path / "bag", "rate": 0})
    # The first scan waits for the mount, so no odometry is sent before the node has found us.
    probe.meet()
    probe.place(build.transforms(0, "hull", sequence.frame, np.eye(4)))
    probe.until(lambda: len(probe.odometry) == len(sequence) and player.process.poll() == 0)
    assert_allclose(probe.poses(), poses_of(offline(source, r.METHOD)), atol=1e-6)


@pytest.mark.slow
def test_the_player_sends_the_gyro_and_the_node_uses_it_as_offline(probe, tmp_path):
    drive = r.write_oxford(tmp_path / "drive")
    _, estimates = play(probe, drive, DEFAULT_METHOD)
    sent = sum(len(readings) for _, readings in open_sequence(drive).with_gyro())
    assert probe.report(lambda *_: True)["gyro"] == str(sent)
    assert_allclose(probe.poses(), poses_of(estimates), atol=1e-6)


def test_paced_playback_runs_the_clock_and_fills_every_rviz_display(probe, tmp_path):
    layout = yaml.safe_load((Path(__file__).parents[2] / "rviz" / "odometry.rviz").read_text())
    displays = [d for d in layout["Visualization Manager"]["Displays"] if "Topic" in d]
    displays = [d for d in displays if d["Topic"]["Value"].startswith(("odom", "radar_odometry/"))]
    types = {d["Topic"]["Value"]: RVIZ_TYPES[d["Class"].partition("/")[2]] for d in displays}
    for topic in types.keys() - {"odom"}:
        probe.listen(topic, types[topic])
    clock = probe.listen("/clock", "rosgraph_msgs/msg/Clock")
    root = r.write_mulran(tmp_path, oxford_form=True)
    shared = {"base_frame": "base_link", "sensor": "oxford"}
    player = probe.start("player_node", shared | {"input": root, "rate": 0.5, "subscribers": 2})
    probe.start_odometry(shared | {"use_sim_time": True})
    assert probe.complaint("no /clock")["level"] > 0
    probe.listen("radar/scan", RVIZ_TYPES["Image"])  # The second subscriber starts the drive.
    last_ns = r.scans()[-1].stamp_ns
    probe.until(lambda: player.process.poll() == 0 and all(probe.heard[topic] for topic in types))
    paths = probe.heard["radar_odometry/path"]
    probe.until(lambda: header_stamp(paths[-1]) == header_stamp(probe.odometry[-1]) == last_ns)
    probe.until(lambda: clock and nanoseconds(clock[-1]) > last_ns)

    assert set(types.values()) == set(RVIZ_TYPES.values())
    for display in displays:
        (offer,) = probe.node.get_publishers_info_by_topic(
            f"{probe.namespace}/{display['Topic']['Value']}"
        )
        assert offer.qos_profile.reliability.name == display["Topic"]["Reliability Policy"].upper()
        assert offer.qos_profile.durability.name == display["Topic"]["Durability Policy"].upper()
    captions = [array.markers[0] for array in probe.heard["radar_odometry/status"]]
    assert any(c.header.frame_id == "base_link" and c.text.split()[0] != "no" for c in captions)
    ticks = [nanoseconds(tick) for tick in clock]
    assert ticks == sorted(ticks) and len(ticks) > len(r.scans())
    assert paths[-1].poses[-1].pose == probe.odometry[-1].pose.pose

    mount = se2(1.5, -0.04, np.radians(0.9))
    # At a set pace, a node that is held up skips scans, and perhaps the first.
    truth = r.drive().truth
    true = r.relative(
        truth.at(np.array([header_stamp(m) for m in probe.odometry])) @ inverse(mount)
    )
    assert probe.odometry[-1].child_frame_id == "base_link"
    assert_allclose(probe.poses()[-1], true[-1], atol=0.3)


@pytest.mark.parametrize(
    ("name", "parameters", "cause"),
    [
        ("odometry_node", {"motion.desekw": False}, "did you mean 'motion.deskew'"),
        ("odometry_node", {"radar.range_resolution": 438}, "must be between"),
        ("player_node", {"input": "absent"}, "does not exist"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_one_line(probe, name, parameters, cause):
    node = probe.start(name, parameters)
    assert node.process.wait(120) == 1
    assert len(node.output.splitlines()) == 1 and cause in node.output


@pytest.mark.slow
@pytest.mark.parametrize("is_published", [False, True])
def test_a_base_that_the_input_does_not_know_must_be_placed_by_tf(probe, tmp_path, is_published):
    scans = probe.listen("radar/scan", RVIZ_TYPES["Image"])
    player = probe.start("player_node", {"input": r.write_oxford(tmp_path), "base_frame": "cab"})
    if is_published:
        probe.place(build.transforms(0, "cab", "radar", np.eye(4)))
        probe.until(lambda: scans)
    else:
        assert player.process.wait(120) == 1 and "on the base_frame 'cab'" in player.output


@pytest.mark.slow
def test_ctrl_c_ends_a_player_cleanly_in_mid_drive(probe):
    scans = probe.listen("radar/scan", RVIZ_TYPES["Image"])
    player = probe.start("player_node", {"input": "demo"})
    probe.until(lambda: len(scans) > 1)
    assert player.stop() == 0 and "Traceback" not in player.output


def test_ctrl_c_ends_a_node_cleanly_while_it_is_still_starting(probe, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    node = probe.start("odometry_node", {})
    probe.until(lambda: " numpy" in node.output)
    assert node.stop() == 0 and "Traceback" not in node.output
