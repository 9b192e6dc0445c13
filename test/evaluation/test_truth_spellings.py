"""One drive's truth, written in the ways that people write it, always gets the same score."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from radar_odometry import InputError
from radar_odometry.cli.main import main
from radar_odometry.core.geometry import se2, wrap, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.score import score
from radar_odometry.io.formats.trajectory_files import read_trajectory, write_tum
from radar_odometry.io.truth_checks import check_truth

COUNT = 120
SECONDS = 0.25 * np.arange(COUNT)
TIMES = 1.7e9 + SECONDS
STAMPS_NS = 17 * 10**17 + 250_000_000 * np.arange(COUNT)
SPEED = np.clip(SECONDS - 2, 0, 9) * (1 + 0.2 * np.sin(SECONDS / 2))  # It starts from rest.
YAW = 0.4 + np.cumsum(0.005 * SPEED * np.sin(SECONDS / 3))
ZERO = np.zeros(COUNT)


def drive(speed=SPEED, course=YAW, yaw=YAW):
    steps = 0.25 * speed * np.exp(1j * course)
    places = np.cumsum(steps) - steps / 2
    return Trajectory(STAMPS_NS, se2(places.real, places.imag, yaw))


TRUTH = drive()
DRIFTED = YAW + 2e-4 * SECONDS
ESTIMATE = drive(1.008 * SPEED, DRIFTED, DRIFTED)
CLEAN = score(ESTIMATE, TRUTH).figures
X, Y, _ = xy_yaw(TRUTH.poses).T
# At 45° north, a degree of latitude is 111,132 m and one of longitude 78,847 m.
LAT = 45 + Y / 111_132
LON = 7 + X / 78_847
SIN = np.sin(YAW / 2)
COS = np.cos(YAW / 2)
COMPASS = (90 - np.degrees(YAW)) % 360
R_BODY_CAMERA = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
IN_CAMERA = R_BODY_CAMERA.T @ Rotation.from_euler("z", YAW[:, None]).as_matrix() @ R_BODY_CAMERA
IN_OPENGL = IN_CAMERA * np.outer([1, -1, -1], [1, -1, -1])
# The axes east, north and up, and the Earth-centred position, at 45° north and 7° east.
ENU = Rotation.from_euler("ZX", [90 + 7, 90 - 45], degrees=True)
ECEF = ENU.apply(np.c_[X, Y, ZERO]) + np.array([4_483_918, 550_556, 4_487_348])
TILTED = Rotation.from_euler("ZYX", np.c_[YAW, 0.05 * np.sin(SECONDS), 0.03 * np.cos(SECONDS)])


def table(header, *columns, times=TIMES, rows=slice(0), cells=""):
    """A CSV file's text, in which `rows` have `cells` after their time."""
    values = [",".join(f"{value:.9f}" for value in row) for row in np.column_stack(columns)]
    values[rows] = [cells] * len(values[rows])
    lines = [f"{time},{row}" for time, row in zip(times, values, strict=True)]
    return "\n".join([header, *lines])


def read(tmp_path, text):
    (tmp_path / "truth.csv").write_text(text)
    return read_trajectory(tmp_path / "truth.csv")


def assert_clean(scored, words=""):
    assert scored.figures["ate_m"] == pytest.approx(CLEAN["ate_m"], rel=0.05)
    assert words in " ".join(scored.notes)


