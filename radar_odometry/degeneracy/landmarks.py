"""A scan's landmarks: the peaks that are the highest within a few metres."""

import numpy as np

from radar_odometry.core.arrays import Bools, Bytes, Floats, Ints
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.jit import compiled
from radar_odometry.preprocessing.distortion import doppler_corrections
from radar_odometry.scan import COUNTS_PER_NEPER, Scan

SPACING = 2.0
"""Metres within which a landmark is the highest peak."""

_MAX_RANGE = 100.0  # metres; beyond it, neighbouring rays are nearly `SPACING` apart
_SAMPLE_LENGTH = 0.16  # metres, the sigma of an echo along its ray, so that none is missed
_SAMPLES_PER_CELL = 3
_MIN_HEIGHT = 24.0  # counts above the mean at that range: four sigmas of a cell's noise
_MIN_RELATIVE_HEIGHT = 0.3  # of the highest cell; it is less only in a dim image
_STRONGEST_CELLS = 32  # the mean beside them is then good to an eighth of the noise's sigma
_MOST_LANDMARKS = 2000  # a real scan has up to about 600


def find_landmarks(scan: Scan, twist: Floats) -> Cloud:
    """Find the landmarks as measured, still skewed and Doppler-shifted. All weigh the same.

    `twist` (3,) is the predicted one. It only lines up the ranges of neighbouring rays.
    """
    resolution = scan.sensor.range_resolution
    order = scan.ray_order
    image, starts, cell = _pooled(scan, twist)
    first_range = float(scan.range_at(np.array(scan.bins_within(_MAX_RANGE).start + cell / 2)))
    peaks = _find_maxima(image, first_range, cell * resolution)
    rays = order[peaks[:, 0].astype(np.intp)]
    cell_starts = starts[rays] + cell * peaks[:, 1].astype(np.int64)
    rows = np.ones((len(rays), 6))
    bearings = scan.azimuths[rays] + peaks[:, 2] * (2 * np.pi / len(order))
    rows[:, 0] = np.cos(bearings)
    rows[:, 1] = np.sin(bearings)
    rows[:, 2] = scan.range_at(_highest_bins(scan.power, rays, cell_starts, cell))
    rows[:, 3] = scan.times[rays]
    rows[:, 4] = scan.chirps[rays] * scan.sensor.doppler_beta
    return Cloud(rows)


def is_noise(scan: Scan, twist: Floats) -> bool:
    """Whether the strongest cells are lone ones. An echo spans rays, since the beam is wide."""
    image = _pooled(scan, twist)[0].astype(np.float32)
    image = image[image.any(axis=1)]
    if image.size < _STRONGEST_CELLS**2:
        return True
    image -= image.mean(axis=0)
    image -= image.mean(axis=1, keepdims=True)
    strongest = np.argpartition(-image, _STRONGEST_CELLS, axis=None)[:_STRONGEST_CELLS]
    beside = image.take(strongest[:, None] + np.array([-1, 1]) * image.shape[1], mode="wrap")
    return bool(beside.mean() <= image.std())


def _pooled(scan: Scan, twist: Floats) -> tuple[Bytes, Ints, int]:
    """The image of `_pool`, the bin (rays,) at which each row's cells begin, and a cell's bins."""
    resolution = scan.sensor.range_resolution
    bins = scan.bins_within(_MAX_RANGE * scan.scale)
    stride = max(1, round(_SAMPLE_LENGTH / resolution))
    cell = _SAMPLES_PER_CELL * stride
    starts = np.full(len(scan.power), bins.start, np.int64)
    if scan.chirps.min() < 0:
        starts -= np.rint(doppler_corrections(scan, twist) / resolution).astype(np.int64)
    cells = (bins.stop - bins.start) // cell
    return _pool(scan.power, scan.ray_order, starts, stride, cells), starts, cell


