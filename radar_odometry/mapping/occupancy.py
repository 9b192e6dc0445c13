"""An occupancy grid from a map's keyframes, for navigation.

Each keyframe votes as a laser scan would: free up to the first strong return in each direction, and
occupied there. Multipath ghosts lie behind a first return, so they get no vote. A moving vehicle is
outvoted by the keyframes that saw the road where it was. Lengths are for a map of scale 1.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import grey_opening

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import between, transform, xy_yaw
from radar_odometry.mapping.config import MappingConfig
from radar_odometry.mapping.keyframe import Keyframe, Map, peak_strengths

FREE = 0
OCCUPIED = 100
UNKNOWN = -1
MAX_CELLS = 4096**2
"""A message of 17 MB. A map that needs more cells gets larger ones."""

_MAX_RANGE = 40.0  # metres; there, 400 rays are 0.6 m apart, and a hit no longer closes the gap
_SECTORS = 240  # fewer than a radar has rays, so that deskewing leaves none without a ray
_MIN_STRENGTH = 0.4  # weaker peaks are mostly the ground, sidelobes and ghosts
_SURFACE_DEPTH = 1.0  # metres behind a sector's first return, within which peaks are of one thing
_HIT_RADIUS = 0.25  # metres by which two keyframes may disagree on where a wall is
_MIN_GAP_SECTORS = 5  # 7.5°, which is the width of a car at 15 m
_NEAR_RANGE = 8.0  # metres; the rays lie so close there that they hardly miss a wall
# The votes are log odds, in units of one miss. A hit counts more, since a smooth wall gives no
# return at a slant, and a miss within `_NEAR_RANGE` counts twice. No cell is occupied by one hit,
# or free by one far miss. All were chosen on simulated streets with traffic, and one real drive.
_HIT = 2
_MIN_OCCUPIED = 4
_MAX_FREE = -2
_BLOCK = 128  # cells by which the grid grows, since Nav2 rebuilds its costmap on each new size
_SUBPIXEL_BITS = 4


@dataclass(frozen=True, eq=False)
class OccupancyGrid:
    """Square cells along the axes of the map's frame, laid out as in `nav_msgs/OccupancyGrid`."""

    cells: NDArray[np.int8]
    """(rows, columns) of `FREE`, `OCCUPIED` and `UNKNOWN`. Rows rise with y, and columns with x."""
    resolution: float
    """Metres along a cell's side."""
    origin: Floats
    """(2,), x and y of the outer corner of cell (0, 0)."""
    note: str = ""
    """For the user, if the cells are larger than the settings ask."""


