"""The k-strongest filter, and the Cartesian image of what it keeps (R³O IV-B)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from radar_odometry.core.arrays import Bytes, Complexes, Floats, Ints
from radar_odometry.core.geometry import exp
from radar_odometry.core.jit import compiled
from radar_odometry.preprocessing.distortion import doppler_corrections
from radar_odometry.preprocessing.noise import power_above_floor
from radar_odometry.scan import Scan

_FADE = 0.3  # share of the reach over which echoes fade out, so that its edge leaves no ring
_ROAD_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Echoes:
    """A scan's strongest cells, as short pieces of its rays."""

    scan: Scan
    rays: Ints
    """(N,), the row of the scan that each piece lies on."""
    ranges: Floats
    """(N,), metres, as measured."""
    weights: Floats
    """(N,), the piece's power above the threshold, in counts times metres."""

    @classmethod
    def strongest(cls, scan: Scan, k: int, threshold: int, reach: float, length: float) -> Self:
        """Each ray's `k` strongest bins within `reach`, in pieces of at most `length` metres."""
        bin_length = scan.sensor.range_resolution
        power = np.ascontiguousarray(power_above_floor(scan)[:, : scan.bins_within(reach).stop])
        rays, bins, sums = _strongest(power, k, threshold, max(1, int(length / bin_length)))
        ranges = scan.range_at(bins)
        fade = np.clip((reach - ranges) / (_FADE * reach), 0, 1)
        return cls(scan, rays, ranges, sums * bin_length * fade)

    def with_road_dimmed(self, half_width: float) -> Self:
        """Echoes within `half_width` metres of the x axis count for less.

        That is where traffic is. Where little else stands, the vehicles that keep pace with the
        radar would otherwise give the highest peak, and it would seem to stand still.
        """
        if half_width == 0:
            return self
        sideways = self.ranges * np.sin(self.scan.azimuths)[self.rays]
        on_road = np.exp(-np.square(np.square(sideways / half_width)))
        return replace(self, weights=self.weights * (1 - (1 - _ROAD_WEIGHT) * on_road))

    def __len__(self) -> int:
        return len(self.rays)

    def image(self, twist: Floats, yaw: float, size: int, resolution: float) -> Floats:
        """(size, size), with x along the rows' index and y along the columns', turned by `yaw`.

        Each ray starts where a radar that moves at `twist` was when it measured that ray, and is
        stretched by its Doppler shift.
        """
        scan = self.scan
        T_middle_ray = exp(scan.times[:, None] * twist)
        origins = (T_middle_ray[:, 0, 2] + 1j * T_middle_ray[:, 1, 2]) * np.exp(1j * yaw)
        directions = np.exp(1j * (scan.azimuths + scan.times * twist[2] + yaw))
        origins += directions * doppler_corrections(scan, twist)
        return _drawn(
            origins / resolution + size / 2 * (1 + 1j),
            directions,
            self.rays,
            self.ranges / resolution,
            self.weights,
            2 * np.pi / len(scan.azimuths),
            size,
        )


@compiled
def _strongest(power: Bytes, k: int, threshold: int, piece: int) -> tuple[Ints, Floats, Floats]:
    """The ray, the centre bin and the summed power of each run of up to `piece` kept bins.

    Bins that tie for the last places are all dropped, so that no range is favoured.
    """
    count, bins = power.shape
    rays = np.empty(count * k, np.intp)
    centres, sums, n = np.zeros(count * k), np.zeros(count * k), 0
    histogram, above = np.empty(256, np.intp), np.empty(bins + 1, np.intp)
    for ray in range(count):
        row, found = power[ray], 0
        for i in range(bins):
            above[found] = i
            found += row[i] > threshold
        histogram[:] = 0
        for i in above[:found]:
            histogram[row[i]] += 1
        level, kept = 255, 0
        while level > threshold and kept + histogram[level] <= k:
            kept += histogram[level]
            level -= 1
        start = -piece
        for i in above[:found]:
            if row[i] > level:
                if i >= start + piece:
                    start, rays[n] = i, ray
                    n += 1
                sums[n - 1] += row[i] - threshold
                centres[n - 1] += (row[i] - threshold) * i
    return rays[:n], centres[:n] / sums[:n], sums[:n]


@compiled
def _drawn(
    origins: Complexes,
    directions: Complexes,
    rays: Ints,
    ranges: Floats,
    weights: Floats,
    spacing: float,
    size: int,
) -> Floats:
    """Pieces spread to the neighbouring rays by a triangle, which is bilinear interpolation.

    Places are complex pixels. Drawn as dots, far echoes would show the grid of rays, which
    travels with the radar.
    """
    image = np.zeros((size, size), np.float32)
    for i in range(len(rays)):
        direction, width = directions[rays[i]], ranges[i] * spacing
        centre, steps = origins[rays[i]] + ranges[i] * direction, int(width) + 2
        across, unit = 1j * direction * (width / steps), weights[i] * width / steps**2
        for step in range(1 - steps, steps):
            place, weight = centre + step * across, unit * (steps - abs(step))
            if 0 <= place.real < size - 1 and 0 <= place.imag < size - 1:
                row, column = int(place.real), int(place.imag)
                down, right = place.real - row, place.imag - column
                image[row, column] += weight * (1 - down) * (1 - right)
                image[row, column + 1] += weight * (1 - down) * right
                image[row + 1, column] += weight * down * (1 - right)
                image[row + 1, column + 1] += weight * down * right
    return image
