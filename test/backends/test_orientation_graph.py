"""Back end `orientation_graph`: its parts on made-up turns, and all of `r3o` on scans."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import minimize

from radar_odometry import Odometry, Status
from radar_odometry.backends.orientation_graph.back_end import OrientationGraph
from radar_odometry.backends.orientation_graph.config import OrientationGraphConfig
from radar_odometry.backends.orientation_graph.keyframe_window import KeyframeWindow, step_of
from radar_odometry.backends.orientation_graph.keyframes import keyframes_among, optimized_headings
from radar_odometry.core.geometry import between, exp, se2, xy_yaw, yaw_of
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.image_match import ImageMatch, TranslationEstimate, YawEstimate
from radar_odometry.core.motion import Frame, MotionConfig, Prediction
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.simulation import Drive, DriveConfig

STEP = se2(2.0, 0.1, 0.02)


def turn_of(yaw, scale=1e-3):
    return YawEstimate(yaw, scale, np.array([yaw]), np.array([True]))


@dataclass(frozen=True)
class Numbered:
    """Stands in for the picture that was taken after `index` times `STEP`."""

    index: int
    twist = np.array([8.0, 0.4, 0.08])

    def with_twist(self, twist):
        return self


def matcher(error=lambda i, j: 0.0, scale=lambda i, j: 1e-3):
    def match(earlier, later, guess):
        i, j = earlier.index, later.index
        match.pairs.append((i, j))
        x, y, yaw = xy_yaw(np.linalg.matrix_power(STEP, j - i))
        shift = TranslationEstimate(np.array([x, y]), 1e-4 * np.eye(2))
        return ImageMatch(turn_of(yaw + error(i, j), scale(i, j)), lambda _: shift)

    match.pairs = []
    return match


def filled_window(match, scans, **settings):
    reference = Frame(0, np.eye(3), Numbered(0))
    window = KeyframeWindow(match, OrientationGraphConfig(**settings), reference)
    for index in range(1, scans + 1):
        window.add(index, Numbered(index), STEP)
    return window


@pytest.mark.parametrize(
    ("scales", "kept"),
    [
        ([0.1, 0.3, 0.36, 0.2], [True, True, False, True]),
        ([1.0, 1.7, 1.9], [True, True, False]),
        ([4.0, 2.0, 3.0], [False, True, False]),
    ],
    ids=["adaptive", "fixed", "none passes"],
)
def test_keyframes_pass_both_thresholds(scales, kept):
    assert keyframes_among(np.array(scales), 1.8, 3.5).tolist() == kept


def test_the_graph_finds_the_minimum_of_the_cauchy_cost_despite_a_wild_turn():
    rng, truth = np.random.default_rng(0), np.array([0.0, 0.1, 0.25, 0.3, 0.5])
    turns = {
        (i, j): turn_of(truth[j] - truth[i] + rng.normal(0, 2e-4), rng.uniform(1e-3, 3e-3))
        for j in range(5)
        for i in range(j)
    }
    turns[0, 3] = turn_of(0.6)

    def cost(free):
        o = np.r_[0.0, free]
        squares = [(o[j] - o[i] - t.yaw) ** 2 / t.scale for (i, j), t in turns.items()]
        return np.log1p(np.array(squares) / 0.01**2).sum()

    best = minimize(cost, truth[1:], method="Nelder-Mead", options={"xatol": 1e-8}).x
    found = optimized_headings(5, turns, 0.01)
    assert found == pytest.approx([0.0, *best], abs=1e-5)
    assert found == pytest.approx(truth, abs=5e-4)


def test_the_farthest_keyframe_is_the_next_reference_and_no_pair_is_matched_twice():
    bad = {(0, 4), (0, 6)}
    match = matcher(lambda *pair: 0.2 * (pair in bad), lambda *pair: 0.01 if pair in bad else 1e-3)
    window = filled_window(match, 8)
    expected = [np.linalg.matrix_power(STEP, index) for index in (5, 6, 7, 8)]
    assert window.T_odom_keyframes == pytest.approx(np.array(expected), abs=1e-6)
    assert len(set(match.pairs)) == len(match.pairs)
    assert [pair for pair in match.pairs if 4 in pair] == [(0, 4)]


@pytest.mark.parametrize(
    ("settings", "pairs"),
    [
        ({}, {(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)}),
        ({"graph": False}, {(0, 1), (0, 2), (0, 3), (1, 2), (2, 3)}),
        ({"graph": False, "keyframes": False}, {(0, 1), (1, 2), (2, 3)}),
    ],
)
def test_each_ablation_stage_matches_only_the_pairs_it_needs(settings, pairs):
    match = matcher()
    window = filled_window(match, 3, **settings)
    assert set(match.pairs) == pairs
    assert window.T_odom_newest == pytest.approx(STEP @ STEP @ STEP, abs=1e-6)


def follow(match, scans, **settings):
    """The published poses, and the closed windows' poses by the number of their scan."""
    back_end = OrientationGraph(match, OrientationGraphConfig(**settings), MotionConfig())
    poses, closed = [], []
    for index in range(scans):
        state = np.linalg.matrix_power(STEP, index), Numbered.twist, np.eye(3), 0.25, GyroBuffer()
        fit = back_end.track(Numbered(index), Prediction(index * 250_000_000, *state))
        poses.append(fit.T_odom_radar if fit else np.eye(3))
        closed += fit.window_poses.items() if fit else []
    return np.array(poses), {stamp_ns // 250_000_000: pose for stamp_ns, pose in closed}


@pytest.mark.parametrize("incremental", [True, False])
def test_closed_windows_give_every_scan_a_pose_that_is_free_of_a_blunder(incremental):
    match = matcher(
        error=lambda *pair: 0.01 * (pair == (2, 3)),
        scale=lambda *pair: 0.01 if pair in {(0, 4), (0, 6)} else 1e-3,
    )
    _, closed = follow(match, 15, incremental=incremental, revise=True)
    assert list(closed) == list(range(1, 12))
    for index, pose in closed.items():
        assert yaw_of(pose) == pytest.approx(0.02 * index, abs=2e-5)


def test_a_window_that_a_change_of_place_cuts_short_is_closed_too():
    true_match = matcher()

    def match(earlier, later, guess):
        found = true_match(earlier, later, guess)
        is_across = earlier.index < 5 <= later.index
        return replace(found, translation_at=lambda _: None) if is_across else found

    assert list(follow(match, 8, incremental=False, revise=True)[1]) == [1, 2, 3]
    assert follow(match, 8, incremental=False)[1] == {}


def test_as_published_a_correction_comes_whole_when_the_window_closes():
    match = matcher(error=lambda *pair: 0.01 * (pair == (2, 3)))
    poses, _ = follow(match, 9, incremental=False, smooth=False)
    errors = yaw_of(poses) - 0.02 * np.arange(9)
    assert errors == pytest.approx([0, 0, 0, 0.01, 0.01, 0.01, 0.01, 0, 0], abs=2e-5)


def test_from_the_references_rotations_the_graph_keeps_a_blunder_among_them():
    turns = {(i, j): turn_of(0.1 * (j - i)) for j in range(5) for i in range(j)}
    turns[0, 3] = turn_of(0.32)
    assert optimized_headings(5, turns, 0.01)[3] == pytest.approx(0.3, abs=1e-4)
    assert optimized_headings(5, turns, 0.01, median_start=False)[3] == pytest.approx(
        0.32, abs=1e-4
    )


def test_as_published_a_step_runs_along_its_last_heading():
    config = OrientationGraphConfig(longitudinal_only=True, arcs=False)
    step = step_of(np.array([3.0, 0.5]), 0.2, config)
    forward = 3.0 * np.cos(0.2) + 0.5 * np.sin(0.2)
    assert step == pytest.approx(se2(0, 0, 0.2) @ se2(forward, 0, 0))


def test_the_refinement_reaches_later_poses_without_a_jump():
    blunder = np.radians(0.5)
    poses, _ = follow(matcher(error=lambda i, j: blunder * ((i, j) == (2, 3))), 20)
    errors = yaw_of(poses) - 0.02 * np.arange(20)
    assert errors[3] == pytest.approx(blunder)
    assert np.abs(np.diff(errors[3:])).max() <= np.radians(0.1001)
    assert abs(errors[-1]) < 0.02 * blunder


def drive_at(twist, scans, sensor="radiate"):
    times = np.arange(0, 0.25 * scans + 0.1, 0.05)
    route = Trajectory(np.rint(times * 1e9).astype(np.int64), exp(np.outer(times, twist)))
    drive = Drive(DriveConfig(sensor=sensor), route)
    return [drive.scan(index) for index in range(scans)], drive.truth.poses[:scans]


def estimates_of(scans, settings=None):
    odometry = Odometry.from_method("r3o", settings)
    return [odometry.process(scan) for scan in scans]


def assert_ends_near(estimates, truth, metres=0.15, degrees=0.4):
    x, y, yaw = xy_yaw(between(between(truth[0], truth[-1]), estimates[-1].T_odom_radar))
    assert np.hypot(x, y) < metres
    assert abs(np.degrees(yaw)) < degrees


@pytest.fixture(scope="module")
def street():
    return drive_at([10.0, 0.5, 0.1], 9)


@pytest.mark.parametrize(
    ("twist", "sensor"),
    [
        ([35.0, 0.0, 0.0], "radiate"),
        ([6.0, 1.0, -0.9], "radiate"),
        ([-4.0, 0.0, 0.2], "radiate"),
        ([0.0, 6.0, 0.0], "radiate"),
        ([0.001, 0.0, 0.0], "radiate"),
        ([20.0, 0.0, 0.1], "boreas_road_trip"),
    ],
    ids=["fast", "sharp turn", "reversing", "sideways", "still", "alternating chirps"],
)
def test_a_cold_start_finds_the_motion(twist, sensor):
    scans, truth = drive_at(twist, 4, sensor)
    estimates = estimates_of(scans)
    assert_ends_near(estimates, truth)
    assert (np.abs(estimates[-1].twist - twist) < [0.25, 0.25, 0.02]).all()
    assert len(estimates[-1].rotations.candidates) == 55
    assert len(estimates[-1].rotations.T_radar_keyframes) >= 2


def test_traffic_that_keeps_pace_is_not_taken_for_the_scenery():
    drive = Drive(DriveConfig(scene="highway", traffic=2.0))
    estimates = estimates_of([drive.scan(index) for index in range(3)])
    assert_ends_near(estimates, drive.truth.poses[:3], metres=0.3)


def test_dropped_scans_and_a_changed_bin_count_are_tracked_through(street):
    scans, truth = street
    later = [replace(scan, power=scan.power[:, :400]) for scan in scans[6:]]
    estimates = estimates_of([*scans[:3], *later])
    assert {estimate.status for estimate in estimates[1:]} == {Status.TRACKING}
    assert_ends_near(estimates, truth, metres=0.25)


@pytest.mark.parametrize(("low", "high"), [(0, 0), (255, 255), (0, 255)])
def test_blank_saturated_and_noise_scans_coast_and_cost_no_further_scan(street, low, high):
    scans = list(street[0][:7])
    rng = np.random.default_rng(0)
    for index in (3, 4):
        power = rng.integers(low, high, scans[index].power.shape, np.uint8, endpoint=True)
        scans[index] = replace(scans[index], power=power)
    estimates = estimates_of(scans)
    assert [i for i, e in enumerate(estimates) if e.status == Status.COASTING] == [3, 4]
    assert_ends_near(estimates, [e.T_odom_radar for e in estimates_of(street[0][:7])], 0.25)


def test_tracking_starts_anew_in_a_place_that_shares_nothing(street):
    scans = street[0]
    elsewhere = Drive(DriveConfig(sensor="radiate", seed=9, length=20.0))
    later = [replace(elsewhere.scan(i), stamp_ns=scans[3 + i].stamp_ns) for i in range(3)]
    statuses = [estimate.status for estimate in estimates_of([*scans[:3], *later])]
    assert statuses[3:] == [Status.COASTING, Status.TRACKING, Status.TRACKING]


def test_longitudinal_only_drops_the_sideways_speed(street):
    estimate = estimates_of(street[0][:4], {"orientation_graph.longitudinal_only": True})[-1]
    assert estimate.twist == pytest.approx([10.0, 0.0, 0.1], abs=0.2)
    assert estimate.twist[1] == pytest.approx(0.0, abs=1e-9)


def test_without_outlier_removal_every_candidate_counts(street):
    full, basic = (
        estimates_of(street[0][:2], {"radon.outlier_removal": on})[-1] for on in (True, False)
    )
    assert basic.rotations.inliers.all()
    assert 28 <= full.rotations.inliers.sum() < 55
