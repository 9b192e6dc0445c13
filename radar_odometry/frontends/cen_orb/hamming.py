"""Nearest binary descriptors within a search radius."""

import numpy as np

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.core.jit import compiled


def ratio_test_pairs(
    stored: Bytes, stored_xy: Floats, queries: Bytes, centres: Floats, radii: Floats, ratio: float
) -> Ints:
    """(N, 2) rows of (stored index, query index) that pass the ratio test.

    Descriptors have 32 bytes. A query is compared only with the stored descriptors that lie
    within its radius of its centre.
    """
    order = np.argsort(stored_xy[:, 0], kind="stable")
    words, x, y = stored[order].view(np.uint64), stored_xy[order, 0], stored_xy[order, 1]
    best = _clear_winners(words, x, y, queries.view(np.uint64), centres, radii, ratio)
    matched = np.flatnonzero(best >= 0)
    return np.stack([order[best[matched]], matched], axis=1)


@compiled
def _clear_winners(
    stored: Ints, x: Floats, y: Floats, queries: Ints, centres: Floats, radii: Floats, ratio: float
) -> Ints:
    winners = np.full(len(queries), -1)
    for query in range(len(queries)):
        centre_x, centre_y, radius = centres[query, 0], centres[query, 1], radii[query]
        # Unrelated descriptors differ in half their bits: the rival of a lone candidate.
        best, second, winner = 128, 128, -1
        for i in range(
            np.searchsorted(x, centre_x - radius), np.searchsorted(x, centre_x + radius)
        ):
            if (x[i] - centre_x) ** 2 + (y[i] - centre_y) ** 2 > radius**2:
                continue
            distance = 0
            for word in range(4):
                distance += _set_bits(stored[i, word] ^ queries[query, word])
            if distance < best:
                best, second, winner = distance, best, i
            elif distance < second:
                second = distance
        if best < ratio * second:
            winners[query] = winner
    return winners


@compiled
def _set_bits(word: np.uint64) -> int:
    """LLVM turns this loop into one instruction."""
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count
