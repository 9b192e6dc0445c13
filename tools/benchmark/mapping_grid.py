"""Scores an occupancy grid against the simulated world that it was made in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import inverse, transform
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.occupancy import FREE, OCCUPIED, OccupancyGrid
from radar_odometry.simulation import Drive
from tools.benchmark.mapping_scores import keyframe_truth

ROAD_HALF_WIDTH = 3.0
"""Metres from the middle line. It holds both lanes, and the simulator puts nothing nearer."""
WALL_RANGE, WALL_TOLERANCE, GHOST_DISTANCE = 20.0, 0.5, 1.0


@dataclass(frozen=True)
class GridScore:
    """Shares from 0 to 1."""

    path_free: float
    road_free: float
    road_occupied: float
    walls_occupied: float
    """Of the walls and parked cars in plain sight, those within `WALL_TOLERANCE` of such a cell."""
    buildings_free: float
    """Of the area inside buildings, within `WALL_RANGE` of the path."""
    ghosts: float
    """Of the occupied cells, those over `GHOST_DISTANCE` from all that stands still."""


def cells_at(grid: OccupancyGrid, points: Floats) -> NDArray[np.int8]:
    """The values at points (N, 2) of the map's frame, found as Nav2's costmap finds them."""
    columns, rows = ((points - grid.origin) // grid.resolution).astype(int).T
    return grid.cells[rows, columns]


def grid_score(grid: OccupancyGrid, map_: Map, drive: Drive) -> GridScore:
    """Each place is compared by way of its nearest keyframe, so that drift does not count."""
    true_poses = keyframe_truth(map_, drive.truth)
    T_map_world = map_.poses @ inverse(true_poses)
    viewpoints = true_poses[:, :2, 2] @ [1, 1j]
    keyframes = KDTree(true_poses[:, :2, 2])

    def in_map(places: NDArray[np.complex128]) -> Floats:
        return transform(T_map_world[keyframes.query(_xy(places))[1]], _xy(places))

    first_ns, last_ns = map_.keyframes[0].stamp_ns, map_.keyframes[-1].stamp_ns
    path = drive.truth.at(np.arange(first_ns, last_ns, 20_000_000))[:, :2, 2] @ [1, 1j]
    seconds = (np.array([first_ns, last_ns]) - drive.truth.stamps_ns[0]) * 1e-9
    first_station, last_station = drive.journey.station(seconds)
    stations = np.arange(first_station, last_station, 0.2)
    offsets = np.arange(-ROAD_HALF_WIDTH, ROAD_HALF_WIDTH, 0.2)
    road = cells_at(grid, in_map(drive.road.place(stations[:, None], offsets).ravel()))

    rows, columns = np.nonzero(grid.cells == OCCUPIED)
    occupied = grid.origin + grid.resolution * (np.c_[columns, rows] + 0.5)
    world = drive._world
    surfaces = world.reflectors["place"][world.reflectors["normal"] != 0]
    metres, nearest = keyframes.query(_xy(surfaces))
    is_near = metres < WALL_RANGE
    walls = surfaces[is_near]
    walls = walls[_is_in_sight(viewpoints[nearest[is_near]], walls, world.screens)]
    indoors = _inside_buildings(world.screens)
    indoors = indoors[keyframes.query(_xy(indoors))[0] < WALL_RANGE]
    to_nearest_thing = KDTree(in_map(world.reflectors["place"])).query(occupied)[0]
    return GridScore(
        float(np.mean(cells_at(grid, in_map(path)) == FREE)),
        float(np.mean(road == FREE)),
        float(np.mean(road == OCCUPIED)),
        float(np.mean(KDTree(occupied).query(in_map(walls))[0] < WALL_TOLERANCE)),
        float(np.mean(cells_at(grid, in_map(indoors)) == FREE)) if len(indoors) else np.nan,
        float(np.mean(to_nearest_thing > GHOST_DISTANCE)),
    )


def _inside_buildings(screens: NDArray[np.void]) -> NDArray[np.complex128]:
    """Places half a metre apart, a metre or more inside each box of four screens."""
    places = [np.empty(0, complex)]
    for first in np.flatnonzero(screens["start"][:-3] == screens["end"][3:]):
        corner, second, _, last = screens["start"][first : first + 4]
        along, across = (
            np.arange(1.0, abs(side) - 1.0, 0.5) * side / abs(side)
            for side in (second - corner, last - corner)
        )
        places.append((corner + along[:, None] + across).ravel())
    return np.concatenate(places)


def _is_in_sight(
    origins: NDArray[np.complex128], places: NDArray[np.complex128], screens: NDArray[np.void]
) -> Bools:
    """Whether no screen lies between each origin and its place, but for that place's own wall."""
    is_clear = []
    for origin, place in zip(origins, places, strict=True):
        distance = abs(place - origin)
        # In these coordinates, the line of sight is the positive real axis.
        a, b = ((screens[end] - origin) * distance / (place - origin) for end in ("start", "end"))
        crosses = a.imag * b.imag < 0
        a, b = a[crosses], b[crosses]
        at = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag)
        is_clear.append(not ((at > 0) & (at < distance - WALL_TOLERANCE)).any())
    return np.array(is_clear, bool)


def _xy(places: NDArray[np.complex128]) -> Floats:
    return np.c_[places.real, places.imag]
