"""Low-passed phase correlation with upsampled-DFT peaks, in one and two dimensions (R³O III-A).

Both searches take the expected shift and a radius. Beyond that radius a peak counts for less the
farther it is, so a clear peak still wins when the guess was wrong.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.core.jit import compiled

_NEARBY = np.arange(-48, 49) / 64  # where the upsampled DFT is evaluated, in samples from a peak
_TINY = np.float32(1e-20)


def phases(spectrum: Complexes) -> Complexes:
    """The spectrum with unit magnitude, or zero where it is zero (equation 2)."""
    return spectrum * (1 / (np.abs(spectrum) + _TINY))


class SliceCorrelator:
    """Finds circular shifts of periodic signals from their lowest harmonics."""

    def __init__(self, samples: int, harmonics: int) -> None:
        self._samples = samples
        self._frequencies = 2 * np.pi * np.arange(harmonics) / samples
        self._upsampling = _waves(self._frequencies, _NEARBY)

    def shifts(self, cross: Complexes, expected: float, radius: float) -> Floats:
        """(N,), samples: the peak of each row of a cross-spectrum, nearest to `expected`."""
        cross = phases(cross)
        offsets = _offsets(self._samples, expected)
        belief = np.float32(radius**2) / np.maximum(offsets**2, np.float32(radius**2))
        correlations = fft.irfft(cross, self._samples) * belief
        coarse = expected + offsets[correlations.argmax(axis=1)]
        upsampled = (cross * _waves(coarse, self._frequencies)) @ self._upsampling
        return coarse + _NEARBY[upsampled.real.argmax(axis=1)]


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
        rows, columns = np.arange(-highest, highest + 1), np.arange(highest + 1)
        self._size, self._rows, self._columns = size, rows, slice(highest + 1)
        self._u, self._v = 2 * np.pi * rows / size, 2 * np.pi * columns / size
        # Each column but the first also stands for its mirror image in the other half.
        self._passed = (np.hypot(rows[:, None], columns) <= highest).astype(np.float32)
        self._counted = self._passed * np.where(columns > 0, 2, 1).astype(np.float32)
        self._scatter = self._moments(self._counted)
        self._upsampling = _waves(_NEARBY, self._u), _waves(self._v, _NEARBY)

    def band(self, image: Floats) -> Complexes:
        """The phases of the image's frequencies up to the cutoff."""
        return phases(fft.fft(fft.rfft(image)[:, self._columns], axis=0)[self._rows])

    def peak(self, cross: Complexes, expected: Floats, radius: float) -> Peak:
        """The peak of the product of one `band` and the conjugate of another."""
        padded = np.zeros((self._size, len(self._v)), np.complex64)
        padded[self._rows] = cross * self._passed
        correlation = fft.irfft(fft.ifft(padded, axis=0), self._size)
        down, right = (_offsets(self._size, centre) for centre in expected)
        row, column, height = _highest(correlation, down, right, radius)
        coarse = np.rint(expected + np.array([down[row], right[column]]))

        centred = self._moved(cross * self._counted, coarse)
        upsampled = (self._upsampling[0] @ centred @ self._upsampling[1]).real
        fine = _NEARBY[list(divmod(int(upsampled.argmax()), len(_NEARBY)))]
        # A ridge, as between smooth walls, is sharp across and flat along.
        flatness = np.linalg.pinv(self._moments(self._moved(centred, fine).real))
        return Peak(
            coarse + fine,
            flatness @ self._scatter @ flatness,
            height * self._size**2 / np.sqrt(float(self._counted.sum())),
        )

    def _moved(self, cross: Complexes, shift: Floats) -> Complexes:
        return cross * _waves(self._u, shift[:1]) * _waves(shift[1:], self._v)

    def _moments(self, weights: Floats) -> Floats:
        """(2, 2): the weighted sum of each frequency's outer product with itself."""
        u, v = self._u, self._v
        mixed = u @ weights @ v
        return np.array([[u**2 @ weights.sum(axis=1), mixed], [mixed, weights.sum(axis=0) @ v**2]])


def _waves(a: Floats, b: Floats) -> Complexes:
    return np.exp(1j * np.outer(a, b)).astype(np.complex64)


def _offsets(samples: int, centre: float) -> Floats:
    """The shortest way from `centre` to each sample of a circle."""
    return ((np.arange(samples) - centre + samples / 2) % samples - samples / 2).astype(np.float32)


@compiled
def _highest(values: Floats, down: Floats, right: Floats, radius: float) -> tuple[int, int, float]:
    """The row, column and height of the best value, once far ones are marked down."""
    best = (0, 0, 0.0)
    for row in range(len(down)):
        for column in range(len(right)):
            if values[row, column] > best[2]:
                belief = radius**2 / max(down[row] ** 2 + right[column] ** 2, radius**2)
                if belief * values[row, column] > best[2]:
                    best = (row, column, belief * values[row, column])
    return best
