"""Low-passed phase correlation with upsampled-DFT peaks, in one and two dimensions (R³O III-A).

Both searches take the expected shift and a radius. Beyond that radius a peak counts for less the
farther it is, so a clear peak still wins when the guess was wrong.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import fft

from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.frontends.radon.fourier import half_spectrum

# Where the upsampled DFT is evaluated, in samples from the highest one. The true peak is within
# half a sample of it.
_SUBSAMPLE_OFFSETS = np.arange(-48, 49) / 64
# A correlation is smooth between samples. So in two dimensions the DFT is evaluated only at these
# Chebyshev nodes, and a polynomial through them gives the offsets above, to float32's precision.
_NODES = _SUBSAMPLE_OFFSETS[-1] * chebpts1(12)
_FROM_NODES = chebvander(_SUBSAMPLE_OFFSETS, 11) @ np.linalg.inv(chebvander(_NODES, 11))
_MIN_PROMINENCE = 12.0  # sigmas of the correlation; noise and unrelated places reach about 7
_TINY = np.float32(1e-20)  # avoids a division by zero


def phases(spectrum: Complexes) -> Complexes:
    """The spectrum with unit magnitude, or zero where it is zero (equation 2)."""
    return spectrum * (1 / (np.abs(spectrum) + _TINY))


class SliceCorrelator:
    """Finds circular shifts of periodic signals from their lowest harmonics."""

    def __init__(self, samples: int, harmonics: int) -> None:
        self._samples = samples
        frequencies = 2 * np.pi * np.arange(harmonics) / samples
        self._recentring = _phasors(np.arange(samples, dtype=np.float64), frequencies)
        self._upsampling = _phasors(frequencies, _SUBSAMPLE_OFFSETS)

    def shifts(self, cross: Complexes, expected: float, radius: float) -> Floats:
        """Find the shift of each pair of signals (equation 12).

        Args:
            cross: (N, harmonics), one signal's spectrum times the conjugate of the other's.
            expected: The predicted shift, in samples.
            radius: Samples from `expected` beyond which a peak counts for less.

        Returns:
            (N,) shifts in samples, each within half a period of `expected`.
        """
        cross = phases(cross)
        offsets = _circular_offsets(self._samples, expected)
        correlations = fft.irfft(cross, self._samples) * _prior(offsets**2, radius)
        highest = correlations.argmax(axis=1)
        upsampled = (cross * self._recentring[highest]) @ self._upsampling
        return expected + offsets[highest] + _SUBSAMPLE_OFFSETS[upsampled.real.argmax(axis=1)]


@dataclass(frozen=True, eq=False)
class Peak:
    """The highest point of a two-dimensional correlation."""

    shift: Floats
    """(2,), pixels along the rows' and the columns' index."""
    covariance: Floats
    """(2, 2), if the phase errors of all frequencies were independent."""


class ImageCorrelator:
    """Finds the shift between square images from the low end of their spectra."""

    def __init__(self, size: int, cutoff: float) -> None:
        highest = int(cutoff * (size // 2 - 1))
        rows = np.arange(-highest, highest + 1)
        columns = np.arange(highest + 1)
        self._size = size
        self._rows = rows
        self._u = 2 * np.pi * rows / size
        self._v = 2 * np.pi * columns / size
        self._low_pass = (np.hypot(rows[:, None], columns) <= highest).astype(np.float32)
        # Each column but the first also stands for its mirror image in the other half.
        self._multiplicity = self._low_pass * np.where(columns > 0, 2, 1).astype(np.float32)
        self._perfect_prominence = np.sqrt(float(self._multiplicity.sum()))
        self._scatter = self._curvature(self._multiplicity, np.zeros(2))
        self._u_at_nodes = _phasors(_NODES, self._u)
        self._v_at_nodes = _phasors(self._v, _NODES)

    def band(self, image: Floats) -> Complexes:
        """The phases of the image's frequencies up to the cutoff."""
        return phases(half_spectrum(image, self._size, len(self._v))[self._rows])

    def peak(self, cross: Complexes, expected: Floats, radius: float) -> Peak | None:
        """Find the shift between two images (equation 12), or None if no peak is clear.

        Args:
            cross: One image's `band` times the conjugate of the other's.
            expected: (2,), the predicted shift in rows and columns.
            radius: Pixels from `expected` beyond which a peak counts for less.
        """
        coarse = self._highest_pixel(cross, expected, radius)
        if coarse is None:
            return None
        cross = cross * self._multiplicity
        down = self._u_at_nodes * _phasors(coarse[:1], self._u)
        right = self._v_at_nodes * _phasors(self._v, coarse[1:])
        upsampled = _FROM_NODES @ (down @ cross @ right).real @ _FROM_NODES.T
        fine = _SUBSAMPLE_OFFSETS[list(divmod(int(upsampled.argmax()), len(_SUBSAMPLE_OFFSETS)))]
        shift = coarse + fine
        # The covariance follows from the peak's curvature. Between smooth walls the peak is a
        # ridge, and the shift along it is uncertain.
        inverse_curvature = np.linalg.pinv(self._curvature(cross, shift))
        return Peak(shift, inverse_curvature @ self._scatter @ inverse_curvature)

    def _highest_pixel(self, cross: Complexes, expected: Floats, radius: float) -> Floats | None:
        """(2,): the best whole shift, once far ones are marked down, if it is prominent."""
        # Farther out, even the peak of two identical images would be marked down too much.
        reach = radius * np.sqrt(self._perfect_prominence / _MIN_PROMINENCE) + 1
        down, right = (_circular_offsets(self._size, centre) for centre in expected)
        rows = np.flatnonzero(np.abs(down) <= reach)
        columns = np.flatnonzero(np.abs(right) <= reach)

        padded = np.zeros((self._size, len(self._v)), np.complex64)
        padded[self._rows] = cross * self._low_pass
        along_columns = fft.ifft(padded, axis=0, overwrite_x=True)
        correlation = fft.irfft(along_columns[rows], self._size)[:, columns]
        correlation *= _prior(down[rows, None] ** 2 + right[columns] ** 2, radius)
        row, column = divmod(int(correlation.argmax()), len(columns))
        prominence = correlation[row, column] * self._size**2 / self._perfect_prominence
        if prominence < _MIN_PROMINENCE:
            return None
        return np.rint(expected + np.array([down[rows[row]], right[columns[column]]]))

    def _curvature(self, cross: Complexes | Floats, shift: Floats) -> Floats:
        """(2, 2): the negated Hessian of the correlation at `shift`."""
        down = np.vander(self._u, 3, increasing=True).T * _phasors(shift[:1], self._u)
        right = np.vander(self._v, 3, increasing=True) * _phasors(self._v, shift[1:])
        # Entry (i, j) is the sum over the frequencies, each weighted by uⁱ vʲ.
        sums = (down.astype(np.complex64) @ cross @ right).real
        return np.array([[sums[2, 0], sums[1, 1]], [sums[1, 1], sums[0, 2]]])


def _prior(squared_distances: Floats, radius: float) -> Floats:
    """The factor on a peak at these squared distances from the expected shift."""
    return np.float32(radius**2) / np.maximum(squared_distances, np.float32(radius**2))


def _phasors(a: Floats, b: Floats) -> Complexes:
    """The table exp(i a b), for each a (rows) and each b (columns)."""
    return np.exp(1j * np.outer(a, b)).astype(np.complex64)


def _circular_offsets(samples: int, centre: float) -> Floats:
    """The shortest way from `centre` to each sample of a circle."""
    return ((np.arange(samples) - centre + samples / 2) % samples - samples / 2).astype(np.float32)
