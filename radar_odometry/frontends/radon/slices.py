"""Radon slices of a magnitude spectrum, in the form that phase correlation needs."""

import cv2
import numpy as np
from scipy import fft

from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.frontends.radon.fourier import row_spectra

ANGLES = 512
"""Samples in half a turn, after which a real image's magnitude spectrum repeats."""


class LineSums:
    """Computes Radon slices as R³O's equation 5 says. The arguments are `RadonSlices`'."""

    def __init__(self, size: int, count: int, harmonics: int) -> None:
        self._size = size
        self._harmonics = harmonics
        radius = (size - 1) // 2
        self._strip_size = (2 * radius + 1, count)
        # The sums end at the inscribed circle, so that no angle has longer lines than another.
        self._outside = np.hypot(*np.indices((size, size)) - size // 2) > radius
        self._ones = np.ones(2 * radius + 1, np.float32)
        # For each angle, from (step along the line, displacement) to the spectrum's (column, row).
        angles = np.arange(ANGLES) * np.pi / ANGLES
        self._strips = [
            np.array([[cos, sin, size // 2 - radius * cos], [-sin, cos, size // 2 + radius * sin]])
            for cos, sin in zip(np.cos(angles), np.sin(angles), strict=True)
        ]

    def harmonics(self, magnitude: Floats) -> Complexes:
        """As `RadonSlices.harmonics`."""
        size = self._size
        # A real image's magnitude is the same at opposite frequencies.
        mirrored = magnitude[-np.arange(size), (size - 1) // 2 : 0 : -1]
        whole = fft.fftshift(np.hstack([magnitude, mirrored])).astype(np.float32)
        whole[self._outside] = 0
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        sums = [
            cv2.warpAffine(whole, strip, self._strip_size, flags=flags) @ self._ones
            for strip in self._strips
        ]
        return np.ascontiguousarray(fft.rfft(np.transpose(sums))[:, : self._harmonics])


class RadonSlices:
    """Computes Radon slices from circles, which is many times faster than `LineSums`.

    A line at displacement p meets the circle of radius r at the angles ±acos(p / r) from its
    normal. So harmonic m of a slice is a sum over circles of their harmonic m times
    cos(m acos(p / r)), and one polar resampling and one fixed table stand in for all the line sums.

    Args:
        size: The side of the whole spectrum, in samples.
        count: The number of slices, at displacements of 0 to `count` - 1 samples.
        harmonics: How many terms of each slice's Fourier series to keep.
    """

    def __init__(self, size: int, count: int, harmonics: int) -> None:
        self._harmonics = harmonics
        radii = np.arange(size // 2 - 1)
        angles = np.arange(ANGLES) * np.pi / ANGLES
        self._rows = (size // 2 + np.outer(radii, np.cos(angles))).astype(np.float32)
        self._columns = np.outer(radii, np.sin(angles)).astype(np.float32)
        self._table = _line_integrals(len(radii), count, harmonics)

    def harmonics(self, magnitude: Floats) -> Complexes:
        """(count, harmonics): the low end of each slice's Fourier series over half a turn.

        `magnitude` is the half spectrum, laid out as `rfft2` returns it.
        """
        centred = fft.fftshift(magnitude, axes=0)
        circles = cv2.remap(centred, self._columns, self._rows, cv2.INTER_LINEAR)
        spectra = row_spectra(np.asarray(circles, np.float32), self._harmonics)
        series = np.ascontiguousarray(spectra.T)
        # The table is real, so it acts on the real and imaginary parts as two columns.
        parts = self._table @ series.view(np.float32).reshape(*series.shape, 2)
        return np.ascontiguousarray(parts.view(np.complex64)[..., 0].T)


def _line_integrals(circles: int, count: int, harmonics: int) -> Floats:
    """(harmonics, count, circles): what each circle adds to each slice."""
    step = 0.5  # samples along the line: two for each circle that it crosses
    along = np.arange(step / 2, circles, step)
    table = np.zeros((harmonics, count, circles), np.float32)
    for displacement in range(count):
        radii = np.hypot(displacement, along)
        angles = np.arctan2(along, displacement)
        shares = np.maximum(1 - np.abs(radii[:, None] - np.arange(circles)), 0)
        waves = np.cos(2 * np.outer(np.arange(harmonics), angles))
        table[:, displacement] = 2 * step * waves @ shares
    return table
