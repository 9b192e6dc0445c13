"""A wide search for the motion between two point clouds, by FFT correlation at each heading."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import rotation, se2, yaw_of
from radar_odometry.core.motion import Guess

_CELL = 1.0  # metres: near enough for registration, whose coarse grid has cells of 2.8 m
_SIZE = 192  # cells: holds points out to 96 m, and is a fast size for the FFT
_YAW_STEP = 0.02  # radians; half a step moves a point at 60 m by about half a cell
_MOST_STEPS = 20  # to each side that are all searched in full, which bounds a scan's time
_ROUGH_YAWS = 8  # of a rough search that are looked at closely
_MAX_SHIFT = 40.0  # metres: about a second at the default `motion.max_speed`
_MAX_CANDIDATES = 3  # each costs the caller a registration
_MIN_SCORE_SHARE = 0.6  # of the best correlation; a much weaker candidate is not worth that cost
# Sigmas of a band-pass filter, in cells. The first allows for the rounding to cells. The second
# removes the local mean, so that a hedge or a wall scores by its detail and not by its bulk.
_DETAIL_SIGMA = 0.7
_BACKGROUND_SIGMA = 2.5


def likely_alignments(
    target: Cloud, source: Cloud, guess: Guess, turns: Sequence[float] = (0.0,)
) -> Floats:
    """Find the highest peaks of the clouds' correlation within three sigmas of `guess`.

    Args:
        target: Undistorted points in their own scan's frame.
        source: Likewise. The lengths of the search follow its scale.
        guess: The expected `T_target_source`, and its sigmas.
        turns: Radians to add to its yaw, where that is ambiguous.

    Returns:
        (K, 3, 3): up to three candidates for `T_target_source` for each turn, the best first.
    """
    steps = min(int(np.ceil(3 * guess.yaw_sigma / _YAW_STEP)), int(np.pi / _YAW_STEP))
    yaws = np.add.outer(
        turns, yaw_of(guess.T_earlier_later) + _YAW_STEP * np.r_[-steps : steps + 1]
    )
    is_searched = np.ones(yaws.shape, bool)
    if steps > _MOST_STEPS:
        # A search at half the resolution takes an eighth of the time, and finds the likely yaws.
        rough = _correlate(target, source, guess, yaws[:, ::2].ravel(), coarsening=2)
        highest = rough.max(axis=(1, 2)).reshape(len(turns), -1)
        is_searched[:] = False
        is_searched[:, ::2] = highest >= np.sort(highest)[:, [-_ROUGH_YAWS]]
        is_searched = maximum_filter(is_searched, (1, 3))
    fine = _correlate(target, source, guess, yaws[is_searched])
    scores = np.zeros((*yaws.shape, *fine.shape[1:]), np.float32)
    scores[is_searched] = fine

    is_peak = scores >= _MIN_SCORE_SHARE * scores.max()
    for turn in range(len(turns)):
        for yaw in np.flatnonzero(is_peak[turn].any(axis=(1, 2))):
            around = scores[turn, max(yaw - 1, 0) : yaw + 2].max(axis=0)
            is_peak[turn, yaw] &= scores[turn, yaw] >= maximum_filter(around, 3)
    best = np.argsort(-scores[is_peak], kind="stable")[: _MAX_CANDIDATES * len(turns)]
    turn_index, yaw_index, *cells = np.argwhere(is_peak)[best].T
    shifts = _CELL * source.scale * (np.array(cells) - scores.shape[-1] // 2)
    x, y = guess.T_earlier_later[:2, 2:] + shifts
    return se2(x, y, yaws[turn_index, yaw_index])


def _correlate(
    target: Cloud, source: Cloud, guess: Guess, yaws: Floats, coarsening: int = 1
) -> Floats:
    """(K, S, S): the correlation at each of `yaws` (K,), for shifts of whole cells."""
    cell = _CELL * source.scale * coarsening
    size = _SIZE // coarsening
    reach = int(min(3 * guess.translation_sigma, _MAX_SHIFT * source.scale) / cell) + 2
    shifts = np.arange(-reach, reach + 1)
    expected = guess.T_earlier_later[:2, 2]

    # Both images are centred midway between the two radars, where the clouds overlap most.
    image = _occupancy((target.points.xy - expected / 2) / cell, target.weights, size)
    background = cv2.GaussianBlur(image, (0, 0), _BACKGROUND_SIGMA)
    spectrum = fft.rfft2(cv2.GaussianBlur(image, (0, 0), _DETAIL_SIGMA) - background)
    scores = np.empty((len(yaws), len(shifts), len(shifts)), np.float32)
    source_xy = source.points.xy
    for index, yaw in enumerate(yaws):
        turned = (source_xy @ rotation(yaw).T + expected / 2) / cell
        product = spectrum * fft.rfft2(_occupancy(turned, source.weights, size)).conj()
        scores[index] = fft.irfft2(product)[shifts][:, shifts]
    return scores


def _occupancy(xy: Floats, weights: Floats, size: int) -> Floats:
    """An image of the points' weights, indexed by (x, y) in cells, with the origin in the middle.

    Cells saturate at 1, so that the many rays on a near vehicle count no more than its area.
    """
    cells = np.floor(xy + size / 2).astype(np.intp)
    inside = ((cells >= 0) & (cells < size)).all(axis=1)
    sums = np.bincount(cells[inside] @ [size, 1], weights[inside], size**2)
    return np.minimum(sums, 1.0).astype(np.float32).reshape(size, size)
