"""Nearest binary descriptors within a search radius."""

import numpy as np

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.core.jit import compiled

# Unrelated descriptors differ in half of their 256 bits. A lone candidate must beat that.
_UNRELATED_DISTANCE = 128


def ratio_test_pairs(
    stored: Bytes, stored_xy: Floats, queries: Bytes, centres: Floats, radii: Floats, ratio: float
) -> Ints:
    """Match each query to the nearest stored descriptor in its search circle, by Hamming distance.

    Args:
        stored: (N, 32), the descriptors to search.
        stored_xy: (N, 2), their positions.
        queries: (M, 32), the descriptors to match.
        centres: (M, 2), where to search for each query, in the frame of `stored_xy`.
        radii: (M,), how far from there.
        ratio: A match's distance must be under this share of the second best.

    Returns:
        (K, 2) rows of (stored index, query index).
    """
    order = np.argsort(stored_xy[:, 0], kind="stable")
    words = stored[order].view(np.uint64)
    x = stored_xy[order, 0]
    y = stored_xy[order, 1]
    spans = np.searchsorted(x, [centres[:, 0] - radii, centres[:, 0] + radii])
    best = np.full(len(queries), -1)
    _find_best(words, x, y, queries.view(np.uint64), centres, radii, spans, ratio, best)
    matched = np.flatnonzero(best >= 0)
    return np.stack([order[best[matched]], matched], axis=1)


@compiled
def _find_best(
    stored: Ints,
    x: Floats,
    y: Floats,
    queries: Ints,
    centres: Floats,
    radii: Floats,
    spans: Ints,
    ratio: float,
    matches: Ints,
) -> None:
    """Write each query's index in `stored` into `matches` (M,), if it has a match.

    `stored` is (N, 4) of uint64, sorted by `x`. `spans` (2, M) are the first of its rows that may
    lie in a query's circle, and one past the last.
    """
    for query in range(len(queries)):
        centre_x, centre_y = centres[query, 0], centres[query, 1]
        radius = radii[query]
        best_distance = second_distance = _UNRELATED_DISTANCE
        best = -1
        for i in range(spans[0, query], spans[1, query]):
            if (x[i] - centre_x) ** 2 + (y[i] - centre_y) ** 2 > radius**2:
                continue
            distance = 0
            for word in range(4):
                distance += _count_bits(stored[i, word] ^ queries[query, word])
            if distance < best_distance:
                second_distance = best_distance
                best_distance = distance
                best = i
            elif distance < second_distance:
                second_distance = distance
        if best_distance < ratio * second_distance:
            matches[query] = best


@compiled
def _count_bits(word: np.uint64) -> int:
    """Count the set bits. LLVM turns this loop into one instruction."""
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count
