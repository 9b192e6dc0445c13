"""Finds roughly how far one image is turned against another, without the network."""

import cv2
import numpy as np
from scipy import fft

from radar_odometry.core.arrays import Floats

_SIDE = 64  # pixels that an image is shrunk to, which makes them about 2 m
_PADDED = 96  # so that a shift of up to a third of the image does not wrap round
_STEP = np.radians(6.0)  # half of it moves a typical echo by about a pixel
_BACKGROUND = 2.0  # pixels: the sigma of the blur that is subtracted, to leave the edges


def best_turn(earlier: Floats, later: Floats, expected: float, reach: float) -> float:
    """The turn of the later image's frame at which the two correlate best, at any shift.

    Args:
        earlier: A square image from above.
        later: Another, of the same size.
        expected: Radians, counter-clockwise: the middle of the turns to try.
        reach: Radians: how far from it to try.
    """
    steps = round(min(reach, np.pi) / _STEP)
    turns = expected + _STEP * np.arange(-steps, steps + 1)
    edges = _edges(later)
    centre = (_SIDE - 1) / 2
    # When a frame turns one way, what it shows turns the other.
    warps = (cv2.getRotationMatrix2D((centre, centre), -np.degrees(turn), 1.0) for turn in turns)
    turned = np.stack([cv2.warpAffine(edges, warp, edges.shape) for warp in warps])
    shape = _PADDED, _PADDED
    correlations = fft.irfft2(fft.rfft2(turned, shape) * fft.rfft2(_edges(earlier), shape).conj())
    return float(turns[correlations.max(axis=(1, 2)).argmax()])


def _edges(image: Floats) -> Floats:
    small = cv2.resize(image, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
    edges: Floats = small - cv2.GaussianBlur(small, (0, 0), _BACKGROUND)
    return edges
