import signal
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
import round_trip as trip
import yaml
from requirements import require
from ros_probe import BEST_EFFORT, LATCHED, build, planar_pose, probing

from radar_odometry import Status
from radar_odometry.config import Config
from radar_odometry.config.node_settings import MapConfig
from radar_odometry.core.geometry import between, se2
from radar_odometry.io.frames import FLIP, spatial
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.mapping.map_file import read_map, write_map
from radar_odometry.mapping.map_store import MapStore
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.ros.grid_output import GridOutput
from radar_odometry.ros.map_saver import MapSaver
from radar_odometry.ros.scan_pairs import ScanPairs
from tools.benchmark.mapping_scores import mismatch

Trigger = require("std_srvs.srv").Trigger
Clock = require("rosgraph_msgs.msg").Clock
Odometry = require("nav_msgs.msg").Odometry
NavSatFix = require("sensor_msgs.msg").NavSatFix
NavSatStatus = require("sensor_msgs.msg").NavSatStatus

TYPES = {
    "PointCloud2": "sensor_msgs/msg/PointCloud2",
    "Path": "nav_msgs/msg/Path",
    "MarkerArray": "visualization_msgs/msg/MarkerArray",
    "Map": "nav_msgs/msg/OccupancyGrid",
}


@pytest.fixture
def probe():
    with probing() as probe:
        yield probe


def start(probe, path, odometry=(), mapping=()):
    """Both nodes. Returns the mapping node's process, and the publisher of scans."""
    probe.listen("/tf", "tf2_msgs/msg/TFMessage")
    process = probe.start("mapping_node", {"map_path": path, "sensor": "oxford", **dict(mapping)})
    probe.start("odometry_node", {"method": "scan_to_map", "sensor": "oxford", **dict(odometry)})
    probe.meet("radar_mapping")
    probe.meet("radar_odometry")
    publisher = probe.publisher("radar/scan", subscribers=2)
    probe.report(lambda _, values: values.get("subscribers") == "2")  # We, and the mapping node.
    return process, publisher


def corrections(probe):
    """`T_map_odom` by stamp."""
    links = [message.transforms[0] for message in probe.heard["/tf"]]
    return {
        header_stamp(link): se2(*planar_pose(link.transform.translation, link.transform.rotation))
        for link in links
        if (link.header.frame_id, link.child_frame_id) == ("map", "odom")
    }


def send(probe, publisher, scans, placed_from):
    """Each scan in turn; from `placed_from` on, once the one before it has been placed."""
    for index, scan in enumerate(scans):
        probe.send(publisher, [build.scan(scan, "radar")])
        if index >= placed_from:
            probe.until(lambda scan=scan: scan.stamp_ns in corrections(probe))
        else:  # The newest scan wins, so the next must not overtake this one.
            probe.deliver(publisher, [])
            probe.meet("radar_mapping")


def status(probe, publisher, scan, words):
    """The mapping node's report. Copies of a scan are dropped, but keep the radar from silence."""
    timer = probe.node.create_timer(0.5, lambda: publisher.publish(build.scan(scan, "radar")))
    report = probe.report(lambda message, _: message == words)
    probe.node.destroy_timer(timer)
    return report


def last_pose(probe):
    return corrections(probe)[header_stamp(probe.odometry[-1])] @ se2(*probe.poses()[-1])


def is_free(grid, points):
    """Whether a message's grid covers the points (N, 2), and has them free."""
    info = grid.info
    cells = (points - [info.origin.position.x, info.origin.position.y]) // info.resolution
    is_covered = ((cells >= 0) & (cells < [info.width, info.height])).all()
    return is_covered and not np.asarray(grid.data)[cells.astype(int) @ [1, info.width]].any()


