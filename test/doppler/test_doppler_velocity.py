"""The velocity from alternating chirps, on a ray-cast tunnel and on a real scan."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from drives import steady, track
from tunnels import tunnel_drive

from radar_odometry import open_sequence
from radar_odometry.core.motion import Velocity
from radar_odometry.doppler.velocity import measure_velocity
from tools.benchmark.report import OWN_METHODS

UNKNOWN = Velocity(np.zeros(2), 144 * np.eye(2))
every_method = pytest.mark.parametrize(
    "method",
    [m if m == "scan_to_map" else pytest.param(m, marks=pytest.mark.slow) for m in OWN_METHODS],
)


@cache
def stop_in_a_tunnel(beta):
    speeds = np.interp(np.arange(36), [7, 21, 25, 36], [10.0, 0.0, 0.0, 6.0])
    return tunnel_drive(speeds, (16, 300), cars=2, beta=beta), speeds


@pytest.mark.parametrize("velocity", [(0.0, 0.0), (2.0, 0.0), (33.0, 0.5), (-6.0, 3.0)])
def test_the_real_scan_at_rest_shows_the_velocity_by_which_its_rays_are_shifted(
    velocity, real_data
):
    (scan,) = open_sequence(real_data / "boreas" / "road-trip-scan")
    closing = velocity[0] * np.cos(scan.azimuths) + velocity[1] * np.sin(scan.azimuths)
    shifts = scan.chirps * 0.049 * closing / scan.sensor.range_resolution
    bins = np.arange(scan.power.shape[1])
    rows = [np.interp(bins + d, bins, row) for d, row in zip(shifts, scan.power, strict=True)]
    found = measure_velocity(replace(scan, power=np.rint(rows).astype(np.uint8)), UNKNOWN)
    assert found.sigma < (0.35 if np.hypot(*velocity) < 3 else 0.3)  # a crawl uses fewer echoes
    assert np.hypot(*(found.xy - velocity)) < 0.4
    assert np.hypot(*(found.xy - velocity)) < 3 * found.sigma


@pytest.mark.parametrize("speed", [-8.0, 25.0])
def test_the_walls_outvote_traffic_that_keeps_pace(speed):
    scan = tunnel_drive(np.full(2, speed), (-200, 200), cars=7, beta=0.049)[0]
    found = measure_velocity(scan, UNKNOWN)
    assert found.sigma < 0.2
    assert np.hypot(*(found.xy - [speed, 0])) < 3 * found.sigma


@pytest.mark.parametrize("mount", [0.0, np.pi / 2])
def test_a_queue_that_keeps_pace_takes_little_off_a_crawl_however_the_radar_faces(mount):
    scans = tunnel_drive(np.full(4, 1.5), (-200, 200), cars=2, beta=0.049)
    turned = [replace(scan, azimuths=scan.azimuths + mount) for scan in scans]
    mean = np.mean([measure_velocity(scan, UNKNOWN).xy for scan in turned], axis=0)
    assert mean == pytest.approx([1.5 * np.cos(mount), 1.5 * np.sin(mount)], abs=0.4)


def test_traffic_alone_or_noise_or_a_tiny_scan_gives_no_velocity():
    scan = tunnel_drive(np.full(2, 20.0), None, cars=7, beta=0.049)[0]
    noise = np.random.default_rng(0).exponential(20, scan.power.shape).clip(0, 255)
    for power in (scan.power, noise, np.zeros(noise.shape), scan.power[:, :32]):
        assert measure_velocity(replace(scan, power=power.astype(np.uint8)), UNKNOWN) is None


@every_method
@pytest.mark.parametrize("beta", [pytest.param(0.049, marks=pytest.mark.slow), 0.054])
def test_a_stop_in_a_tunnel_is_followed_even_if_the_doppler_constant_is_off(method, beta):
    scans, truth = stop_in_a_tunnel(beta)
    estimates = track(method, scans)[8:]
    errors = np.abs([estimate.twist[0] for estimate in estimates] - truth[8:])
    sigmas = np.sqrt([estimate.twist_covariance[0, 0] for estimate in estimates])
    assert errors.mean() < 0.25
    assert np.mean(errors < 3 * sigmas) >= 0.9
    travelled = estimates[-1].T_odom_radar[0, 2] - estimates[0].T_odom_radar[0, 2]
    # Below 2 m/s, the echoes that keep pace pass for the walls', and cost 0.6 to 1.1 m.
    assert travelled == pytest.approx((truth[8:-1] + truth[9:]).sum() / 8, abs=1.3)


@every_method
def test_the_first_scan_has_the_speed_and_the_first_step_its_length(method):
    first, second = track(method, tunnel_drive(np.full(2, 22.0), (-200, 200), 4, beta=0.049))
    assert first.status == "initializing"
    assert first.twist[0] == pytest.approx(22.0, abs=0.4)
    assert second.T_odom_radar[0, 2] == pytest.approx(5.5, abs=0.3)


def test_a_radar_whose_chirps_do_not_alternate_is_unaffected():
    scans = steady((18.0, 0.2, 0.2), 8)[0][:4]
    on, off = (track("scan_to_map", scans, f"motion.doppler_velocity={v}") for v in (True, False))
    for a, b in zip(on, off, strict=True):
        assert np.array_equal(a.T_odom_radar, b.T_odom_radar)
        assert np.array_equal(a.twist_covariance, b.twist_covariance)