@compiled
def _pool(power: Bytes, order: Ints, starts: Ints, stride: int, cells: int) -> Bytes:
    """(rays, cells): the highest of each cell's three samples, and zero beyond the scan's bins.

    Args:
        power: (rays, bins), in counts.
        order: (rays,), the rows by rising bearing, which is the result's order.
        starts: (rays,), the bin at which each row's first cell begins.
        stride: The bins between samples.
        cells: The cells of each ray.
    """
    image = np.zeros((len(order), cells), np.uint8)
    length = _SAMPLES_PER_CELL * stride
    highest = np.empty(power.shape[1], np.uint8)
    for k, ray in enumerate(order):
        # Pooling from every bin is the faster way, since the compiler vectorises it.
        near, middle, far = power[ray], power[ray, stride:], power[ray, 2 * stride :]
        for i in range(len(far)):
            highest[i] = max(near[i], middle[i], far[i])
        pooled = image[k]
        first = max(-(starts[ray] // length), 0)
        end = min((len(near) - starts[ray]) // length, cells)
        for cell in range(first, end):
            # An unsigned index needs no test for wrapping round.
            pooled[np.uint64(cell)] = highest[np.uint64(starts[ray] + cell * length)]
    return image


@compiled
def _find_maxima(image: Bytes, first_range: float, cell_length: float) -> Floats:
    """Find the cells that stand out from the noise and top all others within `SPACING`.

    Args:
        image: (rays, cells), from `_pool`.
        first_range: The first cell's range, in metres.
        cell_length: In metres.

    Returns:
        (N, 3) rows of (ray, cell, offset towards the next ray in rays).
    """
    rays, cells = image.shape
    # The mean at each range also holds the radar's own rings, which would suggest a standstill.
    sums = np.zeros(cells, np.int32)
    highest = np.zeros(cells + 1, np.uint8)
    filled_rays = 0
    for ray in range(rays):
        row = image[ray]
        total = 0
        for cell in range(cells):
            total += row[cell]
            sums[cell] += row[cell]
            highest[cell] = max(highest[cell], row[cell])
        filled_rays += total > 0
    floor = (sums / max(filled_rays, 1)).astype(np.float32)
    mean = floor.sum() / max(cells, 1)
    least_height = min(_MIN_HEIGHT, _MIN_RELATIVE_HEIGHT * (highest.max() - mean))

    cell_reach = max(round(SPACING / cell_length), 1)
    maxima = np.empty((_MOST_LANDMARKS, 3))
    is_candidate = np.zeros(cells, np.bool_)
    count = 0
    for ray in range(rays):
        row, right, left = image[ray], image[ray - 1], image[(ray + 1) % rays]
        streak = max(row.sum() / max(cells, 1) - mean, 0.0)
        _mark_candidates(is_candidate, row, right, left, floor, np.float32(least_height + streak))
        for cell in range(1, cells - 1):
            if not is_candidate[cell]:
                continue
            top = row[cell]
            arc = max(first_range + cell * cell_length, cell_length) * 2 * np.pi / rays
            ray_reach = min(max(round(SPACING / arc), 2), rays // 8)
            if count < len(maxima) and _is_highest(image, ray, cell, ray_reach, cell_reach):
                # The beam is wider than the step between rays, so take the centroid of power.
                right_ratio = np.exp((float(right[cell]) - top) / COUNTS_PER_NEPER)
                left_ratio = np.exp((float(left[cell]) - top) / COUNTS_PER_NEPER)
                maxima[count, 0] = ray
                maxima[count, 1] = cell
                maxima[count, 2] = (left_ratio - right_ratio) / (left_ratio + 1 + right_ratio)
                count += 1
    return maxima[:count]


@compiled
def _mark_candidates(
    marks: Bools, row: Bytes, right: Bytes, left: Bytes, floor: Floats, least: float
) -> None:
    """Mark the cells that top their four neighbours, and the floor by over `least`."""
    # There is no branch and no index arithmetic, so that the compiler vectorises the loop.
    marks, here, after = marks[1:], row[1:], row[2:]
    right, left, floor = right[1:], left[1:], floor[1:]
    for i in range(len(after)):
        neighbour = max(max(row[i], after[i]), max(right[i], left[i]))
        marks[i] = (np.float32(here[i]) - floor[i] > least) & (here[i] >= neighbour)


@compiled
def _is_highest(image: Bytes, ray: int, cell: int, ray_reach: int, cell_reach: int) -> bool:
    """Whether no cell within reach is higher. Of equal cells, the first in memory wins."""
    rays, cells = image.shape
    top = image[ray, cell]
    for distance in range(ray_reach + 1):  # the nearest first, since they are likeliest to be
        for other in ((ray + distance) % rays, (ray - distance) % rays):
            for i in range(max(cell - cell_reach, 0), min(cell + cell_reach + 1, cells)):
                height = image[other, i]
                if height > top or (height == top and other * cells + i < ray * cells + cell):
                    return False
    return True


@compiled
def _highest_bins(power: Bytes, rays: Ints, starts: Ints, length: int) -> Floats:
    """(N,): the highest of the `length` bins from each of `starts` (N,), on `rays` (N,)."""
    bins = np.empty(len(rays))
    for n in range(len(rays)):
        bins[n] = starts[n] + power[rays[n], starts[n] : starts[n] + length].argmax()
    return bins
