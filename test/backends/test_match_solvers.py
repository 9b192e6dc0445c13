from dataclasses import replace

import numpy as np
import pytest
from drives import exact_matches, numerical_jacobian

from radar_odometry.backends.pairwise import mc_ransac, ransac, weighted_svd
from radar_odometry.backends.pairwise.match_fit import mismatches, refine_motion
from radar_odometry.backends.pairwise.ransac import RansacConfig
from radar_odometry.backends.pairwise.twist_change import correct_for_acceleration
from radar_odometry.backends.pairwise.weighted_svd import WeightedSvdConfig
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.motion import MotionConfig

TWIST = np.array([24.0, -0.8, 0.5])


def test_the_jacobian_matches_numerical_derivatives():
    matches = exact_matches(TWIST)
    errors, jacobians = mismatches(matches, 0.25, TWIST)
    expected = numerical_jacobian(lambda twist: mismatches(matches, 0.25, twist)[0], TWIST)
    assert np.abs(errors).max() < 1e-9
    assert np.allclose(jacobians, expected, atol=0.01, rtol=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_mc_ransac_recovers_the_twist_and_the_inliers_from_a_cold_start(seed):
    matches = exact_matches(TWIST, 100, wrong=60, seed=seed)
    motion = mc_ransac.estimate_motion(matches, 0.25, np.zeros(3), RansacConfig())
    assert np.allclose(motion.twist, TWIST, atol=0.01)
    assert motion.inliers.tolist() == [True] * 40 + [False] * 60


def test_rigid_ransac_is_close_but_pays_for_ignoring_the_sweep():
    motion = ransac.estimate_motion(
        exact_matches(TWIST, 100, wrong=40), 0.25, np.zeros(3), RansacConfig()
    )
    assert 0.02 < np.abs(motion.twist - TWIST).max() < 2.0


@pytest.mark.parametrize("with_ransac", [True, False])
def test_the_weighted_fit_ignores_wrong_matches_by_ransac_or_by_their_weights(with_ransac):
    matches = exact_matches(TWIST, 60, wrong=20)
    if not with_ransac:
        matches.information[40:] *= 1e-7
    motion = weighted_svd.estimate_motion(
        matches, 0.25, np.zeros(3), WeightedSvdConfig(with_ransac), RansacConfig()
    )
    assert np.allclose(motion.twist, TWIST, atol=0.02)


def test_the_covariance_covers_the_scatter_of_repeated_fits_with_room_for_correlation():
    exact, rng = exact_matches(TWIST), np.random.default_rng(0)
    fits = [
        refine_motion(
            replace(exact, later=replace(exact.later, xy=exact.later.xy + noise)), 0.25, TWIST
        )
        for noise in rng.normal(0, 0.05, (200, 60, 2))
    ]
    stated = np.mean([np.diag(fit.covariance) for fit in fits], axis=0)
    assert np.allclose(stated / np.var([fit.twist for fit in fits], axis=0), 1.7, atol=0.4)


@pytest.mark.parametrize("acceleration", [-5.0, 2.5])
def test_a_change_of_speed_is_not_taken_for_a_turn(acceleration):
    landmarks = np.random.default_rng(0).uniform(-30, 30, (200, 2))
    times = (-np.arctan2(landmarks[:, 1], landmarks[:, 0]) / 2 / np.pi % 1 - 0.5) / 4

    def sweep(middle):
        t = middle + times
        local = landmarks - np.outer(10 * t + acceleration * t**2 / 2, [1, 0])
        rays = local / np.hypot(*local.T)[:, None]
        shifts = 0.049 * rays[:, 0] * (10 + acceleration * t)
        return Points(local - shifts[:, None] * rays, times, np.full(200, 0.049))

    matches = Matches(sweep(-0.125), sweep(0.125), np.tile(np.eye(2) / 0.1**2, (200, 1, 1)))
    steady = refine_motion(matches, 0.25, np.array([10.0, 0, 0]))
    changing = correct_for_acceleration(matches, 0.25, steady, MotionConfig().acceleration_density)
    assert abs(steady.twist[2]) > 0.003
    assert abs(changing.twist[2]) < abs(steady.twist[2]) / 5
    assert np.allclose(changing.twist[:2], [10, 0], atol=0.01)