def test_it_maps_across_a_reset_fills_the_rviz_displays_and_saves(probe, tmp_path):
    layout = yaml.safe_load((Path(__file__).parents[2] / "rviz" / "odometry.rviz").read_text())
    manager = layout["Visualization Manager"]
    shown = {
        display["Topic"]["Value"]: display["Class"].partition("/")[2]
        for display in manager["Displays"]
        if display.get("Topic", {}).get("Durability Policy") == "Transient Local"
    }
    cloud, path, closures, grid = (
        probe.listen(topic, TYPES[name], LATCHED) for topic, name in shown.items()
    )
    captions = probe.listen("radar_mapping/status", TYPES["MarkerArray"])
    file, truth = tmp_path / "street.map", trip.drive().truth.poses
    process, publisher = start(probe, file)
    refusal = probe.call("radar_mapping/save_map", Trigger, Trigger.Request())
    assert not refusal.success and "no scan has been mapped" in refusal.message

    send(probe, publisher, trip.scans(0, 14), placed_from=1)
    assert probe.call("radar_odometry/reset", Trigger, Trigger.Request()).success
    assert probe.call("radar_mapping/save_map", Trigger, Trigger.Request()).success
    early = len(read_map(file))
    send(probe, publisher, trip.scans(14), placed_from=0)
    metres, degrees = mismatch(last_pose(probe), between(truth[0], truth[-1]))
    assert metres < 0.3 and degrees < 0.5

    report = status(probe, publisher, trip.scans()[-1], "mapping")
    keyframes, loops = int(report["keyframes"]), int(report["loops"])
    assert report["level"] == 0 and loops >= 2 and keyframes > early
    probe.until(lambda: path and len(path[-1].poses) == keyframes)
    probe.until(lambda: closures and len(closures[-1].markers[0].points) == 2 * loops)
    assert probe.until(lambda: cloud)[-1].header.frame_id == "map" and cloud[-1].width > 1000
    assert probe.until(lambda: grid)[-1].header.frame_id == "map"
    driven = np.array([[p.pose.position.x, p.pose.position.y] for p in path[-1].poses])
    probe.until(lambda: is_free(grid[-1], driven))
    assert any("mapping, within" in c.markers[0].text and c.markers[1].points for c in captions)
    # RViz forgets all this on a Reset, and keeps its subscriptions.
    for heard in (cloud, path, closures, grid):
        heard.clear()
    probe.until(lambda: cloud and path and closures and grid)
    tools = {tool["Class"].partition("/")[2]: tool for tool in manager["Tools"]}
    clicks = probe.node.resolve_topic_name(tools["SetInitialPose"]["Topic"]["Value"])
    (listener,) = probe.node.get_subscriptions_info_by_topic(clicks)
    assert listener.topic_type == "geometry_msgs/msg/PoseWithCovarianceStamped"
    assert process.stop() == 0 and len(read_map(file)) >= keyframes


@pytest.mark.slow
def test_a_base_under_an_upside_down_radar_is_localised_in_a_saved_map(probe, tmp_path):
    file, T_base_radar = tmp_path / "street.map", se2(1.5, -0.4, 0.6)
    write_map(file, trip.mapped().map)
    content = file.read_bytes()
    process, publisher = start(probe, file, {"base_frame": "base"})
    probe.place(build.transforms(0, "base", "radar", spatial(T_base_radar) @ FLIP), subscribers=2)

    # Upside down, the antenna passes the same places at mirrored azimuths.
    scans = [replace(scan, azimuths=-scan.azimuths) for scan in trip.scans(4, 16, visit=1)]
    send(probe, publisher, scans, placed_from=9)
    true = between(trip.drive().truth.poses[0], trip.drive(1).truth.poses[15])
    metres, degrees = mismatch(last_pose(probe) @ T_base_radar, true)
    assert metres < 0.4 and degrees < 0.5
    assert status(probe, publisher, scans[-1], "localized in the saved map")["level"] == 0
    assert process.stop() == 0 and file.read_bytes() == content


@pytest.mark.slow
def test_gnss_ties_a_map_that_is_saved_as_it_grows_and_on_a_hang_up(probe, tmp_path):
    file = tmp_path / "street.map"
    process, publisher = start(probe, file, mapping={"save_period": 1.0})
    send(probe, publisher, trip.scans(0, 8), placed_from=1)
    probe.until(file.exists)
    early = read_map(file)

    truth = trip.drive().truth
    fixes = [
        NavSatFix(
            header=build.header(stamp_ns, "radar"),
            status=NavSatStatus(status=NavSatStatus.STATUS_FIX),
            latitude=latitude,
            longitude=longitude,
        )
        for stamp_ns, (latitude, longitude) in zip(
            truth.stamps_ns[:20].tolist(), trip.degrees_of(truth.poses[:20, :2, 2]), strict=True
        )
    ]
    receiver = probe.node.create_publisher(NavSatFix, "gnss/fix", 100)
    probe.until(receiver.get_subscription_count)
    probe.meet("radar_mapping")
    probe.deliver(receiver, fixes)
    send(probe, publisher, trip.scans(8, 20), placed_from=0)
    process.process.send_signal(signal.SIGHUP)
    assert process.process.wait(60) == 0
    saved = read_map(file)
    origin = saved.georeference.to_degrees(np.zeros((1, 2)))
    assert trip.metres_apart(origin, trip.degrees_of(truth.poses[:1, :2, 2])) < 0.5
    assert len(saved) > len(early) and read_map(tmp_path / "street.map.bak")


