import numpy as np
from numpy.testing import assert_allclose

from radar_odometry import Scan, Sensor
from radar_odometry.evaluation.radar_map import RadarMap, strong_returns


def test_a_wall_seen_while_driving_comes_out_straight_and_in_its_place():
    azimuths, times = (
        -np.linspace(0, 2 * np.pi, 400, endpoint=False),
        np.linspace(-0.125, 0.125, 400),
    )
    sensor, speed = Sensor(), 20.0
    power = np.random.default_rng(0).integers(0, 12, (400, 2400), dtype=np.uint8)
    rays = np.flatnonzero(np.cos(azimuths) > 0.5)
    cosines = np.cos(azimuths[rays])
    ranges = (30 - speed * times[rays]) / cosines - sensor.doppler_beta * speed * cosines
    power[rays, (ranges / sensor.range_resolution).astype(int)] = 90

    scan = Scan(1, power, azimuths, times, np.ones(400), sensor)
    points, _ = strong_returns(scan, np.array([speed, 0, 0]))
    assert len(points) == len(rays)
    assert_allclose(points[:, 0], 30, atol=0.03)


def test_the_map_coarsens_and_keeps_every_point_in_its_place():
    radar_map = RadarMap()
    points = np.array([[10.0, -200.0], [3000.0, 40.0]])
    for point in points:
        radar_map.add(point[None])
    cells = np.argwhere(radar_map.hits)[:, ::-1]
    places = (cells + 0.5) * radar_map.resolution - radar_map.reach
    assert_allclose(places, points, atol=radar_map.resolution / 2)
