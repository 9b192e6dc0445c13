"""`DescriptorMap`'s search as numba loops, for a CPU when no gradients are needed.

It computes what `DescriptorMap._search_with_torch` does, which is easier to read but copies every
window of every level before using it. Levels are (n, n, C) here.
"""

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.jit import compiled

_MAX_LOGIT_GAP = 16.0  # a pixel this far below the best weighs exp(-16), the precision of float32


def descriptor_lengths(levels: list[Floats]) -> Floats:
    """(size, size): the length of the descriptor at each pixel."""
    squares = np.full((len(levels[0]),) * 2, 1e-12, np.float32)
    _add_squares(levels[0], squares)
    for level in levels[1:]:
        _add_upsampled_squares(level, *interpolation_table(len(level), len(squares)), squares)
    return np.sqrt(squares)


def window_matches(
    levels: list[Floats],
    lengths: Floats,
    queries: list[Floats],
    corners: Ints,
    window: int,
    temperature: float,
) -> tuple[Floats, Floats]:
    """Find the softmax-weighted mean pixel in each query's window (HERO eq. 9 and 10).

    Args:
        levels: The encoder levels, finest first.
        lengths: (size, size), from `descriptor_lengths`.
        queries: For each level, that level's channels (K, C) of the K unit descriptors.
        corners: (K, 2), the (column, row) of each window's top left pixel.
        window: The side of each window, in pixels.
        temperature: The factor on the cosine similarities.

    Returns:
        The means (K, 2) as (column, row), and the variances (K,) summed over both axes.
    """
    dots = np.zeros((len(corners), window, window), np.float32)
    _add_dots(levels[0], queries[0], corners, dots)
    for level, part in zip(levels[1:], queries[1:], strict=True):
        _add_upsampled_dots(
            level, part, corners, *interpolation_table(len(level), len(lengths)), dots
        )
    moments = _softmax_moments(dots, lengths, corners, temperature)
    return moments[:, :2], moments[:, 2]


def interpolation_table(side: int, size: int) -> tuple[Ints, Floats]:
    """For each pixel along a side, the cell before it and how far it is towards the next."""
    positions = np.clip((np.arange(size) + 0.5) * (side / size) - 0.5, 0, side - 1)
    cells = np.minimum(positions.astype(np.int64), side - 2)
    return cells, (positions - cells).astype(np.float32)


@compiled
def _add_squares(level: Floats, squares: Floats) -> None:
    """Add each cell's squared length to `squares`, for the level that has the image's size."""
    for y in range(len(level)):
        for x in range(len(level)):
            total = np.float32(0)
            for c in range(level.shape[2]):
                total += level[y, x, c] ** 2
            squares[y, x] += total


@compiled
def _add_upsampled_squares(level: Floats, cells: Ints, fractions: Floats, squares: Floats) -> None:
    """Add an upsampled level's squared lengths to `squares`.

    |a + t (b − a)|² follows from a·a, a·b and b·b: first along the rows, then between them.
    """
    side = len(level)
    size = len(squares)
    first = (1 - fractions) ** 2
    mixed = 2 * fractions * (1 - fractions)
    second = fractions**2
    in_row = np.empty((side, size), np.float32)
    with_next = np.empty((side, size), np.float32)
    products = np.empty((side, 4), np.float32)
    for y in range(side):
        below = min(y + 1, side - 1)
        for x in range(side):
            right = min(x + 1, side - 1)
            own = across = down = diagonal = np.float32(0)
            for c in range(level.shape[2]):
                a = level[y, x, c]
                b = level[y, right, c]
                under = level[below, x, c]
                own += a * a
                across += a * b
                down += a * under
                diagonal += a * level[below, right, c] + b * under
            products[x] = own, across, down, diagonal / np.float32(2)
        for x in range(size):
            i = cells[x]
            u = first[x]
            v = mixed[x]
            w = second[x]
            in_row[y, x] = u * products[i, 0] + v * products[i, 1] + w * products[i + 1, 0]
            with_next[y, x] = u * products[i, 2] + v * products[i, 3] + w * products[i + 1, 2]
    for y in range(size):
        i = cells[y]
        u = first[y]
        v = mixed[y]
        w = second[y]
        for x in range(size):
            squares[y, x] += u * in_row[i, x] + v * with_next[i, x] + w * in_row[i + 1, x]


@compiled
def _add_dots(level: Floats, queries: Floats, corners: Ints, dots: Floats) -> None:
    """Add the queries' dot products with the finest level to `dots` (K, W, W)."""
    for k in range(len(dots)):
        for y in range(dots.shape[1]):
            row = level[corners[k, 1] + y, corners[k, 0] :]
            for x in range(dots.shape[2]):
                total = np.float32(0)
                for c in range(level.shape[2]):
                    total += queries[k, c] * row[x, c]
                dots[k, y, x] += total


@compiled
def _add_upsampled_dots(
    level: Floats, queries: Floats, corners: Ints, cells: Ints, fractions: Floats, dots: Floats
) -> None:
    """Dot the queries with a coarser level, upsample the results, and add them to `dots`."""
    window = dots.shape[1]
    coarse = np.empty(window + 2, np.float32)
    rows = np.empty((window + 2, window), np.float32)
    for k in range(len(dots)):
        left, top = corners[k]
        for y in range(cells[top + window - 1] + 2 - cells[top]):
            row = level[cells[top] + y, cells[left] :]
            for x in range(cells[left + window - 1] + 2 - cells[left]):
                total = np.float32(0)
                for c in range(level.shape[2]):
                    total += queries[k, c] * row[x, c]
                coarse[x] = total
            for x in range(window):
                i = cells[left + x] - cells[left]
                rows[y, x] = coarse[i] + fractions[left + x] * (coarse[i + 1] - coarse[i])
        for y in range(window):
            i = cells[top + y] - cells[top]
            fraction = fractions[top + y]
            for x in range(window):
                dots[k, y, x] += rows[i, x] + fraction * (rows[i + 1, x] - rows[i, x])


@compiled
def _softmax_moments(dots: Floats, lengths: Floats, corners: Ints, temperature: float) -> Floats:
    """(K, 3): the mean column and row, and the variance summed over both."""
    window = dots.shape[1]
    moments = np.empty((len(dots), 3), np.float32)
    for k in range(len(dots)):
        left, top = corners[k]
        highest = np.float32(-1)
        for y in range(window):
            for x in range(window):
                dots[k, y, x] /= lengths[top + y, left + x]
                highest = max(highest, dots[k, y, x])
        total = column = row = square = 0.0
        for y in range(window):
            for x in range(window):
                gap = temperature * (highest - dots[k, y, x])
                if gap < _MAX_LOGIT_GAP:
                    weight = np.exp(-gap)
                    total += weight
                    column += weight * x
                    row += weight * y
                    square += weight * (x * x + y * y)
        column = column / total
        row = row / total
        moments[k] = left + column, top + row, square / total - column**2 - row**2
    return moments
