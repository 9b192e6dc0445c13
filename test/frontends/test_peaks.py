import numpy as np
import pytest

from radar_odometry import Scan, Sensor
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import between, inverse, se2, transform, xy_yaw
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.peaks import Peaks
from radar_odometry.registration.peaks import PeaksConfig
from radar_odometry.registration.wide_search import likely_alignments

AZIMUTHS = -np.linspace(0, 2 * np.pi, 400, endpoint=False)


def cloud_of(ranges, bearings, levels, floor=10, **config):
    """Targets with a Gaussian pulse and beam, which are parabolas in counts."""
    along = ((np.arange(2000) + 0.5) * 0.05 - ranges[:, None, None]) / 0.16
    across = np.angle(np.exp(1j * (AZIMUTHS - bearings[:, None])))[:, :, None] / np.radians(0.6)
    targets = (levels[:, None, None] - 4.343 * (along**2 + across**2)).max(axis=0)
    power = np.maximum(targets, floor).round().astype(np.uint8)
    scan = Scan(0, power, AZIMUTHS, np.zeros(400), np.ones(400), Sensor(range_resolution=0.05))
    return Peaks(PeaksConfig(**config)).describe(scan, np.zeros(3))


def test_peaks_are_finer_than_a_bin_and_than_a_ray():
    rng = np.random.default_rng(0)
    ranges, bearings = rng.uniform(10, 90, 15), np.linspace(0, 6, 15) + rng.uniform(0, 0.02, 15)
    cloud = cloud_of(ranges, bearings, np.full(15, 100))
    found = np.arctan2(*cloud.points.xy.T[::-1]) % (2 * np.pi)
    nearest = np.abs(np.exp(1j * found[:, None]) - np.exp(1j * bearings)).argmin(axis=1)
    assert np.abs(cloud.ranges - ranges[nearest]).max() < 0.015
    assert np.degrees(np.abs(np.sin(found - bearings[nearest]))).mean() < 0.2


def test_only_the_strongest_above_each_rays_own_floor_are_kept():
    floor = np.full((400, 1), 10)
    floor[100] = 75  # a streak
    ranges, bearings = np.tile([20.0, 40, 60], 10), AZIMUTHS[::40].repeat(3)
    cloud = cloud_of(ranges, bearings, np.tile([90, 70, 80], 10), floor, per_ray=2)
    assert set(cloud.ranges.round()) == {20, 60}
    assert np.abs(cloud.points.directions - [0, -1]).sum(axis=1).min() > 0.1


@pytest.mark.parametrize("motion", [(8.0, -1.0, 0.2), (-3.0, 6.0, 2.9)])
def test_the_wide_search_finds_any_heading(motion):
    target = np.random.default_rng(0).uniform(-80, 80, (400, 2))
    weights = np.ones(400)
    T = se2(*motion)
    unknown = Guess(np.eye(3), np.zeros(3), 3.0, np.pi)
    best = likely_alignments(
        Cloud.at_rest(target, weights),
        Cloud.at_rest(transform(inverse(T), target), weights),
        unknown,
    )[0]
    assert (np.abs(xy_yaw(between(T, best))) < [0.8, 0.8, 0.015]).all()


@pytest.mark.parametrize("gain", [0, 30])
def test_peaks_are_weighed_against_the_scans_strong_ones(gain):
    levels = np.tile([110, 50], 12) + gain * np.tile([2, 1], 12)
    cloud = cloud_of(np.tile([30.0, 60.0], 12), AZIMUTHS[::17], levels)
    assert set(cloud.ranges.round()) == {30} and cloud.weights.max() == 1
