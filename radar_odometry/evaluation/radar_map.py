"""A picture of what the radar saw along a drive, in memory that does not grow with it."""

import numpy as np

from radar_odometry.arrays import Floats
from radar_odometry.matches import Points
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.preprocessing.noise import power_above_floor
from radar_odometry.scan import Scan

_SECTIONS_PER_RAY = 8
_MAX_RANGE = 100.0
_WEAKEST = 0.5  # of the strength of a typical ray's best return
_SIZE = 2048


def strong_returns(scan: Scan, twist: Floats) -> tuple[Floats, Floats]:
    """Points (N, 2) in the radar's frame at mid-sweep, and their counts above the noise (N,).

    Each section of a ray offers its strongest bin, so that near walls do not hide far ones.
    """
    bins = scan.bins_within(_MAX_RANGE)
    length = (bins.stop - bins.start) // _SECTIONS_PER_RAY
    if not length:
        return np.empty((0, 2)), np.empty(0)
    power = power_above_floor(scan)[:, bins.start : bins.start + length * _SECTIONS_PER_RAY]
    sections = power.reshape(len(power), _SECTIONS_PER_RAY, length)
    strengths = sections.max(axis=2)
    noise, best = np.median(strengths), np.percentile(strengths.max(axis=1), 75)
    rays, section = np.nonzero(strengths > noise + _WEAKEST * (best - noise))
    ranges = scan.range_at(bins.start + section * length + sections[rays, section].argmax(axis=1))
    directions = np.c_[np.cos(scan.azimuths[rays]), np.sin(scan.azimuths[rays])]
    betas = scan.chirps[rays] * scan.sensor.doppler_beta
    points = Points(ranges[:, None] * directions, scan.times[rays], betas)
    return undistorted(points, twist), strengths[rays, section].astype(np.float64)


class RadarMap:
    """A square of cells around the origin, whose cells double in size when the drive leaves it."""

    def __init__(self) -> None:
        self.hits = np.zeros((_SIZE, _SIZE), np.float32)
        """Returns in each cell; rows run along y and columns along x."""
        self.resolution = 0.25

    @property
    def reach(self) -> float:
        """Metres from the origin to each side."""
        return _SIZE / 2 * self.resolution

    def add(self, points: Floats) -> None:
        """Count points (N, 2) of the odometry frame."""
        points = points[np.isfinite(points).all(axis=1)]
        while len(points) and np.abs(points).max() >= self.reach:
            halved = self.hits.reshape(_SIZE // 2, 2, _SIZE // 2, 2).sum(axis=(1, 3))
            self.hits, self.resolution = np.pad(halved, _SIZE // 4), 2 * self.resolution
        columns, rows = ((points + self.reach) / self.resolution).astype(np.intp).T
        np.add.at(self.hits, (rows, columns), 1)
