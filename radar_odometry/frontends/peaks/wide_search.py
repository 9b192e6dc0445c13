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
    yaws = yaw_of(guess.T_earlier_later) + _YAW_STEP * np.arange(-steps, steps + 1)
    cell = _CELL * source.scale
    reach = int(min(3 * guess.translation_sigma, _MAX_SHIFT * source.scale) / cell) + 2
    shifts = np.arange(-reach, reach + 1)
    expected = guess.T_earlier_later[:2, 2]

    # Both images are centred midway between the two radars, where the clouds overlap most.
    image = _occupancy((target.points.xy - expected / 2) / cell, target.weights)
    background = cv2.GaussianBlur(image, (0, 0), _BACKGROUND_SIGMA)
    spectrum = fft.rfft2(cv2.GaussianBlur(image, (0, 0), _DETAIL_SIGMA) - background)
    scores = np.empty((len(turns), len(yaws), len(shifts), len(shifts)), np.float32)
    yaws = np.add.outer(turns, yaws)
    source_xy = source.points.xy
    for index, yaw in np.ndenumerate(yaws):
        turned = _occupancy((source_xy @ rotation(yaw).T + expected / 2) / cell, source.weights)
        scores[index] = fft.irfft2(spectrum * fft.rfft2(turned).conj())[shifts][:, shifts]

    is_peak = scores >= maximum_filter(scores, (1, 3, 3, 3))
    is_peak &= scores >= _MIN_SCORE_SHARE * scores.max()
    best = np.argsort(-scores[is_peak], kind="stable")[: _MAX_CANDIDATES * len(turns)]
    turn_index, yaw_index, x_index, y_index = np.argwhere(is_peak)[best].T
    x = expected[0] + cell * shifts[x_index]
    y = expected[1] + cell * shifts[y_index]
    return se2(x, y, yaws[turn_index, yaw_index])


def _occupancy(xy: Floats, weights: Floats) -> Floats:
    """An image of the points' weights, indexed by (x, y) in cells, with the origin in the middle.

    Cells saturate at 1, so that the many rays on a near vehicle count no more than its area.
    """
    cells = np.floor(xy + _SIZE / 2).astype(np.intp)
    inside = ((cells >= 0) & (cells < _SIZE)).all(axis=1)
    sums = np.bincount(cells[inside] @ [_SIZE, 1], weights[inside], _SIZE**2)
    return np.minimum(sums, 1.0).astype(np.float32).reshape(_SIZE, _SIZE)
