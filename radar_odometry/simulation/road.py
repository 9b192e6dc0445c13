"""The middle line of a road: generated, or laid under a given path."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree
from typing_extensions import Self

from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.simulation.scenes import Scene

Places: TypeAlias = Complexes

SPACING = 0.5
"""Metres between the road's points: small against the tightest bend."""
RUN_OUT = 150.0
"""Metres of road before the start and after the end, so that the radar sees no edge."""
LANE = 1.8
"""Metres from the middle line to the middle of the radar's lane, which is on the right."""
_SPARSE = 4  # points; 2 m of road is straight enough to project on, and the search is faster


@dataclass(frozen=True, eq=False)
class Road:
    """Points `SPACING` apart. A station is a distance along them, and zero is the drive's start."""

    line: Places

    @classmethod
    def generated(cls, scene: Scene, length: float, loops: bool, rng: np.random.Generator) -> Self:
        """Generate a road for a drive of `length` metres.

        With `loops` it stays within a few blocks, and revisits streets in both directions.
        """
        total = length + 2 * RUN_OUT
        corners = (_block_walk if loops else _onward_walk)(scene, 1.3 * total + 500, rng)
        line = _resample(_smooth(_resample(corners), scene.rounding))
        return cls(line[: int(total / SPACING) + 1])

    @classmethod
    def under(cls, path: Places, headings: Floats) -> Self:
        """Lay a road whose right lane follows `path` (N,), with `headings` (N,) in radians."""
        ahead = np.exp(1j * headings)
        middle = path + 1j * LANE * ahead
        ends = middle[0] - RUN_OUT * ahead[0], middle[-1] + RUN_OUT * ahead[-1]
        return cls(_smooth(_resample(np.r_[ends[0], middle, ends[1]]), 2.0))

    @cached_property
    def stations(self) -> Floats:
        """The station of each point."""
        return np.arange(len(self.line), dtype=np.float64) * SPACING - RUN_OUT

    def direction(self, station: ArrayLike) -> Places:
        """Unit vectors along the road."""
        along = np.interp(np.asarray(station, float), self.stations, self._tangents)
        return along / np.maximum(np.abs(along), 1e-9)

    def place(self, station: ArrayLike, left: ArrayLike = 0.0) -> Places:
        """The points that lie `left` metres to the left of the middle line."""
        middle = np.interp(np.asarray(station, float), self.stations, self.line)
        return middle + 1j * np.asarray(left) * self.direction(station)

    def clearance(self, places: Places) -> Floats:
        """Metres from each place to the nearest part of the middle line."""
        return np.asarray(self._tree.query(np.c_[places.real, places.imag])[0])

    def coordinates(self, places: Places) -> tuple[Floats, Floats]:
        """The station nearest to each place, and the metres to its left; right is negative."""
        rough = self._sparse_tree.query(np.stack([places.real, places.imag], axis=-1))[1]
        nearest = rough * _SPARSE
        tangents = self._tangents[nearest]
        offsets = (places - self.line[nearest]) * np.exp(-1j * np.angle(tangents))
        # Past either end of the road, a place is off it even where it is in line with it.
        overshoot = np.maximum(np.abs(offsets.real) - _SPARSE * SPACING, 0.0)
        lateral_offsets = np.copysign(np.hypot(offsets.imag, overshoot), offsets.imag)
        return self.stations[nearest] + offsets.real, lateral_offsets

    def is_new(self, station: float) -> bool:
        """Whether the road comes here for the first time."""
        here = self.place(station)
        near = self._tree.query_ball_point([here.real, here.imag], 4.0)
        return bool(self.stations[min(near)] > station - 30.0)

    @cached_property
    def _tangents(self) -> Places:
        return np.gradient(self.line)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(np.c_[self.line.real, self.line.imag])

    @cached_property
    def _sparse_tree(self) -> KDTree:
        return KDTree(self._tree.data[::_SPARSE])


def _onward_walk(scene: Scene, length: float, rng: np.random.Generator) -> Places:
    """Corners of a road that keeps within a right angle of one bearing, so it never returns."""
    corners = [0j]
    heading = 0.0
    while np.abs(np.diff(corners)).sum() < length:
        corners.append(corners[-1] + rng.uniform(*scene.straight) * np.exp(1j * heading))
        turn = rng.choice([-1, 1]) * np.radians(rng.uniform(*scene.bend))
        heading = np.clip(heading + (turn if abs(heading + turn) < 1.6 else -turn), -1.6, 1.6)
    return np.array(corners) * np.exp(2j * np.pi * rng.random())


def _block_walk(scene: Scene, length: float, rng: np.random.Generator) -> Places:
    """Corners of a walk without U-turns on a grid of streets about as long in all as the walk."""
    block = float(np.mean(scene.straight))
    side = max(3, round(np.sqrt(length / block / 2.5)))
    crossings = block * (np.arange(side)[:, None] + 1j * np.arange(side))
    if not scene.repeats:
        crossings += 0.12 * block * (rng.normal(size=(side, side, 2)) @ [1, 1j])
    walk = [(0, 0), (1, 0)]
    while len(walk) * block < length:
        x, y = walk[-1]
        onward = [(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]
        onward = [n for n in onward if n != walk[-2] and min(n) >= 0 and max(n) < side]
        walk.append(onward[rng.integers(len(onward))])
    return np.array([crossings[node] for node in walk])


def _resample(line: Places) -> Places:
    """Resample a polyline at intervals of `SPACING`."""
    distances = np.r_[0.0, np.cumsum(np.abs(np.diff(line)))]
    return np.interp(np.arange(0.0, distances[-1], SPACING), distances, line)


def _smooth(line: Places, length: float) -> Places:
    """Round a line's corners with a Gaussian whose sigma is `length` metres."""
    margin = int(4 * length / SPACING) + 1
    padded = np.pad(line, margin, mode="reflect", reflect_type="odd")
    return gaussian_filter1d(padded, length / SPACING)[margin:-margin]
