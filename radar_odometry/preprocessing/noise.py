"""The noise floor, which differs by 20 counts and more between radars and along a ray."""

from functools import cache

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.core.jit import compiled
from radar_odometry.scan import Scan

_BAND_LENGTH = 4.0  # metres; the floor changes over tens of metres
_SAMPLES_PER_BAND = 4  # along each ray; bins that are nearer together are not independent


def noise_floor(scan: Scan) -> Floats:
    """(bins,), counts: the median power of an empty cell at each range.

    At any one range most directions are empty. Where a wall or the vehicle fills a whole band
    of ranges, the median over neighbouring bands passes it over.
    """
    bins = scan.power.shape[1]
    stride = round(_BAND_LENGTH * scan.scale / _SAMPLES_PER_BAND / scan.sensor.range_resolution)
    stride = min(max(stride, 1), bins // _SAMPLES_PER_BAND)
    levels = _median_of_five(_band_levels(scan.power, stride))
    centres = (np.arange(len(levels)) + 0.5) * stride * _SAMPLES_PER_BAND
    return np.interp(np.arange(bins), centres, levels)


def power_above_floor(scan: Scan) -> Bytes:
    """(rays, bins), counts above the noise floor; zero below it and within the minimum range."""
    floor = np.rint(noise_floor(scan)).astype(np.uint8)
    floor[: scan.bins_within(np.inf).start] = 255
    return np.asarray(cv2.subtract(scan.power, np.tile(floor, (len(scan.power), 1))), np.uint8)


def _median_of_five(levels: Floats) -> Floats:
    """Each level's median with its four neighbours, which are mirrored at the ends."""
    return np.sort(levels[_neighbours(len(levels))], axis=1)[:, 2]


@cache
def _neighbours(count: int) -> Ints:
    return sliding_window_view(np.pad(np.arange(count), 2, "reflect"), 5)


@compiled
def _band_levels(power: Bytes, stride: int) -> Floats:
    """For each band of ranges, the mean of its samples from the 25th to the 62.5th percentile.

    Low counts are coarse (0, 6, 9, 12), so the median alone would jump; this mean does not.
    """
    bands = power.shape[1] // (stride * _SAMPLES_PER_BAND)
    histograms = np.zeros((bands, 256), np.int32)
    count = 0
    for row in power:
        if _is_blank(row):  # as in a blind sector, which says nothing of the noise
            continue
        count += _SAMPLES_PER_BAND
        for sample in range(bands * _SAMPLES_PER_BAND):
            histograms[sample // _SAMPLES_PER_BAND, row[stride // 2 + sample * stride]] += 1
    low = count // 4
    high = count * 5 // 8
    sums = np.zeros(bands)
    for band in range(bands):
        rank = 0
        for level in range(256):
            start = rank
            rank += histograms[band, level]
            sums[band] += level * max(min(rank, high) - max(start, low), 0)
            if rank >= high:
                break
    return sums / max(high - low, 1)


@compiled
def _is_blank(row: Bytes) -> bool:
    first = 0
    while first < len(row) and row[first] == 0:
        first += 1
    return first == len(row)
