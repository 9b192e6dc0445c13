"""A picture of what the radar saw along a drive, in memory that does not grow with it."""

from collections.abc import Iterable

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import transform
from radar_odometry.core.matches import Points
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.preprocessing.noise import power_above_floor
from radar_odometry.preprocessing.scale import scale_of
from radar_odometry.scan import Scan

_SECTIONS_PER_RAY = 8  # so at most one return in each 12 m
_MAX_RANGE = 100.0  # metres; beyond it, 400 rays are over 1.5 m apart
_WEAKEST = 0.5  # of the strength of a typical ray's best return
_SIZE = 2048  # cells along each side, which take 17 MB


def strong_returns(scan: Scan, twist: Floats) -> tuple[Floats, Floats]:
    """Points (N, 2) in the radar's frame at mid-sweep, and their counts above the noise (N,).

    Each section of a ray offers its strongest bin, so that near walls do not hide far ones.
    """
    bins = scan.bins_within(_MAX_RANGE * scale_of(scan))
    length = (bins.stop - bins.start) // _SECTIONS_PER_RAY
    if not length:
        return np.empty((0, 2)), np.empty(0)
    power = power_above_floor(scan)[:, bins.start : bins.start + length * _SECTIONS_PER_RAY]
    sections = power.reshape(len(power), _SECTIONS_PER_RAY, length)
    strengths = sections.max(axis=2)
    noise = np.median(strengths)
    best = np.percentile(strengths.max(axis=1), 75)
    rays, section = np.nonzero(strengths > noise + _WEAKEST * (best - noise))
    ranges = scan.range_at(bins.start + section * length + sections[rays, section].argmax(axis=1))
    directions = np.c_[np.cos(scan.azimuths[rays]), np.sin(scan.azimuths[rays])]
    betas = scan.chirps[rays] * scan.sensor.doppler_beta
    points = Points(ranges[:, None] * directions, scan.times[rays], betas)
    return undistorted(points, twist), strengths[rays, section].astype(np.float64)


class RadarMap:
    """A square of cells around a centre, whose cells double in size when the drive leaves it."""

    def __init__(self, centre: Floats | None = None, scale: float = 1.0) -> None:
        self.scale = scale
        """The scene's."""
        self.centre = np.zeros(2) if centre is None else centre
        self.hits = np.zeros((_SIZE, _SIZE), np.float32)
        """Returns in each cell; rows run along y and columns along x."""
        self.resolution = 0.25 * scale
        """Metres along a cell's side."""

    @property
    def reach(self) -> float:
        """Metres from the centre to each side."""
        return _SIZE / 2 * self.resolution

    def add(self, points: Floats, weights: Floats | float = 1.0) -> None:
        """Count points (N, 2), each with its weight (N,)."""
        is_finite = np.isfinite(points).all(axis=1)
        weights = np.broadcast_to(weights, len(points))[is_finite]
        points = points[is_finite] - self.centre
        while len(points) and np.abs(points).max() >= self.reach:
            halved = self.hits.reshape(_SIZE // 2, 2, _SIZE // 2, 2).sum(axis=(1, 3))
            self.hits = np.pad(halved, _SIZE // 4)
            self.resolution *= 2
        columns, rows = ((points + self.reach) / self.resolution).astype(np.intp).T
        np.add.at(self.hits, (rows, columns), weights)


def keyframe_map(
    poses: Floats, points: Iterable[Floats], path: Trajectory, scale: float = 1.0
) -> RadarMap:
    """The returns of the keyframes around a path.

    Args:
        poses: (K, 3, 3), each keyframe's pose in the path's frame.
        points: For each keyframe (N, 3): x and y in its own frame, and weight.
        path: A saved map may be far larger than this, and all of it would coarsen the cells.
        scale: The map's.
    """
    positions = path.poses[:, :2, 2]
    low = positions.min(axis=0) - _MAX_RANGE * scale
    high = positions.max(axis=0) + _MAX_RANGE * scale
    radar_map = RadarMap((low + high) / 2, scale)
    for pose, returns in zip(poses, points, strict=True):
        placed = transform(pose, returns[:, :2])
        is_near = ((placed >= low) & (placed <= high)).all(axis=1)
        radar_map.add(placed[is_near], returns[is_near, 2])
    return radar_map