TUM = table("", X, Y, ZERO, ZERO, ZERO, SIN, COS)
POSES = {
    "yaw in degrees": (table("time,x,y,yaw", X, Y, np.degrees(YAW)), "as degrees"),
    "clockwise yaw": (table("t,x,y,theta", X, Y, -YAW), "clockwise from the x axis"),
    "compass as yaw": (table("t,x,y,yaw", X, Y, np.radians(COMPASS)), "clockwise from north"),
    "compass": (table("t,Easting,Northing,Heading (°)", X, Y, COMPASS), "clockwise from north"),
    "INS": (table("t,lat,lon,heading_deg", LAT, LON, COMPASS), "clockwise from north"),
    "degrees as x and y": (table("t,x,y,yaw", LON, LAT, YAW), "longitude and latitude"),
    "w first": (table("", X, Y, ZERO, COS, ZERO, ZERO, SIN), "qw qx qy qz"),
    "w first, tilted": (table("", X, Y, ZERO, np.roll(TILTED.as_quat(), 1, 1)), "qw qx qy qz"),
    "w first, z down": (table("", X, Y, ZERO, ZERO, COS, SIN, ZERO), "qw qx qy qz"),
    "inverse rotations": (table("", X, Y, ZERO, ZERO, ZERO, -SIN, COS), "clockwise"),
    "camera": (table("", -Y, ZERO, X, Rotation.from_matrix(IN_CAMERA).as_quat()), "camera"),
    "OpenGL": (table("", -Y, ZERO, -X, Rotation.from_matrix(IN_OPENGL).as_quat()), "y up"),
    "ECEF": (table("", ECEF, (ENU * TILTED).as_quat()), "ECEF"),
    "ECEF, local rotations": (table("", ECEF, TILTED.as_quat()), "ECEF"),
    "kilometres": (table("t,x [km],y [km],yaw", X / 1e3, Y / 1e3, YAW), "in km"),
    "centimetres": (table("t,x,y,yaw", 100 * X, 100 * Y, YAW), "centimetres"),
    "millimetres": (table("", 1e3 * X, 1e3 * Y, ZERO, ZERO, ZERO, SIN, COS), "millimetres"),
    "feet": (table("t,x [ft],y [ft],yaw", X / 0.3048, Y / 0.3048, YAW), "in ft"),
    "a lost pose": (table("t,x,y,yaw", X, Y, YAW, rows=slice(60, 61), cells="nan,nan,nan"), "62"),
    "a remark": (
        table("t,x,y,yaw,note", X, Y, YAW)
        .replace("\n", ',"12 sats,\ngood fix"\n')
        .replace(',"12 sats,\ngood fix"', "", 1),
        "",
    ),
    "each row in one cell": (
        "\n".join(f'"{row}",' for row in TUM.replace(",", " ").splitlines()[1:]),
        "",
    ),
    "rostopic": (
        table(
            "%time,field.header.seq,"
            + ",".join(f"field.pose.position.{axis}" for axis in "xyz")
            + "".join(f",field.pose.orientation.{axis}" for axis in "wxyz"),
            *(ZERO, X, Y, ZERO, COS, ZERO, ZERO, SIN),
        ),
        "",
    ),
}


@pytest.mark.parametrize("name", POSES)
def test_poses_in_any_convention_get_the_clean_drift_and_a_note(tmp_path, name):
    text, words = POSES[name]
    scored = score(ESTIMATE, read(tmp_path, text), time_offset_s=0.0)
    assert_clean(scored, words)
    assert scored.figures["drift_percent"] == pytest.approx(CLEAN["drift_percent"], rel=0.02)


DATES = np.datetime_as_string(STAMPS_NS.astype("datetime64[ns]"), "ms", "UTC")
HELD = np.r_[:60, [59] * 30, 90:COUNT]
NO_FIX = np.arange(COUNT) < 3
TRACKS = {
    "short names": (table("time,lat,long", LAT, LON), ""),
    "long names": (table("Time (s),GPS Lng [deg],GPS Lat [deg]", LON, LAT), ""),
    "other names": (table("Zeit,Breite,Länge", LAT, LON), "latitude and longitude"),
    "no header": (table("", LAT, LON, ZERO + 300, SPEED), "latitude and longitude"),
    "radians": (table("t,lat,lon", np.radians(LAT), np.radians(LON)), "as radians"),
    "far east": (table("", LON + 132, LAT), "longitude and latitude"),
    "degrees as x and y": (table("t,x,y", LON, LAT), "longitude and latitude"),
    "dates": (table("time,lat,lon", LAT, LON, times=DATES), ""),
    "status": (table("t,lat,lon,status", LAT + 1e-4 * NO_FIX, LON, -1 * NO_FIX), "marked"),
    "identity": (table("", X, Y, ZERO, ZERO, ZERO, ZERO, ZERO + 1), "never change"),
    "an empty yaw column": (table("t,x,y,yaw", X, Y, np.nan * YAW), ""),
    "zero quaternions": (table("", X, Y, ZERO, ZERO, ZERO, ZERO, ZERO), "never change"),
    "yaw in hundredths": (table("t,x,y,yaw", X, Y, 100 * COMPASS), "only its positions"),
    "UTM zeros": (table("t,x,y", X + 6e5, Y + 5e6, rows=slice(3), cells="0,0"), "line 2"),
    "ECEF": (table("t,ecef_x,ecef_y,ecef_z", ECEF, rows=slice(3), cells="0,0,0"), "ECEF"),
    "camera": (table("", -Y, ZERO, X), "camera"),
    "an angle for z": (table("", X, Y, 10 * COMPASS), ""),
    "UTM as long as the Earth's radius": (table("t,x,y,z", X + 5e5, Y + 6.35e6, ZERO + 90), ""),
    "a glitch": (table("t,lat,lon", LAT, LON, rows=slice(70, 71), cells="45.01,7"), "line 72"),
}


