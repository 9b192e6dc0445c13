"""Finds the keyframes whose embeddings are most like a new one."""

import numpy as np
from scipy.spatial import KDTree

from radar_odometry.core.arrays import Floats

_MAX_UNINDEXED = 64  # embeddings outside the tree; comparing so few costs less than rebuilding it


class PlaceIndex:
    """A k-d tree, in which the nearest unit vector is the one of the highest cosine.

    The tree cannot grow, so the newest few embeddings are compared one by one until it is rebuilt.
    """

    def __init__(self) -> None:
        self._embeddings: list[Floats] = []
        self._tree: KDTree | None = None

    def add(self, embedding: Floats) -> None:
        """Add the next keyframe's embedding, a unit vector."""
        self._embeddings.append(embedding)

    def nearest(self, embedding: Floats, count: int, end: int) -> list[tuple[int, float]]:
        """The best `count` of the keyframes before `end`, each with its cosine, best first."""
        if end - (self._tree.n if self._tree else 0) > _MAX_UNINDEXED:
            self._tree = KDTree(np.array(self._embeddings[:end]))
        found = list(range(self._tree.n if self._tree else 0, end))
        if self._tree:
            wanted = min(count + max(self._tree.n - end, 0), self._tree.n)
            indices = np.atleast_1d(self._tree.query(embedding, wanted)[1])
            found += indices[indices < end].tolist()
        scored = [(index, float(self._embeddings[index] @ embedding)) for index in found]
        return sorted(scored, key=lambda pair: -pair[1])[:count]
