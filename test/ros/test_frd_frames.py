"""The nodes with an upright radar whose TF frame has z down. The drive bends left."""

import numpy as np
import pytest
import recordings as r
from bags import FOMO_LINKS, Recorder
from numpy.testing import assert_allclose
from ros_probe import LATCHED, build, message_type, probing
from scipy.spatial import KDTree

from radar_odometry import Odometry
from radar_odometry.config import DEFAULT_METHOD
from radar_odometry.core.geometry import inverse, se2, xy_yaw
from radar_odometry.io.frames import FLIP, StaticFrames, spatial
from radar_odometry.mapping.keyframe import deskewed_peaks
from radar_odometry.mapping.map_file import read_map

Trigger = message_type("std_srvs/srv/Trigger")


def poses_with_gyro():
    """(N, 3, 3): the radar's poses as offline odometry finds them."""
    odometry = Odometry.from_method(DEFAULT_METHOD)
    for reading in r.gyro():
        odometry.add_gyro(*reading)
    return np.array([odometry.process(scan).T_odom_radar for scan in r.scans()])


def tf_message(links):
    transforms = [build.transforms(0, *link).transforms[0] for link in links]
    message = build.transforms(0, *links[0])
    message.transforms = transforms
    return message


def test_fomos_frames_need_no_setting_for_the_base_the_gyro_and_the_displays():
    with probing() as probe:
        static = probe.listen("/tf_static", "tf2_msgs/msg/TFMessage", LATCHED)
        clouds = probe.listen("radar_odometry/points", "sensor_msgs/msg/PointCloud2")
        settings = {"method": DEFAULT_METHOD, "sensor": "oxford", "base_frame": "base_link"}
        node = probe.start_odometry(settings)
        probe.place(tf_message(FOMO_LINKS), subscribers=2)
        imu = probe.publisher("imu", "sensor_msgs/msg/Imu")
        probe.deliver(imu, [build.imu(reading, "vectornav") for reading in r.gyro()])
        scans = [build.scan(scan, "b_scan_extended") for scan in r.scans()]
        probe.send(probe.publisher("radar/scan"), scans)
        probe.until(lambda: clouds and len(static) == 2)
        assert "FoMo's FRD frame" in node.output

    T_base_radar = se2(-0.92, 0, np.pi)
    expected = xy_yaw(T_base_radar @ poses_with_gyro() @ inverse(T_base_radar))
    assert_allclose(probe.poses(), expected, atol=1e-5)
    frames = StaticFrames()
    for message in static:
        frames.add_message(message)
    T_base_cloud = frames.lookup("base_link", clouds[0].header.frame_id)
    assert_allclose(T_base_cloud[:3, :3], spatial(T_base_radar)[:3, :3], atol=1e-9)


@pytest.mark.slow
def test_both_nodes_follow_the_setting_without_a_base_frame(tmp_path):
    with probing() as probe:
        settings = {"sensor": "oxford", "source.z_down": "frd"}
        probe.start("mapping_node", settings | {"map_path": tmp_path / "bend.map"})
        probe.start_odometry(settings | {"method": DEFAULT_METHOD})
        probe.meet("radar_mapping")
        probe.place(build.transforms(0, "hull", "radar", FLIP), subscribers=2)
        imu = probe.publisher("imu", "sensor_msgs/msg/Imu")
        probe.deliver(imu, [build.imu(reading, "hull") for reading in r.gyro()])
        publisher = probe.publisher("radar/scan", subscribers=2)
        probe.report(lambda _, values: values.get("subscribers") == "2")
        for scan in r.scans():
            probe.send(publisher, [build.scan(scan, "radar")])
            probe.deliver(publisher, [])
            probe.meet("radar_mapping")
        probe.report(lambda _, values: int(values.get("keyframes", 0)) > 0)
        assert probe.call("radar_mapping/save_map", Trigger, Trigger.Request()).success

    assert {message.child_frame_id for message in probe.odometry} == {"radar_flu"}
    assert_allclose(probe.poses(), xy_yaw(poses_with_gyro()), atol=1e-5)
    keyframe = read_map(tmp_path / "bend.map").keyframes[0]
    scan = min(r.scans(), key=lambda scan: abs(scan.stamp_ns - keyframe.stamp_ns))
    peaks = deskewed_peaks(scan, np.array([8.0, 0.0, 0.15]))
    distances, _ = KDTree(peaks[:, :2]).query(keyframe.points[:, :2])
    mirrored, _ = KDTree(peaks[:, :2] * [1, -1]).query(keyframe.points[:, :2])
    assert np.median(distances) < np.median(mirrored) / 3


@pytest.mark.slow
def test_the_player_and_the_node_given_the_same_settings_apply_them_once(tmp_path):
    recorder = Recorder().add_transforms([("base_link", "radar", FLIP)])
    for scan in r.scans():
        recorder.add("/radar/scan", scan.stamp_ns, recorder.build.scan(scan, "radar"))
    late_degrees = [(stamp_ns + 10**8, np.degrees(rate)) for stamp_ns, rate in r.gyro()]
    bag = recorder.add_gyro("/imu", "radar", late_degrees, up=(0, 0, -1)).save(tmp_path)
    settings = {"sensor": "oxford", "source.z_down": "frd", "base_frame": "base_link"}
    settings |= {"source.gyro_unit": "deg/s", "source.gyro_time_offset": 0.1}
    with probing() as probe:
        probe.start_odometry(settings | {"method": DEFAULT_METHOD})
        player = probe.start("player_node", settings | {"input": bag, "rate": 0})
        probe.until(lambda: len(probe.odometry) == len(r.scans()) and player.process.poll() == 0)
    assert_allclose(probe.poses(), xy_yaw(poses_with_gyro()), atol=1e-5)
