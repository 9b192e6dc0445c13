"""The keypoint detectors of Cen and Newman, 2018 and 2019, on a polar image.

Both take power (rays, bins), with the rays in order of azimuth, and return (N, 2) rows of
(ray, bin). They assume that the noise floor is level along a ray.
"""

import cv2
import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.jit import compiled
from radar_odometry.scan import COUNTS_PER_NEPER

_MIN_NOISE = 2.0  # counts; keeps a blank ray from turning every ripple into a target


def cen2018(power: Floats, threshold: float, smoothing: float) -> Floats:
    """Detect the middle of each run of bins that stands out from its ray's noise.

    Args:
        power: (rays, bins), float32 counts.
        threshold: How far a run must stand out, in noise sigmas.
        smoothing: The sigma, in bins, of the low-pass filter that tells a target from speckle.
    """
    kernel = np.asarray(cv2.getGaussianKernel(int(3 * smoothing) | 1, smoothing), np.float32)[:, 0]
    half = len(kernel) // 2
    mirrored = cv2.copyMakeBorder(power, 0, 0, half, half, cv2.BORDER_REFLECT_101)
    return _run_middles(power, np.asarray(mirrored, np.float32), kernel, threshold).copy()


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
    """The body of `cen2018`. `mirrored` is `power`, padded by half the `kernel` at each end."""
    rays, bins = power.shape
    found = np.empty((rays * (bins // 2 + 1), 2))
    smoothed = np.empty(bins, np.float32)
    count = 0
    for ray in range(rays):
        _smooth(mirrored[ray], kernel, smoothed)

        # Targets only add power, so the bins below the mean show the noise alone.
        mean = np.float32(power[ray].sum() / bins)
        squares = np.float32(0.0)
        bins_below = np.float32(0.0)
        for i in range(bins):
            dip = min(power[ray, i] - mean, np.float32(0.0))
            squares += dip * dip
            bins_below += np.float32(dip < 0)
        noise = max(np.sqrt(2 * squares / max(float(bins_below), 1.0)), _MIN_NOISE)
        level = threshold * noise
        falloff = -0.5 / noise**2

        start = -1  # the first bin of the open run, if there is one
        for i in range(bins):
            raw = power[ray, i] - mean
            smooth = smoothed[i] - mean
            hit = False
            if max(raw, smooth) > level:  # otherwise the blend cannot reach the level either
                # The smooth part and the rest each count as far as they are unlikely to be noise.
                rest_is_noise = np.exp(falloff * (raw - smooth) ** 2)
                smooth_is_noise = np.exp(falloff * smooth**2)
                blend = raw * (1 - rest_is_noise) + smooth * (rest_is_noise - smooth_is_noise)
                hit = blend > level
            if hit and start < 0:
                start = i
            elif not hit and start >= 0:
                found[count, 0] = ray
                found[count, 1] = (start + i - 1) / 2
                count += 1
                start = -1
    return found[:count]


def cen2019(power: Floats, max_regions: int) -> Floats:
    """Detect the best cell of each bright, smooth region that a neighbouring ray confirms.

    Args:
        power: (rays, bins), float32 counts.
        max_regions: How many regions to consider, from the best down.
    """
    gradient = np.abs(cv2.Sobel(power, cv2.CV_32F, 1, 0, ksize=1))
    signal = power - power.mean()
    score = signal * (1 - gradient / max(float(gradient.max()), 1.0))
    regions = _bright_regions(signal, score)
    peaks = score[regions[:, 0], regions[:, 3]]
    # The paper visits cells by falling score and marks the region around each new one.
    # That is the same as ranking the regions by their best cell.
    best = np.argsort(-peaks, kind="stable")[: min(max_regions, (peaks > score.mean()).sum())]
    regions = regions[np.sort(best)]
    return regions[_confirmed_regions(regions, *power.shape)][:, [0, 3]].astype(np.float64)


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
                for column, value in enumerate((ray, start, i, best)):
                    regions[count, column] = value
                count += 1
                start = -1
    return regions[:count].copy()


@compiled
def _confirmed_regions(regions: Ints, rays: int, bins: int) -> Ints:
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
        top = beside = -np.float32(np.inf)
        for i in range(first, end):
            top = max(top, power[ray, i])
            beside = max(beside, power[ray - 1, i], power[(ray + 1) % rays, i])
        if beside > top:
            continue
        total = across = along = 0.0
        for step in (-1, 0, 1):
            for i in range(first, end):
                weight = np.exp((power[(ray + step) % rays, i] - top) / COUNTS_PER_NEPER)
                total += weight
                across += weight * step
                along += weight * i
        centres[count, 0] = ray
        centres[count, 1] = across / total
        centres[count, 2] = along / total
        count += 1
    return centres[:count]
