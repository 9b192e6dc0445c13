"""Maps that are joined, updated, exported again and saved over."""

import stat
from dataclasses import replace

import numpy as np
import pytest
import round_trip as trip
from numpy.testing import assert_array_equal
from released import command

from radar_odometry import InputError
from radar_odometry.cli.mapping_run import MapOptions
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.mapping.map_file import read_map, write_map
from radar_odometry.mapping.map_store import MapStore
from radar_odometry.mapping.mapper import KeyframeMapper, MapState
from radar_odometry.mapping.merge import merge_maps
from tools.benchmark import mapping_scores as scores


def worst_error(map_):
    first, second = trip.drive().truth, trip.drive(1).truth
    both = Trajectory(np.r_[first.stamps_ns, second.stamps_ns], np.r_[first.poses, second.poses])
    true_poses = between(first.poses[0], scores.keyframe_truth(map_, both))
    return scores.mismatch(map_.poses, true_poses)[0].max()


def test_a_merged_map_has_the_old_frame_and_the_new_keyframes():
    old = trip.well_mapped(0, 16)
    new = trip.well_mapped(8, 30, visit=1)
    merged, _ = merge_maps(old, new, Config().mapping)
    kept = len(merged) - len(new)
    assert merged.keyframes == old.keyframes[:kept] + new.keyframes and 0 < kept < len(old) - 3
    assert_array_equal(merged.poses[:kept], old.poses[:kept])
    assert worst_error(merged) < 0.2
    states = trip.feed(KeyframeMapper(Config(), merged), trip.scans(0, 30))
    assert set(states[3:]) == {MapState.LOCALIZED}


def test_maps_that_do_not_overlap_are_refused_unless_both_are_on_the_earth():
    old = trip.on_earth(0, 8)
    mapper = KeyframeMapper(Config())
    trip.feed(mapper, map(trip.drive(seed=12).scan, range(8)))
    with pytest.raises(InputError, match="do not overlap"):
        merge_maps(old, mapper.map, Config().mapping)

    earth = old.georeference
    beside = replace(earth, T_earth_map=earth.T_earth_map @ se2(900.0, 0.0, 1.0))
    merged, notes = merge_maps(old, replace(mapper.map, georeference=beside), Config().mapping)
    assert len(merged) == len(old) + len(mapper.map) and "georeferences alone" in notes[0]
    assert scores.mismatch(merged.poses[len(old)], se2(900.0, 0.0, 1.0))[0] < 0.01


@pytest.mark.slow
def test_the_map_command_describes_exports_and_merges(tmp_path):
    old, new, out = (tmp_path / name for name in ("old.map", "new.map", "both.map"))
    write_map(old, trip.well_mapped(0, 16))
    write_map(new, trip.on_earth(8, 30))
    assert f"keyframes       {len(read_map(old))}," in command("map", "info", old)
    command("map", "export", new, "--out", tmp_path / "exports")
    names = {path.name.removeprefix("new.map.") for path in (tmp_path / "exports").iterdir()}
    assert names == {"png", "pgw", "png.aux.xml", "ply", "pgm", "yaml"}

    command("map", "merge", old, new, "--out", out)
    merged = read_map(out)
    origin = trip.degrees_of(trip.drive().truth.poses[:1, :2, 2])
    assert trip.metres_apart(merged.georeference.to_degrees(np.zeros((1, 2))), origin) < 0.5
    assert worst_error(merged) < 0.2


def test_saving_writes_a_links_target_and_keeps_its_mode_and_the_old_file(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    write_map(target, trip.mapped(8).map)
    content = target.read_bytes()
    target.chmod(0o600)
    link.symlink_to(target)
    store = MapStore(link, is_read_only=False)
    assert not store.is_behind(store.saved)
    for map_ in (trip.well_mapped(0, 16), trip.well_mapped(0, 24)):
        assert store.is_behind(map_)
        store.write(map_)
    assert link.is_symlink() and len(read_map(target)) == len(map_)
    assert (tmp_path / "link.bak").read_bytes() == content
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {0o600}


@pytest.mark.parametrize(("mode", "is_read_only"), [(0o444, False), (0o644, True)])
def test_a_read_only_map_is_never_written(tmp_path, mode, is_read_only):
    write_map(tmp_path / "map", trip.mapped(8).map)
    (tmp_path / "map").chmod(mode)
    store = MapStore(tmp_path / "map", is_read_only)
    assert store.saved and not store.is_behind(trip.well_mapped(0, 16))
    with pytest.raises(InputError, match="read-only"):
        store.write(trip.well_mapped(0, 16))


def test_a_path_that_cannot_be_written_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is not a folder"):
        MapStore(tmp_path / "file" / "deeper" / "map", is_read_only=False)
    with pytest.raises(InputError, match="file is not a folder"):
        MapOptions(True, tmp_path / "file" / "map")
    assert not MapStore(tmp_path / "new" / "map", is_read_only=False).refusal
