"""Maps on the earth. The right answers come from pyproj's geodesics, not from our projection."""

import json
import shutil
import subprocess
from dataclasses import replace

import cv2
import numpy as np
import pytest
import round_trip as trip
from numpy.testing import assert_allclose
from released import command, read_json
from round_trip import GEOD, degrees_of, metres_apart

from radar_odometry import InputError, Mapper, MapState
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, exp, se2, transform, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.mapping.builder import MapBuilder
from radar_odometry.mapping.export import write_picture
from radar_odometry.mapping.gnss import Gnss
from radar_odometry.mapping.gnss_fit import fit_receiver
from radar_odometry.mapping.keyframe import Keyframe, Map
from radar_odometry.mapping.map_file import write_map
from radar_odometry.mapping.mapper import KeyframeMapper
from radar_odometry.mapping.poses import KeyframePose, RelativePose
from radar_odometry.mapping.track import History

ANTENNA = np.array([-1.5, 0.8])


def winding(seconds=200):
    times = np.arange(0.0, seconds, 0.25)
    twists = np.c_[8 + 5 * np.sin(times / 7), 0 * times, 0.15 * np.sin(times / 11) ** 3]
    poses = [np.eye(3)]
    for twist in twists[:-1]:
        poses.append(poses[-1] @ exp(0.25 * twist))
    return Trajectory(10**18 + np.rint(times * 1e9).astype(np.int64), np.array(poses))


@pytest.mark.parametrize("offset_s", [0.0, 1.7, -18.0])
def test_the_clock_and_the_lever_arm_are_found_among_gaps_and_jumps(offset_s):
    track = winding()
    rng = np.random.default_rng(0)
    fixes = transform(se2(500.0, -70.0, 2.0) @ track.poses, ANTENNA)
    fixes += rng.normal(0, 0.2, fixes.shape)
    fixes[300:360] += [25.0, -10.0]
    fixes[::17] += rng.normal(0, 200, fixes[::17].shape)
    kept = np.r_[:100, 250 : len(track)]
    stamps_ns = track.stamps_ns[kept] + round(offset_s * 1e9)
    fit = fit_receiver(track, stamps_ns, fixes[kept], np.zeros(2))
    assert fit.offset_s == pytest.approx(offset_s, abs=0.04)
    # Only a change of curvature shows how far ahead it is.
    assert (np.abs(fit.antenna - ANTENNA) < [0.7, 0.15]).all()


def test_fixes_of_another_drive_or_day_are_refused():
    track = winding()
    positions = track.poses[:, :2, 2]
    with pytest.raises(InputError, match=r"\+3600 s.*gnss_time_offset"):
        fit_receiver(track, track.stamps_ns + 3600 * 10**9, positions, np.zeros(2))
    with pytest.raises(InputError, match="stray by"):
        fit_receiver(track, track.stamps_ns, 3 * positions, np.zeros(2))


def worst_error_once_tied(settings):
    """Of a map of 1.6 km that has drifted by 3°, with fixes that jump and have a gap."""
    truth = winding()
    config = Config.load(settings).mapping
    builder, history, gnss = MapBuilder(config, Map("polar")), History(), Gnss(config)
    builder.start(Keyframe(0, np.ones((1, 3)), np.ones(1)), np.eye(3))
    steps = between(truth.poses[:-1], truth.poses[1:]) @ se2(0.0, 0.0, np.radians(3) / len(truth))
    for index, step in enumerate(steps):
        history.add(int(truth.stamps_ns[index]), KeyframePose(index))
        edge = RelativePose(step, np.diag([0.02, 0.02, 5e-4]) ** 2)
        builder.add(builder.map.keyframes[0], KeyframePose(index, edge))
    fixes = transform(truth.poses, ANTENNA) + np.random.default_rng(0).normal(0, 0.5, (800, 2))
    fixes[300:360] += [25.0, -10.0]
    for index in (*range(100), *range(200, 800)):
        gnss.add(int(truth.stamps_ns[index]) + 2 * 10**9, *degrees_of(fixes[[index]])[0], 0.5)
    before = builder.map.poses
    gnss.tie(builder, history, is_placed=False)
    assert (builder.map.poses is before) != config.gnss_bends_map
    assert_allclose(builder.map.poses[0], np.eye(3), atol=1e-3)
    placed = builder.map.georeference.to_degrees(builder.map.poses[:, :2, 2])
    return metres_apart(placed, degrees_of(truth.poses[:, :2, 2])).max()


def test_fixes_bend_a_drifting_map_unless_it_is_only_to_be_placed():
    assert worst_error_once_tied({}) < 1.5
    assert 3.0 < worst_error_once_tied({"mapping.gnss_bends_map": False}) < 12.0


