from dataclasses import replace

import numpy as np
import pytest
import round_trip as trip
from map_server import load_as_nav2
from numpy.testing import assert_array_equal
from scipy import ndimage

from radar_odometry.config import Config
from radar_odometry.core.geometry import between, inverse, se2, transform
from radar_odometry.mapping.config import MappingConfig
from radar_odometry.mapping.export import write_grid
from radar_odometry.mapping.keyframe import Keyframe, Map, deskewed_peaks, peak_strengths
from radar_odometry.mapping.mapper import KeyframeMapper
from radar_odometry.mapping.occupancy import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, GridBuilder
from tools.benchmark.mapping_grid import cells_at, grid_score

# Off the axes and the origin, so that a swap or a flip of rows and columns shows.
T_MAP_STREET = se2(-70.0, 30.0, 0.5)


def line(y, first=-40.0, last=100.0):
    xs = np.arange(first, last, 0.1)
    return np.c_[xs, np.full(len(xs), y)]


def street(moving=lambda x: line(0, 0, 0)):
    """Walls 6 m to the left and 4 m to the right, and a ghost of the right one behind the left."""
    poses = se2(np.arange(0.0, 60.0, 5.0), 0.0, 0.0)
    keyframes = []
    for pose in poses:
        seen = transform(inverse(pose), np.r_[line(6), line(-4), line(16), moving(pose[0, 2])])
        keyframes.append(Keyframe(0, np.c_[seen, np.ones(len(seen))], np.ones(1)))
    return Map("polar", keyframes, T_MAP_STREET @ poses)


def grid_of(map_, **settings):
    return GridBuilder(MappingConfig(**settings)).update(map_)


def along(grid, y):
    return set(cells_at(grid, transform(T_MAP_STREET, line(y, 10.0, 45.0))).tolist())


@pytest.mark.parametrize("resolution", [0.1, 0.25, 0.5])
def test_walls_are_occupied_the_street_is_free_and_a_ghost_behind_a_wall_is_unknown(resolution):
    grid = grid_of(street(), grid_resolution=resolution)
    assert along(grid, 6) == along(grid, -4) == {OCCUPIED}
    assert along(grid, 5) == along(grid, 0) == along(grid, -3) == {FREE}
    assert along(grid, 16) == along(grid, 7.5) == along(grid, -5.5) == {UNKNOWN}


@pytest.mark.parametrize("place", [lambda x: x + 3, lambda x: 60 - x], ids=["abreast", "oncoming"])
def test_a_moving_car_leaves_no_streak_and_a_parked_one_stays(place):
    grid = grid_of(street(lambda x: np.r_[line(3, place(x), place(x) + 4), line(-3, 20, 24)]))
    assert along(grid, 3) == {FREE}
    assert (cells_at(grid, transform(T_MAP_STREET, line(-3, 20, 24))) == OCCUPIED).all()


def test_a_simulated_street_with_traffic_matches_its_true_world():
    map_ = trip.mapped().map
    score = grid_score(grid_of(map_), map_, trip.drive())
    assert score.path_free == 1 and score.road_free > 0.97 and score.road_occupied < 0.005
    assert score.walls_occupied > 0.85 and score.buildings_free < 0.05 and score.ghosts < 0.05


def test_the_vehicle_fits_all_along_its_path_even_where_scans_were_lost():
    truth = trip.drive().truth
    scans = [None if 6 < i < 50 else scan for i, scan in enumerate(trip.scans())]
    mapper = KeyframeMapper(Config())
    trip.feed(mapper, scans, trip.drifting_odometry(truth, (1e-3, 1e-3, 1e-5), (0, 0, 0)))
    grid = grid_of(mapper.map, vehicle_width=3.0)
    clearances = replace(grid, cells=ndimage.distance_transform_edt(grid.cells == FREE))
    stamps_ns = np.arange(truth.stamps_ns[0], mapper.map.keyframes[-1].stamp_ns, 10**7)
    path = between(truth.poses[0], truth.at(stamps_ns))[:, :2, 2]
    assert cells_at(clearances, path).min() * grid.resolution >= 1.5


def test_a_grid_that_follows_a_growing_moving_and_shrinking_map_equals_a_new_one():
    whole = trip.mapped().map
    bent = whole.poses.copy()
    bent[-6:] = se2(-45.0, 2.0, 0.1) @ bent[-6:]
    builder = GridBuilder(MappingConfig())
    turned = se2(0.0, 0.0, 1.0) @ bent
    for poses in (whole.poses[:1], whole.poses[:9], whole.poses, bent, bent[:-4], turned):
        map_ = replace(whole, keyframes=whole.keyframes[: len(poses)], poses=poses)
        followed, new = builder.update(map_), grid_of(map_)
        assert_array_equal(followed.cells, new.cells)
        assert_array_equal(followed.origin, new.origin)


def test_a_long_drive_gets_larger_cells_and_not_more():
    near = street()
    far_poses = se2(3000.0, -2000.0, 0.0) @ near.poses
    builder = GridBuilder(MappingConfig())
    builder.update(near)
    poses = np.concatenate([near.poses, far_poses])
    grid = builder.update(Map("polar", near.keyframes + street().keyframes, poses))
    assert grid.cells.size <= MAX_CELLS and grid.resolution == 1.0
    assert "cells of 1 m" in grid.note and not grid_of(near).note
    assert along(grid, 6) == {OCCUPIED} and along(grid, 0) == {FREE}


def test_a_near_peak_is_as_strong_as_a_far_one_in_maps_of_every_release():
    points = deskewed_peaks(trip.scan(4), trip.drive().twists()[4])
    strengths = peak_strengths(points)
    is_near = np.hypot(points[:, 0], points[:, 1]) < 10
    assert points[is_near, 2].max() < 0.6 and strengths[is_near].max() > 0.9
    unfaded = np.c_[points[:, :2], strengths]
    assert_array_equal(peak_strengths(unfaded), strengths)


@pytest.mark.parametrize("name", ["site.map", "Hof #2: süd", "1e3"])
def test_nav2s_map_server_reads_the_same_grid_from_the_files(tmp_path, name):
    grid = grid_of(street(), grid_resolution=0.3)
    write_grid(tmp_path / name, grid)
    loaded = load_as_nav2(tmp_path / f"{name}.yaml")
    assert_array_equal(loaded.cells, grid.cells)
    assert (loaded.resolution, *loaded.origin) == (0.3, *grid.origin)
