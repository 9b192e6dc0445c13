"""The low end of a real image's Fourier transform, in single precision."""

import cv2
import numpy as np
from scipy import fft

from radar_odometry.core.arrays import Complexes, Floats


def row_spectra(image: Floats, count: int) -> Complexes:
    """(rows, count): the first terms of each row's `rfft`, which OpenCV finds twice as fast."""
    # OpenCV leaves out the imaginary parts that are always zero: the first, and at times the last.
    packed = cv2.dft(np.asarray(image, np.float32), flags=cv2.DFT_ROWS)[:, : 2 * count - 1]
    parts = np.zeros((len(image), 2 * count), np.float32)
    parts[:, 0] = packed[:, 0]
    parts[:, 2 : packed.shape[1] + 1] = packed[:, 1:]
    return parts.view(np.complex64)


def half_spectrum(image: Floats, size: int, columns: int) -> Complexes:
    """(size, columns): the first columns of the `rfft2` of an image, padded to a side of `size`."""
    if missing := size - image.shape[1]:
        padded = cv2.copyMakeBorder(image, 0, 0, 0, missing, cv2.BORDER_CONSTANT)
        image = np.asarray(padded, np.float32)
    return fft.fft(row_spectra(image, columns), size, axis=0, overwrite_x=True)
