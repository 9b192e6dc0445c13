"""The `_paper` methods, on real scans and against their papers' plain descriptions."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from drives import steady, step_errors, track
from numpy.testing import assert_allclose

from radar_odometry import Scan, Sensor, open_sequence
from radar_odometry.cli.sequence_run import Run, run_sequence
from radar_odometry.config import Config
from radar_odometry.core.motion import NO_GUESS
from radar_odometry.frontends.cen_orb.front_end import CenOrb
from radar_odometry.io.formats.trajectory_files import read_trajectory
from tools.benchmark.paper_departures import PAPERS

STILL = np.zeros(3)
BEND = (18.0, 0.2, 0.2)
not_learned = pytest.mark.parametrize("method", ["orora_paper", "r3o_paper"])


@pytest.fixture(scope="module")
def oxford(oxford_sequence):
    sequence = open_sequence(oxford_sequence)
    scans = list(sequence)
    return scans, sequence.truth.at(np.array([scan.stamp_ns for scan in scans]))


@pytest.mark.parametrize(
    "method", ["orora_paper", "r3o_paper", pytest.param("hero_paper", marks=pytest.mark.slow)]
)
def test_the_real_oxford_scans_are_followed_from_a_cold_start(method, oxford):
    scans, truth = oxford
    estimates = track(method, scans)
    metres, degrees = step_errors(estimates, truth)
    assert [estimate.status for estimate in estimates[1:]] == 7 * ["tracking"]
    assert metres.mean() < 0.12
    assert metres.max() < 0.20
    assert degrees.mean() < 0.15


@pytest.mark.slow
def test_under_the_radar_paper_follows_them_without_ransac(oxford):
    scans, truth = oxford
    metres, degrees = step_errors(track("under_the_radar_paper", scans), truth)
    assert metres.mean() < 0.25
    assert metres.max() < 0.6
    assert degrees.mean() < 0.2


def test_ororas_matches_are_those_of_brute_force_from_the_earlier_scan(oxford):
    front_end = CenOrb(Config.load({"method": "orora_paper"}).cen_orb)
    earlier, later = (front_end.describe(scan, STILL) for scan in oxford[0][:2])
    nearest = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(earlier.descriptors, later.descriptors, 2)
    expected = {
        (*earlier.points.xy[best.queryIdx], *later.points.xy[best.trainIdx])
        for best, second in nearest
        if best.distance < 0.8 * second.distance
    }
    matches = front_end.match(earlier, later, NO_GUESS)
    assert len(expected) > 100
    assert set(map(tuple, np.hstack([matches.earlier.xy, matches.later.xy]))) == expected
    rows = np.floor(matches.earlier.xy[:, 1] / 0.6)
    assert (np.diff(rows) <= 0).all()


@pytest.mark.parametrize("method", PAPERS)
def test_the_benchmark_undoes_each_setting_that_differs_from_the_papers_once(method):
    ours, published = (Config.load({"method": m}).values() for m in (method, f"{method}_paper"))
    of_odometry = [key for key in ours if not key.startswith(("method", "mapping."))]
    different = [key for key in of_odometry if ours[key] != published[key]]
    listed = [key for departure in PAPERS[method].departures for key in departure.keys]
    assert sorted(listed) == sorted(different)


def test_a_closed_window_names_its_scans_by_the_stamps_of_their_estimates():
    scans = steady(BEND, 8)[0]
    # The clock steps by an hour, so the steady clock parts from the input's.
    stepped = [*scans[:2], *(replace(s, stamp_ns=s.stamp_ns + 3600 * 10**9) for s in scans[2:])]
    expected, found = (track("r3o", s, "orientation_graph.revise=true") for s in (scans, stepped))
    assert [len(estimate.window_poses) for estimate in expected] == [0] * 7 + [6]
    assert list(found[-1].window_poses) == [estimate.stamp_ns for estimate in found[1:7]]
    assert_allclose(*([*e[-1].window_poses.values()] for e in (found, expected)), atol=0.05)


@pytest.mark.slow
def test_a_run_of_r3o_paper_writes_the_closed_windows(oxford, oxford_sequence, tmp_path):
    config = Config.load({"method": "r3o_paper"})
    run_sequence(Run(oxford_sequence, tmp_path, tmp_path, config), show_progress=False)
    written = read_trajectory(tmp_path / "trajectory.tum").poses
    estimates = track("r3o_paper", oxford[0])
    at_once = np.array([estimate.T_odom_radar for estimate in estimates])
    assert_allclose(written[1:7], list(estimates[-1].window_poses.values()), atol=1e-5)
    assert_allclose(written[[0, 7]], at_once[[0, 7]], atol=1e-5)
    assert np.abs(written - at_once).max() > 1e-3


@pytest.mark.slow
@not_learned
@pytest.mark.parametrize("level", [0, 255, None], ids=["blank", "saturated", "noise"])
def test_useless_scans_coast_until_tracking_resumes(method, level):
    scans = list(steady(BEND, 8)[0][:6])
    noise = np.random.default_rng(0).exponential(20, scans[0].power.shape).clip(0, 255)
    power = noise if level is None else np.full(noise.shape, level)
    scans[2] = replace(scans[2], power=power.astype(np.uint8))
    estimates = track(method, scans)
    assert [estimates[i].status for i in (1, 2, 5)] == ["tracking", "coasting", "tracking"]
    assert estimates[-1].twist[0] == pytest.approx(BEND[0], abs=1.0)


@not_learned
def test_scans_too_small_to_show_anything_coast(method):
    power, rays = np.full((16, 32), 9, np.uint8), np.linspace(0, 1, 16)
    scans = [Scan(i * 10**8, power, 6 * rays, rays / 10, np.ones(16), Sensor()) for i in range(2)]
    assert [e.status for e in track(method, scans)] == ["initializing", "coasting"]
