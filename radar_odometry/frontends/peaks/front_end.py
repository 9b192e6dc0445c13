"""Front end `peaks`: the strongest local maxima of each ray."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.core.cloud import Alignments, Cloud
from radar_odometry.core.geometry import ORIGIN
from radar_odometry.core.jit import compiled
from radar_odometry.core.motion import Guess
from radar_odometry.core.settings import Section, setting
from radar_odometry.frontends.peaks.wide_search import likely_alignments
from radar_odometry.preprocessing.distortion import doppler_corrections, undistorted
from radar_odometry.preprocessing.noise import noise_floor
from radar_odometry.scan import COUNTS_PER_NEPER, Scan

_MIN_PEAKS = 20
_PULSE = 0.16  # metres: the sigma of a point target along the ray
# Nearer than this, in metres, rays lie so close that many peaks are of one thing, and that is often
# the vehicle itself or its neighbour. Anything from 15 to 30 does as well on a real drive.
_NEAR_RANGE = 20.0
_STRONG_PERCENTILE = 90  # of a scan's peaks; from here up they are walls, poles and vehicles
_SIDELOBE = 15.0  # counts: a peak this far below the same range on the next ray is the beam's edge


@dataclass(frozen=True)
class PeaksConfig(Section):
    """Points from the polar image."""

    per_ray: int = setting(10, "Most peaks on one ray", "", (1, 100))
    threshold: float = setting(
        26.0, "Least height above the ray's noise floor", "counts", (1.0, 200.0)
    )
    relative_threshold: float = setting(
        0.45, "Least height, as a share of that of the scan's strong peaks", "", (0.0, 0.95)
    )
    max_range: float = setting(130.0, "Farthest peak", "m", (10.0, 170.0))


class Peaks:
    """Describes a scan as a cloud, and aligns two clouds from afar by correlation."""

    def __init__(self, config: PeaksConfig) -> None:
        self._config = config

    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Cloud | None:
        """The scan's peaks, or None if it has too few to match."""
        config, bins = self._config, scan.bins_within(self._config.max_range)
        order = scan.ray_order
        betas = scan.chirps * scan.sensor.doppler_beta
        found = _strongest_peaks(
            scan.power,
            order,
            np.rint(noise_floor(scan)).astype(np.int16),
            doppler_corrections(scan, twist) / scan.sensor.range_resolution,
            (bins.start, bins.stop, max(1, round(_PULSE / scan.sensor.range_resolution))),
            config.threshold,
            config.per_ray,
        )
        if len(found) < _MIN_PEAKS:
            return None
        # The ground, rain and hedges give many weak peaks, which travel with the vehicle. How weak
        # differs from radar to radar, so each peak is measured against the scan's strong ones.
        rank = len(found) * _STRONG_PERCENTILE // 100
        strong = np.partition(found[:, 3], rank)[rank]
        weak = config.relative_threshold * strong
        ray, position, across, height = found[found[:, 3] > weak].T
        rays = ray.astype(np.intp)
        bearings = scan.azimuths[rays] + across * (2 * np.pi / len(order))
        weights = np.minimum((height - weak) / (strong - weak), 1.0)
        weights *= np.minimum(scan.range_at(position) / _NEAR_RANGE, 1)
        return Cloud(
            np.stack(
                [
                    np.cos(bearings),
                    np.sin(bearings),
                    scan.range_at(position),
                    scan.times[rays],
                    betas[rays],
                    weights,
                ],
                axis=1,
            )
        )

    def match(self, earlier: Cloud, later: Cloud, guess: Guess) -> Alignments:
        """Search widely for the motion between two clouds, within the guess's reach."""
        target, source = (undistorted(cloud.points, guess.twist) for cloud in (earlier, later))
        return Alignments(likely_alignments(target, earlier.weights, source, later.weights, guess))