class GridBuilder:
    """Keeps the votes of a map's keyframes, and redraws only those that are new or have moved."""

    def __init__(self, config: MappingConfig) -> None:
        self._config = config
        self._scale = 1.0
        self._resolution = 0.0
        self._votes: Ints = np.zeros((0, 0), np.int32)
        self._corner: Ints = np.zeros(2, np.int64)
        """The column and row of `_votes[0, 0]`, counted from the origin of the map's frame."""
        self._drawn: dict[Keyframe, Floats] = {}
        """The `T_map_keyframe` at which each keyframe's votes were added."""

    def update(self, map_: Map) -> OccupancyGrid:
        """Bring the votes up to date with a map of at least one keyframe, and count them."""
        poses = dict(zip(map_.keyframes, map_.poses, strict=True))
        paths = [transform(pose, keyframe.approach) for keyframe, pose in poses.items()]
        if map_.scale != self._scale:
            self._scale = map_.scale
            self._resolution = 0.0  # so that all is drawn again
        resolution, corner, size = self._layout(np.concatenate([map_.poses[:, :2, 2], *paths]))
        stale = self._stale_keyframes(poses)
        # Erasing a keyframe costs as much as drawing one.
        if resolution != self._resolution or 2 * len(stale) > len(self._drawn):
            self._resolution = resolution
            self._votes = np.zeros((0, 0), np.int32)
            self._drawn.clear()
        else:
            for keyframe in stale:
                self._vote(keyframe, self._drawn.pop(keyframe), -1)
        self._resize(corner, size)
        for keyframe, pose in poses.items():
            if keyframe not in self._drawn:
                self._vote(keyframe, pose, 1)
                self._drawn[keyframe] = pose

        cells = np.full(self._votes.shape, UNKNOWN, np.int8)
        cells[self._votes <= _MAX_FREE] = FREE
        cells[self._votes >= _MIN_OCCUPIED] = OCCUPIED
        self._clear_paths(cells, paths)
        note = ""
        if resolution > self._config.at_scale(self._scale).grid_resolution:
            note = f"the map is so large that its grid has cells of {resolution:g} m"
        return OccupancyGrid(cells, resolution, corner * resolution, note)

    def _layout(self, positions: Floats) -> tuple[float, Ints, Ints]:
        """The finest grid within `MAX_CELLS` that holds all that is seen from positions (N, 2).

        Returns:
            Its resolution, the column and row of its corner, and its width and height in cells.
        """
        resolution = self._config.at_scale(self._scale).grid_resolution
        while True:
            # Two more cells, since a keyframe is redrawn only once it has moved.
            reach = (_reach(resolution / self._scale) + 2) * resolution
            block = _BLOCK * resolution
            low = _BLOCK * np.floor((positions.min(axis=0) - reach) / block)
            size = _BLOCK * np.ceil((positions.max(axis=0) + reach) / block) - low
            if size.prod() <= MAX_CELLS:
                return resolution, low.astype(np.int64), size.astype(np.int64)
            resolution *= 2

    def _stale_keyframes(self, poses: dict[Keyframe, Floats]) -> list[Keyframe]:
        """Those drawn that have left the map, or whose farthest votes are over half a cell off."""
        removed = [keyframe for keyframe in self._drawn if keyframe not in poses]
        kept = [keyframe for keyframe in self._drawn if keyframe in poses]
        then = np.reshape([self._drawn[keyframe] for keyframe in kept], (-1, 3, 3))
        now = np.reshape([poses[keyframe] for keyframe in kept], (-1, 3, 3))
        x, y, yaw = xy_yaw(between(then, now)).T
        has_moved = np.hypot(x, y) + _MAX_RANGE * self._scale * np.abs(yaw) > self._resolution / 2
        return removed + [kept[index] for index in np.flatnonzero(has_moved)]

    def _resize(self, corner: Ints, size: Ints) -> None:
        """Give the votes new bounds, which hold every keyframe that is drawn."""
        old_size = np.array(self._votes.shape[::-1])
        if (corner == self._corner).all() and (size == old_size).all():
            return
        votes = np.zeros(size[::-1], np.int32)
        low = np.maximum(corner, self._corner)
        shared = np.minimum(corner + size, self._corner + old_size) - low
        if (shared > 0).all():
            votes[_window(low - corner, shared)] = self._votes[_window(low - self._corner, shared)]
        self._votes = votes
        self._corner = corner

    def _vote(self, keyframe: Keyframe, T_map_keyframe: Floats, sign: int) -> None:
        """Add a keyframe's votes, or with a `sign` of -1, take exactly the same ones back."""
        resolution = self._resolution
        scale = self._scale
        reach = _reach(resolution / scale)
        corner = np.floor(T_map_keyframe[:2, 2] / resolution).astype(np.int64) - reach
        hits, outlines = _first_returns(np.asarray(keyframe.points / [scale, scale, 1], np.float32))

        def in_cells(points: Floats) -> Floats:
            return transform(T_map_keyframe, scale * points) / resolution - corner

        shape = (2 * reach + 1, 2 * reach + 1)
        misses = np.zeros(shape, np.int8)
        for count, outline in enumerate(outlines, start=1):
            cv2.fillPoly(misses, [_subpixels(in_cells(outline))], (count,), shift=_SUBPIXEL_BITS)
        centres = np.zeros(shape, np.uint8)
        columns, rows = in_cells(hits).astype(np.intp).T
        centres[rows, columns] = 1
        width = 2 * round(_HIT_RADIUS * scale / resolution) + 1
        is_hit = cv2.dilate(centres, np.ones((width, width), np.uint8))
        votes = np.where(is_hit, np.int8(_HIT), -misses)
        self._votes[_window(corner - self._corner, np.array(shape))] += sign * votes

    def _clear_paths(self, cells: NDArray[np.int8], paths: list[Floats]) -> None:
        """Free the strip that the vehicle has driven on, given as polylines (N, 2) in metres."""
        lines = [_subpixels(path / self._resolution - self._corner) for path in paths]
        # A cell more on each side, since a planner rounds both the path and the walls to cells.
        thickness = int(np.ceil(self._config.vehicle_width / self._resolution)) + 2
        cv2.polylines(cells, lines, False, (FREE,), thickness, shift=_SUBPIXEL_BITS)


def _first_returns(points: Floats) -> tuple[Floats, Floats]:
    """What a keyframe's peaks (N, 3) show, in its own frame.

    Returns:
        The peaks (M, 2) of the nearest thing in each direction, and two outlines (2, P, 2): of all
        the free space before them, and of the part within `_NEAR_RANGE`.
    """
    ranges = np.hypot(points[:, 0], points[:, 1])
    is_used = (peak_strengths(points) >= _MIN_STRENGTH) & (ranges < _MAX_RANGE)
    xy = points[is_used, :2]
    ranges = ranges[is_used]
    step = 2 * np.pi / _SECTORS
    sectors = np.floor(np.arctan2(xy[:, 1], xy[:, 0]) / step).astype(np.intp) % _SECTORS
    first = np.full(_SECTORS, _MAX_RANGE)
    np.minimum.at(first, sectors, ranges)
    hits = xy[ranges < first[sectors] + _SURFACE_DEPTH]

    # Returns flicker, so a narrow gap is more often a missed piece of wall than a way through.
    free = grey_opening(first, _MIN_GAP_SECTORS, mode="wrap")
    edges = step * (np.arange(_SECTORS)[:, None] + [0, 1]).ravel()
    reaches = np.repeat([free, np.minimum(free, _NEAR_RANGE)], 2, axis=1)
    return hits, reaches[..., None] * np.c_[np.cos(edges), np.sin(edges)]


def _reach(resolution: float) -> int:
    """How many cells from its own a keyframe's votes extend."""
    return int(np.ceil((_MAX_RANGE + _HIT_RADIUS) / resolution)) + 1


def _window(corner: Ints, size: Ints) -> tuple[slice, slice]:
    """The rows and columns of a rectangle whose corner and size are given as (x, y)."""
    return slice(corner[1], corner[1] + size[1]), slice(corner[0], corner[0] + size[0])


def _subpixels(points: Floats) -> NDArray[np.int32]:
    """Points (N, 2) in cells, as OpenCV takes them: in fixed point, from a cell's centre."""
    return np.rint((points - 0.5) * 2**_SUBPIXEL_BITS).astype(np.int32)
