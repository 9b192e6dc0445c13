"""The long matches of `weighted_svd`, on matches that are made without any image."""

import numpy as np
import pytest

from radar_odometry.backends.pairwise import weighted_svd
from radar_odometry.backends.pairwise.ransac import RansacConfig
from radar_odometry.backends.pairwise.weighted_svd import WeightedSvdConfig
from radar_odometry.core.geometry import between, exp, se2, transform, yaw_of
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.motion import MotionConfig, Prediction

TWIST = np.array([10.0, 0.0, 0.1])
POINTS = np.random.default_rng(0).uniform(-60, 60, (100, 2))
SCANS = 60


def matches_of(T_earlier_later, noise=0.0):
    earlier = transform(T_earlier_later, POINTS) + noise
    sides = (Points(xy, np.zeros(100), np.zeros(100)) for xy in (earlier, POINTS))
    return Matches(*sides, np.tile(10 * np.eye(2), (100, 1, 1)), chance=0.25)


def error_at_the_end(match, twist=TWIST, **settings):
    """Each scan's description is its number."""
    sections = WeightedSvdConfig(**settings), RansacConfig(), MotionConfig()
    back_end = weighted_svd.PART.build(match, *sections)
    pose = exp(-twist / 4)
    for index in range(SCANS + 1):
        pose = pose @ exp(twist / 4)
        state = pose, twist, 0.01 * np.eye(3), 0.25, GyroBuffer()
        fit = back_end.track(index, Prediction(index * 250_000_000, *state))
        pose = fit.T_odom_radar if fit else pose
    return between(exp(SCANS / 4 * twist), pose)


def test_a_bias_that_every_pair_of_scans_shares_gives_a_third_of_the_drift():
    bias = 1e-3

    def match(earlier, later, _):
        return matches_of(exp((later - earlier) / 4 * TWIST) @ se2(0.0, 0.0, bias))

    assert yaw_of(error_at_the_end(match, keyframes=0)) == pytest.approx(SCANS * bias, rel=0.01)
    # Half of each pose is one bias on from the last pose, and half one bias on from five before.
    assert yaw_of(error_at_the_end(match)) == pytest.approx(SCANS * bias / 3, rel=0.15)


@pytest.mark.parametrize("fault", ["no matches", "wrong matches"])
def test_a_long_match_without_a_consensus_changes_nothing(fault):
    rng = np.random.default_rng(1)

    def match(earlier, later, _):
        truth = exp((later - earlier) / 4 * TWIST)
        if later - earlier == 1:
            return matches_of(truth)
        wrong = matches_of(truth, rng.uniform(-4, 4, POINTS.shape))
        return wrong if fault == "wrong matches" else wrong[np.arange(0)]

    assert error_at_the_end(match) == pytest.approx(np.eye(3), abs=1e-6)


def test_no_match_reaches_back_over_a_scan_that_was_lost():
    pairs = []

    def match(earlier, later, _):
        pairs.append((earlier, later))
        matches = matches_of(exp((later - earlier) / 4 * TWIST))
        return matches[np.arange(0)] if later == 30 else matches

    assert error_at_the_end(match) == pytest.approx(np.eye(3), abs=1e-6)
    assert [pair for pair in pairs if pair[0] < 30 <= pair[1]] == [(29, 30)]
    assert (50, 55) in pairs


def test_a_standstill_adds_no_keyframes():
    references = set()

    def match(earlier, later, _):
        references.add(earlier)
        return matches_of(np.eye(3))

    error_at_the_end(match, twist=np.zeros(3))
    assert references == {0}
