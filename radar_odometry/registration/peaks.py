"""The strongest local maxima of each ray, as a cloud of weighted points."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.jit import compiled
from radar_odometry.core.settings import Section, scaled_length, setting
from radar_odometry.preprocessing.distortion import doppler_corrections
from radar_odometry.preprocessing.noise import noise_floor
from radar_odometry.preprocessing.scale import REACH
from radar_odometry.scan import COUNTS_PER_NEPER, Scan

_MIN_PEAKS = 20  # registration has six unknowns and starts on a third of the points
_PULSE_SIGMA = 0.16  # metres: the sigma of a point target along the ray
# Nearer than this, in metres, rays lie so close that many peaks are of one thing, and that is often
# the vehicle itself or its neighbour. Anything from 15 to 30 does as well on a real drive.
_NEAR_RANGE = 20.0
_STRONG_PERCENTILE = 90  # of a scan's peaks; from here up they are walls, poles and vehicles
# A peak this many counts (7.5 dB) below the same range on a neighbouring ray is only the edge of
# the beam on that ray's target.
_BEAM_EDGE_DROP = 15.0
_LEAKAGE_BINS = 5  # the first ones, which hold the transmitter's own pulse however long they are
_MEDIAN_SAMPLES = 128  # bins of a ray that suffice for its median, which is far faster than all


@dataclass(frozen=True)
class PeaksConfig(Section):
    """Points from the polar image."""

    per_ray: int = setting(10, "Most peaks on one ray; twice that in a large scene", "", (1, 100))
    threshold: float = setting(
        26.0, "Least height above the ray's noise floor", "counts", (1.0, 200.0)
    )
    relative_threshold: float = setting(
        0.45, "Least height, as a share of that of the scan's strong peaks", "", (0.0, 0.95)
    )
    max_range: float = scaled_length(REACH, "Farthest peak", (10.0, 50_000.0))


_at_scale = lru_cache(maxsize=4)(PeaksConfig.at_scale)


def find_peaks(scan: Scan, twist: Floats, config: PeaksConfig) -> Cloud | None:
    """Find a scan's peaks and weigh them.

    Args:
        scan: The polar image.
        twist: (3,), the predicted twist. It only lines up the ranges of neighbouring rays.
        config: What counts as a peak.

    Returns:
        The peaks as measured, still skewed and Doppler-shifted, or None if there are too few.
    """
    config = _at_scale(config, scan.scale)
    bins = scan.bins_within(config.max_range)
    order = scan.ray_order
    resolution = scan.sensor.range_resolution
    peaks = _highest_of_rays(
        scan.power,
        order,
        np.rint(noise_floor(scan)).astype(np.int16),
        doppler_corrections(scan, twist) / resolution,
        max(bins.start, _LEAKAGE_BINS),
        bins.stop,
        max(1, round(_PULSE_SIGMA / resolution)),
        config.threshold,
        round(config.per_ray * min(scan.scale, 2)),  # A deep shore has more along each ray.
    )
    if len(peaks) < _MIN_PEAKS:
        return None

    # The ground, rain and hedges give many weak peaks. These do not move relative to the radar,
    # so they bias the speed towards zero. How weak they are differs from radar to radar, so
    # each peak is measured against the scan's strong ones.
    all_heights = peaks[:, 3]
    rank = len(peaks) * _STRONG_PERCENTILE // 100
    strong = np.partition(all_heights, rank)[rank]
    weak = config.relative_threshold * strong
    ray_numbers, range_bins, ray_offsets, heights = peaks[all_heights > weak].T

    rays = ray_numbers.astype(np.intp)
    bearings = scan.azimuths[rays] + ray_offsets * (2 * np.pi / len(order))
    ranges = scan.range_at(range_bins)
    betas = scan.chirps[rays] * scan.sensor.doppler_beta
    weights = np.minimum((heights - weak) / (strong - weak), 1.0)
    weights *= np.minimum(ranges / (_NEAR_RANGE * scan.scale), 1)
    columns = [np.cos(bearings), np.sin(bearings), ranges, scan.times[rays], betas, weights]
    return Cloud(np.stack(columns, axis=1), scan.scale)


@compiled
def _highest_of_rays(
    power: Bytes,
    order: Ints,
    floor: Ints,
    shifts: Floats,
    first: int,
    end: int,
    pulse: int,
    threshold: float,
    per_ray: int,
) -> Floats:
    """Find each ray's highest peaks, and place them more finely than a bin and a ray.

    Args:
        power: (rays, bins), in counts.
        order: (rays,), the rays by rising bearing.
        floor: (bins,), the scan's noise floor, in counts.
        shifts: (rays,), each ray's Doppler correction, in bins.
        first: The first bin to search.
        end: One past the last.
        pulse: The sigma of a point target, in bins. A peak is the highest bin within this reach.
        threshold: The least height above the ray's floor, in counts.
        per_ray: The most peaks to keep on one ray.

    Returns:
        (N, 4) rows of (ray, fractional bin, offset towards the next ray in rays, height in counts).
    """
    first = max(first, pulse)
    end = min(end, power.shape[1] - pulse)
    peaks = np.empty((len(order) * per_ray, 4))
    count = 0
    kept_bins = np.empty(per_ray, np.int64)
    kept_heights = np.empty(per_ray)
    for k, ray in enumerate(order):
        row = power[ray]
        neighbours = (order[k - 1], order[(k + 1) % len(order)])
        excess = _floor_excess(row[first:end], floor[first:end])

        kept = 0
        height_to_beat = threshold
        for i in _local_maxima(row, floor, first, end, int(excess + threshold)):
            height = row[i] - floor[i] - excess
            if height <= height_to_beat:
                continue
            if row[i] <= _maximum(row[i - pulse : i]) or row[i] < _maximum(row[i : i + pulse + 1]):
                continue
            if max(_neighbour_power(power, shifts, ray, neighbours, i)) - row[i] > _BEAM_EDGE_DROP:
                continue
            slot = kept if kept < per_ray else _lowest(kept_heights)
            kept_bins[slot] = i
            kept_heights[slot] = height
            kept = min(kept + 1, per_ray)
            if kept == per_ray:
                height_to_beat = kept_heights[_lowest(kept_heights)]

        for slot in range(kept):
            i = kept_bins[slot]
            # A Gaussian pulse is a parabola in decibels, and three samples give its vertex.
            near = float(row[i - pulse])
            top = float(row[i])
            far = float(row[i + pulse])
            bin_offset = pulse * (far - near) / (2 * (2 * top - near - far))
            # The beam is wider than the step between rays, so take the centroid of linear power.
            right, left = _neighbour_power(power, shifts, ray, neighbours, i)
            right_ratio = np.exp((right - top) / COUNTS_PER_NEPER)
            left_ratio = np.exp((left - top) / COUNTS_PER_NEPER)
            ray_offset = (left_ratio - right_ratio) / (left_ratio + 1 + right_ratio)
            peaks[count, 0] = ray
            peaks[count, 1] = i + bin_offset
            peaks[count, 2] = ray_offset
            peaks[count, 3] = kept_heights[slot]
            count += 1
    return peaks[:count]


@compiled
def _lowest(values: Floats) -> int:
    """`argmin`, which takes much longer to compile."""
    lowest = 0
    for i in range(1, len(values)):
        if values[i] < values[lowest]:
            lowest = i
    return lowest


@compiled
def _local_maxima(row: Bytes, floor: Ints, first: int, end: int, height: int) -> Ints:
    """The bins from `first` to `end` that top both neighbours, and the floor by over `height`."""
    # The first loop has no branch and no index arithmetic, so that the compiler vectorises it.
    before = row[first - 1 :]
    here = row[first:end]
    after = row[first + 1 :]
    floor = floor[first:]
    flags = np.zeros(len(here) // 8 * 8 + 8, np.uint8)
    for i in range(len(here)):
        is_high = np.int16(here[i] - floor[i]) > np.int16(height)
        flags[i] = is_high & (here[i] > before[i]) & (here[i] >= after[i])

    # Few flags are set, so they are tested eight at a time.
    maxima = np.empty(len(flags), np.int64)
    count = 0
    for group, eight_flags in enumerate(flags.view(np.uint64)):
        if eight_flags:
            for i in range(8 * group, 8 * group + 8):
                maxima[count] = first + i  # overwritten by the next bin unless this one is flagged
                count += flags[i]
    return maxima[:count]


@compiled
def _floor_excess(row: Bytes, floor: Ints) -> float:
    """The counts by which a streak or interference lifts a ray's median above the scan's floor."""
    stride = max(1, len(row) // _MEDIAN_SAMPLES)
    samples = np.empty((len(row) + stride - 1) // stride, np.int16)
    for k in range(len(samples)):
        i = np.uint64(k * stride)  # an unsigned index needs no test for wrapping round
        samples[k] = row[i] - floor[i]
    # The answer is nearly always a few counts at most, and the compiler vectorises the counting.
    for level in range(256):
        at_or_below = 0
        for k in range(len(samples)):
            at_or_below += samples[k] <= level
        if 2 * at_or_below >= len(samples):
            return float(level)
    return 0.0


@compiled
def _maximum(counts: Bytes) -> int:
    highest = np.uint8(0)
    for i in range(len(counts)):
        highest = max(highest, counts[i])
    return int(highest)


@compiled
def _neighbour_power(
    power: Bytes, shifts: Floats, ray: int, neighbours: tuple[int, int], i: int
) -> tuple[float, float]:
    """The counts on the right and the left neighbour of `ray`, at the true range of its bin `i`."""
    right, left = neighbours
    last = power.shape[1] - 1
    right_bin = min(max(round(i + shifts[ray] - shifts[right]), 0), last)
    left_bin = min(max(round(i + shifts[ray] - shifts[left]), 0), last)
    return float(power[right, right_bin]), float(power[left, left_bin])
