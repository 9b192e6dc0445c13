"""Lays a scan's points on the keyframes around one place: a wide search, then registration."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.backends.local_map.grid_pyramid import GridPyramid
from radar_odometry.backends.local_map.registration import register
from radar_odometry.backends.local_map.state import GaussianState, state_of
from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import between, se2, transform, yaw_of
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.peaks.wide_search import likely_alignments
from radar_odometry.mapping.keyframe import Map, as_cloud
from radar_odometry.mapping.link import KeyframePose, Link
from radar_odometry.mapping.spectrum import likely_headings

REACH = 15.0
"""Metres from a keyframe within which a scan can be tied to it."""
FINEST = Link(covariance=np.diag([0.04, 0.04, np.radians(0.06)]) ** 2)
"""No alignment is surer: its points' errors are not independent, as registration assumes."""

_CELL_SIZE = 0.7  # metres
_NOISE = np.array([0.08, np.radians(0.2)])  # of a point: along its ray, and across it
_ROUGH_NOISE = np.array([0.5, 0.01])
_MOST_STARTS = 3
_NEIGHBOURS = 2  # keyframes on either side that fill in what one scan misses
_SUBMAP_WEIGHT = 4.0  # scans: a fit scores alike however many neighbours there are
_LOOSE = np.diag([2.0, 2.0, 0.1, 1.0, 1.0, 1.0]) ** 2
_HEADING_SIGMA = 0.012  # radians, of a heading from the spectra
_SURE_HEADING = 0.04  # radians: a prior as good as this needs no spectra


@dataclass(frozen=True, eq=False)
class Alignment:
    """A registered scan."""

    tie: KeyframePose
    score: float
    """The share of the scan that the keyframes explain, from 0 to 1."""
    is_distinct: bool


class Aligner:
    """It reads a map that may change between calls."""

    def __init__(self, map_: Map) -> None:
        self._map, self._grid = map_, GridPyramid(_CELL_SIZE, fade_distance=1.0)

    def searched(self, points: Floats, keyframe: int, prior: Link | None, end: int) -> Floats:
        """(K, 3, 3): rough candidates for `T_keyframe_radar`, at any heading that `prior` allows.

        The whole reach is searched even if the prior is sure, to show whether the street repeats.
        """
        target = self._map.keyframes[keyframe].points
        if prior and prior.yaw_sigma < _SURE_HEADING:
            headings, sigma = yaw_of(prior.T)[None], prior.yaw_sigma
        else:
            headings, sigma = likely_headings(target, points), _HEADING_SIGMA
        clouds = (target[:, :2], target[:, 2], points[:, :2], points[:, 2])
        guesses = (Guess(se2(0.0, 0.0, yaw), np.zeros(3), REACH / 3, sigma) for yaw in headings)
        starts = np.concatenate([likely_alignments(*clouds, guess) for guess in guesses])

        self._draw(keyframe, end)
        few = as_cloud(points).thinned
        fits = np.array([self._grid.fine.agreement(few, _state(T), _ROUGH_NOISE) for T in starts])
        return starts[np.argsort(-fits @ few.weights, kind="stable")[:_MOST_STARTS]]

    def registered(self, points: Floats, keyframe: int, start: Floats, end: int) -> Alignment:
        """Refine `start`, a `T_keyframe_radar`. It is tied to the nearest keyframe of that pass.

        Keyframes from `end` on are left out.
        """
        poses = self._map.poses
        T_map_radar, passed = poses[keyframe] @ start, _around(keyframe, 2 * _NEIGHBOURS, end)
        keyframe = int(passed[distances(poses[passed], T_map_radar).argmin()])
        self._draw(keyframe, end)
        state = _state(between(poses[keyframe], T_map_radar))
        result = register(self._grid, as_cloud(points), GaussianState(state, _LOOSE), state, _NOISE)
        covariance = result.belief.pose_covariance + FINEST.covariance
        tie = KeyframePose(keyframe, Link(result.belief.pose, covariance))
        return Alignment(tie, result.score, result.is_distinct)

    def _draw(self, keyframe: int, end: int) -> None:
        """Fill the grid with a keyframe and its neighbours, in that keyframe's frame."""
        poses, members = self._map.poses, _around(keyframe, _NEIGHBOURS, end)
        members = members[distances(poses[members], poses[keyframe]) < REACH]
        parts = []
        for member in members:
            points = self._map.keyframes[member].points
            placed = transform(between(poses[keyframe], poses[member]), points[:, :2])
            parts.append(np.c_[placed, points[:, 2]])
        self._grid.clear()
        self._grid.add(as_cloud(np.concatenate(parts), _SUBMAP_WEIGHT / len(parts)), np.zeros(6))


def distances(poses: Floats, pose: Floats) -> Floats:
    """(K,), metres from each of `poses` to `pose`."""
    return np.hypot(*(poses[:, :2, 2] - pose[:2, 2]).T)


def _around(keyframe: int, count: int, end: int) -> Ints:
    return np.arange(max(keyframe - count, 0), min(keyframe + count + 1, end))


def _state(pose: Floats) -> Floats:
    return state_of(pose, np.zeros(3))
