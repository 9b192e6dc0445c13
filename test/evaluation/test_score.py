from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from recordings import boreas_truth, save
from requirements import require

from radar_odometry import InputError
from radar_odometry.core.geometry import exp, se2, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.published import published_drift
from radar_odometry.evaluation.score import score
from radar_odometry.io.datasets import boreas, boreas_benchmark
from radar_odometry.io.formats.trajectory_files import read_trajectory

START_NS = 1_630_000_000 * 10**9


def driven(seconds=100.0, period=0.25, scale=1.0, yaw_bias=0.0, bends=0.1):
    """A winding drive at 10 m/s."""
    times, poses = np.arange(0, seconds, period), [np.eye(3)]
    for time in times[:-1] + period / 2:
        twist = np.array([10.001 * scale, 0, bends * np.sin(time / 7) + yaw_bias])
        poses.append(poses[-1] @ exp(period * twist))
    return Trajectory(START_NS + np.rint(times * 1e9).astype(np.int64), np.array(poses))


def test_a_scale_error_on_a_straight_road_is_the_drift():
    figures = score(driven(scale=1.02, bends=0), driven(bends=0)).figures
    assert figures["drift_percent"] == pytest.approx(2.0, abs=0.001)
    assert figures["rpe_m"] == pytest.approx(0.05, abs=1e-4)
    assert figures["ate_m"] == pytest.approx(0.02 * 1000 / np.sqrt(12), rel=0.001)


def test_a_yaw_bias_is_the_rotational_drift():
    figures = score(driven(yaw_bias=np.radians(0.05)), driven()).figures
    assert figures["drift_deg_per_100m"] == pytest.approx(0.5, abs=0.001)
    assert figures["rpe_deg"] == pytest.approx(0.0125)


def test_truth_at_other_times_and_in_another_frame_is_interpolated():
    truth = driven(period=0.03)
    truth = Trajectory(truth.stamps_ns[100:], se2(6e5, 5e6, 2.0) @ truth.poses[100:])
    scored = score(driven(), truth)
    assert max(scored.figures.values()) < 0.01
    assert "covers 388 of 400" in scored.notes[0]


def test_no_pose_is_scored_inside_a_gap_in_the_truth():
    truth, kept = driven(), np.r_[:100, 300:400]
    scored = score(driven(), Trajectory(truth.stamps_ns[kept], truth.poses[kept]))
    assert scored.figures["ate_m"] < 1e-9


def test_a_short_drive_and_a_track_say_why_figures_are_missing():
    short = score(driven(5), driven(5))
    assert set(short.figures) == {"ate_m", "rpe_m", "rpe_deg"} and "100 m" in short.notes[0]
    track = score(driven(), replace(driven(), has_headings=False))
    assert set(track.figures) == {"ate_m", "time_offset_s"} and "positions only" in track.notes[-1]


TRUTH = driven()
X, Y, YAW = xy_yaw(TRUTH.poses).T


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        (replace(TRUTH, stamps_ns=TRUTH.stamps_ns + 3600 * 10**9), "do not overlap"),
        (replace(TRUTH, stamps_ns=(TRUTH.stamps_ns - START_NS) * 1000), "another unit"),
        (replace(TRUTH, poses=se2(X, -Y, -YAW)), "mirrored.*source.clockwise.*source.z_down"),
        (replace(TRUTH, poses=se2(Y, X, 0), has_headings=False), "mirrored"),
        (replace(TRUTH, poses=se2(X, Y, -YAW)), "mirrored"),
        (replace(TRUTH, poses=se2(X, Y, YAW - np.pi / 2)), "90° from.*calibrate"),
        (replace(driven(50), has_times=False), "400 rows and the truth 200"),
    ],
)
def test_truth_that_would_give_nonsense_is_explained(truth, cause):
    with pytest.raises(InputError, match=cause):
        score(driven(scale=1.01, yaw_bias=0.001), truth)


def test_drift_to_the_wrong_side_of_a_straight_road_is_not_a_mirror():
    scored = score(driven(20, bends=0, yaw_bias=-0.001), driven(20, bends=0, yaw_bias=0.001))
    assert scored.figures["drift_deg_per_100m"] == pytest.approx(1.146, abs=0.001)


def test_the_boreas_devkit_reads_our_submission_and_finds_our_drift(tmp_path):
    devkit = require("pyboreas.utils.odometry")
    estimate, truth = (
        driven(scale=1.01, yaw_bias=0.001),
        replace(TRUTH, poses=se2(9, 4, 1) @ TRUTH.poses),
    )
    truth_path = save(tmp_path / "radar_poses.csv", boreas_truth(truth))
    boreas_benchmark.write_odometry(tmp_path / "sequence.txt", estimate, truth.stamps_ns)

    submitted, times = devkit.read_traj_file(tmp_path / "sequence.txt")
    true, _ = devkit.read_traj_file_gt(truth_path, np.eye(4), dim=2)
    errors, lengths = devkit.calc_sequence_errors(true, submitted, step_size=4)
    percent, degrees_per_metre, *_ = devkit.get_stats(errors, lengths)

    figures = score(estimate, read_trajectory(truth_path)).figures
    assert times == (truth.stamps_ns // 1000).tolist()
    assert figures["drift_percent"] == pytest.approx(percent, abs=1e-4)
    assert figures["drift_deg_per_100m"] == pytest.approx(100 * degrees_per_metre, abs=1e-4)
    assert_allclose(read_trajectory(tmp_path / "sequence.txt").poses, estimate.poses, atol=1e-6)


def test_the_boreas_devkit_accepts_our_metadata(tmp_path):
    boreas_benchmark.write_metadata(tmp_path / "metadata.yaml", boreas.KIND, "hero", ["IMU"])
    metadata = yaml.safe_load((tmp_path / "metadata.yaml").read_text())
    assert require("pyboreas.eval.submission_checker").check_yaml(metadata)


def test_a_papers_figure_is_found_from_a_folders_name():
    assert published_drift("hero_paper", "2019-01-10-12-32-52-radar-oxford-10k") == (1.77, 0.62)
    assert published_drift("orora_paper", "kaist_03") == (2.53, 0.57)
    assert published_drift("hero_paper", "KAIST03") is None