@pytest.mark.slow
def test_a_read_only_map_gives_poses_and_fixes_until_the_radar_is_silent(probe, tmp_path):
    file = tmp_path / "street.map"
    write_map(file, trip.on_earth(0, 8))
    content = file.read_bytes()
    poses = probe.listen("radar_mapping/pose", "geometry_msgs/msg/PoseWithCovarianceStamped")
    fixes = probe.listen("radar_mapping/fix", "sensor_msgs/msg/NavSatFix")
    process, publisher = start(probe, file, mapping={"read_only": True})
    send(probe, publisher, trip.scans(0, 6, visit=1), placed_from=3)
    last_ns = trip.scan(5, 1).stamp_ns
    probe.until(lambda: all(m and header_stamp(m[-1]) == last_ns for m in (poses, fixes)))
    true = trip.drive(1).truth.poses[5]
    pose = poses[-1].pose
    found = se2(*planar_pose(pose.pose.position, pose.pose.orientation))
    assert mismatch(found, between(trip.drive().truth.poses[0], true))[0] < 0.2
    assert poses[-1].header.frame_id == "map" and 0 < pose.covariance[0] < 0.2**2
    degrees = np.array([[fixes[-1].latitude, fixes[-1].longitude]])
    assert trip.metres_apart(degrees, trip.degrees_of(true[None, :2, 2])) < 0.4
    assert probe.report(lambda _, values: values.get("status") == "lost")["level"] > 0

    send(probe, publisher, trip.scans(6, 20, visit=1), placed_from=0)
    report = probe.report(lambda _, values: values.get("status") == "outside")
    assert int(report["keyframes"]) > len(trip.on_earth(0, 8))
    assert not probe.call("radar_mapping/save_map", Trigger, Trigger.Request()).success
    assert process.stop() == 0 and file.read_bytes() == content


@pytest.mark.slow
def test_a_pose_grows_old_no_faster_than_simulated_time_runs(probe, tmp_path):
    write_map(file := tmp_path / "street.map", trip.mapped(8).map)
    captions = probe.listen("radar_mapping/status", TYPES["MarkerArray"])
    _, publisher = start(probe, file, mapping={"use_sim_time": True})
    clock = probe.publisher("/clock", Clock, BEST_EFFORT)
    last = trip.scan(4)
    clock.publish(Clock(clock=build.time(last.stamp_ns)))
    probe.meet("radar_mapping")
    send(probe, publisher, trip.scans(0, 5), placed_from=3)
    for _ in range(5):  # The reports are a second apart.
        assert probe.report(lambda _, values: "loops" in values)["status"] == "localized"

    # Copies of the last scan show that the radar is alive, but get no odometry.
    probe.node.create_timer(0.5, lambda: publisher.publish(build.scan(last, "radar")))
    clock.publish(Clock(clock=build.time(last.stamp_ns + 3 * 10**9)))
    lost = probe.until(lambda: [c for c in captions if "lost" in c.markers[0].text])
    caption, ellipse = lost[0].markers
    assert "within" not in caption.text and ellipse.action == ellipse.DELETE


@pytest.mark.slow
def test_silent_odometry_is_an_error_until_it_speaks(probe):
    probe.start("mapping_node", {"sensor": "oxford"})
    probe.meet("radar_mapping")
    odometry = probe.publisher("odom", Odometry)
    publisher = probe.publisher("radar/scan")
    scans = cycle(trip.scans(0, 24))
    probe.node.create_timer(0.25, lambda: publisher.publish(build.scan(next(scans), "radar")))
    probe.complaint("odom is silent")

    message = Odometry(child_frame_id="radar")
    probe.node.create_timer(0.25, lambda: odometry.publish(message))
    assert "start a new map" in probe.report(lambda text, _: "no odometry" not in text)["message"]


def test_a_fault_in_saving_ends_with_the_next_save_that_succeeds(probe, tmp_path):
    store = MapStore(tmp_path / "disk" / "street.map", is_read_only=False)
    grid = GridOutput(probe.node, Config().mapping, MapConfig())
    saver = MapSaver(probe.node, trip.mapped(8), store, grid)
    (tmp_path / "disk").touch()
    saver.save_changes()
    assert "not being saved" in saver.fault
    (tmp_path / "disk").unlink()
    assert probe.call("probe/save_map", Trigger, Trigger.Request()).success
    assert not saver.fault


def test_a_corrupt_map_stops_the_node_with_one_line_and_is_kept(probe, tmp_path):
    (file := tmp_path / "broken.map").write_bytes(b"half a map")
    process = probe.start("mapping_node", {"map_path": file})
    assert process.process.wait(60) == 1 and file.read_bytes() == b"half a map"
    assert f"error: {file} is corrupt" in process.output and "Traceback" not in process.output


def test_a_pose_waits_for_its_scan_unless_a_later_scan_has_come():
    scans, pairs = trip.scans(0, 3), ScanPairs()
    pairs.poses.extend(OdometryPose(s.stamp_ns + 1000, np.eye(3), np.eye(3)) for s in scans)
    assert not list(pairs.take())
    pairs.scans.append(scans[1])
    assert [scan for scan, _ in pairs.take()] == [None, scans[1]]
    pairs.scans.append(scans[2])
    assert [scan for scan, _ in pairs.take()] == [scans[2]]


def test_a_pose_with_a_mended_stamp_finds_its_late_scan():
    scans, pairs = trip.scans(0, 3), ScanPairs()
    late = [replace(scan, stamp_ns=scan.stamp_ns + 250_000_000) for scan in scans]
    pairs.scans.extend(late)
    pairs.poses.extend(OdometryPose(scan.stamp_ns, np.eye(3), np.eye(3)) for scan in scans)
    for scan, arrived in zip(scans, late, strict=True):
        pairs.sweep_times.append((scan.stamp_ns, arrived.stamp_ns, Status.TRACKING))
        assert [found for found, _ in pairs.take()] == [arrived]
