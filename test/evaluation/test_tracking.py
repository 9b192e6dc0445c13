from dataclasses import replace

import numpy as np
import pytest

from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.estimate import Status
from radar_odometry.evaluation.tracking import tracked_percent, wrong_seconds_percent

SCANS = 404  # 400 windows of five scans
TIMES = 0.25 * np.arange(SCANS)
STAMPS_NS = 10**18 + 250_000_000 * np.arange(SCANS)
X = 8 * TIMES + 20 * np.sin(TIMES / 5)
Y = 0.02 * TIMES**2
TRUTH = Trajectory(STAMPS_NS, se2(500, -80, 2.0) @ se2(X, Y, 0.0), has_headings=False)
TRACKING = [Status.TRACKING] * SCANS


def slipped(metres):
    """An estimate that slips sideways between scans 199 and 200, which four windows span."""
    return Trajectory(STAMPS_NS.copy(), se2(X, Y + metres * (np.arange(SCANS) >= 200), 0.0))


@pytest.mark.parametrize(("metres", "percent"), [(0.0, 0.0), (1.9, 0.0), (2.2, 1.0)])
def test_a_slip_of_over_two_metres_is_wrong_in_each_window_that_spans_it(metres, percent):
    assert wrong_seconds_percent(slipped(metres), TRACKING, TRUTH, 0.0) == pytest.approx(percent)


def test_a_slip_while_coasting_is_not_held_against_tracking():
    statuses = [*TRACKING[:200], Status.COASTING, *TRACKING[201:]]
    assert wrong_seconds_percent(slipped(5.0), statuses, TRUTH, 0.0) == 0


def test_windows_in_a_gap_of_the_truth_do_not_count():
    kept = np.r_[:54, 150:SCANS]
    truth = replace(TRUTH, stamps_ns=STAMPS_NS[kept], poses=TRUTH.poses[kept])
    windows = (54 - 4) + (254 - 4)
    assert wrong_seconds_percent(slipped(5.0), TRACKING, truth, 0.0) == pytest.approx(400 / windows)


def test_the_truth_is_taken_at_the_clock_offset():
    truth = replace(TRUTH, stamps_ns=STAMPS_NS + 7 * 10**9)
    assert wrong_seconds_percent(slipped(0.0), TRACKING, truth) == 0
    assert wrong_seconds_percent(slipped(0.0), TRACKING, truth, 7.0) == 0
    assert wrong_seconds_percent(slipped(0.0), TRACKING, truth, 0.0) > 50


def test_a_stray_stamp_costs_only_the_windows_that_hold_it():
    estimate = slipped(5.0)
    estimate.stamps_ns[50] += 3600 * 10**9
    assert wrong_seconds_percent(estimate, TRACKING, TRUTH, 0.0) == pytest.approx(400 / 395)


def test_without_one_tracked_second_there_is_no_share():
    statuses = [Status.TRACKING, Status.COASTING] * (SCANS // 2)
    assert wrong_seconds_percent(slipped(0.0), statuses, TRUTH, 0.0) is None


def test_the_first_scan_does_not_count_as_untracked():
    assert tracked_percent([Status.INITIALIZING, *TRACKING[:3], Status.COASTING]) == 75
    assert tracked_percent([Status.INITIALIZING]) is None
