"""A radar that freezes, goes blind, or changes its bins, on stretches of the real drive."""

from dataclasses import replace

import numpy as np
import pytest
import recordings as r
from drives import blanked, step_errors, track

from radar_odometry import open_sequence
from radar_odometry.config import DEFAULT_METHOD
from radar_odometry.core.geometry import between, xy_yaw
from tools.benchmark.report import OWN_METHODS

every_method = pytest.mark.parametrize(
    "method",
    [m if m == DEFAULT_METHOD else pytest.param(m, marks=pytest.mark.slow) for m in OWN_METHODS],
)
SECTORS = {"rear": slice(100, 300), "right": slice(0, 200), "left": slice(200, 400)}


@pytest.fixture(scope="module")
def scans(real_drive):
    """Fifteen seconds at about 12 m/s."""
    every_scan = iter(open_sequence(real_drive))
    return [next(every_scan) for _ in range(320)][260:]


def with_rays(scan, rows, power):
    changed = scan.power.copy()
    changed[rows] = power
    return replace(scan, power=changed)


def poses_of(estimates):
    return np.array([estimate.T_odom_radar for estimate in estimates])


def sigmas_off(estimates, sound):
    """By how many of its own sigmas the last pose is from that of the sound run."""
    error = xy_yaw(between(sound[-1].T_odom_radar, estimates[-1].T_odom_radar))
    covariance = estimates[-1].pose_covariance + sound[-1].pose_covariance
    return np.abs(error / np.sqrt(np.diag(covariance))).max()


@every_method
def test_a_frozen_driver_is_no_standstill(method, scans):
    frozen = [replace(s, power=scans[20].power) if 20 < i < 40 else s for i, s in enumerate(scans)]
    estimates = track(method, frozen)
    assert all("stale_rays" in e.flags and e.status == "coasting" for e in estimates[21:40])
    assert "frozen" in estimates[30].warnings["stale_rays"]
    assert estimates[39].twist[0] == pytest.approx(estimates[20].twist[0], abs=0.1)
    assert estimates[-1].status == "tracking"
    assert sigmas_off(estimates, track(method, scans)) < 3


@every_method
def test_the_fresh_half_of_a_half_frozen_scan_is_followed(method, scans):
    half = SECTORS["left"]
    frozen = [with_rays(s, half, scans[20].power[half]) for s in scans[21:]]
    estimates = track(method, scans[:21] + frozen)
    assert all("stale_rays" in estimate.flags for estimate in estimates[21:])
    sound = track(method, scans)
    assert np.median(step_errors(estimates, poses_of(sound))[0][21:]) < 0.15
    assert sigmas_off(estimates, sound) < 3


@every_method
@pytest.mark.parametrize("sector", SECTORS)
def test_a_blind_sector_is_named_and_the_covariance_stays_honest(method, sector, scans):
    estimates = track(method, [with_rays(scan, SECTORS[sector], 0) for scan in scans])
    assert np.mean([estimate.status == "tracking" for estimate in estimates]) > 0.9
    words = {"rear": "from 89° to 271°", "right": "from 180° to ", "left": "° to 18"}[sector]
    assert words in estimates[-1].warnings["blind_sector"]
    assert sigmas_off(estimates, track(method, scans)) < 3


@pytest.mark.parametrize("kept", [np.r_[0:100, 300:400], np.r_[0:200], np.r_[250:400]], ids=len)
def test_rays_that_are_left_out_are_a_blind_sector(kept, tmp_path):
    for scan in r.scans():
        r.save(tmp_path / f"{scan.stamp_ns // 1000}.png", r.with_metadata(scan)[kept])
    estimates = track(DEFAULT_METHOD, open_sequence(tmp_path, {"sensor": "oxford"}))
    assert (estimates[-1].status, estimates[-1].flags) == ("tracking", {"blind_sector"})
    assert np.allclose(estimates[-1].twist, [8, 0, 0.15], atol=[0.3, 0.3, 0.03])


def test_a_change_of_the_bin_count_is_named(scans):
    halved = [replace(scan, power=scan.power[:, ::2].copy()) for scan in scans[4:8]]
    estimates = track(DEFAULT_METHOD, scans[:4] + halved)
    assert "from 576 to 288 bins" in estimates[-1].warnings["bins_changed"]
    assert not estimates[3].warnings


@every_method
def test_pure_noise_is_an_empty_scan(method, scans):
    rng = np.random.default_rng(0)
    noisy = [replace(s, power=rng.integers(0, 120, s.power.shape, np.uint8)) for s in scans[6:10]]
    estimates = track(method, scans[:6] + noisy)
    assert all(estimate.flags == {"empty_scan"} for estimate in estimates[6:])


def test_a_second_stamp_that_is_a_turn_late_leaves_the_speed_right_or_unsure(scans):
    late = [scans[0], *(replace(s, stamp_ns=s.stamp_ns + 250_000_000) for s in scans[1:8])]
    for estimate, sound in zip(
        track(DEFAULT_METHOD, late)[1:], track(DEFAULT_METHOD, scans[:8])[1:], strict=True
    ):
        error = abs(estimate.twist[0] - sound.twist[0])
        assert error < 0.3 or (
            estimate.status != "tracking" and error**2 < 9 * estimate.twist_covariance[0, 0]
        )


def test_a_blank_scan_is_no_blind_sector(scans):
    assert track(DEFAULT_METHOD, blanked(scans[:4], [3]))[-1].flags == {"empty_scan"}
