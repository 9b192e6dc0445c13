import json
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from radar_odometry import Scan, Sensor
from radar_odometry.config import Config
from radar_odometry.core.geometry import inverse, se2, transform
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.estimate import Estimate, Status
from radar_odometry.evaluation import run_folder
from radar_odometry.evaluation.run_folder import MappingResult, RunFolder
from radar_odometry.evaluation.timeline import drawn_seconds, true_rates

SCANS = 160
TIMES = 0.25 * np.arange(SCANS)
STAMPS_NS = 10**18 + 250_000_000 * np.arange(SCANS)
POSES = se2(8 * TIMES + 12 * np.sin(TIMES / 3), 0.1 * TIMES**2, 0.0)
GPS = Trajectory(STAMPS_NS + 3 * 10**9, se2(70, 20, 1.0) @ POSES, has_headings=False)
RED = (0x49, 0x51, 0xF8)  # as OpenCV reads it


def finished(folder, stamps_ns=STAMPS_NS, poses=POSES, coasting=(), mapped=None, truth=GPS):
    """The metrics of a run with these estimates."""
    azimuths = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    scan = Scan(1, np.zeros((16, 200), np.uint8), azimuths, np.zeros(16), np.ones(16), Sensor())
    run = RunFolder(folder, Config.load({}))
    for index, (stamp_ns, pose) in enumerate(zip(stamps_ns.tolist(), poses, strict=True)):
        status = Status.COASTING if index in coasting else Status.TRACKING
        status = status if index else Status.INITIALIZING
        run.add(scan, Estimate(stamp_ns, pose, np.ones(3), np.eye(3), np.eye(3), status), 0.01)
    sequence = SimpleNamespace(name="drive", sensor=Sensor(), skipped=0, truth=truth, remarks=list)
    return run.finish(sequence, mapped)


def test_a_run_reports_its_tracking_and_draws_where_it_coasted(tmp_path):
    metrics = finished(tmp_path, coasting=range(40, 80))
    assert metrics["time_offset_s"] == pytest.approx(3.0, abs=0.002)
    assert metrics["tracked_percent"] == pytest.approx(100 * 119 / 159)
    assert (metrics["coasted"], metrics["wrong_seconds_percent"]) == (40, 0)
    picture = cv2.imread(str(tmp_path / "timeline.png"))
    red_share = (picture == RED).all(axis=2).mean(axis=1).max()
    assert 0.17 < red_share < 0.26  # a quarter of the axis, which is narrower than the picture


@pytest.mark.parametrize(
    ("scans", "seconds"),
    [(slice(80, None), 37), (slice(80, None), -37), (slice(80, 81), 3600), (slice(0, 1), 3600)],
    ids=["step forward", "step back", "stray stamp", "stray first stamp"],
)
def test_a_jump_in_the_stamps_costs_no_file(tmp_path, scans, seconds):
    stamps_ns = STAMPS_NS.copy()
    stamps_ns[scans] += seconds * 10**9
    assert "ate_m" in finished(tmp_path, stamps_ns)
    assert {path.name for path in tmp_path.glob("*.png")} == {"timeline.png", "trajectory.png"}
    assert_allclose(drawn_seconds(stamps_ns)[0], TIMES)


def test_a_run_of_one_scan_is_drawn_and_not_scored(tmp_path):
    metrics = finished(tmp_path, STAMPS_NS[:1], POSES[:1])
    assert "tracked_percent" not in metrics and "not scored" in metrics["notes"][0]
    assert (tmp_path / "timeline.png").exists()


def test_with_mapping_the_returns_and_the_truth_are_drawn_in_the_maps_frame(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(run_folder, "draw_run", lambda *arguments: drawn.extend(arguments))
    post = np.array([[250.1, 130.1]])
    points = [np.c_[transform(inverse(pose), post), 1.0] for pose in POSES[::10]]
    in_map = se2(-400, 90, 2.5) @ POSES
    mapped = MappingResult(Trajectory(STAMPS_NS, in_map), in_map[::10], points, {}, [])
    metrics = finished(tmp_path, poses=se2(0, 0, 0.001 * TIMES) @ POSES, mapped=mapped)

    _, _, radar_map, paths, truth = drawn
    cells = np.argwhere(radar_map.hits)[:, ::-1]
    drawn_post = (cells + 0.5) * radar_map.resolution - radar_map.reach + radar_map.centre
    assert_allclose(drawn_post, transform(se2(-400, 90, 2.5), post), atol=0.13)
    assert_allclose(paths["optimised"].poses, in_map, atol=1e-9)
    errors = truth.poses[:, :2, 2] - in_map[np.isin(STAMPS_NS, truth.stamps_ns), :2, 2]
    assert np.sqrt(np.sum(errors**2) / len(errors)) == pytest.approx(metrics["ate_optimized_m"])
    assert metrics["ate_optimized_m"] < metrics["ate_m"]


def test_the_score_of_a_localisation_shows_its_offset(tmp_path):
    shifted = Trajectory(STAMPS_NS, se2(3.0, 4.0, 0.0) @ POSES)
    mapped = MappingResult(shifted, POSES[:1], [np.ones((1, 3))], {}, [], T_truth_map=np.eye(3))
    metrics = finished(tmp_path, truth=Trajectory(STAMPS_NS, POSES), mapped=mapped)
    assert metrics["ate_optimized_m"] == pytest.approx(5.0)


def test_a_localisation_is_not_scored_against_a_truth_in_another_frame(tmp_path):
    path = Trajectory(STAMPS_NS, POSES)
    mapped = MappingResult(path, POSES[:1], [np.ones((1, 3))], {}, [], T_truth_map=np.eye(3))
    metrics = finished(tmp_path, truth=Trajectory(STAMPS_NS, se2(0, 5e6, 0) @ POSES), mapped=mapped)
    assert "ate_optimized_m" not in metrics and "lies 5000000 m from" in metrics["notes"][-1]


def test_the_truths_rates_are_those_of_its_circle_and_unknown_in_a_gap():
    yaws = 0.1 * TIMES
    circle = Trajectory(STAMPS_NS, se2(50 * np.sin(yaws), -50 * np.cos(yaws), yaws))
    kept = np.r_[:60, 100:SCANS]
    truth = replace(circle, stamps_ns=STAMPS_NS[kept], poses=circle.poses[kept])
    speeds, yaw_rates = true_rates(truth, STAMPS_NS[[20, 80]])
    assert_allclose(speeds, [5.0, np.nan], atol=0.01)
    assert_allclose(yaw_rates, [0.1, np.nan])


def test_a_runs_notes_name_the_truths_repairs_and_a_mirror_image(tmp_path):
    poses = se2(6e5, 5e6, 0.0) @ POSES
    poses[:4] = np.eye(3)
    mirror = np.diag([1.0, -1.0, 1.0])
    finished(tmp_path, poses=mirror @ POSES @ mirror, truth=Trajectory(STAMPS_NS, poses))
    notes = json.loads((tmp_path / "metrics.json").read_text())["notes"]
    assert "4 of 160 positions are left out" in notes[0] and "never change" in notes[1]
    assert "source.clockwise" in notes[2] and "source.z_down" in notes[2]