def test_a_later_drive_gets_latitudes_and_headings_without_gnss(tmp_path):
    write_map(tmp_path / "map", trip.on_earth(0, 24))
    mapper = Mapper(map_path=tmp_path / "map")
    assert mapper.global_pose is None
    trip.feed(mapper, trip.scans(4, 10, visit=1))
    latitude, longitude, heading = mapper.global_pose
    true = trip.drive(1).truth.poses[9]
    here, ahead = degrees_of(transform(true, np.array([[0.0, 0.0], [1.0, 0.0]])))
    assert metres_apart(np.array([[latitude, longitude]]), here[None]) < 0.3
    assert heading == pytest.approx(GEOD.inv(*here[::-1], *ahead[::-1])[0] % 360, abs=0.5)


def test_a_fix_tells_identical_streets_apart_and_a_wrong_one_does_no_harm():
    map_ = trip.on_earth(0, 24)
    poses = np.concatenate([map_.poses, se2(0.0, 1000.0, 0.0) @ map_.poses[:8]])
    twins = replace(map_, keyframes=map_.keyframes + map_.keyframes[:8], poses=poses)
    for saved, told_y, true_y in ((twins, 1010.0, 1000.0), (map_, 5000.0, 0.0)):
        mapper = KeyframeMapper(Config(), saved)
        ((latitude, longitude),) = saved.georeference.to_degrees(np.array([[10.0, told_y]]))
        mapper.gnss.add(trip.scan(1, 1).stamp_ns, latitude, longitude)
        assert trip.feed(mapper, trip.scans(1, 5, visit=1))[-1] is MapState.LOCALIZED
        assert mapper.pose.T_map_radar[1, 2] == pytest.approx(true_y, abs=3.0)


def keyframe_pixels(path):
    """The picture's orange dots, as (column, row), but for the legend's."""
    is_orange = (np.abs(cv2.imread(str(path)).astype(int) - [0x32, 0x8C, 0xFF]) < 30).all(axis=2)
    return cv2.connectedComponentsWithStats(is_orange.astype(np.uint8))[3][1:]


def test_the_picture_opens_in_the_right_place(tmp_path):
    map_ = trip.on_earth(0, 24)
    write_picture(tmp_path / "map.png", map_)
    pixels = keyframe_pixels(tmp_path / "map.png")
    east, north = (
        np.loadtxt(tmp_path / "map.pgw").reshape(3, 2).T @ np.c_[pixels, np.ones(len(pixels))].T
    )
    drawn = np.transpose(map_.georeference.projection(east, north, inverse=True))[:, ::-1]
    stamps_ns = np.array([keyframe.stamp_ns for keyframe in map_.keyframes])
    for true in degrees_of(trip.drive().truth.at(stamps_ns)[:, :2, 2]):
        assert metres_apart(drawn, np.tile(true, (len(drawn), 1))).min() < 0.4
    if shutil.which("gdaltransform"):
        text = "".join(f"{column + 0.5} {row + 0.5}\n" for column, row in pixels)
        arguments = ["gdaltransform", "-t_srs", "EPSG:4326", tmp_path / "map.png"]
        output = subprocess.run(arguments, input=text, capture_output=True, text=True, check=True)
        assert metres_apart(np.loadtxt(output.stdout.splitlines())[:, 1::-1], drawn).max() < 0.01


@pytest.mark.slow
def test_run_ties_a_map_and_then_writes_global_poses_without_gnss(tmp_path):
    for visit in (0, 1):
        truth = trip.drive(visit).truth.subset(np.arange(len(trip.drive())) < 24)
        write_sequence(tmp_path / str(visit), trip.scans(0, 24, visit), truth)
        degrees = degrees_of(truth.poses[:, :2, 2])
        rows = np.c_[truth.stamps_ns * 1e-9, degrees]
        gps = tmp_path / f"{visit}.csv"
        np.savetxt(gps, rows, "%.9f", ",", header="time,lat,lon", comments="")
    file = tmp_path / "site.map"
    flags = ["--mapping", "--map", file, "--gnss", tmp_path / "0.csv"]
    command("run", tmp_path / "0", *flags, "--out", tmp_path / "a")
    assert "not independent" in " ".join(read_json(tmp_path / "a" / "metrics.json")["notes"])
    assert "latitude 55.9" in command("map", "info", file)

    command("run", tmp_path / "1", "--map", file, "--out", tmp_path / "b")
    assert read_json(tmp_path / "b" / "metrics.json")["ate_optimized_m"] < 0.2
    table = np.genfromtxt(tmp_path / "b" / "trajectory_global.csv", delimiter=",", names=True)
    placed = np.c_[table["latitude"], table["longitude"]]
    assert len(placed) > 20 and metres_apart(placed, degrees[-len(placed) :]).max() < 0.4
    true_heading = trip.BEARING - np.degrees(yaw_of(truth.poses[-1]))
    assert table["heading"][-1] == pytest.approx(true_heading, abs=0.5)
    (line,) = json.loads((tmp_path / "b" / "trajectory_global.geojson").read_text())["features"]
    assert_allclose(line["geometry"]["coordinates"], placed[:, ::-1], atol=1e-8)
    scans = np.genfromtxt(
        tmp_path / "b" / "scans.csv", None, delimiter=",", names=True, encoding="utf-8"
    )
    assert scans["map_state"][[0, -1]].tolist() == ["searching", "localized"]
