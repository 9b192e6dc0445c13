from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, logm
from scipy.spatial.transform import Rotation

from radar_odometry import Estimate, InputError, Status
from radar_odometry.core.geometry import se2, xy_yaw
from radar_odometry.io.frames import planar, se3, spatial
from radar_odometry.ros.mount import Mount

ROOT = np.array([[0.3, 0.0, 0.0], [0.1, 0.2, 0.0], [0.01, -0.02, 0.05]])
ESTIMATE = Estimate(
    1, se2(30, -8, 0.9), np.array([7.0, 0.4, 0.3]), ROOT @ ROOT.T, ROOT.T @ ROOT, Status.TRACKING
)


def base_pose(T_base_radar, coordinates):
    return xy_yaw(planar(T_base_radar @ spatial(se2(*coordinates)) @ np.linalg.inv(T_base_radar)))


def base_twist(T_base_radar, twist):
    generator = np.zeros((4, 4))
    generator[:2, 3], generator[1, 0], generator[0, 1] = twist[:2], twist[2], -twist[2]
    moved = logm(T_base_radar @ expm(generator) @ np.linalg.inv(T_base_radar)).real
    return np.array([moved[0, 3], moved[1, 3], moved[1, 0]])


def jacobian(function, at):
    return (
        np.array([function(at + step) - function(at - step) for step in 1e-5 * np.eye(3)]).T / 2e-5
    )


@pytest.mark.parametrize("angles", [(0, 0, 0.3), (0, 0, np.pi), (np.pi, 0, 0.3), (0, np.pi, -1)])
def test_the_base_moves_as_three_dimensional_geometry_says(angles):
    T = se3([4.0, -1.5, 2.0], Rotation.from_euler("xyz", angles))
    state, coordinates = Mount(T).base_state(ESTIMATE), xy_yaw(ESTIMATE.T_odom_radar)
    assert_allclose(xy_yaw(state.T_odom_base), base_pose(T, coordinates), atol=1e-9)
    assert_allclose(state.twist, base_twist(T, ESTIMATE.twist), atol=1e-9)

    J = jacobian(lambda pose: base_pose(T, pose), coordinates)
    assert_allclose(state.pose_covariance, J @ ESTIMATE.pose_covariance @ J.T, atol=1e-6)
    J = jacobian(lambda twist: base_twist(T, twist), ESTIMATE.twist)
    assert_allclose(state.twist_covariance, J @ ESTIMATE.twist_covariance @ J.T, atol=1e-6)


def test_the_base_starts_at_the_origin():
    mount = Mount(se3([4.0, -1.5, 2.0], Rotation.from_euler("xyz", [np.pi, 0.05, 2.0])))
    state = mount.base_state(replace(ESTIMATE, T_odom_radar=np.eye(3)))
    assert_allclose(state.T_odom_base, np.eye(3), atol=1e-12)


def test_a_radar_on_its_side_is_refused():
    with pytest.raises(InputError, match="tilted 90°"):
        Mount(se3([0, 0, 0], Rotation.from_euler("x", np.pi / 2)))
