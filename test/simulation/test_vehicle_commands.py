"""The vehicle that follows commands, against closed forms and the odometry."""

import numpy as np
from numpy.testing import assert_allclose

from radar_odometry import Odometry
from radar_odometry.core.geometry import between, exp, se2, xy_yaw
from radar_odometry.simulation import DriveConfig
from radar_odometry.simulation.vehicle import TICKS_PER_SWEEP, Vehicle


def test_a_steady_command_gives_an_arc_which_the_odometry_finds_in_the_scans():
    vehicle = Vehicle(DriveConfig(length=30.0), start_ns=1_700_000_000 * 10**9)
    odometry = Odometry.from_method("scan_to_map")
    poses = []
    for _ in range(9):
        for _ in range(TICKS_PER_SWEEP):
            vehicle.tick(np.array([2.0, 0.3]))
        poses.append(se2(*vehicle.pose))
        estimate = odometry.process(vehicle.scan())
    twist = np.array([2.0, 0.0, 0.3])
    assert_allclose(xy_yaw(between(poses[-5], poses[-1])), xy_yaw(exp(twist)), atol=1e-3)
    assert np.all(np.abs(estimate.twist - twist) < [0.15, 0.15, 0.02])
    assert vehicle.stamp_ns - estimate.stamp_ns == 125_000_000
