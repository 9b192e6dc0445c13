"""`consensus` prefers the motion of the scenery to that of traffic and guardrails."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from drives import exact_matches, seen

from radar_odometry.backends.pairwise import mc_ransac
from radar_odometry.backends.pairwise.consensus import consensus
from radar_odometry.backends.pairwise.ransac import RansacConfig
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.motion import Prediction

TRUE, AGAINST_LORRY = np.array([20.0, 0.0, 0.0]), np.array([2.0, 0.0, 0.0])


def with_rival(rival, twist, scenery):
    """Matches on `rival` points that suggest `twist`, and `scenery` more that stand still."""
    posts = np.random.default_rng(1).uniform(-70, 70, (scenery, 2))
    sides = []
    for time in (0.0, 0.25):
        parts = seen(rival, twist, time), seen(posts, TRUE, time)
        fields = ("xy", "times", "betas")
        sides.append(Points(*(np.concatenate([getattr(p, f) for p in parts]) for f in fields)))
    return Matches(*sides, np.tile(np.eye(2) / 0.1**2, (len(rival) + scenery, 1, 1)))


def with_lorry(scenery, length=15):
    """Sixty matches on traffic that nearly keeps pace."""
    lorry = np.random.default_rng(0).uniform([10, 2], [10 + length, 5], (60, 2))
    return with_rival(lorry, AGAINST_LORRY, scenery)


def with_guardrails(scenery):
    """Forty matches along 112 m of rail on each side, which look the same in both scans."""
    rails = np.array([[x, y] for x in np.linspace(-55, 55, 20) for y in (-6, 6)])
    return with_rival(rails, np.zeros(3), scenery)


def accepted_motion(matches, twist=TRUE, sigma=0.5, horizon=0.25, traffic_rule=True):
    prediction = Prediction(0, np.eye(3), twist, sigma**2 * np.eye(3), horizon, GyroBuffer())
    solve = partial(mc_ransac.estimate_motion, config=RansacConfig())
    return consensus(solve, matches, 0.25, twist, prediction, traffic_rule)


@pytest.mark.parametrize("predicted", [TRUE, AGAINST_LORRY])
def test_the_scenery_is_accepted_though_a_lorry_has_more_matches(predicted):
    motion = accepted_motion(with_lorry(20), predicted)
    assert motion.twist == pytest.approx(TRUE, abs=0.05)
    assert motion.inliers.tolist() == 60 * [False] + 20 * [True]


def test_a_lorry_alone_is_not_accepted_until_the_prediction_is_old():
    matches = with_lorry(3)
    assert accepted_motion(matches) is None
    assert accepted_motion(matches, horizon=3.0).twist == pytest.approx(AGAINST_LORRY, abs=0.05)


def test_without_the_traffic_rule_the_most_matches_win_if_they_are_enough():
    motion = accepted_motion(with_lorry(20), traffic_rule=False)
    assert motion.twist == pytest.approx(AGAINST_LORRY, abs=0.05)
    assert accepted_motion(exact_matches(TRUE, count=100, wrong=95), traffic_rule=False) is None


def test_a_convoy_does_not_bring_the_radar_to_a_sudden_stop():
    assert accepted_motion(with_lorry(14, length=90)).twist == pytest.approx(TRUE, abs=0.05)


@pytest.mark.parametrize(
    ("scenery", "sigma", "speed"), [(25, 12.0, 20.0), (14, 12.0, 0.0), (25, 0.5, 0.0)]
)
def test_at_a_cold_start_a_motion_beats_a_standstill_of_like_coverage(scenery, sigma, speed):
    motion = accepted_motion(with_guardrails(scenery), np.zeros(3), sigma)
    assert motion.twist[0] == pytest.approx(speed, abs=0.05)


def test_wide_scenery_overrules_a_wrong_prediction():
    assert accepted_motion(exact_matches(TRUE), AGAINST_LORRY).twist == pytest.approx(
        TRUE, abs=0.05
    )


def test_no_more_agreement_than_by_chance_is_no_evidence():
    matches = exact_matches(TRUE, count=100, wrong=80)
    assert accepted_motion(matches) is not None
    assert accepted_motion(replace(matches, chance=0.25)) is None
