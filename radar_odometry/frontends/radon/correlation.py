"""Low-passed phase correlation with upsampled-DFT peaks, in one and two dimensions (R³O III-A).

Both searches take the expected shift and a radius. Beyond that radius a peak counts for less the
farther it is, so a clear peak still wins when the guess was wrong.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.core.jit import compiled

# Where the upsampled DFT is evaluated, in samples from the highest one. The true peak is within
# half a sample of it.
_SUBSAMPLE_OFFSETS = np.arange(-48, 49) / 64
_TINY = np.float32(1e-20)  # avoids a division by zero


def phases(spectrum: Complexes) -> Complexes:
    """The spectrum with unit magnitude, or zero where it is zero (equation 2)."""
    return spectrum * (1 / (np.abs(spectrum) + _TINY))


class SliceCorrelator:
    """Finds circular shifts of periodic signals from their lowest harmonics."""

    def __init__(self, samples: int, harmonics: int) -> None:
        self._samples = samples
        self._frequencies = 2 * np.pi * np.arange(harmonics) / samples
        self._upsampling = _phasors(self._frequencies, _SUBSAMPLE_OFFSETS)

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
        prior = np.float32(radius**2) / np.maximum(offsets**2, np.float32(radius**2))
        correlations = fft.irfft(cross, self._samples) * prior
        coarse = expected + offsets[correlations.argmax(axis=1)]
        upsampled = (cross * _phasors(coarse, self._frequencies)) @ self._upsampling
        return coarse + _SUBSAMPLE_OFFSETS[upsampled.real.argmax(axis=1)]


@dataclass(frozen=True, eq=False)
class Peak:
    """The highest point of a two-dimensional correlation."""

    shift: Floats
    """(2,), pixels along the rows' and the columns' index."""
    covariance: Floats
    """(2, 2), if the phase errors of all frequencies were independent."""
    prominence: float
    """Its height, in sigmas of the correlation of unrelated images."""


class ImageCorrelator:
    """Finds the shift between square images from the low end of their spectra."""

    def __init__(self, size: int, cutoff: float) -> None:
        highest = int(cutoff * (size // 2 - 1))
        rows = np.arange(-highest, highest + 1)
        columns = np.arange(highest + 1)
        self._size = size
        self._rows = rows
        self._columns = slice(highest + 1)
        self._u = 2 * np.pi * rows / size
        self._v = 2 * np.pi * columns / size
        self._low_pass = (np.hypot(rows[:, None], columns) <= highest).astype(np.float32)
        # Each column but the first also stands for its mirror image in the other half.
        self._multiplicity = self._low_pass * np.where(columns > 0, 2, 1).astype(np.float32)
        self._scatter = self._moments(self._multiplicity)
        self._upsampling = (
            _phasors(_SUBSAMPLE_OFFSETS, self._u),
            _phasors(self._v, _SUBSAMPLE_OFFSETS),
        )

    def band(self, image: Floats) -> Complexes:
        """The phases of the image's frequencies up to the cutoff."""
        return phases(fft.fft(fft.rfft(image)[:, self._columns], axis=0)[self._rows])

    def peak(self, cross: Complexes, expected: Floats, radius: float) -> Peak:
        """Find the shift between two images (equation 12).

        Args:
            cross: One image's `band` times the conjugate of the other's.
            expected: (2,), the predicted shift in rows and columns.
            radius: Pixels from `expected` beyond which a peak counts for less.
        """
        padded = np.zeros((self._size, len(self._v)), np.complex64)
        padded[self._rows] = cross * self._low_pass
        correlation = fft.irfft(fft.ifft(padded, axis=0), self._size)
        down, right = (_circular_offsets(self._size, centre) for centre in expected)
        row, column, height = _find_peak(correlation, down, right, radius)
        coarse = np.rint(expected + np.array([down[row], right[column]]))

        centred = self._recentre(cross * self._multiplicity, coarse)
        upsampled = (self._upsampling[0] @ centred @ self._upsampling[1]).real
        fine = _SUBSAMPLE_OFFSETS[list(divmod(int(upsampled.argmax()), len(_SUBSAMPLE_OFFSETS)))]
        # The covariance follows from the peak's curvature. Between smooth walls the peak is a
        # ridge, and the shift along it is uncertain.
        inverse_curvature = np.linalg.pinv(self._moments(self._recentre(centred, fine).real))
        return Peak(
            coarse + fine,
            inverse_curvature @ self._scatter @ inverse_curvature,
            height * self._size**2 / np.sqrt(float(self._multiplicity.sum())),
        )

    def _recentre(self, cross: Complexes, shift: Floats) -> Complexes:
        """Move the correlation by -`shift`, so that a peak at `shift` comes to the origin."""
        return cross * _phasors(self._u, shift[:1]) * _phasors(shift[1:], self._v)

    def _moments(self, weights: Floats) -> Floats:
        """(2, 2): the weighted sum of each frequency's outer product with itself."""
        u = self._u
        v = self._v
        mixed = u @ weights @ v
        return np.array([[u**2 @ weights.sum(axis=1), mixed], [mixed, weights.sum(axis=0) @ v**2]])


def _phasors(a: Floats, b: Floats) -> Complexes:
    """The table exp(i a b), for each a (rows) and each b (columns)."""
    return np.exp(1j * np.outer(a, b)).astype(np.complex64)


def _circular_offsets(samples: int, centre: float) -> Floats:
    """The shortest way from `centre` to each sample of a circle."""
    return ((np.arange(samples) - centre + samples / 2) % samples - samples / 2).astype(np.float32)


@compiled
def _find_peak(
    values: Floats, down: Floats, right: Floats, radius: float
) -> tuple[int, int, float]:
    """The row, column and height of the best value, once far ones are marked down."""
    best = (0, 0, 0.0)
    for row in range(len(down)):
        for column in range(len(right)):
            if values[row, column] > best[2]:
                prior = radius**2 / max(down[row] ** 2 + right[column] ** 2, radius**2)
                if prior * values[row, column] > best[2]:
                    best = (row, column, prior * values[row, column])
    return best
