"""Every method on a radar whose scans do not all arrive."""

import numpy as np
import pytest
from drives import track

from radar_odometry.core.geometry import between
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark.lockstep import kept_scans, run_all
from tools.benchmark.report import OWN_METHODS


@pytest.fixture(scope="module")
def gap():
    """Scans on both sides of five seconds in a winding suburb, with their poses and twists."""
    drive = Drive(DriveConfig("suburb", length=200, seed=8))
    kept = [0, 1, 2, 22, 23, 24, 25]
    return [drive.scan(i) for i in kept], drive.truth.poses[kept], drive.twists()[kept]


@pytest.mark.parametrize("method", OWN_METHODS)
def test_after_five_seconds_it_admits_its_error_and_tracks_again(method, gap):
    scans, truth, twists = gap
    before, after, *_, last = track(method, scans)[2:]
    true_step = between(truth[2], truth[3])
    error = between(true_step, between(before.T_odom_radar, after.T_odom_radar))[:2, 2]
    assert np.hypot(*error) < 0.5 + 3 * np.sqrt(np.trace(after.pose_covariance[:2, :2]))
    assert (np.diag(after.pose_covariance) > np.diag(before.pose_covariance)).all()
    assert last.status == "tracking"
    assert (np.abs(last.twist - twists[-1]) < [0.6, 0.6, 0.05]).all()


@pytest.mark.slow
def test_with_a_quarter_of_the_scans_lost_drift_at_most_doubles():
    assert 0.24 < 1 - kept_scans(400).mean() <= 0.25
    variants = [method + drops for method in OWN_METHODS for drops in ("", " drops")]
    results = run_all(DriveConfig("suburb", length=1200, seed=8), variants)
    ratios = {m: results[f"{m} drops"].percent / results[m].percent for m in OWN_METHODS}
    assert max(ratios.values()) <= 2, ratios