@pytest.mark.parametrize("name", TRACKS)
def test_positions_in_any_convention_get_the_clean_ate_alone(tmp_path, name):
    text, words = TRACKS[name]
    scored = score(ESTIMATE, read(tmp_path, text), time_offset_s=0.0)
    assert_clean(scored, words)
    assert "drift_percent" not in scored.figures


@pytest.mark.parametrize("header", ["time,latitude,longitude", ""], ids=["header", "none"])
@pytest.mark.parametrize(
    "cells",
    ["0,0", "-999,-999", "91,181", "-1,-1", "1e30,1e30", ",", "NaN,NaN", "#DIV/0!,#N/A", "45,null"],
)
def test_any_mark_of_no_fix_is_left_out_and_counted(tmp_path, header, cells):
    for rows in (slice(70), slice(50, 57)):
        track = read(tmp_path, table(header, LAT, LON, rows=rows, cells=cells))
        kept = np.delete(np.arange(COUNT), rows)
        assert np.array_equal(track.stamps_ns, STAMPS_NS[kept])
        expected = np.c_[X[kept] - X[kept[0]], Y[kept] - Y[kept[0]]]
        assert_allclose(track.poses[:, :2, 2], expected, atol=0.02)
        assert f"{COUNT - len(kept)} of {COUNT}" in " ".join(track.notes)


def test_a_fix_that_is_held_through_an_outage_is_left_out(tmp_path):
    track = read(tmp_path, table("t,lat,lon", LAT[HELD], LON[HELD]))
    assert np.array_equal(track.stamps_ns, STAMPS_NS[np.unique(HELD)])


@pytest.mark.parametrize(
    ("text", "estimate", "remedy"),
    [
        (table("t,x,y,yaw", X / 1e3, Y / 1e3, YAW), ESTIMATE, "with their unit"),
        (table("t,x,y,yaw", 100 * X / 15, 100 * Y / 15, YAW), drive(SPEED / 15), "with their unit"),
        (table("", LON, LAT), ESTIMATE, "time,longitude,latitude"),
    ],
    ids=["kilometres", "a slow robot's centimetres", "longitude first"],
)
def test_what_a_file_leaves_open_is_named_with_its_remedy(tmp_path, text, estimate, remedy):
    with pytest.raises(InputError, match=remedy):
        score(estimate, read(tmp_path, text))


def test_an_estimate_that_is_stuck_does_not_shrink_the_truth():
    truth = check_truth(drive(3 * SPEED))
    stuck = drive(0.03 * SPEED, course=40 * YAW)
    assert score(stuck, truth).figures["ate_m"] > 100


MOTIONS = {
    "reversing": drive(SPEED * np.sign(np.cos(SECONDS / 4))),
    "mounted sideways": drive(yaw=YAW + np.pi / 2),
    "mounted backwards": drive(yaw=YAW + np.pi),
    "mounted askew on a straight road": drive(course=ZERO + 1, yaw=ZERO + 0.4),
    "spinning as it goes": drive(yaw=0.8 * SECONDS),
    "sliding sideways": drive(course=YAW + np.sin(SECONDS / 2)),
    "turning on the spot": drive(ZERO, yaw=0.3 * SECONDS),
    "standing": drive(ZERO, yaw=ZERO),
}


@pytest.mark.parametrize("name", MOTIONS)
def test_unusual_motion_is_not_repaired(tmp_path, name):
    motion = MOTIONS[name]
    write_tum(tmp_path / "truth.tum", motion)
    x, y, yaw = xy_yaw(motion.poses).T
    as_csv = read(tmp_path, table("t,x,y,yaw", x, y, wrap(yaw)))
    for truth in (read_trajectory(tmp_path / "truth.tum"), as_csv):
        assert truth.has_headings and not truth.notes
        assert_allclose(truth.poses, motion.poses, atol=1e-5)
        assert score(motion, truth, time_offset_s=0.0).figures["rpe_m"] < 1e-5


def test_the_jitter_of_a_standing_vehicle_is_not_taken_for_degrees(tmp_path):
    x, y = np.random.default_rng(0).normal([20, 30], 1e-4, (COUNT, 2)).T
    for text in (table("t,x,y", x, y), table("t,x,y,yaw", x, y, 1 + 1e-6 * SECONDS)):
        truth = read(tmp_path, text)
        assert not truth.notes
        assert score(drive(ZERO, yaw=ZERO), truth).figures["ate_m"] < 1e-3


def test_an_estimate_without_headings_gets_the_ate_alone():
    scored = score(drive(1.008 * SPEED, DRIFTED, ZERO), TRUTH)
    assert_clean(scored, "estimate's headings never change")
    assert "drift_percent" not in scored.figures


