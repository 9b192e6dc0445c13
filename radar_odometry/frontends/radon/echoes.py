"""The k-strongest filter, and the Cartesian image of what it keeps (R³O IV-B)."""

from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Bytes, Complexes, Floats, Ints
from radar_odometry.core.geometry import exp
from radar_odometry.core.jit import compiled
from radar_odometry.preprocessing.distortion import doppler_corrections
from radar_odometry.preprocessing.noise import power_above_floor
from radar_odometry.scan import Scan

# Of an echo on the x axis. It is not zero, since static things stand ahead and behind as well.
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
    """(N,), the piece's power, in counts times metres."""

    @classmethod
    def strongest(cls, scan: Scan, k: int, threshold: int, reach: float, length: float) -> Self:
        """Apply the k-strongest filter, and keep each bin's excess over the threshold.

        Neighbouring bins are merged, so that drawing is faster.

        Args:
            scan: The scan.
            k: The most bins to keep on each ray.
            threshold: The power that a bin must exceed, in counts above the noise floor.
            reach: The largest range, in metres.
            length: The longest piece that bins are merged into, in metres.
        """
        bin_length = scan.sensor.range_resolution
        power = np.ascontiguousarray(power_above_floor(scan)[:, : scan.bins_within(reach).stop])
        rays, bins, sums = _find_strongest(power, k, threshold, max(1, int(length / bin_length)))
        return cls(scan, rays, scan.range_at(bins), sums * bin_length)

    @classmethod
    def strongest_raw(cls, scan: Scan, k: int, threshold: int, reach: float) -> Self:
        """Apply the paper's k-strongest filter, which ignores the noise floor.

        A bin keeps its whole power if that exceeds `threshold` counts, and is no less than the
        ray's k-th highest. Only bins within `reach` metres count.
        """
        bins = scan.bins_within(reach)
        power = scan.power[:, bins]
        is_kept = power > threshold
        if k < power.shape[1]:
            is_kept &= power >= np.partition(power, -k, axis=1)[:, -k, None]
        rays, columns = np.nonzero(is_kept)
        ranges = scan.ranges[bins][columns]
        return cls(scan, rays, ranges, power[is_kept] * scan.sensor.range_resolution)

    def with_edge_faded(self, reach: float, share: float) -> Self:
        """Echoes fade out over the last `share` of `reach` metres, so the edge leaves no ring."""
        if share == 0:
            return self
        fade = np.clip((reach - self.ranges) / (share * reach), 0, 1)
        return replace(self, weights=self.weights * fade)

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

    @property
    def depends_on_twist(self) -> bool:
        """False if there is neither skew nor Doppler shift to undo."""
        return bool(self.scan.times.any() or self.scan.sensor.doppler_beta)

    def __len__(self) -> int:
        return len(self.rays)

    def image(self, twist: Floats, yaw: float, size: int, resolution: float) -> Floats:
        """Draw the echoes from above, corrected for the radar's motion and for Doppler shift.

        Args:
            twist: (3,), (vx, vy, yaw rate) during the sweep.
            yaw: Radians by which to turn the echoes about the radar.
            size: The image's side, in pixels.
            resolution: Metres a pixel.

        Returns:
            (size, size), with the radar at the centre. The row grows with x, the column with y.
        """
        scan = self.scan
        T_middle_ray = exp(scan.times[:, None] * twist)
        origins = (T_middle_ray[:, 0, 2] + 1j * T_middle_ray[:, 1, 2]) * np.exp(1j * yaw)
        directions = np.exp(1j * (scan.azimuths + scan.times * twist[2] + yaw))
        origins += directions * doppler_corrections(scan, twist)
        return _draw_pieces(
            origins / resolution + size / 2 * (1 + 1j),
            directions,
            self.rays,
            self.ranges / resolution,
            self.weights,
            2 * np.pi / len(scan.azimuths),
            size,
        ).reshape(size, size)


@compiled
def _find_strongest(
    power: Bytes, k: int, threshold: int, piece: int
) -> tuple[Ints, Floats, Floats]:
    """The ray, the centre bin and the summed power of each run of up to `piece` kept bins.

    Bins that tie for the last places are all dropped, so that no range is favoured.
    """
    count, bins = power.shape
    rays = np.empty(count * k, np.intp)
    centres = np.zeros(count * k)
    sums = np.zeros(count * k)
    n = 0
    histogram = np.empty(256, np.intp)
    above = np.empty(bins + 1, np.intp)
    for ray in range(count):
        row = power[ray]
        found = 0
        # List the bins above the threshold, without a branch.
        for i in range(bins):
            above[found] = i
            found += row[i] > threshold
        # Find the lowest power level that at most k of them exceed.
        histogram[:] = 0
        for i in above[:found]:
            histogram[row[i]] += 1
        level = 255
        kept = 0
        while level > threshold and kept + histogram[level] <= k:
            kept += histogram[level]
            level -= 1
        # Merge the bins above that level into pieces.
        start = -piece
        for i in above[:found]:
            if row[i] > level:
                if i >= start + piece:
                    start = i
                    rays[n] = ray
                    n += 1
                sums[n - 1] += row[i] - threshold
                centres[n - 1] += (row[i] - threshold) * i
    return rays[:n], centres[:n] / sums[:n], sums[:n]


@compiled
def _draw_pieces(
    origins: Complexes,
    directions: Complexes,
    rays: Ints,
    ranges: Floats,
    weights: Floats,
    spacing: float,
    size: int,
) -> Floats:
    """Draw each piece, spread to the neighbouring rays by a triangle: bilinear interpolation.

    Drawn as dots, far echoes would show the pattern of the rays, which moves with the radar and so
    biases the motion towards zero. Positions are complex pixels, row + i column. `origins` and
    `directions` have an entry for each ray, and `spacing` is the angle between rays. The image is
    returned row by row, in one dimension.
    """
    image = np.zeros(size * size, np.float32)
    for i in range(len(rays)):
        direction = directions[rays[i]]
        width = ranges[i] * spacing
        centre = origins[rays[i]] + ranges[i] * direction
        steps = int(width) + 2
        across = 1j * direction * (width / steps)
        unit = weights[i] * width / steps**2
        for step in range(1 - steps, steps):
            position = centre + step * across
            weight = unit * (steps - abs(step))
            if 0 <= position.real < size - 1 and 0 <= position.imag < size - 1:
                row = int(position.real)
                column = int(position.imag)
                lower = np.float32(weight * (position.real - row))
                upper = np.float32(weight) - lower
                right = np.float32(position.imag - column)
                # Unsigned, so that numba does not check for negative indices.
                pixel = np.uint32(row * size + column)
                below = np.uint32(pixel + size)
                image[pixel] += upper - upper * right
                image[pixel + np.uint32(1)] += upper * right
                image[below] += lower - lower * right
                image[below + np.uint32(1)] += lower * right
    return image
