"""Polar to Cartesian, from each ray's own encoder angle."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.core.geometry import ORIGIN, inverse, yaw_of
from radar_odometry.core.jit import compiled
from radar_odometry.preprocessing.noise import power_above_floor
from radar_odometry.scan import Scan

_VIEW_GAIN = 3  # so that 85 counts above the noise floor are white
_BEARING_STEPS = 1 << 15  # in a turn; one step is 2 cm at 100 m
_BEARING_STEP = 2 * np.pi / _BEARING_STEPS
# atan(z) / z for z from 0 to 1, in falling powers of z² (Abramowitz and Stegun 4.4.49).
_ARCTANGENT = (
    0.0028662257,
    -0.0161657367,
    0.0429096138,
    -0.0752896400,
    0.1065626393,
    -0.1420889944,
    0.1999355085,
    -0.3333314528,
    1.0,
)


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


class Resampler:
    """Resamples polar images of one scan to a view from above, by bilinear interpolation.

    Args:
        scan: Gives the azimuth of each ray and the range of each bin.
        grid: The view's size and resolution.
        T_radar_grid: (3, 3), the pose of the view's centre.
        average_bins: Average each ray over the length of a pixel first, which the papers do not.
            A pixel spans several bins, so a thin wall otherwise flickers between pixels.
    """

    def __init__(
        self, scan: Scan, grid: Grid, T_radar_grid: Floats = ORIGIN, average_bins: bool = True
    ) -> None:
        ranges, bearings = _polar_coordinates(grid, tuple(inverse(T_radar_grid)[:2, 2]))
        self._order, ring = scan.ring()
        azimuths = np.arange(_BEARING_STEPS) * _BEARING_STEP + yaw_of(T_radar_grid) % (2 * np.pi)
        azimuths[azimuths >= 2 * np.pi] -= 2 * np.pi
        rows = np.interp(azimuths, ring, np.arange(len(ring))).astype(np.float32)
        # The default mode's checks double the time.
        self._rows: NDArray[Any] = rows.take(bearings, mode="clip")

        bin_length = scan.sensor.range_resolution
        self._columns: NDArray[Any] = ranges - np.float32(scan.sensor.range_offset)
        self._columns *= np.float32(1 / bin_length)
        self._columns -= np.float32(0.5)
        self._width = int(grid.resolution / bin_length) | 1 if average_bins else 1
        self.bins = max(int(self._columns.max()), 0) + self._width + 2
        """The view shows no more than so many bins of each ray."""

    def round_positions(self) -> None:
        """Interpolate at multiples of 1/32 of a bin and of a ray, as OpenCV 4 always does."""
        self._columns, self._rows = cv2.convertMaps(self._columns, self._rows, cv2.CV_16SC2)

    def image(self, polar: NDArray[Any]) -> NDArray[Any]:
        """(size, size): the values (rays, bins) from above, in their own dtype."""
        rays = cv2.blur(polar[self._order, : self.bins], (self._width, 1))
        return cv2.remap(rays, self._columns, self._rows, cv2.INTER_LINEAR)


def cartesian_image(
    scan: Scan, polar: NDArray[Any], grid: Grid, average_bins: bool = True
) -> NDArray[Any]:
    """Resample one polar image, such as the scan's power, around the radar: see `Resampler`."""
    return Resampler(scan, grid, ORIGIN, average_bins).image(polar)


def view_from_above(scan: Scan, grid: Grid) -> Bytes:
    """The scan as a grey picture, for people to look at."""
    image = cartesian_image(scan, power_above_floor(scan), grid)
    return np.minimum(image, 255 // _VIEW_GAIN) * np.uint8(_VIEW_GAIN)


def compile_resampler() -> None:
    """Compile now what the first image would otherwise wait for."""
    _polar_coordinates(Grid(size=2, resolution=1.0), (0.0, 0.0))


@lru_cache(maxsize=4)
def _polar_coordinates(grid: Grid, radar: tuple[float, ...]) -> tuple[Floats, Ints]:
    """Each pixel's range and quantised bearing, from a radar at (x, y) in the grid's frame."""
    line = ((grid.size - 1) / 2 - np.arange(grid.size)) * grid.resolution
    x = (line - radar[0]).astype(np.float32)
    y = (line - radar[1]).astype(np.float32)
    return np.sqrt(x[:, None] ** 2 + y**2), _bearing_steps(x, y)


@compiled
def _bearing_steps(xs: Floats, ys: Floats) -> Ints:
    """(len(xs), len(ys)): the bearing of each (x, y), in steps counter-clockwise from x.

    A view that moves needs these anew for each scan, and numpy's arctangent takes several times as
    long as this polynomial, which is as exact as float32.
    """
    steps = np.empty((len(xs), len(ys)), np.intp)
    for row in range(len(xs)):
        x = xs[row]
        for column in range(len(ys)):
            y = ys[column]
            z = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-9)
            ratio = 0.0
            for coefficient in _ARCTANGENT:
                ratio = ratio * (z * z) + coefficient
            angle = z * ratio
            angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
            angle = np.pi - angle if x < 0 else angle
            angle = 2 * np.pi - angle if y < 0 else angle
            step = np.int32(angle / _BEARING_STEP + 0.5)
            steps[row, column] = step & (_BEARING_STEPS - 1)
    return steps
