"""The twist covariance that is published."""

import numpy as np
import pytest
from drives import track

from radar_odometry.filtering.twist_covariance import TwistCovarianceEstimator
from radar_odometry.simulation import Drive, DriveConfig
from radar_odometry.simulation.world import tunnel_stations
from tools.benchmark.lockstep import run_all
from tools.benchmark.report import OWN_METHODS

SECONDS = 0.25


def sigmas_and_errors(noise, swing):
    """For a method that publishes each step's noisy mean, on a vehicle whose twist swings."""
    times, rng = np.arange(2000) * SECONDS, np.random.default_rng(0)
    means = swing * np.diff(-np.cos(times))[:, None] / SECONDS + rng.normal(0, noise, (1999, 3))
    error, fit = TwistCovarianceEstimator(), (noise * SECONDS) ** 2 * np.eye(3)
    covariances = [error.update(SECONDS * mean, fit, SECONDS, mean, SECONDS) for mean in means]
    sigmas = np.sqrt([np.diag(covariance) for covariance in covariances[10:]])
    return sigmas, (means - swing * np.sin(times[1:, None]))[10:]


@pytest.mark.parametrize(("noise", "swing"), [(0.01, 0.0), (1.0, 0.0), (0.1, 1.0)])
def test_two_sigmas_cover_noise_and_lag_of_any_size(noise, swing):
    sigmas, errors = sigmas_and_errors(noise, swing)
    assert 0.9 < (np.abs(errors) < 2 * sigmas).mean() < 0.99


def test_it_says_nothing_at_first_nor_across_a_gap():
    error, step = TwistCovarianceEstimator(), (np.ones(3), np.eye(3))
    gaps = 8 * [SECONDS] + [2, SECONDS, SECONDS]
    known = [error.update(*step, gap, np.ones(3), SECONDS) is not None for gap in gaps]
    assert known == [*6 * [False], True, True, False, False, True]
    error.interrupt()
    assert error.update(*step, SECONDS, np.ones(3), SECONDS) is None


@pytest.mark.slow
@pytest.mark.parametrize("scene", ["town", "suburb"])
def test_every_method_has_the_true_twist_within_two_sigmas_90_to_99_percent_of_the_time(scene):
    results = run_all(DriveConfig(scene, length=1200, seed=9), OWN_METHODS)
    shares = {method: result.coverage for method, result in results.items()}
    assert all(min(axes) >= 0.9 and np.mean(axes) <= 0.99 for axes in shares.values()), shares


@pytest.fixture(scope="module")
def tunnel():
    """Scans from well before a tunnel's mouth, and from its middle."""
    drive = Drive(DriveConfig("tunnel", length=1000, seed=5))
    entry, end = np.searchsorted(drive.truth.distances(), tunnel_stations(drive.road))
    return [drive.scan(i) for i in range(max(entry - 40, 0), (entry + end) // 2)]


@pytest.mark.slow
@pytest.mark.parametrize("method", OWN_METHODS)
def test_the_speed_is_less_sure_in_a_tunnel(method, tunnel):
    sigmas = np.sqrt([estimate.twist_covariance[0, 0] for estimate in track(method, tunnel)])
    assert np.median(sigmas[-15:]) > 1.5 * np.median(sigmas[5:20])
