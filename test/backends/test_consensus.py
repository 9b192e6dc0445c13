"""Scenery against traffic."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from drives import exact_matches, seen

from radar_odometry.backends import mc_ransac
from radar_odometry.backends.consensus import consensus
from radar_odometry.backends.ransac import RansacConfig
from radar_odometry.gyro import GyroBuffer
from radar_odometry.matches import Matches, Points
from radar_odometry.motion import Prediction

TRUE, AGAINST_LORRY = np.array([20.0, 0.0, 0.0]), np.array([2.0, 0.0, 0.0])


def with_lorry(scenery):
    """Sixty matches on a lorry that nearly keeps pace, and `scenery` more that stand still."""
    rng = np.random.default_rng(0)
    lorry, posts = rng.uniform([10, 2], [25, 5], (60, 2)), rng.uniform(-70, 70, (scenery, 2))
    sides = []
    for time in (0.0, 0.25):
        parts = seen(lorry, AGAINST_LORRY, time), seen(posts, TRUE, time)
        fields = ("xy", "times", "betas")
        sides.append(Points(*(np.concatenate([getattr(p, f) for p in parts]) for f in fields)))
    return Matches(*sides, np.tile(np.eye(2) / 0.1**2, (60 + scenery, 1, 1)))


def believed(matches, twist=TRUE, sigma=0.5, horizon=0.25):
    prediction = Prediction(0, np.eye(3), twist, sigma**2 * np.eye(3), horizon, GyroBuffer())
    solve = partial(mc_ransac.estimate_motion, config=RansacConfig())
    return consensus(solve, matches, 0.25, twist, prediction)


@pytest.mark.parametrize("predicted", [TRUE, AGAINST_LORRY])
def test_the_scenery_is_believed_though_a_lorry_has_more_matches(predicted):
    motion = believed(with_lorry(20), predicted)
    assert motion.twist == pytest.approx(TRUE, abs=0.05)
    assert motion.inliers.tolist() == 60 * [False] + 20 * [True]


def test_a_lorry_alone_is_not_believed_until_the_prediction_is_old():
    matches = with_lorry(3)
    assert believed(matches) is None
    assert believed(matches, horizon=3.0).twist == pytest.approx(AGAINST_LORRY, abs=0.05)


def test_wide_scenery_overrules_a_wrong_prediction():
    assert believed(exact_matches(TRUE), AGAINST_LORRY).twist == pytest.approx(TRUE, abs=0.05)


def test_no_more_agreement_than_by_chance_is_no_evidence():
    matches = exact_matches(TRUE, count=100, wrong=80)
    assert believed(matches) is not None
    assert believed(replace(matches, chance=0.25)) is None
