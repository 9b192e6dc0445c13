"""What a controller needs of the node: a pose for the present, and faults that show at once."""

from dataclasses import replace

import numpy as np
import pytest
import recordings as r
from ros_probe import BEST_EFFORT, build, message_type, planar_pose, probing

from radar_odometry.config import DEFAULT_METHOD

TWIST = message_type("geometry_msgs/msg/TwistStamped")


def seconds_of(message):
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


def wheel_message(stamp_ns, speed):
    message = TWIST(header=build.header(stamp_ns, ""))
    message.twist.linear.x = speed
    return message


def test_a_silent_radar_is_an_error_and_another_clock_a_warning():
    with probing() as probe:
        probe.start_odometry({"method": DEFAULT_METHOD, "sensor": "oxford"})
        probe.send(probe.publisher("radar/scan"), [build.scan(s, "radar") for s in r.scans()])
        report = probe.complaint("the radar is silent")
    assert (report["level"], report["status"]) == (2, "waiting")
    assert "s behind ROS time" in report["message"]


def test_a_long_pause_is_neither_another_clock_nor_predicted_across():
    clock_type = message_type("rosgraph_msgs/msg/Clock")
    with probing() as probe:
        predicted = probe.listen("odom_predicted", "nav_msgs/msg/Odometry")
        probe.start_odometry({"sensor": "oxford", "use_sim_time": True, "predicted_rate": 200.0})
        clock = probe.publisher("/clock", clock_type, BEST_EFFORT)
        publisher = probe.publisher("radar/scan")
        for scans, pause_ns in ((r.scans()[:3], 0), (r.scans()[3:5], 30 * 10**9)):
            late = [replace(scan, stamp_ns=scan.stamp_ns + pause_ns) for scan in scans]
            clock.publish(clock_type(clock=build.time(late[-1].stamp_ns)))
            probe.meet("radar_odometry")
            probe.send(publisher, [build.scan(scan, "radar") for scan in late])
            report = probe.complaint("the radar is silent")
    assert "ROS time" not in report["message"]
    assert max(abs(message.pose.pose.position.x) for message in predicted) < 20


def test_the_pose_for_the_present_goes_on_smoothly_with_the_wheels_and_takes_over_tf():
    scans = r.scans()
    end_ns = scans[-1].stamp_ns
    parameters = {"method": DEFAULT_METHOD, "sensor": "oxford", "predicted_rate": 50.0}
    with probing() as probe:
        predicted = probe.listen("odom_predicted", "nav_msgs/msg/Odometry")
        transforms = probe.listen("/tf", "tf2_msgs/msg/TFMessage")
        probe.start_odometry(parameters | {"use_sim_time": True})
        clock = probe.publisher("/clock", "rosgraph_msgs/msg/Clock", subscribers=0)
        wheels = probe.publisher("wheel_speed", TWIST)
        stamps_ns = range(scans[0].stamp_ns, end_ns + 10**9, 20_000_000)
        speeds = np.interp(stamps_ns, [end_ns, end_ns + 10**9], [8.0, 6.0])
        probe.deliver(wheels, map(wheel_message, stamps_ns, speeds.tolist()))
        probe.send(probe.publisher("radar/scan"), [build.scan(s, "radar") for s in scans])
        probe.report(lambda _, values: values["wheel_status"] == "used")

        for now_ns in range(end_ns, end_ns + 6 * 10**8, 10**8):
            tick = message_type("rosgraph_msgs/msg/Clock")(clock=build.time(now_ns))
            probe.until(
                lambda tick=tick: (
                    clock.publish(tick) or (predicted and predicted[-1].header.stamp == tick.clock)
                )
            )
        probe.until(lambda: len(transforms) == len(predicted))

    poses = np.array(
        [planar_pose(m.pose.pose.position, m.pose.pose.orientation) for m in predicted]
    )
    steps = np.hypot(*np.diff(poses[-6:, :2], axis=0).T)
    assert steps == pytest.approx([0.79, 0.77, 0.75, 0.73, 0.71], abs=0.015)
    assert poses[-6] == pytest.approx(probe.poses()[-1], abs=0.01)
    assert [seconds_of(m.transforms[0]) for m in transforms] == [seconds_of(m) for m in predicted]


@pytest.mark.slow
def test_the_node_corrects_the_azimuths_once():
    sensor = replace(r.scans()[0].sensor, azimuth_cos=1.5)
    scans = [replace(scan, sensor=sensor) for scan in r.scans()]
    with probing() as probe:
        probe.start_odometry({"method": DEFAULT_METHOD, "radar.azimuth_cos": 1.5})
        probe.describe(sensor)
        probe.send(probe.publisher("radar/scan"), [build.scan(s, "radar") for s in scans])
    assert np.allclose(probe.poses(), r.poses_of(scans, DEFAULT_METHOD), atol=1e-3)
