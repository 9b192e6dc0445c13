from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from radar_odometry import InputError
from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.score import score

START_NS = 1_630_000_000 * 10**9
UNSHOWN = "no clock offset within ±40 s stands out"


def town_speed(t):
    return 8 + 3 * np.sin(t / 4.1) + 2 * np.sin(t / 9.7 + 1)


def town_yaw(t):
    return 0.9 * np.sin(t / 13) + 0.5 * np.sin(t / 5.3 + 2)


def steady_speed(t):
    return np.full_like(t, 10.0)


def drive(start=0.0, end=120.0, period=0.25, speed=town_speed, yaw=town_yaw):
    """Poses from `start` to `end` seconds along one route, which begins at -60 s."""
    fine = np.arange(-60, end + 1, 0.01)
    places = np.cumsum(0.01 * speed(fine) * np.exp(1j * yaw(fine)))
    times = np.arange(start, end, period)
    positions = np.interp(times, fine, places)
    stamps_ns = START_NS + np.rint(times * 1e9).astype(np.int64)
    return Trajectory(stamps_ns, se2(positions.real, positions.imag, yaw(times)))


def late(truth, seconds):
    return replace(truth, stamps_ns=truth.stamps_ns + round(seconds * 1e9))


def gps(truth, late_by, noise=0.0, memory=0.0, seed=0):
    """Positions in UTM, whose error of `noise` metres keeps `memory` of itself from fix to fix."""
    white = np.random.default_rng(seed).normal(0, noise, (2, len(truth)))
    errors = lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)
    x, y = (se2(6e5, 5e6, 2.0) @ truth.poses)[:, :2, 2].T + errors
    return late(Trajectory(truth.stamps_ns, se2(x, y, 0.0), has_headings=False), late_by)


def says(scored, words):
    return any(words in note for note in scored.notes)


@pytest.mark.parametrize("offset", [0.0, 0.07, 1.83, -18.0, 37.0, -39.9])
def test_the_offset_of_a_gps_is_found_to_far_less_than_a_scan(offset):
    figures = score(drive(), gps(drive(period=0.1), offset)).figures
    assert figures["time_offset_s"] == pytest.approx(offset, abs=0.003)
    assert figures["ate_m"] < 0.02


def test_the_ate_is_the_least_that_brute_force_finds_outside_the_gaps():
    estimate = drive(speed=lambda t: 1.01 * town_speed(t), yaw=lambda t: town_yaw(t) + 2e-4 * t)
    track = gps(drive(-10, 130, period=1.0), 1.8, noise=1.0, memory=0.9)
    kept = np.r_[:50, 80:140]
    track = replace(track, stamps_ns=track.stamps_ns[kept], poses=track.poses[kept])
    fix_times = (track.stamps_ns - START_NS) * 1e-9

    def ate(offset):
        times = (estimate.stamps_ns - START_NS) * 1e-9 + offset
        outside = (times <= fix_times[49]) | (times >= fix_times[50])
        theirs = [np.interp(times[outside], fix_times, v) for v in track.poses[:, :, 2].T]
        sides = (np.transpose(theirs), estimate.poses[outside, :, 2])
        distance = Rotation.align_vectors(*(side - side.mean(axis=0) for side in sides))[1]
        return distance / np.sqrt(outside.sum())

    figures = score(estimate, track).figures
    assert figures["ate_m"] == pytest.approx(ate(figures["time_offset_s"]), abs=1e-4)
    assert figures["ate_m"] == pytest.approx(min(map(ate, np.arange(0, 4, 0.02))), rel=0.01)


def test_a_shorter_overlap_does_not_win_by_hiding_drift():
    def speed(t):
        return 15 + np.sin(t / 3.1) + np.sin(t / 1.7)

    estimate = drive(end=60, speed=speed, yaw=lambda t: 0.006 * t)
    track = gps(drive(end=60, speed=speed, yaw=np.zeros_like), 2.0)
    figures = score(estimate, track).figures
    assert score(estimate, track, time_offset_s=38.0).figures["ate_m"] < figures["ate_m"] / 2
    assert figures["time_offset_s"] == pytest.approx(2.0, abs=0.3)


def test_drift_over_ten_thousand_poses_does_not_hide_the_offset():
    estimate = drive(end=2500, yaw=lambda t: town_yaw(t) + 1e-4 * t)
    figures = score(estimate, gps(drive(end=2500, period=1.0), 18.0, noise=1.0)).figures
    assert figures["ate_m"] > 100
    assert figures["time_offset_s"] == pytest.approx(18.0, abs=0.8)


