"""A wide search for the motion between two point clouds, by FFT correlation at each heading."""

import cv2
import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import rotation, se2, yaw_of
from radar_odometry.core.motion import Guess

_SIZE, _CELL = 192, 1.0  # cells, metres
_YAW_STEP = 0.02  # radians; half a step moves a point at 60 m by about half a cell
_MAX_SHIFT = 40.0  # metres
_MAX_CANDIDATES = 3
_RIVAL = 0.6  # share of the best correlation that another candidate must reach


def likely_alignments(
    target: Floats, target_weights: Floats, source: Floats, source_weights: Floats, guess: Guess
) -> Floats:
    """(K, 3, 3): `T_target_source` at the highest distinct peaks within three sigmas of `guess`."""
    steps = min(int(np.ceil(3 * guess.yaw_sigma / _YAW_STEP)), int(np.pi / _YAW_STEP))
    yaws = yaw_of(guess.T_earlier_later) + _YAW_STEP * np.arange(-steps, steps + 1)
    reach = int(min(3 * guess.translation_sigma, _MAX_SHIFT) / _CELL) + 2
    shifts, centre = np.arange(-reach, reach + 1), guess.T_earlier_later[:2, 2]

    # Without the mean of its surroundings, a hedge or a wall scores no more than its detail.
    image = _occupancy(target - centre / 2, target_weights)
    detail = cv2.GaussianBlur(image, (0, 0), 0.7) - cv2.GaussianBlur(image, (0, 0), 2.5)
    spectrum = fft.rfft2(detail)
    scores = np.empty((len(yaws), len(shifts), len(shifts)), np.float32)
    for index, yaw in enumerate(yaws):
        turned = _occupancy(source @ rotation(yaw).T + centre / 2, source_weights)
        scores[index] = fft.irfft2(spectrum * fft.rfft2(turned).conj())[shifts][:, shifts]

    peaks = np.argwhere((scores >= maximum_filter(scores, 3)) & (scores >= _RIVAL * scores.max()))
    turn, x, y = peaks[np.argsort(-scores[tuple(peaks.T)], kind="stable")[:_MAX_CANDIDATES]].T
    return se2(centre[0] + _CELL * shifts[x], centre[1] + _CELL * shifts[y], yaws[turn])


def _occupancy(xy: Floats, weights: Floats) -> Floats:
    """Cells saturate, so that the many rays on a near vehicle count no more than its area."""
    cells = np.floor(xy / _CELL + _SIZE / 2).astype(np.intp)
    inside = ((cells >= 0) & (cells < _SIZE)).all(axis=1)
    sums = np.bincount(cells[inside] @ [_SIZE, 1], weights[inside], _SIZE**2)
    return np.minimum(sums, 1.0).astype(np.float32).reshape(_SIZE, _SIZE)
