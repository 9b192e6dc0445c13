"""Every method on a whole real drive, against its GPS."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from drives import step_errors, track, warm

from radar_odometry import open_sequence
from radar_odometry.config import DEFAULT_METHOD
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.score import score
from radar_odometry.evaluation.tracking import wrong_seconds_percent
from tools.benchmark.real_drive import (
    ATE_TARGETS,
    IMU_OFFSET,
    halved_and_doubled,
    left_minus_right,
)
from tools.benchmark.report import OWN_METHODS

GPS_OFFSET = 1.8  # seconds; a stretch is too short to show it
BEND = slice(60, 140)  # 20 s: open fields, braking, and a right turn of 90°
TURN_NS = 250_000_000


@pytest.fixture(scope="module")
def drive(real_drive):
    sequence = open_sequence(real_drive)
    return list(sequence), sequence.truth


def poses_of(estimates):
    return np.array([estimate.T_odom_radar for estimate in estimates])


def trajectory_of(estimates):
    return Trajectory(np.array([estimate.stamp_ns for estimate in estimates]), poses_of(estimates))


def restamped(scans, delays=0.0):
    """The scans one turn apart, and each so many seconds late."""
    stamps_ns = scans[0].stamp_ns + TURN_NS * np.arange(len(scans))
    stamps_ns += np.rint(np.multiply(delays, 1e9)).astype(np.int64)
    return [replace(s, stamp_ns=stamp_ns) for s, stamp_ns in zip(scans, stamps_ns, strict=True)]


@pytest.mark.parametrize(
    "method",
    [pytest.param(m, marks=() if m == DEFAULT_METHOD else pytest.mark.slow) for m in OWN_METHODS],
)
def test_run_follows_the_whole_drive(method, real_drive, tmp_path):
    command = [sys.executable, "-m", "radar_odometry.cli", "run", real_drive, "--method", method]
    command += ["--set", "source.gyro=none"]  # The targets are for the radar alone.
    subprocess.run([*command, "--out", tmp_path], check=True, capture_output=True)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["scans"], metrics["skipped"]) == (714, 0)
    assert metrics["ate_m"] <= ATE_TARGETS[method]
    assert 1.5 < metrics["time_offset_s"] < 2.2
    assert metrics["tracked_percent"] >= 97 and metrics["wrong_seconds_percent"] <= 1
    assert "warning" not in metrics


def test_the_left_and_the_right_of_the_road_give_one_heading(drive):
    assert abs(left_minus_right(warm(DEFAULT_METHOD), drive[0])) < 3.5


@pytest.mark.slow
def test_the_imus_clock_is_named_and_does_no_harm(real_drive, drive, tmp_path):
    command = [sys.executable, "-m", "radar_odometry.cli", "run", real_drive, "--out", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    advised = re.search(r"set source.gyro_time_offset to (\S+)", "\n".join(metrics["notes"]))
    assert float(advised[1]) == pytest.approx(IMU_OFFSET, abs=0.02)
    scans, truth = drive
    alone = score(trajectory_of(track(DEFAULT_METHOD, scans)), truth).figures["ate_m"]
    assert metrics["ate_m"] < alone + 0.02


@pytest.mark.parametrize("method", [method for method in OWN_METHODS if method != DEFAULT_METHOD])
def test_a_stretch_with_a_bend_is_followed(method, drive):
    scans, truth = drive
    estimates = track(method, scans[BEND])
    statuses = [estimate.status for estimate in estimates]
    assert score(trajectory_of(estimates), truth, time_offset_s=GPS_OFFSET).figures["ate_m"] < 1.0
    assert statuses.count("tracking") >= 0.97 * len(statuses)
    assert wrong_seconds_percent(trajectory_of(estimates), statuses, truth, GPS_OFFSET) == 0


@pytest.mark.slow
@pytest.mark.parametrize("setting", halved_and_doubled())
def test_no_setting_of_the_default_method_is_critical(setting, drive):
    scans, truth = drive
    estimates = track(DEFAULT_METHOD, scans, setting)
    statuses = [estimate.status for estimate in estimates]
    assert statuses.count("tracking") >= 0.97 * len(statuses)
    assert wrong_seconds_percent(trajectory_of(estimates), statuses, truth) <= 1


@pytest.mark.parametrize("method", OWN_METHODS)
@pytest.mark.parametrize(("here", "there", "speed"), [(493, 161, 10.3), (640, 470, 17.7)])
def test_a_jump_to_another_street_is_noticed_at_once(method, here, there, speed, drive):
    """`speed` is the GPS's, a second after the jump."""
    scans, _ = drive
    estimates = track(method, restamped(scans[here : here + 4] + scans[there : there + 6]))
    before, jump, last = estimates[3], estimates[4], estimates[-1]
    assert (before.status, jump.status, last.status) == ("tracking", "coasting", "tracking")
    assert "no_match" in jump.flags
    assert (np.diag(jump.twist_covariance) > np.diag(before.twist_covariance)).all()
    assert last.twist[0] == pytest.approx(speed, abs=1.0)