def test_one_corner_shows_the_offset_through_a_noisy_gps():
    route = {"speed": steady_speed, "yaw": lambda t: np.clip(0.3 * (t - 50), 0, np.pi / 2)}
    track = gps(drive(period=1.0, **route), 3.3, noise=2.0)
    assert score(drive(**route), track).time_offset_s == pytest.approx(3.3, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "route",
    [
        {"end": 8.0},
        {"speed": steady_speed, "yaw": np.zeros_like},
        {"end": 25.0, "speed": steady_speed, "yaw": np.zeros_like},
        {"speed": steady_speed, "yaw": lambda t: 0.1 * t},
        {"speed": np.zeros_like},
    ],
    ids=["short", "straight", "short and straight", "circle", "standing"],
)
def test_a_drive_that_cannot_show_the_offset_says_so(route, seed):
    track = gps(drive(-45, **route), 1.8, noise=1.5, memory=0.98, seed=seed)
    scored = score(drive(**route), track)
    assert scored.figures["time_offset_s"] == 0 and says(scored, UNSHOWN)


def test_a_drive_that_repeats_itself_gets_the_smallest_offset_and_a_note():
    route = {"speed": lambda t: 8 + 4 * np.sin(2 * np.pi * t / 30), "yaw": np.zeros_like}
    scored = score(drive(**route), gps(drive(**route), 4.0))
    assert scored.time_offset_s == pytest.approx(4.0, abs=0.01)
    assert says(scored, "several clock offsets fit")


def test_a_truth_that_overlaps_only_after_the_shift_is_scored():
    figures = score(drive(end=25), gps(drive(end=25), -37.0)).figures
    assert figures["time_offset_s"] == pytest.approx(-37.0, abs=0.01) and figures["ate_m"] < 0.05


@pytest.mark.parametrize("offset", [43.0, 70.0])
def test_an_offset_beyond_the_limit_is_not_guessed_at(offset):
    scored = score(drive(), gps(drive(), offset))
    assert scored.time_offset_s == 0 and says(scored, UNSHOWN)


def test_a_truth_that_overlaps_at_no_offset_needs_the_offset_given():
    track = gps(drive(), 3600.0)
    with pytest.raises(InputError, match=r"do not overlap.*--time-offset"):
        score(drive(), track)
    assert score(drive(), track, time_offset_s=3600.0).figures["ate_m"] < 1e-6


def test_a_truth_with_headings_is_shifted_only_when_asked():
    truth = late(drive(), 1.5)
    unasked = score(drive(), truth)
    assert "time_offset_s" not in unasked.figures and unasked.figures["ate_m"] > 3
    assert says(unasked, "with --time-offset 1.500 the ATE would be 0.000 m")
    asked = score(drive(), truth, time_offset_s=1.5)
    assert asked.figures["time_offset_s"] == 1.5 and asked.figures["drift_percent"] < 1e-6


def test_a_truth_with_headings_that_is_on_time_gets_no_note():
    assert score(drive(yaw=lambda t: town_yaw(t) + 3e-4 * t), drive()).notes == ()


def test_a_truth_with_headings_that_overlaps_only_after_a_shift_names_it():
    with pytest.raises(InputError, match=r"do not overlap.*--time-offset 37\.000"):
        score(drive(end=25), late(drive(end=25), 37.0))


@pytest.mark.parametrize("index", [0, 200, -1])
def test_a_stray_stamp_costs_one_pose(index):
    estimate = drive()
    estimate.stamps_ns[index] += 3600 * 10**9
    scored = score(estimate, gps(drive(-5, 125), 1.8))
    assert scored.time_offset_s == pytest.approx(1.8, abs=0.003)
    assert says(scored, "covers 479 of 480")


@pytest.mark.parametrize("offset", [np.nan, np.inf, 1e12])
def test_an_offset_that_is_no_time_is_refused(offset):
    with pytest.raises(InputError, match="number of seconds"):
        score(drive(), drive(), time_offset_s=offset)


def test_poses_without_times_cannot_be_shifted():
    with pytest.raises(InputError, match="needs times"):
        score(drive(), replace(drive(), has_times=False), time_offset_s=1.0)
