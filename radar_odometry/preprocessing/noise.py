"""The noise floor, which differs by 20 counts and more between radars and along a ray."""

import cv2
import numpy as np
from scipy.ndimage import median_filter

from radar_odometry.arrays import Bytes, Floats
from radar_odometry.scan import Scan

_BAND_LENGTH = 4.0  # metres
_SAMPLES_PER_BAND = 4


def noise_floor(scan: Scan) -> Floats:
    """(bins,), counts: the median power of an empty cell at each range.

    At any one range most directions are empty. Where a wall or the vehicle fills a whole band
    of ranges, the median over neighbouring bands passes it over.
    """
    rays, bins = scan.power.shape
    stride = round(_BAND_LENGTH / _SAMPLES_PER_BAND / scan.sensor.range_resolution)
    stride = min(max(stride, 1), bins // _SAMPLES_PER_BAND)
    band = stride * _SAMPLES_PER_BAND
    bands = bins // band
    samples = scan.power[:, stride // 2 : bands * band : stride].T.reshape(bands, -1)
    # Low counts are coarse (0, 6, 9, 12), so the median alone would jump; this mean does not.
    count = rays * _SAMPLES_PER_BAND
    middle = np.sort(samples, axis=1, kind="stable")[:, count // 4 : count * 5 // 8].mean(axis=1)
    levels = median_filter(middle, size=5, mode="mirror")
    return np.interp(np.arange(bins), (np.arange(bands) + 0.5) * band, levels)


def power_above_floor(scan: Scan) -> Bytes:
    """(rays, bins), counts above the noise floor; zero below it and within the minimum range."""
    floor = np.rint(noise_floor(scan)).astype(np.uint8)
    floor[: scan.bins_within(np.inf).start] = 255
    return np.asarray(cv2.subtract(scan.power, np.tile(floor, (len(scan.power), 1))), np.uint8)
