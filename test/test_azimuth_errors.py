"""A radar's azimuth errors are corrected once, however its scans come."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import recordings as r

from radar_odometry import open_sequence
from radar_odometry.config import DEFAULT_METHOD
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.bags.bag_writer import write_bag
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.simulation import Drive, DriveConfig

ERRORS = {"azimuth_cos": 1.5, "azimuth_sin": -0.5, "azimuth_cos2": 0.3, "azimuth_sin2": 0.2}
SETTINGS = {f"radar.{name}": value for name, value in ERRORS.items()}


@cache
def bent_scans():
    truth = r.drive().truth
    drive = Drive(DriveConfig(seed=3), Trajectory(truth.stamps_ns, truth.poses), **ERRORS)
    return tuple(drive), drive.truth


def test_the_correction_has_the_documented_form_and_is_not_repeated():
    scan = bent_scans()[0][0]
    a = scan.azimuths
    degrees = 1.5 * np.cos(a) - 0.5 * np.sin(a) + 0.3 * np.cos(2 * a) + 0.2 * np.sin(2 * a)
    twice = scan.with_true_azimuths().with_true_azimuths()
    assert np.allclose(twice.azimuths, a + np.radians(degrees))


def test_the_correction_straightens_a_simulated_radars_path():
    scans, truth = bent_scans()
    unaware = [replace(scan, sensor=r.scans()[0].sensor) for scan in scans]
    true_yaw = r.relative(truth.poses)[-1, 2]
    errors = [abs(r.poses_of(each, DEFAULT_METHOD)[-1, 2] - true_yaw) for each in (scans, unaware)]
    assert errors[0] < 0.002 and errors[1] > 0.005


@pytest.mark.parametrize("settings", [{}, SETTINGS], ids=["as stored", "with the settings again"])
def test_a_folder_and_its_converted_bag_give_the_same_poses(tmp_path, settings):
    scans, truth = bent_scans()
    write_sequence(tmp_path / "drive", scans, truth)
    sequence = open_sequence(tmp_path / "drive", settings)
    write_bag(tmp_path / "bag", sequence, sequence.with_gyro())
    expected = r.poses_of(scans, DEFAULT_METHOD)
    for name in ("drive", "bag"):
        poses = r.poses_of(open_sequence(tmp_path / name, settings), DEFAULT_METHOD)
        assert np.allclose(poses, expected, atol=1e-3)
