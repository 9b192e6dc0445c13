from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose
from recordings import scans
from requirements import require
from ros_probe import build, message_type, probing

from radar_odometry import Estimate, Status
from radar_odometry.core.geometry import se2
from radar_odometry.estimate import Keypoints, Rotations

displays, markers, messages = (
    require(f"radar_odometry.ros.{name}") for name in ("displays", "markers", "messages")
)

HEADER = build.header(1, "radar")
ESTIMATE = Estimate(1, np.eye(3), np.zeros(3), np.eye(3), np.eye(3), Status.TRACKING)
ROWS = np.array([[1, 2, 0, 30], [-4, 5, 0, 60]], np.float32)


def drawn(**changes):
    array = markers.estimate_markers(replace(ESTIMATE, **changes), HEADER)
    assert all(m.frame_locked for m in array.markers)
    assert all(p.z > 0 for m in array.markers for p in m.points)  # or the scan would hide them
    assert all((m.action == m.DELETE) == (not m.points) for m in array.markers)
    return {m.ns: np.array([[p.x, p.y] for p in m.points]) for m in array.markers}


def test_inliers_get_five_sigma_ellipses_and_outliers_stand_apart():
    covariance, points = np.array([[0.5, 0.3], [0.3, 0.4]]), np.array([[10.0, 5.0], [-3.0, 8.0]])
    shapes = drawn(keypoints=Keypoints(points, np.array([True, False]), np.stack([covariance] * 2)))
    assert_allclose([*shapes["inliers"], *shapes["outliers"]], points)
    offsets = shapes["uncertainty"] - points[0]
    assert_allclose(np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=1), 25)


def test_the_positions_ellipse_is_turned_into_the_radars_frame():
    shapes = drawn(T_odom_radar=se2(5, 5, np.pi / 2), pose_covariance=np.diag([9.0, 1.0, 1.0]))
    assert_allclose(np.abs(shapes["position_uncertainty"]).max(axis=0), [2, 6])


def test_rotation_candidates_and_keyframes_are_drawn():
    rotations = Rotations(np.array([0.0, np.pi / 2]), np.array([True, False]), se2([-9.0], 2, 0))
    shapes = drawn(rotations=rotations)
    assert_allclose(shapes["rotation_inliers"], [[0, 0], [30, 0]], atol=1e-9)
    assert_allclose(shapes["rotation_outliers"], [[0, 0], [0, 30]], atol=1e-9)
    assert_allclose(shapes["keyframes"].mean(axis=0), [-9, 2])


def test_a_point_cloud_reads_back_by_its_own_field_offsets():
    cloud = messages.point_cloud(HEADER, ROWS[:, :2], ROWS[:, 3])
    data = np.frombuffer(cloud.data, np.uint8).reshape(cloud.width, cloud.point_step)
    fields = {
        f.name: data[:, f.offset : f.offset + 4].copy().view("<f4")[:, 0] for f in cloud.fields
    }
    assert_allclose([fields[name] for name in ("x", "y", "z", "intensity")], ROWS.T)


def test_our_point_cloud_equals_that_of_sensor_msgs_py():
    theirs = require("sensor_msgs_py.point_cloud2").create_cloud(
        HEADER, messages.POINT_FIELDS, ROWS
    )
    assert messages.point_cloud(HEADER, ROWS[:, :2], ROWS[:, 3]) == theirs


def test_the_view_frame_hangs_from_the_scans_frame_whatever_its_name():
    scan = scans()[0]
    with probing() as probe:
        heard = probe.listen("/tf", "tf2_msgs/msg/TFMessage")
        shown = displays.Displays(probe.node, "odom", "front/radar_view")
        probe.until(lambda: shown.publish(scan, "navtech", ESTIMATE, np.eye(3)) or heard)
    (link,) = heard[0].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("navtech", "front/radar_view")


def test_the_path_stays_bounded_and_ends_at_the_latest_pose():
    with probing() as probe:
        shown = displays.Displays(probe.node, "odom")
        for step in range(displays.PATH_POSES + 200):
            shown.publish(scans()[0], "radar", ESTIMATE, se2(2.0 * step, 0, 0))
        paths = probe.listen("~/path", "nav_msgs/msg/Path")
        publisher = next(
            p for p in probe.node.publishers if p.msg_type is message_type("nav_msgs/msg/Path")
        )
        probe.until(publisher.get_subscription_count)
        shown.publish(scans()[0], "radar", ESTIMATE, se2(-1, 0, 0))
        poses = probe.until(lambda: paths)[0].poses
    assert len(poses) == displays.PATH_POSES and poses[-1].pose.position.x == -1
