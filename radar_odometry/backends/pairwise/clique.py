"""The maximum clique of a graph: exact if the search ends within its budget of steps."""

import numpy as np

from radar_odometry.core.arrays import Bools, Ints
from radar_odometry.core.jit import compiled

_GREEDY_STARTS = 16  # each costs a pass over the graph; several, in case the first are outliers


def maximum_clique(adjacent: Bools, max_steps: int) -> Ints:
    """Find the largest set of vertices that are all adjacent to each other.

    A greedy clique gives a lower bound. Vertices with too few neighbours to beat it are removed,
    and branch and bound searches the rest, with a colouring as the upper bound.

    Args:
        adjacent: (N, N), symmetric. The diagonal is ignored.
        max_steps: The search's budget. It counts vertices coloured rather than seconds, so the
            answer is the same in every run.

    Returns:
        The sorted vertices of the largest clique found.
    """
    adjacent = adjacent & ~np.eye(len(adjacent), dtype=bool)
    order = np.argsort(-np.count_nonzero(adjacent, axis=1), kind="stable")
    greedy = _greedy_clique(adjacent, order)
    core = order[_k_core(adjacent, len(greedy))[order]]
    # One bit a vertex, so that the search intersects sets 64 vertices at a time.
    padded = np.zeros((len(core), (len(core) // 64 + 1) * 64), dtype=bool)
    padded[:, : len(core)] = adjacent[core][:, core]
    neighbours = np.packbits(padded, axis=1, bitorder="little").view(np.uint64)
    larger = _clique_larger_than(neighbours, len(greedy), max_steps)
    return np.sort(core[larger] if len(larger) else greedy)


@compiled
def _greedy_clique(adjacent: Bools, order: Ints) -> Ints:
    """Grow a clique from each of the first vertices in `order`, and return the largest."""
    best = np.empty(0, np.int64)
    clique = np.empty(len(order), np.int64)
    for start in order[:_GREEDY_STARTS]:
        clique[0] = start
        size = 1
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
def _k_core(adjacent: Bools, degree: int) -> Bools:
    """(N,): the largest set of vertices that each have `degree` neighbours within the set."""
    kept = np.ones(len(adjacent), np.bool_)
    degrees = np.zeros(len(adjacent), np.int64)
    for vertex in range(len(adjacent)):
        for other in range(len(adjacent)):
            degrees[vertex] += adjacent[vertex, other]
    peeling = True
    while peeling:
        peeling = False
        for vertex in range(len(adjacent)):
            if kept[vertex] and degrees[vertex] < degree:
                kept[vertex] = False
                peeling = True
                degrees -= adjacent[vertex]
    return kept


@compiled
def _clique_larger_than(neighbours: Ints, size: int, max_steps: int) -> Ints:
    """Search depth first for a clique of more than `size` vertices.

    Args:
        neighbours: (N, words) of uint64, each vertex's neighbours as a bit set.
        size: The size to beat.
        max_steps: How many vertices may be coloured in all.

    Returns:
        The vertices of the largest such clique found, or none.
    """
    count, words = neighbours.shape
    # The stack has one row for each depth, at which `clique[:depth]` has been chosen.
    clique = np.empty(count, np.int64)
    candidates = np.zeros((count + 1, words), np.uint64)  # bit set: adjacent to all the chosen
    vertices = np.empty((count + 1, count), np.int32)  # the same, listed by rising colour
    colours = np.empty((count + 1, count), np.int32)  # the colour of each in that list
    untried = np.zeros(count + 1, np.int64)  # how many are left; they are tried from the end
    best = np.empty(0, np.int64)
    for vertex in range(count):
        for word in range(words):
            candidates[0, word] |= neighbours[vertex, word]
    untried[0] = _colour(neighbours, candidates[0], vertices[0], colours[0])
    depth = steps = 0
    while depth >= 0 and steps < max_steps:
        untried[depth] -= 1
        # A clique has at most one vertex of each colour.
        if untried[depth] < 0 or depth + colours[depth, untried[depth]] <= size:
            depth -= 1
            continue
        vertex = vertices[depth, untried[depth]]
        clique[depth] = vertex
        candidates[depth, vertex >> 6] &= ~(np.uint64(1) << np.uint64(vertex & 63))
        for word in range(words):
            candidates[depth + 1, word] = candidates[depth, word] & neighbours[vertex, word]
        depth += 1
        untried[depth] = _colour(neighbours, candidates[depth], vertices[depth], colours[depth])
        steps += untried[depth] + 1
        if depth > size:
            size = depth
            best = clique[:depth].copy()
    return best


@compiled
def _colour(neighbours: Ints, candidates: Ints, vertices: Ints, colours: Ints) -> int:
    """Colour the bit set `candidates` greedily, so that no two neighbours share a colour.

    Fills `vertices` and `colours` in order of rising colour, from 1, and returns their number.
    """
    uncoloured = candidates.copy()
    free = candidates.copy()  # those that may still take the current colour
    count = colour = 0
    while uncoloured.any():
        colour += 1
        for word in range(len(free)):
            free[word] = uncoloured[word]
        for word in range(len(free)):
            while free[word]:
                bit = free[word] & (~free[word] + np.uint64(1))  # the lowest set bit
                vertex = 64 * word + int(np.log2(bit) + 0.5)
                uncoloured[word] &= ~bit
                free[word] &= ~bit
                for other in range(word, len(free)):
                    free[other] &= ~neighbours[vertex, other]
                vertices[count] = vertex
                colours[count] = colour
                count += 1
    return count
