"""Aligns a scan's points with the submap around a keyframe: a coarse search, then registration."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import between, se2, transform, yaw_of
from radar_odometry.core.motion import Guess
from radar_odometry.mapping.describer import Query
from radar_odometry.mapping.keyframe import Keyframe, Map, as_cloud
from radar_odometry.mapping.poses import KeyframePose, RelativePose
from radar_odometry.mapping.spectrum import likely_headings, polar_spectrum
from radar_odometry.registration.gauss_newton import register
from radar_odometry.registration.grid_pyramid import GridPyramid
from radar_odometry.registration.pair import loose_covariance
from radar_odometry.registration.state import GaussianState, state_of
from radar_odometry.registration.wide_search import likely_alignments

SEARCH_RADIUS = 15.0
"""Metres from a keyframe within which a scan can be aligned with it: the width of a wide road.

Like every length of mapping, it is multiplied by the map's scale.
"""
REGISTRATION_FLOOR = RelativePose(covariance=np.diag([0.04, 0.04, np.radians(0.06)]) ** 2)
"""Added to each result's covariance, since registration takes the points' errors as independent.

It is about one range bin of the Oxford radar, and the angle that such a bin spans at 40 m.
"""

_CELL_SIZE = 0.7  # metres; about the spacing of a 400-ray radar's rays at 45 m
# A point's sigmas, in metres and in radians across its ray.
_POINT_NOISE = np.array([0.08, np.radians(0.2)])  # two range bins, and a quarter of a ray
_SEARCH_NOISE = np.array([0.5, 0.01])  # wider, since the search's poses are only that good
_NEIGHBOURS = 2  # keyframes on either side, which fill in what one scan misses
_SUBMAP_WEIGHT = 4.0  # in scans; fixed, so that scores do not depend on the number of neighbours
_KNOWN_YAW_SIGMA = 0.04  # radians; up to this, searching around the prior costs about as much


@dataclass(frozen=True, eq=False)
class Alignment:
    """A registered scan. The defaults are those of a keyframe's own scan."""

    pose: KeyframePose
    score: float = 1.0
    """The share of the scan that the submap explains, from 0 to 1."""
    is_distinct: bool = True
    """False if the scan fits as well when it is slid along, as in a tunnel."""


class Aligner:
    """Aligns scans with a map, which may grow and be optimised between calls."""

    def __init__(self, map_: Map) -> None:
        self._map = map_
        self._grid = GridPyramid(_CELL_SIZE * map_.scale, fade_distance=1.0)
        self._submap: tuple[Keyframe, bytes] | None = None
        """The keyframe that the grid is built around, and its members' poses at the time."""

    def search(self, query: Query, keyframe: int, prior: RelativePose | None) -> Floats:
        """Find initial guesses for `register` by correlating the scan with one keyframe.

        All of `SEARCH_RADIUS` is searched even with a good prior, to show if the street repeats.

        Args:
            query: The scan.
            keyframe: The index of the keyframe to correlate it with.
            prior: The expected `T_keyframe_radar`. Without one, the search is around the keyframe.

        Returns:
            (K, 3, 3), candidates for `T_keyframe_radar`.
        """
        target = self._map.keyframes[keyframe].points
        scale = self._map.scale
        radius = SEARCH_RADIUS * scale
        if prior and prior.yaw_sigma < _KNOWN_YAW_SIGMA:
            yaws = yaw_of(prior.T)[None]
            yaw_sigma = prior.yaw_sigma
        else:
            yaws = likely_headings(polar_spectrum(target, scale), query.spectrum(scale))
            yaw_sigma = 0.0
        x, y = prior.T[:2, 2] if prior and prior.distance > radius else (0.0, 0.0)
        clouds = (as_cloud(target, scale), as_cloud(query.points, scale))
        shift_sigma = radius / 3  # The correlation covers three sigmas.
        guess = Guess(se2(x, y, 0.0), np.zeros(3), shift_sigma, yaw_sigma)
        return likely_alignments(*clouds, guess, yaws.tolist())

    def rough_scores(self, points: Floats, keyframe: int, guesses: Floats) -> Floats:
        """(K,), from 0 to 1: how well a scan fits one keyframe at each guess (K, 3, 3) as it is."""
        scale = self._map.scale
        grid = self._grid.fine
        self._submap = None
        grid.clear()
        target = as_cloud(self._map.keyframes[keyframe].points, scale, _SUBMAP_WEIGHT)
        grid.add(target.thinned, np.zeros(6))
        sparse = as_cloud(points, scale).thinned
        noise = _SEARCH_NOISE * [scale, 1]
        fits = [grid.agreement(sparse, _at_rest(T), noise) @ sparse.weights for T in guesses]
        return np.array(fits) / sparse.weights.sum()

    def register(self, points: Floats, keyframe: int, initial_guess: Floats, end: int) -> Alignment:
        """Register a scan to the submap, starting from `initial_guess`, a `T_keyframe_radar`.

        `points` (N, 3) are its `deskewed_peaks`. Keyframes from `end` on are left out. The result
        is relative to whichever of `keyframe` and its neighbours is nearest to the radar.
        """
        poses = self._map.poses
        T_map_radar = poses[keyframe] @ initial_guess
        neighbours = _neighbours(keyframe, 2 * _NEIGHBOURS, end)
        nearest = int(neighbours[distances(poses[neighbours], T_map_radar).argmin()])
        self._build_submap(nearest, end)
        state = _at_rest(between(poses[nearest], T_map_radar))
        scale = self._map.scale
        prior = GaussianState(state, loose_covariance(scale))
        noise = _POINT_NOISE * [scale, 1]
        result = register(self._grid, as_cloud(points, scale), prior, state, noise)
        covariance = result.posterior.pose_covariance + REGISTRATION_FLOOR.scaled(scale).covariance
        pose = KeyframePose(nearest, RelativePose(result.posterior.pose, covariance))
        return Alignment(pose, result.score, result.is_distinct)

    def _build_submap(self, keyframe: int, end: int) -> None:
        """Fill the grid with a keyframe and its neighbours, in that keyframe's frame."""
        poses = self._map.poses
        members = _neighbours(keyframe, _NEIGHBOURS, end)
        scale = self._map.scale
        members = members[distances(poses[members], poses[keyframe]) < SEARCH_RADIUS * scale]
        submap = (self._map.keyframes[keyframe], poses[members].tobytes())
        if submap == self._submap:
            return
        self._submap = submap
        parts = []
        for member in members:
            points = self._map.keyframes[member].points
            xy = transform(between(poses[keyframe], poses[member]), points[:, :2])
            parts.append(np.c_[xy, points[:, 2]])
        self._grid.clear()
        cloud = as_cloud(np.concatenate(parts), scale, _SUBMAP_WEIGHT / len(parts))
        self._grid.add(cloud, np.zeros(6))


def distances(poses: Floats, pose: Floats) -> Floats:
    """(...), metres from each of `poses` (..., 3, 3) to `pose` (3, 3)."""
    return np.hypot(*(poses[..., :2, 2] - pose[:2, 2]).T)


def _neighbours(keyframe: int, count: int, end: int) -> Ints:
    """The indices of a keyframe and of up to `count` on either side, all below `end`."""
    return np.arange(max(keyframe - count, 0), min(keyframe + count + 1, end))


def _at_rest(pose: Floats) -> Floats:
    """(6,), registration's state with a zero twist, since the points are deskewed already."""
    return state_of(pose, np.zeros(3))
