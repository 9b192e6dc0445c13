"""`DescriptorMap`'s search as compiled loops, for a CPU when no gradients are needed.

Levels are (n, n, C) here. Torch would copy every window of every level before using it.
"""

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.jit import compiled

_NEGLIGIBLE = 16.0  # how far a logit may be below the highest and still count


def descriptor_lengths(levels: list[Floats]) -> Floats:
    """(size, size): the length of the descriptor at each pixel."""
    squares = np.full((len(levels[0]),) * 2, 1e-12, np.float32)
    _add_squares(levels[0], squares)
    for level in levels[1:]:
        _add_enlarged_squares(level, *_between(len(level), len(squares)), squares)
    return np.sqrt(squares)


def window_matches(
    levels: list[Floats],
    lengths: Floats,
    queries: list[Floats],
    corners: Ints,
    window: int,
    temperature: float,
) -> tuple[Floats, Floats]:
    """Each softmax's mean (K, 2) and variance (K,). `queries` holds a (K, C) for each level."""
    dots = np.zeros((len(corners), window, window), np.float32)
    _add_dots(levels[0], queries[0], corners, dots)
    for level, part in zip(levels[1:], queries[1:], strict=True):
        _add_enlarged_dots(level, part, corners, *_between(len(level), len(lengths)), dots)
    moments = _softmax_moments(dots, lengths, corners, temperature)
    return moments[:, :2], moments[:, 2]


def _between(side: int, size: int) -> tuple[Ints, Floats]:
    """For each pixel along a side, the cell before it and how far it is towards the next."""
    places = np.clip((np.arange(size) + 0.5) * (side / size) - 0.5, 0, side - 1)
    cells = np.minimum(places.astype(np.int64), side - 2)
    return cells, (places - cells).astype(np.float32)


@compiled
def _add_squares(level: Floats, squares: Floats) -> None:
    for y in range(len(level)):
        for x in range(len(level)):
            total = np.float32(0)
            for c in range(level.shape[2]):
                total += level[y, x, c] ** 2
            squares[y, x] += total


@compiled
def _add_enlarged_squares(level: Floats, cells: Ints, shares: Floats, squares: Floats) -> None:
    """|a + t (b − a)|² from a·a, a·b and b·b: first along the rows, then between them."""
    side, size = len(level), len(squares)
    first, mixed, second = (1 - shares) ** 2, 2 * shares * (1 - shares), shares**2
    in_row, with_next = np.empty((side, size), np.float32), np.empty((side, size), np.float32)
    products = np.empty((side, 4), np.float32)
    for y in range(side):
        below = min(y + 1, side - 1)
        for x in range(side):
            right = min(x + 1, side - 1)
            own = across = down = diagonal = np.float32(0)
            for c in range(level.shape[2]):
                a, b, under = level[y, x, c], level[y, right, c], level[below, x, c]
                own += a * a
                across += a * b
                down += a * under
                diagonal += a * level[below, right, c] + b * under
            products[x] = own, across, down, diagonal / np.float32(2)
        for x in range(size):
            i, u, v, w = cells[x], first[x], mixed[x], second[x]
            in_row[y, x] = u * products[i, 0] + v * products[i, 1] + w * products[i + 1, 0]
            with_next[y, x] = u * products[i, 2] + v * products[i, 3] + w * products[i + 1, 2]
    for y in range(size):
        i, u, v, w = cells[y], first[y], mixed[y], second[y]
        for x in range(size):
            squares[y, x] += u * in_row[i, x] + v * with_next[i, x] + w * in_row[i + 1, x]


@compiled
def _add_dots(level: Floats, queries: Floats, corners: Ints, dots: Floats) -> None:
    for k in range(len(dots)):
        for y in range(dots.shape[1]):
            row = level[corners[k, 1] + y, corners[k, 0] :]
            for x in range(dots.shape[2]):
                total = np.float32(0)
                for c in range(level.shape[2]):
                    total += queries[k, c] * row[x, c]
                dots[k, y, x] += total


@compiled
def _add_enlarged_dots(
    level: Floats, queries: Floats, corners: Ints, cells: Ints, shares: Floats, dots: Floats
) -> None:
    window = dots.shape[1]
    coarse, rows = np.empty(window + 2, np.float32), np.empty((window + 2, window), np.float32)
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
                rows[y, x] = coarse[i] + shares[left + x] * (coarse[i + 1] - coarse[i])
        for y in range(window):
            i, share = cells[top + y] - cells[top], shares[top + y]
            for x in range(window):
                dots[k, y, x] += rows[i, x] + share * (rows[i + 1, x] - rows[i, x])


@compiled
def _softmax_moments(dots: Floats, lengths: Floats, corners: Ints, temperature: float) -> Floats:
    """(K, 3): the mean column and row, and the variance summed over both."""
    window, moments = dots.shape[1], np.empty((len(dots), 3), np.float32)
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
                fall = temperature * (highest - dots[k, y, x])
                if fall < _NEGLIGIBLE:
                    odds = np.exp(-fall)
                    total += odds
                    column += odds * x
                    row += odds * y
                    square += odds * (x * x + y * y)
        column, row = column / total, row / total
        moments[k] = left + column, top + row, square / total - column**2 - row**2
    return moments