def test_a_truth_from_any_reader_is_repaired_once():
    poses = se2(100 * X + 6e7, 100 * Y, np.radians(COMPASS))
    poses[:5] = np.eye(3)
    once = check_truth(Trajectory(STAMPS_NS, poses))
    twice = check_truth(once)
    assert_allclose(once.poses, se2(X + 6e5, Y, YAW)[5:], atol=1e-6)
    assert twice.notes == once.notes and np.array_equal(twice.poses, once.poses)


def test_a_gps_with_a_compass_has_its_clock_found_and_needs_no_mount(tmp_path):
    truth = read(tmp_path, table("t,lat,lon,heading", LAT, LON, COMPASS, times=TIMES + 2))
    scored = score(drive(yaw=YAW + np.pi), truth)
    assert scored.time_offset_s == pytest.approx(2, abs=0.01) and scored.figures["ate_m"] < 0.05
    assert "180° from" in " ".join(scored.notes)


def test_a_mirror_image_is_named_against_a_gps_on_another_clock():
    gps = replace(TRUTH, stamps_ns=STAMPS_NS + 6 * 10**9, has_headings=False)
    with pytest.raises(InputError, match=r"source\.clockwise.*source\.z_down"):
        score(drive(course=-YAW, yaw=-YAW), gps)


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (drive(1.05 * SPEED), "too long by one factor: its distances are 1.05 times"),
        (drive(SPEED / 4), "too short by one factor: its distances are 0.25 times"),
        (drive(yaw=YAW + np.radians(3)), "constant 3° from"),
    ],
)
def test_a_constant_scale_or_angle_points_to_calibrate(estimate, words):
    notes = [note for note in score(estimate, TRUTH).notes if "radar-odometry calibrate" in note]
    assert len(notes) == 1 and words in notes[0]


def test_a_truth_of_quite_another_size_is_not_scored_in_silence(tmp_path):
    notes = " ".join(score(ESTIMATE, read(tmp_path, table("", ZERO + 400, LAT, LON))).notes)
    assert "one is misread" in notes and "range_resolution" not in notes


def test_a_wild_time_is_named_by_its_line(tmp_path):
    times = np.where(np.arange(COUNT) == 60, 3e12, TIMES)
    with pytest.raises(InputError, match="line 62: its time"):
        read(tmp_path, table("t,x,y", X, Y, times=times))


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        main([str(argument) for argument in arguments])
    return end.value.code, *capsys.readouterr()


@pytest.mark.parametrize(("row", "x"), [(0, 3e12), (60, 3e12), (60, -4000), (COUNT - 1, 1e6)])
def test_a_wild_position_is_named_by_its_line(tmp_path, capsys, row, x):
    poses = TRUTH.poses.copy()
    poses[row, 0, 2] = x
    write_tum(wild := tmp_path / "wild.tum", replace(TRUTH, poses=poses))
    write_tum(good := tmp_path / "good.tum", TRUTH)
    for arguments in (["eval", good, wild], ["simulate", tmp_path / "out", "--route", wild]):
        code, _, errors = command(capsys, *arguments)
        assert code == 1 and f"wild.tum, line {row + 1}:" in errors and errors.count("\n") == 1
    # Odometry can jump, and is then scored for it.
    assert command(capsys, "eval", wild, good)[0] == (x == 3e12)


def test_eval_reads_kitti_files_in_a_cameras_frame_and_says_so(tmp_path, capsys):
    for name, trajectory in (("estimate", ESTIMATE), ("truth", TRUTH)):
        x, y, yaw = xy_yaw(trajectory.poses).T
        rotations = Rotation.from_euler("y", -yaw[:, None]).as_matrix()
        matrices = np.concatenate([rotations, np.c_[-y, ZERO, x][..., None]], axis=2)
        np.savetxt(tmp_path / name, matrices.reshape(-1, 12))
    output = command(capsys, "eval", tmp_path / "estimate", tmp_path / "truth", "--json")[1]
    figures = json.loads(output)
    assert {key: figures[key] for key in CLEAN} == pytest.approx(CLEAN)
    assert "camera's frame" in figures["notes"][0]


def test_a_shift_that_gains_next_to_nothing_is_not_applied():
    wander = 2 * np.exp(0.9j * SECONDS)
    gps = Trajectory(STAMPS_NS, se2(X + wander.real, Y + wander.imag, 0.0), has_headings=False)
    assert not any("stands out" in note for note in score(ESTIMATE, gps).notes)
    assert score(ESTIMATE, gps).figures == score(ESTIMATE, gps, time_offset_s=0.0).figures
