"""The papers' softmax over every pixel, as numba loops for a CPU when no gradients are needed.

It computes what `DescriptorMap._search_densely` does, about five times as fast.
"""

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.jit import compiled
from radar_odometry.frontends.learned.window_search import interpolation_table

# A million pixels this far below the best one weigh a five-hundredth of it together.
_MAX_LOGIT_GAP = 20.0
_CHUNK = 16  # queries in one matrix product


def dense_moments(
    levels: list[Floats], lengths: Floats, queries: Floats, temperature: float
) -> Floats:
    """Take each query's softmax over all pixels (HERO eq. 9 and 10).

    Args:
        levels: The encoder levels (n, n, C), finest first.
        lengths: (size, size), the length of each pixel's descriptor.
        queries: (K, 248), unit descriptors.
        temperature: The factor on the cosine similarities.

    Returns:
        (K, 3): the mean column and row, and the variance summed over both.
    """
    tables = [interpolation_table(len(level), len(lengths)) for level in levels[1:]]
    boundaries = np.cumsum([level.shape[2] for level in levels[:-1]])
    scales = np.float32(temperature) / lengths
    moments = np.empty((len(queries), 3), np.float32)
    for start in range(0, len(queries), _CHUNK):
        parts = np.split(queries[start : start + _CHUNK], boundaries, axis=1)
        finest, *coarser = (
            (part @ level.reshape(-1, level.shape[2]).T).reshape(-1, *level.shape[:2])
            for part, level in zip(parts, levels, strict=True)
        )
        for k, dots in enumerate(finest):
            for level_dots, table in zip(coarser, tables, strict=True):
                _add_upsampled(level_dots[k], *table, dots)
            dots *= scales
            moments[start + k] = _softmax_moments(dots, dots.max(axis=1))
    return moments


@compiled
def _add_upsampled(coarse: Floats, cells: Ints, fractions: Floats, total: Floats) -> None:
    """Upsample `coarse` bilinearly, by an `interpolation_table`, and add it to `total`."""
    size = len(total)
    rows = np.empty((len(coarse), size), np.float32)
    for y in range(len(coarse)):
        for x in range(size):
            i = cells[x]
            left = coarse[y, i]
            rows[y, x] = left + fractions[x] * (coarse[y, i + np.uint64(1)] - left)
    for y in range(size):
        above = rows[cells[y]]
        below = rows[cells[y] + np.uint64(1)]
        fraction = fractions[y]
        row = total[y]
        for x in range(size):
            row[x] += above[x] + fraction * (below[x] - above[x])


@compiled
def _softmax_moments(logits: Floats, row_maxima: Floats) -> tuple[float, float, float]:
    """The mean column and row of a softmax over `logits` (size, size), and its variance."""
    highest = row_maxima.max()
    lowest = highest - _MAX_LOGIT_GAP
    total = column = row = square = 0.0
    for y in np.nonzero(row_maxima >= lowest)[0]:
        for x in range(len(logits)):
            if logits[y, x] >= lowest:
                weight = np.exp(logits[y, x] - highest)
                total += weight
                column += weight * x
                row += weight * y
                square += weight * (x * x + y * y)
    column = column / total
    row = row / total
    return column, row, square / total - column**2 - row**2
