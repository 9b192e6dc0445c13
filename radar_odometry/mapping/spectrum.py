"""The magnitude spectrum of a scan's peaks. It rotates with the radar, and ignores a shift."""

import cv2
import numpy as np
from scipy import fft

from radar_odometry.core.arrays import Floats

_SIZE = 192  # cells along each side of the image, which so reaches 96 m
_CELL = 1.0  # metres; under half the shortest wavelength in `_RADII`
_PADDING = 2  # without it, the spectrum is too coarse to be read between its cells
_DIRECTIONS = 120  # over half a turn, after which a magnitude spectrum repeats
_RADII = np.arange(6, 70)  # cycles across the image: wavelengths from 32 m down to 2.8 m
_HEADINGS = 2  # at a crossing, a quarter turn can correlate as well as the true heading
_UPSAMPLING = 4  # of the correlation, whose peak is sharper than the step between directions

_ANGLES = np.pi / _DIRECTIONS * np.arange(_DIRECTIONS)
# Where each radius and direction lies in the shifted spectrum.
_ROWS, _COLUMNS = (
    (_PADDING * (middle + np.outer(_RADII, wave(_ANGLES)))).astype(np.float32)
    for middle, wave in ((_SIZE // 2, np.cos), (0, np.sin))
)


def polar_spectrum(points: Floats, scale: float = 1.0) -> Floats:
    """The magnitude of the 2D Fourier transform of the points' image, in polar coordinates.

    Args:
        points: (N, 3): x and y in metres, and weight.
        scale: The scene's.

    Returns:
        (wavelengths, directions). Each row has a mean of one.
    """
    points = points / np.array([scale, scale, 1], points.dtype)
    near = points[np.hypot(points[:, 0], points[:, 1]) < (_SIZE / 2 - 1) * _CELL]
    cells = (near[:, :2] / _CELL + _SIZE / 2).astype(np.intp) @ [_SIZE, 1]
    image = np.minimum(np.bincount(cells, near[:, 2], _SIZE**2), 1.0).astype(np.float32)
    spectrum = fft.rfft2(image.reshape(_SIZE, _SIZE), (_PADDING * _SIZE,) * 2)
    magnitudes = fft.fftshift(np.abs(spectrum), axes=0)
    rings = cv2.remap(magnitudes, _COLUMNS, _ROWS, cv2.INTER_LINEAR)
    return rings / (rings.mean(axis=1, keepdims=True) + 1e-9)


def likely_headings(target: Floats, source: Floats) -> Floats:
    """The likeliest yaws of `T_target_source`, by circular correlation of the two spectra.

    Args:
        target: One scan's `polar_spectrum`.
        source: The other's.

    Returns:
        Radians. A spectrum cannot tell a yaw from its opposite, so both are given.
    """
    products = (fft.rfft(target) * fft.rfft(source).conj()).sum(axis=0)
    scores = fft.irfft(products, _UPSAMPLING * _DIRECTIONS)
    (peaks,) = np.nonzero((scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
    best = np.pi / len(scores) * peaks[np.argsort(-scores[peaks], kind="stable")[:_HEADINGS]]
    return np.concatenate([best, best - np.pi])