@pytest.mark.parametrize("method", [DEFAULT_METHOD, "orora"])
def test_a_minute_at_a_standstill_does_not_creep(method, drive):
    standing = drive[0][626:678]
    order = np.concatenate([np.random.default_rng(seed).permutation(52) for seed in range(4)])
    poses = poses_of(track(method, restamped([standing[i] for i in order])))
    assert np.abs(poses[:, :2, 2]).max() < 0.08
    assert np.degrees(np.abs(poses[:, 1, 0]).max()) < 0.15


INDICES = np.arange(80)
DELAYS = {
    "jitter": np.random.default_rng(0).uniform(0.0, 0.2, 80) * (INDICES > 0),
    "stall": np.clip(1.25 - 0.025 * (INDICES - 20), 0, None) * (INDICES >= 20),
    "burst": np.clip(1.25 - 0.249999 * (INDICES - 20), 0, None) * (INDICES >= 20),
    "step": 37.0 * (INDICES >= 20),
    "small step": 1.0 * (INDICES >= 20),
    "stray": 3600.0 * (INDICES == 20),
}


@pytest.mark.parametrize("fault", DELAYS)
def test_faulty_stamps_cost_nothing(fault, drive):
    scans = drive[0][BEND]
    steady = track(DEFAULT_METHOD, restamped(scans))
    faulty = track(DEFAULT_METHOD, restamped(scans, DELAYS[fault]))
    assert step_errors(faulty, poses_of(steady))[0].max() < 0.05
    assert not any("scans_lost" in estimate.flags for estimate in faulty)
    on_the_clock_ns = steady[-1].stamp_ns + 1e9 * DELAYS[fault][-20:].min()
    assert abs(faulty[-1].stamp_ns - on_the_clock_ns) < 50e6


def test_scans_that_are_lost_during_a_stall_count_as_time(drive):
    scans = drive[0][BEND]
    kept = np.r_[0:20, 22:40, 41:80]
    steady = track(DEFAULT_METHOD, restamped(scans))
    stalled = restamped(scans, DELAYS["stall"])
    estimates = track(DEFAULT_METHOD, [stalled[i] for i in kept])
    assert [i for i, e in zip(kept, estimates, strict=True) if "scans_lost" in e.flags] == [22, 41]
    assert step_errors(estimates, poses_of(steady)[kept])[0].max() < 0.15
    assert (
        max(abs(e.stamp_ns - steady[i].stamp_ns) for i, e in zip(kept, estimates, strict=True))
        < 20e6
    )


@pytest.mark.parametrize("method", [DEFAULT_METHOD, "orora"])
def test_a_wrong_count_of_turns_at_the_start_does_not_last(method, drive):
    """Only every second scan comes, and the second is late, so its gap looks like a stall."""
    scans = restamped(drive[0][:60], 0.06 * (np.arange(60) == 2))
    expected = track(method, scans)[-2]
    last = track(method, scans[::2])[-1]
    assert (last.stamp_ns, last.status) == (scans[-2].stamp_ns, "tracking")
    assert last.twist[0] == pytest.approx(expected.twist[0], abs=1.0)


def test_scans_a_second_apart_are_tracked_though_the_first_gap_is_no_whole_turns(drive):
    estimates = track(DEFAULT_METHOD, drive[0][2:42:4])
    assert estimates[-1].status == "tracking"
    assert estimates[-1].twist[0] == pytest.approx(11.5, abs=1.0)


def test_a_clock_step_beside_a_blank_scan_costs_little(drive):
    scans = drive[0][BEND][:30]
    expected = track(DEFAULT_METHOD, restamped(scans))[-1]
    scans[19] = replace(scans[19], power=np.zeros_like(scans[19].power))
    last = track(DEFAULT_METHOD, restamped(scans, DELAYS["step"][:30]))[-1]
    assert np.abs(last.T_odom_radar - expected.T_odom_radar).max() < 0.2
