import numpy as np
import pytest
from drives import seen

from radar_odometry import Scan, Sensor
from radar_odometry.preprocessing.cartesian import Grid, cartesian_image
from radar_odometry.preprocessing.distortion import undistorted, with_up_chirps
from radar_odometry.preprocessing.noise import noise_floor, power_above_floor

EVEN = np.linspace(0, 2 * np.pi, 400, endpoint=False)


def scan_of(power, azimuths=EVEN, chirps=1.0, **sensor):
    sensor = Sensor(range_resolution=0.1, **sensor)
    return Scan(0, power.astype(np.uint8), azimuths, EVEN / 25, chirps * np.ones(400), sensor)


def test_the_floor_follows_the_noise_along_the_ray_and_ignores_targets():
    rng = np.random.default_rng(0)
    floor = np.linspace(50, 25, 1500)
    power = floor + rng.normal(0, 5, (400, 1500))
    power[rng.random(power.shape) < 0.05] = 150
    power[:, 600:630] = 130
    assert np.abs(noise_floor(scan_of(power)) - floor).max() < 2.5


def test_nothing_within_the_minimum_range_is_above_the_floor():
    power = np.full((400, 500), 20)
    power[0] = 90
    above = power_above_floor(scan_of(power))
    assert above[0, :25].max() == 0
    assert above[0, 25:].min() == 70


@pytest.mark.parametrize("ray", [0, 57, 399])
def test_a_target_lands_at_its_own_rays_angle_however_uneven_the_rays(ray):
    azimuths, power = 1.0 - EVEN - 0.1 * np.sin(3 * EVEN), np.zeros((400, 500))
    power[ray, 296:305] = 200
    scan, grid = scan_of(power, azimuths, range_offset=-0.3), Grid(400, 0.2)
    image = cartesian_image(scan, scan.power, grid)
    pixels = np.indices(image.shape)[::-1].reshape(2, -1).T
    centre = np.average(grid.to_metres(pixels), axis=0, weights=image.ravel())
    assert np.allclose(
        centre, 29.75 * np.array([np.cos(azimuths[ray]), np.sin(azimuths[ray])]), atol=0.06
    )


def test_times_are_those_of_the_nearest_ray_also_across_the_seam():
    scan = scan_of(np.zeros((400, 50)))
    assert np.allclose(
        scan.times_at(np.array([0.0, -0.001, -0.012, EVEN[9]])), scan.times[[0, 0, 399, 9]]
    )


def test_undistorting_restores_the_landmarks():
    landmarks, twist = np.random.default_rng(0).uniform(-60, 60, (40, 2)), np.array([25, -2, 0.6])
    points = seen(landmarks, twist, 0.0)
    assert np.abs(points.xy - landmarks).max() > 3
    assert np.allclose(undistorted(points, twist), landmarks)


def test_down_chirps_are_moved_to_where_an_up_chirp_would_see_them():
    chirps, power = (-1.0) ** np.arange(400), np.zeros((400, 500))
    power[0, 290] = power[1, 310] = 200  # a wall 300 bins ahead, closing at 20 m/s
    scan = scan_of(power, chirps=chirps, doppler_beta=0.05)
    assert with_up_chirps(scan, np.array([20.0, 0, 0])).power[:2].argmax(axis=1).tolist() == [
        290,
        290,
    ]
