"""The pairwise back end's settings, on matches that are made without any image."""

from dataclasses import replace

import numpy as np
import pytest
from drives import exact_matches
from scipy.spatial.transform import Rotation

from radar_odometry.backends.pairwise import mc_ransac, weighted_svd
from radar_odometry.backends.pairwise.ransac import RansacConfig
from radar_odometry.backends.pairwise.weighted_svd import WeightedSvdConfig
from radar_odometry.core.geometry import exp, se2, transform
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.motion import MotionConfig, Prediction

TWIST = np.array([20.0, 0.0, 0.1])


def follow(back_end, twist, scans):
    """The last fit. Each scan's description is its number."""
    for index in range(scans):
        state = exp(index / 4 * twist), twist, 0.01 * np.eye(3), 0.25, GyroBuffer()
        fit = back_end.track(index, Prediction(index * 250_000_000, *state))
    return fit


def calls_of_match(twist, **settings):
    calls = []

    def match(earlier, later, guess):
        calls.append((earlier, later, guess))
        return exact_matches(twist)

    follow(mc_ransac.PART.build(match, RansacConfig(), MotionConfig(**settings)), twist, 4)
    return calls


def test_without_the_guided_search_the_front_end_learns_nothing_of_the_prediction():
    point = np.array([[10.0, 0.0]])
    guided = calls_of_match(TWIST)[-1][2]
    assert guided.T_earlier_later == pytest.approx(exp(TWIST / 4), abs=0.01)
    assert guided.search_radii(point) < 2
    blind = calls_of_match(TWIST, guided_search=False)[-1][2]
    assert blind.T_earlier_later == pytest.approx(np.eye(3))
    assert blind.search_radii(point) > 1000


@pytest.mark.parametrize(("hold", "references"), [(True, [0, 0, 0]), (False, [0, 1, 2])])
def test_a_standstill_keeps_its_reference_scan_only_if_asked(hold, references):
    assert [call[0] for call in calls_of_match(np.zeros(3), hold_reference=hold)] == references


@pytest.mark.parametrize("acceleration", [True, False])
def test_without_the_correction_for_acceleration_the_solvers_twist_stands(acceleration):
    exact = exact_matches(TWIST)
    stretched = exact.later.xy + np.outer(exact.later.times, [0.5, 0.0])
    matches = replace(exact, later=replace(exact.later, xy=stretched))
    motion = MotionConfig(acceleration=acceleration)
    fit = follow(mc_ransac.PART.build(lambda *_: matches, RansacConfig(), motion), TWIST, 2)
    solved = mc_ransac.estimate_motion(matches, 0.25, TWIST, RansacConfig())
    assert np.array_equal(fit.twist, solved.twist) != acceleration


def test_weighted_svd_can_be_one_weighted_rigid_fit_of_all_matches():
    rng = np.random.default_rng(0)
    p = rng.uniform(-60, 60, (80, 2))
    q = transform(se2(3.0, 0.2, 0.1), p) + rng.normal(0, 0.1, p.shape)
    q[:10] += 2.0
    weights = rng.uniform(5, 50, 80)
    sides = (Points(xy, np.zeros(80), np.zeros(80)) for xy in (q, p))
    matches = Matches(*sides, weights[:, None, None] * np.eye(2))
    motion = MotionConfig(traffic_rule=False, acceleration=False, hold_reference=False)
    sections = WeightedSvdConfig(ransac=False), RansacConfig(), motion
    fit = follow(weighted_svd.PART.build(lambda *_: matches, *sections), TWIST, 2)

    q_mean, p_mean = (np.average(xy, axis=0, weights=weights) for xy in (q, p))
    centred = (np.pad(xy, ((0, 0), (0, 1))) for xy in (q - q_mean, p - p_mean))
    R = Rotation.align_vectors(*centred, weights)[0].as_matrix()[:2, :2]
    assert fit.T_odom_radar[:2] == pytest.approx(np.column_stack([R, q_mean - R @ p_mean]))
