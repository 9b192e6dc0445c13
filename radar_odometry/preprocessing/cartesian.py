"""Polar to Cartesian, from each ray's own encoder angle."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import ORIGIN, inverse, yaw_of
from radar_odometry.scan import Scan

_BEARING_STEPS = 1 << 15  # in a turn; one step is 2 cm at 100 m


@dataclass(frozen=True)
class Grid:
    """A square view from above, centred on the radar, with x up and y to the left."""

    size: int
    """Pixels along each side."""
    resolution: float
    """Metres a pixel."""

    def to_metres(self, pixels: Floats) -> Floats:
        """(x, y) of fractional (column, row) positions, both (..., 2)."""
        return ((self.size - 1) / 2 - pixels[..., ::-1]) * self.resolution

    def to_pixels(self, xy: Floats) -> Floats:
        """The inverse of `to_metres`."""
        return (self.size - 1) / 2 - xy[..., ::-1] / self.resolution


def cartesian_image(
    scan: Scan,
    polar: NDArray[Any],
    grid: Grid,
    T_radar_grid: Floats = ORIGIN,
    average_bins: bool = True,
) -> NDArray[Any]:
    """Resample a polar image to a view from above, by bilinear interpolation.

    Args:
        scan: Gives the azimuth of each ray and the range of each bin.
        polar: (rays, bins), the values to resample, such as the scan's power.
        grid: The view's size and resolution.
        T_radar_grid: (3, 3), the pose of the view's centre.
        average_bins: Average each ray over the length of a pixel first, which the papers do not.
            A pixel spans several bins, so a thin wall otherwise flickers between pixels.

    Returns:
        (size, size), of the same dtype as `polar`.
    """
    ranges, bearings = _polar_coordinates(grid, tuple(inverse(T_radar_grid)[:2, 2]))
    order, ring = scan.ring()
    steps = np.arange(_BEARING_STEPS) * (2 * np.pi / _BEARING_STEPS) + yaw_of(T_radar_grid)
    rows = np.interp(steps % (2 * np.pi), ring, np.arange(len(ring))).astype(np.float32)

    bin_length = scan.sensor.range_resolution
    offset = scan.sensor.range_offset
    columns = (ranges - np.float32(offset)) * np.float32(1 / bin_length) - np.float32(0.5)
    width = int(grid.resolution / bin_length) | 1 if average_bins else 1
    rays = polar[order, : max(int(columns.max()), 0) + width + 2]
    return cv2.remap(cv2.blur(rays, (width, 1)), columns, rows.take(bearings), cv2.INTER_LINEAR)


@lru_cache(maxsize=4)
def _polar_coordinates(grid: Grid, radar: tuple[float, ...]) -> tuple[Floats, Ints]:
    """Each pixel's range and quantised bearing, from a radar at (x, y) in the grid's frame."""
    line = ((grid.size - 1) / 2 - np.arange(grid.size)) * grid.resolution
    x = (line[:, None] - radar[0]).astype(np.float32)
    y = (line - radar[1]).astype(np.float32)
    steps = np.rint(np.arctan2(y, x) * (_BEARING_STEPS / (2 * np.pi))).astype(np.intp)
    return np.sqrt(x * x + y * y), steps & (_BEARING_STEPS - 1)
