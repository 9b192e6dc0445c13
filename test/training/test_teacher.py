from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from radar_odometry import InputError
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, se2, transform
from radar_odometry.simulation import Drive, DriveConfig
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.sampling import Recording
from radar_odometry.training.taught import Taught, shared_error
from radar_odometry.training.teacher import Teacher


@pytest.fixture(scope="module")
def drive():
    return Drive(DriveConfig(sensor="radiate", length=30, seed=3))


def blank(scan):
    return replace(scan, power=np.zeros_like(scan.power))


def taught(scans):
    teacher = Teacher("scan_to_map")
    return Recording(list(teacher.follow(scans)), teacher.trajectory(Path("my_drive")))


def test_pairs_get_the_true_motion_unless_the_teacher_coasted_between_them(drive):
    scans = list(drive)
    scans[5] = blank(scans[5])
    scheme = Taught(Config.load({"method": "hero"}), TrainConfig(crop_size=64, max_gap=3))
    recording = taught(scans)
    rng = np.random.default_rng(0)
    windows = [scheme.sample([recording], rng) for _ in range(40)]
    assert {window.motion is None for window in windows} == {True, False}
    for window in windows:
        stamps_ns = np.array([view.scan.stamp_ns for view in window.views])
        assert (window.motion is None) == (stamps_ns[0] <= scans[5].stamp_ns <= stamps_ns[1])
        if window.motion:
            truth = between(*drive.truth.at(stamps_ns))
            assert np.allclose(window.motion.T_earlier_later, truth, atol=0.2)


def test_a_repeated_scan_is_left_out(drive):
    first, second, third, *_ = drive
    recording = taught([first, second, second, third])
    assert len(recording.scans) == len(recording.poses) == 3


def test_a_recording_that_the_teacher_cannot_track_is_refused(drive):
    with pytest.raises(InputError, match=r"no scan of my_drive.*train\.teacher=none"):
        taught(map(blank, drive))


def test_the_shared_error_is_the_motion_that_the_inliers_agree_on():
    points = np.random.default_rng(0).uniform(-50, 50, (100, 2))
    errors = transform(se2(0.03, -0.02, 1e-3), points) - points
    errors[:20] += 2.0
    information = 50 * torch.eye(2).expand(100, 2, 2)
    found = shared_error(torch.tensor(errors, dtype=torch.float32), information, points)
    assert found.tolist() == pytest.approx([0.03, -0.02, 0.03], abs=1e-3)
