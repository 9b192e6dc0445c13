"""Polar to Cartesian, from each ray's own encoder angle."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import ORIGIN, inverse, yaw_of
from radar_odometry.core.jit import compiled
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
    x = (line - radar[0]).astype(np.float32)
    y = (line - radar[1]).astype(np.float32)
    ranges = np.sqrt(x[:, None] ** 2 + y**2)
    if any(radar):
        return ranges, _bearing_steps(x, y)
    # A view that is centred on the radar is computed once, so its bearings can be exact.
    steps = np.rint(np.arctan2(y, x[:, None]) * (_BEARING_STEPS / (2 * np.pi))).astype(np.intp)
    return ranges, steps & (_BEARING_STEPS - 1)


@compiled
def _bearing_steps(xs: Floats, ys: Floats) -> Ints:
    """(len(xs), len(ys)): the bearing of each (x, y), in steps counter-clockwise from x.

    A view that moves needs these anew for each scan, and numpy's arctangent takes ten times as
    long as this polynomial (Abramowitz and Stegun 4.4.47), whose error is a twentieth of a step.
    """
    steps = np.empty((len(xs), len(ys)), np.intp)
    for row, x in enumerate(xs):
        for column in range(len(ys)):
            y = ys[column]
            z = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-9)
            s = z * z
            angle = z * (
                0.999866 + s * (-0.3302995 + s * (0.180141 + s * (-0.085133 + s * 0.0208351)))
            )
            angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
            angle = np.pi - angle if x < 0 else angle
            angle = 2 * np.pi - angle if y < 0 else angle
            step = np.int32(angle * (_BEARING_STEPS / (2 * np.pi)) + 0.5)
            steps[row, column] = step & (_BEARING_STEPS - 1)
    return steps
