"""The keypoint detectors of Cen and Newman, 2018 and 2019, on a polar image.

Both take power with the noise floor already subtracted, (rays, bins) with the rays in order of
azimuth, and return (N, 2) rows of (ray, bin).
"""

import cv2
import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.jit import compiled
from radar_odometry.scan import COUNTS_PER_NEPER

_MIN_NOISE = 2.0  # counts; keeps a blank ray from turning every ripple into a target


def cen2018(power: Floats, threshold: float, smoothing: float) -> Floats:
    """The middle of each run of bins that stands `threshold` noise sigmas above its ray.

    `smoothing` is the sigma, in bins, that separates a target's slow part from speckle.
    """
    kernel = np.asarray(cv2.getGaussianKernel(int(3 * smoothing) | 1, smoothing), np.float32)[:, 0]
    half = len(kernel) // 2
    mirrored = cv2.copyMakeBorder(power, 0, 0, half, half, cv2.BORDER_REFLECT_101)
    return _run_middles(power, np.asarray(mirrored, np.float32), kernel, threshold)


@compiled
def _smooth(mirrored: Floats, kernel: Floats, smoothed: Floats) -> None:
    """Fill `smoothed` with one ray's convolution. This is twice as fast as OpenCV's."""
    half = len(kernel) // 2
    for i in range(len(smoothed)):
        smoothed[i] = kernel[half] * mirrored[half + i]
    for tap in range(half):
        left = mirrored[tap:]
        right = mirrored[2 * half - tap :]
        weight = kernel[tap]
        for i in range(len(smoothed)):
            smoothed[i] += weight * (left[i] + right[i])


@compiled
def _run_middles(power: Floats, mirrored: Floats, kernel: Floats, threshold: float) -> Floats:
    rays, bins = power.shape
    found = np.empty((rays * (bins // 2 + 1), 2))
    smoothed = np.empty(bins, np.float32)
    count = 0
    for ray in range(rays):
        _smooth(mirrored[ray], kernel, smoothed)
        mean = np.float32(power[ray].sum() / bins)
        squares, below = np.float32(0.0), np.float32(0.0)
        for i in range(bins):
            dip = min(power[ray, i] - mean, np.float32(0.0))
            squares += dip * dip
            below += np.float32(dip < 0)
        noise = max(np.sqrt(2 * squares / max(float(below), 1.0)), _MIN_NOISE)
        level, falloff = threshold * noise, -0.5 / noise**2
        start = -1
        for i in range(bins):
            raw, slow = power[ray, i] - mean, smoothed[i] - mean
            hit = False
            if max(raw, slow) > level:  # the blend below never exceeds both
                agreement = np.exp(falloff * (raw - slow) ** 2)
                blend = raw * (1 - agreement) + slow * (agreement - np.exp(falloff * slow**2))
                hit = blend > level
            if hit and start < 0:
                start = i
            elif not hit and start >= 0:
                found[count, 0], found[count, 1] = ray, (start + i - 1) / 2
                count, start = count + 1, -1
    return found[:count].copy()


def cen2019(power: Floats, max_regions: int) -> Floats:
    """The best cell of each bright, smooth region that a neighbouring ray confirms."""
    gradient = np.abs(cv2.Sobel(power, cv2.CV_32F, 1, 0, ksize=1))
    signal = power - power.mean()
    score = signal * (1 - gradient / max(float(gradient.max()), 1.0))
    regions = _bright_regions(signal, score)
    peaks = score[regions[:, 0], regions[:, 3]]
    # The paper visits cells by falling score and marks the region around each new one.
    # That is the same as ranking the regions by their best cell.
    best = np.argsort(-peaks, kind="stable")[: min(max_regions, (peaks > score.mean()).sum())]
    regions = regions[np.sort(best)]
    return regions[_confirmed(regions, *power.shape)][:, [0, 3]].astype(np.float64)


@compiled
def _bright_regions(signal: Floats, score: Floats) -> Ints:
    """(N, 4) rows of (ray, first bin, end bin, best bin), for each run above the scan's mean."""
    rays, bins = signal.shape
    regions = np.empty((rays * (bins // 2 + 1), 4), np.int32)
    count = 0
    for ray in range(rays):
        start = best = -1
        for i in range(bins):
            if signal[ray, i] > 0:
                if start < 0:
                    start = best = i
                elif score[ray, i] > score[ray, best]:
                    best = i
            elif start >= 0:
                regions[count] = (ray, start, i, best)
                count, start = count + 1, -1
    return regions[:count].copy()


@compiled
def _confirmed(regions: Ints, rays: int, bins: int) -> Ints:
    """Indices of the regions that overlap one on the ray before or after."""
    marked = np.zeros((rays, bins), np.bool_)
    for ray, start, end, _ in regions:
        marked[ray, start:end] = True
    kept = np.zeros(len(regions), np.bool_)
    for index, (ray, start, end, _) in enumerate(regions):
        kept[index] = marked[ray - 1, start:end].any() or marked[(ray + 1) % rays, start:end].any()
    return np.flatnonzero(kept)


@compiled
def beam_centres(power: Floats, cells: Floats, reach: int) -> Floats:
    """Keep each target's strongest ray, and move its detection to the centre of its power.

    The beam is wider than the step between rays, so one target is detected on several. Those at
    the beam's edge move with the radar, and their matches make the heading drift.

    Args:
        power: (rays, bins), in counts.
        cells: (N, 2) detections, as rows of (ray, bin).
        reach: Bins on either side of a detection that belong to its target.

    Returns:
        (M, 3) rows of (ray, offset towards the next ray, fractional bin).
    """
    rays, bins = power.shape
    centres = np.empty((len(cells), 3))
    count = 0
    for n in range(len(cells)):
        ray = int(cells[n, 0])
        first = max(round(cells[n, 1]) - reach, 0)
        end = min(round(cells[n, 1]) + reach + 1, bins)
        top = power[ray, first:end].max()
        if max(power[ray - 1, first:end].max(), power[(ray + 1) % rays, first:end].max()) > top:
            continue
        total = across = along = 0.0
        for step in (-1, 0, 1):
            for i in range(first, end):
                weight = np.exp((power[(ray + step) % rays, i] - top) / COUNTS_PER_NEPER)
                total += weight
                across += weight * step
                along += weight * i
        centres[count] = (float(ray), across / total, along / total)
        count += 1
    return centres[:count]