@compiled
def _strongest_peaks(
    power: Bytes,
    order: Ints,
    floor: Ints,
    shifts: Floats,
    bins: tuple[int, int, int],
    threshold: float,
    per_ray: int,
) -> Floats:
    """(N, 4) rows of (ray, fractional bin, offset towards the next ray, height above the floor).

    `order` lists the rays by bearing, and `shifts` are their Doppler corrections in bins.
    """
    first, end, pulse = bins
    first, end = max(first, pulse), min(end, power.shape[1] - pulse)
    found, count = np.empty((len(order) * per_ray, 4)), 0
    places, heights = np.empty(per_ray, np.int64), np.empty(per_ray)
    for k, ray in enumerate(order):
        row, sides = power[ray], (order[k - 1], order[(k + 1) % len(order)])
        raised, kept, lowest = _ray_floor(row[first:end], floor[first:end]), 0, threshold
        for i in _crests(row, floor, first, end, int(raised + threshold)):
            height = row[i] - floor[i] - raised
            if height <= lowest:
                continue
            before, after = row[i - pulse : i], row[i : i + pulse + 1]
            if row[i] <= _brightest(before) or row[i] < _brightest(after):
                continue
            if max(_beside(power, shifts, ray, sides, i)) - row[i] > _SIDELOBE:
                continue
            slot = kept if kept < per_ray else heights.argmin()
            places[slot], heights[slot], kept = i, height, min(kept + 1, per_ray)
            if kept == per_ray:
                lowest = heights.min()
        for slot in range(kept):
            i = places[slot]
            # A Gaussian pulse is a parabola in decibels.
            near, top, far = float(row[i - pulse]), float(row[i]), float(row[i + pulse])
            along = pulse * (far - near) / (2 * (2 * top - near - far))
            # The beam is wider than the step between rays: take the centre of its power.
            right, left = _beside(power, shifts, ray, sides, i)
            right, left = (
                np.exp((right - top) / COUNTS_PER_NEPER),
                np.exp((left - top) / COUNTS_PER_NEPER),
            )
            found[count] = (
                float(ray),
                i + along,
                (left - right) / (left + 1 + right),
                heights[slot],
            )
            count += 1
    return found[:count]


@compiled
def _crests(row: Bytes, floor: Ints, first: int, end: int, height: int) -> Ints:
    """The bins that top both neighbours and stand more than `height` above the floor."""
    before, here, after = row[first - 1 :], row[first:end], row[first + 1 :]
    floor, flags = floor[first:], np.zeros(len(here) // 8 * 8 + 8, np.uint8)
    for i in range(len(here)):  # no branch and no offset, so that it vectorises
        is_high = np.int16(here[i] - floor[i]) > np.int16(height)
        flags[i] = is_high & (here[i] > before[i]) & (here[i] >= after[i])
    crests, count = np.empty(len(flags), np.int64), 0
    for group, eight_flags in enumerate(flags.view(np.uint64)):
        if eight_flags:
            for i in range(8 * group, 8 * group + 8):
                crests[count] = first + i
                count += flags[i]
    return crests[:count]


@compiled
def _ray_floor(row: Bytes, floor: Ints) -> float:
    """How far a streak or interference lifts this ray's median above the scan's floor."""
    histogram, samples = np.zeros(256, np.int32), 0
    for i in range(0, len(row), max(1, len(row) // 128)):
        histogram[max(row[i] - floor[i], 0)] += 1
        samples += 1
    for level in range(256):
        samples -= 2 * histogram[level]
        if samples <= 0:
            return float(level)
    return 0.0


@compiled
def _brightest(bins: Bytes) -> int:
    brightest = np.uint8(0)
    for i in range(len(bins)):
        brightest = max(brightest, bins[i])
    return int(brightest)


@compiled
def _beside(
    power: Bytes, shifts: Floats, ray: int, sides: tuple[int, int], i: int
) -> tuple[float, float]:
    """The power at the same true range on the two neighbouring rays."""
    right, left = sides
    last = power.shape[1] - 1
    return (
        float(power[right, min(max(round(i + shifts[ray] - shifts[right]), 0), last)]),
        float(power[left, min(max(round(i + shifts[ray] - shifts[left]), 0), last)]),
    )
