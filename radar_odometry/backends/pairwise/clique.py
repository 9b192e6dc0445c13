"""The maximum clique of a graph: exact if the search ends within its budget of steps."""

import numpy as np

from radar_odometry.core.arrays import Bools, Ints
from radar_odometry.core.jit import compiled

_GREEDY_STARTS = 16


def maximum_clique(adjacent: Bools, max_steps: int) -> Ints:
    """Sorted vertices of the largest clique found in a symmetric (N, N) adjacency matrix.

    A greedy clique sets the bar, vertices with too few neighbours to beat it are peeled off, and
    branch and bound with a colouring bound searches the rest. The budget counts vertices
    coloured rather than seconds, so the answer is the same in every run.
    """
    adjacent = adjacent & ~np.eye(len(adjacent), dtype=bool)
    order = np.argsort(-np.count_nonzero(adjacent, axis=1), kind="stable")
    greedy = _greedy_clique(adjacent, order)
    core = order[_core(adjacent, len(greedy))[order]]
    padded = np.zeros((len(core), (len(core) // 64 + 1) * 64), dtype=bool)
    padded[:, : len(core)] = adjacent[core][:, core]
    neighbours = np.packbits(padded, axis=1, bitorder="little").view(np.uint64)
    larger = _clique_larger_than(neighbours, len(greedy), max_steps)
    return np.sort(core[larger] if len(larger) else greedy)


@compiled
def _greedy_clique(adjacent: Bools, order: Ints) -> Ints:
    best, clique = np.empty(0, np.int64), np.empty(len(order), np.int64)
    for start in order[:_GREEDY_STARTS]:
        clique[0], size = start, 1
        allowed = adjacent[start].copy()
        for vertex in order:
            if allowed[vertex]:
                clique[size] = vertex
                size += 1
                allowed &= adjacent[vertex]
        if size > len(best):
            best = clique[:size].copy()
    return best


@compiled
def _core(adjacent: Bools, degree: int) -> Bools:
    """The largest set of vertices that each have `degree` neighbours within the set."""
    kept, degrees = np.ones(len(adjacent), np.bool_), adjacent.sum(axis=1)
    peeling = True
    while peeling:
        peeling = False
        for vertex in range(len(adjacent)):
            if kept[vertex] and degrees[vertex] < degree:
                kept[vertex], peeling = False, True
                degrees -= adjacent[vertex]
    return kept


@compiled
def _clique_larger_than(neighbours: Ints, size: int, max_steps: int) -> Ints:
    """Depth-first search on bit sets. Empty if no clique of more than `size` was found."""
    count, words = neighbours.shape
    candidates = np.zeros((count + 1, words), np.uint64)
    vertices, colours = (
        np.empty((count + 1, count), np.int32),
        np.empty((count + 1, count), np.int32),
    )
    left, clique = np.zeros(count + 1, np.int64), np.empty(count, np.int64)
    best = np.empty(0, np.int64)
    for vertex in range(count):
        candidates[0] |= neighbours[vertex]
    left[0] = _colour(neighbours, candidates[0], vertices[0], colours[0])
    depth = steps = 0
    while depth >= 0 and steps < max_steps:
        left[depth] -= 1
        # A clique has at most one vertex of each colour.
        if left[depth] < 0 or depth + colours[depth, left[depth]] <= size:
            depth -= 1
            continue
        vertex = clique[depth] = vertices[depth, left[depth]]
        candidates[depth, vertex >> 6] &= ~(np.uint64(1) << np.uint64(vertex & 63))
        candidates[depth + 1] = candidates[depth] & neighbours[vertex]
        depth += 1
        left[depth] = _colour(neighbours, candidates[depth], vertices[depth], colours[depth])
        steps += left[depth] + 1
        if depth > size:
            size, best = depth, clique[:depth].copy()
    return best


@compiled
def _colour(neighbours: Ints, candidates: Ints, vertices: Ints, colours: Ints) -> int:
    """Colour the candidates greedily, list them by rising colour, and return their number."""
    uncoloured, free = candidates.copy(), candidates.copy()
    count = colour = 0
    while uncoloured.any():
        colour += 1
        free[:] = uncoloured
        for word in range(len(free)):
            while free[word]:
                bit = free[word] & (~free[word] + np.uint64(1))
                vertex = 64 * word + int(np.log2(bit) + 0.5)
                uncoloured[word] &= ~bit
                free[word] &= ~bit
                for other in range(word, len(free)):
                    free[other] &= ~neighbours[vertex, other]
                vertices[count], colours[count] = vertex, colour
                count += 1
    return count
