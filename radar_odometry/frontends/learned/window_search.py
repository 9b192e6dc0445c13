"""`DescriptorMap`'s search as numba loops, for a CPU when no gradients are needed.

It computes what `DescriptorMap._search_with_torch` does, which is easier to read but copies every
window of every level before using it. Levels are (n, n, C) here.
"""

from functools import lru_cache

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.jit import compiled

_MAX_LOGIT_GAP = 30.0  # a pixel this far below the best weighs nothing, to the precision of float32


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
    for level, part in zip(levels, queries, strict=True):
        _add_dots(level, part, corners, *interpolation_table(len(level), len(lengths)), dots)
    _divide_by_lengths(dots, lengths, corners)

    logits = dots.reshape(len(corners), window * window)
    logits -= logits.max(axis=1, keepdims=True)
    logits *= np.float32(temperature)
    # Without the limit, many weights would be subnormal numbers, which are slow.
    weights = np.exp(np.maximum(logits, np.float32(-_MAX_LOGIT_GAP), out=logits), out=logits)
    sums = weights @ _moment_terms(window)
    means = sums[:, 1:3] / sums[:, :1]
    variances = sums[:, 3] / sums[:, 0] - (means**2).sum(axis=1)
    return means + (corners + (window - 1) / 2).astype(np.float32), variances


@lru_cache(maxsize=8)
def _moment_terms(window: int) -> Floats:
    """(W², 4): 1, x, y and x² + y² of each pixel of a window, from its centre."""
    y, x = np.indices((window, window)).reshape(2, -1) - (window - 1) / 2
    return np.column_stack([np.ones_like(x), x, y, x**2 + y**2]).astype(np.float32)


@lru_cache(maxsize=32)
def interpolation_table(side: int, size: int) -> tuple[Ints, Floats]:
    """For each pixel along a side, the cell before it and how far it is towards the next.

    The cells are unsigned, so that numba does not check for negative indices.
    """
    positions = np.clip((np.arange(size) + 0.5) * (side / size) - 0.5, 0, side - 1)
    cells = np.minimum(positions.astype(np.int64), side - 2)
    return cells.astype(np.uint64), (positions - cells).astype(np.float32)


@compiled
def _add_squares(level: Floats, squares: Floats) -> None:
    """Add each cell's squared length to `squares`, for the level that has the image's size."""
    for y in range(len(level)):
        for x in range(len(level)):
            total = np.float32(0)
            for c in range(level.shape[2]):
                total += level[y, x, c] * level[y, x, c]
            squares[y, x] += total


@compiled
def _add_upsampled_squares(level: Floats, cells: Ints, fractions: Floats, squares: Floats) -> None:
    """Add an upsampled level's squared lengths to `squares`.

    Only the dot products of neighbouring cells are upsampled: along the rows, then between them.
    """
    side = len(level)
    size = len(squares)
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
            products[x, 0] = own
            products[x, 1] = across
            products[x, 2] = down
            products[x, 3] = diagonal / np.float32(2)
        for x in range(size):
            i = cells[x]
            j = i + np.uint64(1)
            t = fractions[x]
            in_row[y, x] = _square_between(products[i, 0], products[i, 1], products[j, 0], t)
            with_next[y, x] = _square_between(products[i, 2], products[i, 3], products[j, 2], t)
    for y in range(size):
        i = cells[y]
        j = i + np.uint64(1)
        t = fractions[y]
        for x in range(size):
            squares[y, x] += _square_between(in_row[i, x], with_next[i, x], in_row[j, x], t)


@compiled
def _square_between(aa: np.float32, ab: np.float32, bb: np.float32, t: np.float32) -> np.float32:
    """|a + t (b − a)|², from a·a, a·b and b·b."""
    s = np.float32(1) - t
    return s * s * aa + (s + s) * t * ab + t * t * bb


@compiled
def _add_dots(
    level: Floats, queries: Floats, corners: Ints, cells: Ints, fractions: Floats, dots: Floats
) -> None:
    """Dot the queries with a level, upsample the results, and add them to `dots` (K, W, W).

    `cells` and `fractions` are the level's `interpolation_table`. All indices stay unsigned.
    """
    one = np.uint64(1)
    window = np.uint64(dots.shape[1])
    coarse = np.empty(dots.shape[1] + 2, np.float32)
    rows = np.empty((dots.shape[1] + 2, dots.shape[1]), np.float32)
    for k in range(len(dots)):
        left = np.uint64(corners[k, 0])
        top = np.uint64(corners[k, 1])
        if len(level) == len(cells):
            for y in range(window):
                for x in range(window):
                    dots[k, y, x] += _dot(queries, k, level, top + y, left + x)
            continue
        first_column = cells[left]
        first_row = cells[top]
        for y in range(cells[top + window - one] + one + one - first_row):
            for x in range(cells[left + window - one] + one + one - first_column):
                coarse[x] = _dot(queries, k, level, first_row + y, first_column + x)
            for x in range(window):
                i = cells[left + x] - first_column
                rows[y, x] = coarse[i] + fractions[left + x] * (coarse[i + one] - coarse[i])
        for y in range(window):
            i = cells[top + y] - first_row
            fraction = fractions[top + y]
            for x in range(window):
                dots[k, y, x] += rows[i, x] + fraction * (rows[i + one, x] - rows[i, x])


@compiled
def _divide_by_lengths(dots: Floats, lengths: Floats, corners: Ints) -> None:
    """Turn the windows' dot products (K, W, W) into cosines."""
    window = np.uint64(dots.shape[1])
    for k in range(len(dots)):
        left = np.uint64(corners[k, 0])
        top = np.uint64(corners[k, 1])
        for y in range(window):
            for x in range(window):
                dots[k, y, x] /= lengths[top + y, left + x]


@compiled
def _dot(queries: Floats, k: int, level: Floats, row: np.uint64, column: np.uint64) -> np.float32:
    """The dot product of query `k` with one cell."""
    total = np.float32(0)
    for c in range(level.shape[2]):
        total += queries[k, c] * level[row, column, c]
    return total
