"""The node on a vehicle: mounts, a late static TF, an undescribed sensor, a gyro, two radars."""

from dataclasses import replace

import driver_messages
import numpy as np
import pytest
import recordings as r
from numpy.testing import assert_allclose
from ros_probe import build, probing
from scipy.spatial.transform import Rotation

from radar_odometry import Odometry
from radar_odometry.config import DEFAULT_METHOD
from radar_odometry.core.geometry import inverse, se2, xy_yaw
from radar_odometry.io.frames import se3


def place(probe, links):
    """Publish static transforms, given as parent, child, translation, and roll, pitch and yaw."""
    messages = [
        build.transforms(0, parent, child, se3(xyz, Rotation.from_euler("xyz", angles)))
        for parent, child, xyz, angles in links
    ]
    messages[0].transforms = [message.transforms[0] for message in messages]
    probe.place(messages[0])


def test_an_upside_down_backward_radar_waits_for_its_tf_and_gives_the_bases_motion():
    # Turned over, the radar sees the same world with its y axis reversed.
    scans = [build.scan(replace(s, azimuths=-s.azimuths), "flipped") for s in r.scans()]
    with probing() as probe:
        transforms = probe.listen("/tf", "tf2_msgs/msg/TFMessage")
        probe.start_odometry({"base_frame": "hull", "odom_frame": "world", "publish_tf": False})
        probe.describe()
        publisher = probe.publisher("radar/scan")
        publisher.publish(scans[0])
        probe.complaint("waiting for a static TF between 'hull' and 'flipped'")
        assert not probe.odometry

        mast = ("hull", "mast", [-6, 1, 2], [0, 0, np.pi])
        place(probe, [mast, ("mast", "flipped", [1, 0, 0], [np.pi, 0, 0])])
        probe.until(lambda: probe.odometry)
        probe.send(publisher, scans[1:])

        true = r.relative(r.drive().truth.poses @ inverse(se2(-7, 1, np.pi)))
        assert_allclose(probe.poses()[:, :2], true[:, :2], atol=0.3)
        assert_allclose(probe.poses()[:, 2], true[:, 2], atol=0.01)
        last = probe.odometry[-1]
        twist = [last.twist.twist.linear.x, last.twist.twist.linear.y, last.twist.twist.angular.z]
        assert_allclose(twist, [-8 + 0.15 * 1, 0.15 * 7, 0.15], atol=0.25)
        assert (last.header.frame_id, last.child_frame_id, transforms) == ("world", "hull", [])


@pytest.mark.slow
def test_a_mount_that_is_repeated_on_tf_is_used():
    mount = build.transforms(0, "hull", "radar", se3([0, 0, 2], Rotation.from_euler("z", np.pi)))
    with probing() as probe:
        probe.start_odometry({"base_frame": "hull"})
        probe.describe()
        tf = probe.publisher("/tf", type(mount), subscribers=0)
        publisher = probe.publisher("radar/scan")
        publisher.publish(build.scan(r.scans()[0], "radar"))
        probe.until(lambda: tf.publish(mount) or probe.odometry)
        probe.send(publisher, [build.scan(scan, "radar") for scan in r.scans()[1:]])
        assert probe.odometry[-1].twist.twist.linear.x == pytest.approx(-8, abs=0.25)


@pytest.mark.slow
def test_two_radars_in_two_namespaces_are_described_in_two_ways():
    images = [
        driver_messages.plain_image(build, scan.power, r.ray_stamps_ns(scan)[-1])
        for scan in r.scans()
    ]
    with probing() as front, probing() as rear:
        front.start("odometry_node", {"method": r.METHOD, "source.frame": "front"} | r.BARE_AZIMUTH)
        rear.start_odometry({"source.frame": "rear", "sensor": "oxford"} | r.BARE_AZIMUTH)
        front.meet()
        to_front, to_rear = front.publisher("radar/scan"), rear.publisher("radar/scan")

        to_front.publish(images[0])
        complaint = front.complaint("radar.range_resolution")
        assert complaint["level"] == 2 and "Bin Size" in complaint["message"]
        front.describe()
        front.until(lambda: front.odometry)
        rear.describe(replace(r.scans()[0].sensor, range_resolution=0.1))
        front.send(to_front, images[1:])
        rear.send(to_rear, images[:4])

        assert_allclose(front.poses(), r.reference_poses(), atol=0.15)
        assert np.array_equal(rear.poses(), front.poses()[:4])
        assert [p.odometry[0].child_frame_id for p in (front, rear)] == ["front", "rear"]


def test_a_gyro_is_unused_until_tf_places_it_and_is_then_turned_upright():
    scans, readings = r.scans(), r.gyro()
    odometry = Odometry.from_method(DEFAULT_METHOD)
    with probing() as probe:
        probe.start_odometry({"method": DEFAULT_METHOD, "sensor": "oxford"})
        imu, publisher = (
            probe.publisher("imu", "sensor_msgs/msg/Imu"),
            probe.publisher("radar/scan"),
        )
        probe.deliver(imu, [build.imu(readings[0], "gyro")])
        probe.send(publisher, [build.scan(scans[0], "antenna")])
        assert probe.complaint("no static TF joins 'gyro' to 'antenna'")["gyro"] == "0"

        upside_down = ("body", "gyro", [0, 0, 0], [np.pi, 0, 1])
        place(probe, [upside_down, ("body", "antenna", [2, 0, 1], [0, 0, 0])])
        probe.complaint("set base_frame to body")
        probe.deliver(imu, [build.imu((stamp_ns, -rate), "gyro") for stamp_ns, rate in readings])
        probe.send(publisher, [build.scan(scan, "antenna") for scan in scans[1:]])
        probe.report(lambda _, values: values["gyro"] == str(len(readings)))

    odometry.process(scans[0])
    for reading in readings:
        odometry.add_gyro(*reading)
    expected = [xy_yaw(odometry.process(scan).T_odom_radar) for scan in scans[1:]]
    assert_allclose(probe.poses()[1:], expected, atol=2e-3)
