"""A scan's peaks as a point cloud, and the alignments of two clouds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Floats
from radar_odometry.core.matches import Points

_THINNING = 3  # one target is seen by about three neighbouring rays


@dataclass(frozen=True, eq=False)
class Alignments:
    """Where a wide search lays one cloud on another."""

    T_earlier_later: Floats
    """(K, 3, 3), the likeliest first. Each is good to about a metre and a degree."""


@dataclass(frozen=True, eq=False)
class Cloud:
    """A scan's returns as weighted points, in one array for compiled loops to run through."""

    rows: Floats
    """(N, 6): the ray's direction (x, y), range, time and Doppler beta, and the weight."""
    scale: float = 1.0
    """That of its scan."""

    @classmethod
    def at_rest(cls, xy: Floats, weights: Floats, scale: float = 1.0) -> Self:
        """Points (N, 2) with weights (N,), as a radar that stands still would measure them."""
        ranges = np.maximum(np.hypot(*xy.T), 1e-6)
        zeros = np.zeros(len(xy))
        return cls(np.column_stack([xy / ranges[:, None], ranges, zeros, zeros, weights]), scale)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def ranges(self) -> Floats:
        """(N,), metres as measured."""
        return self.rows[:, 2]

    @property
    def weights(self) -> Floats:
        """(N,), from 0 for a weak or a near return to 1 for a strong one."""
        return self.rows[:, 5]

    @property
    def points(self) -> Points:
        """The same returns without their weights."""
        return Points(self.rows[:, :2] * self.rows[:, 2:3], self.rows[:, 3], self.rows[:, 4])

    @cached_property
    def thinned(self) -> Self:
        """A third of the points at three times the weight, for work that needs no more."""
        return type(self)(self.rows[::_THINNING] * np.array([1, 1, 1, 1, 1, _THINNING]), self.scale)
