"""A simulated vehicle is driven on our localisation alone, and is stopped when that fails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from requirements import require
from ros_probe import build, message_type, planar_pose, probing

from radar_odometry import Mapper, Odometry
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.simulation import Drive

DEMO = require("radar_odometry.ros.demo_drive").DEMO
SetBool = require("std_srvs.srv").SetBool
Twist = message_type("geometry_msgs/msg/Twist")
Pose = message_type("geometry_msgs/msg/PoseWithCovarianceStamped")
Clock = message_type("rosgraph_msgs/msg/Clock")
SECOND = 10**9


def command(speed, yaw_rate=0.0, kind=Twist):
    message = kind()
    twist = getattr(message, "twist", message)
    twist.linear.x, twist.angular.z = float(speed), float(yaw_rate)
    return message


def place_of(message):
    pose = message.pose.pose
    return np.array(planar_pose(pose.position, pose.orientation))


@pytest.mark.parametrize("name", ["Twist", "TwistStamped"])
def test_the_guard_passes_commands_only_while_the_pose_is_fresh(name):
    kind = message_type(f"geometry_msgs/msg/{name}")
    with probing() as probe:
        heard = probe.listen("cmd_vel", f"geometry_msgs/msg/{name}")
        guard = probe.start("guard_node", {"use_sim_time": True})
        commands = probe.publisher("cmd_vel_nav", kind)
        poses = probe.publisher("radar_mapping/pose", Pose)
        clock = probe.node.create_publisher(Clock, "/clock", 10)
        probe.until(clock.get_subscription_count)
        probe.meet("radar_guard")  # It hears the clock best-effort, so a first tick could be lost.

        def speeds():
            return [getattr(message, "twist", message).linear.x for message in heard]

        def send(publisher, message):
            probe.deliver(publisher, [message])
            probe.meet("radar_guard")

        send(clock, Clock(clock=build.time(100 * SECOND)))
        probe.until(lambda: send(commands, command(1, kind=kind)) or heard)
        assert not any(speeds())
        send(poses, Pose())
        send(clock, Clock(clock=build.time(100 * SECOND + SECOND // 2)))  # One scan may be lost.
        send(commands, command(2, kind=kind))
        probe.until(lambda: speeds()[-1] == 2)
        # It stops the vehicle by itself, and not only in answer to a command.
        send(clock, Clock(clock=build.time(101 * SECOND)))
        probe.until(lambda: speeds()[-1] == 0)
        send(commands, command(3, kind=kind))
        send(poses, Pose())
        send(commands, command(4, kind=kind))
        assert guard.stop() == 0
        probe.until(lambda: speeds()[-2:] == [4, 0])
        assert 3 not in speeds()


@pytest.mark.slow
def test_a_follower_reaches_its_goal_and_is_stopped_by_a_cut_or_covered_radar(tmp_path):
    drive, odometry, mapper = Drive(DEMO), Odometry.from_method("scan_to_map"), Mapper()
    for scan in map(drive.scan, range(24)):
        mapper.process(scan, odometry.process(scan))
    mapper.save(tmp_path / "town.map")

    with probing() as probe:
        poses = probe.listen("radar_mapping/pose", "geometry_msgs/msg/PoseWithCovarianceStamped")
        truth = probe.listen("radar_simulator/truth", "nav_msgs/msg/Odometry")
        shared = {"use_sim_time": True, "base_frame": "base_link"}
        probe.start("guard_node", shared)
        probe.start("mapping_node", shared | {"map_path": tmp_path / "town.map", "read_only": True})
        probe.start_odometry(shared | {"method": "scan_to_map"})
        probe.meet("radar_mapping")
        probe.start("simulator_node", {"rate": 0.5})
        commands = probe.publisher("cmd_vel_nav", Twist)

        def steer_to(goal):
            """Command on the last pose, however old it is. Returns whether that is the goal."""
            x, y, yaw = place_of(poses[-1])
            offset = (complex(*goal) - complex(x, y)) * np.exp(-1j * yaw)
            has_arrived = abs(offset) < 0.3
            commands.publish(command(0) if has_arrived else command(1.5, np.angle(offset)))
            return has_arrived

        def speed():
            return truth[-1].twist.twist.linear.x

        def seconds_to_brake(fault):
            probe.until(lambda: steer_to([100, 0]) or speed() == 1.5)
            probe.call(f"radar_simulator/{fault}", SetBool, SetBool.Request(data=True))
            start = len(truth)
            probe.until(lambda: steer_to([100, 0]) or speed() == 0)
            braking = next(m for m in truth[start:] if m.twist.twist.linear.x < 1.5)
            probe.call(f"radar_simulator/{fault}", SetBool, SetBool.Request(data=False))
            return (header_stamp(braking) - header_stamp(poses[-1])) * 1e-9

        probe.until(lambda: poses and truth)
        probe.until(lambda: steer_to([8, 2]))
        assert_allclose(place_of(truth[-1])[:2], [8, 2], atol=0.8)
        for fault in ("cut_radar", "cover_radar"):
            # Generous, for a busy machine. The test above checks the guard's own timeout.
            assert seconds_to_brake(fault) < 3.0
