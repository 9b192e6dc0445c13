import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import boreas_truth
from requirements import require

from radar_odometry import InputError
from radar_odometry.core.geometry import se2, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.formats.tracks import east_north
from radar_odometry.io.formats.trajectory_files import read_trajectory, tum_line, write_tum

K = np.arange(6)
PATH = Trajectory(1_600_000_000_123_456_000 + 250_000_000 * K, se2(2.5 * K, 0.1 * K**2, 0.07 * K))
TUM = "".join(map(tum_line, PATH.stamps_ns, PATH.poses))


def semicolons(text):
    return text.replace(",", ";").replace(" ", ";").replace(".", ",")


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "semicolons and decimal commas": lambda text: semicolons(text).encode(),
    "tabs and decimal commas": lambda text: semicolons(text).replace(";", "\t").encode(),
    "quoted cells": lambda text: "".join(
        '"' + semicolons(line).replace(";", '","') + '"\n' for line in text.splitlines()
    ).encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n ;;;\n").encode(),
    "a title in a code page": lambda text: f"Fahrt 2, Köln, Mai 2020\n{text}".encode("cp1252"),
    "a spacer column": lambda text: "".join(
        semicolons(line).replace(";", ";;", 1) for line in text.splitlines(True)
    ).encode(),
    "capitals": lambda text: text.upper().encode(),
    "a repeated row": lambda text: (text + text.splitlines()[-1]).encode(),
}


def read(tmp_path, content):
    path = tmp_path / "poses.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trajectory(path)


@pytest.mark.parametrize("text", [TUM, boreas_truth(PATH)], ids=["tum", "boreas"])
@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, way):
    trajectory = read(tmp_path, SAVED_AS[way](text))
    assert np.array_equal(trajectory.stamps_ns, PATH.stamps_ns)
    assert_allclose(
        xy_yaw(trajectory.poses) - xy_yaw(trajectory.poses[0]), xy_yaw(PATH.poses), atol=1e-6
    )


def test_oxford_steps_are_chained_and_turned_upright(tmp_path):
    text = (
        "source_timestamp,destination_timestamp,x,y,z,roll,pitch,yaw\n"
        f"1547131014250000,1547131014000000,2,0,0,0,0,{np.pi / 2}\n"
        "1547131014500000,1547131014250000,3,1,0,0,0,0\n"
    )
    expected = [[0, 0, 0], [2, 0, -np.pi / 2], [1, -3, -np.pi / 2]]
    assert_allclose(xy_yaw(read(tmp_path, text).poses), expected, atol=1e-12)
    with pytest.raises(InputError, match="a row is missing"):
        read(tmp_path, text + "1547131015000000,1547131014750000,3,1,0,0,0,0\n")


def test_kitti_has_no_times_and_a_track_has_no_headings(tmp_path):
    kitti = read(tmp_path, "1 0 0 0 0 1 0 0 0 0 1 0\n0 -1 0 5 1 0 0 7 0 0 1 0\n")
    assert not kitti.has_times
    assert_allclose(xy_yaw(kitti.poses[1]), [5, 7, np.pi / 2])
    track = read(tmp_path, "timestamp,utm_northing,utm_easting\ns,m,m\n10,500,20\n11,510,20\n")
    assert not track.has_headings
    assert_allclose(xy_yaw(track.poses), [[20, 500, np.pi / 2], [20, 510, np.pi / 2]])


def test_degrees_become_the_metres_of_wgs84():
    # At 45° north, a degree of latitude is 111,132 m and one of longitude 78,847 m.
    metres = east_north(np.array([[45, 7], [45.001, 7], [45, 7.001]]))
    assert_allclose(metres, [[0, 0], [0, 111.132], [78.847, 0]], atol=0.002)


def test_tum_times_in_another_unit_are_converted_with_a_note(tmp_path):
    trajectory = read(tmp_path, "".join(line.replace(".", "", 1) for line in TUM.splitlines(True)))
    assert np.array_equal(trajectory.stamps_ns, PATH.stamps_ns)
    assert "in nanoseconds" in trajectory.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows of numbers"),
        (TUM + "1600000009.0 1 2\n", "line 7: it has 3 values"),
        (TUM.replace("2.500000", "2.5o"), "line 2: column 2 holds '2.5o'"),
        (TUM.replace("2.500000", "2e300"), "line 2: .* too large"),
        (TUM.replace("2.500000", "2e-" + "9" * 20), "line 2: .* not a number"),
        ("source_timestamp,destination_timestamp,x,y,yaw\n1,2,3,0,0\n", "must be later"),
        ("t,lat,lon\n1,4848000,623000\n", "poses.txt: latitude and longitude must be in degrees"),
        ("1 2 3 4 5\n2 3 4 5 6\n", "5 columns in no known"),
        ("1 0 0 0 0 0 0 3\n", "unit quaternion"),
        ("1 0 0 0 0.7071 0 0 0.7071\n", "not vertical"),
        ("t;x;y\n1;1.234,5;2\n", "line 2"),
        ("1.54713E+15,1,2\n1.54713E+15,2,3\n1.54713E+15,3,4\n", "spreadsheet"),
    ],
)
def test_a_file_that_cannot_be_trusted_names_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_evo_reads_our_trajectories(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import.
    write_tum(tmp_path / "poses.tum", PATH)
    theirs = require("evo.tools.file_interface").read_tum_trajectory_file(tmp_path / "poses.tum")
    assert theirs.check()[0]
    assert_allclose(theirs.timestamps, PATH.stamps_ns / 1e9, rtol=0, atol=1e-6)
    assert_allclose(np.array(theirs.poses_se3)[:, :2, [0, 1, 3]], PATH.poses[:, :2], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "first", "step", "first_ns"),
    [
        ("time [ms]", 0, 250, 0),
        ("time_us", 500_000, 250_000, 500_000_000),
        ("time [µs]", 0, 250_000, 0),
        ("time [ns]", 1_600_000_000, 0.25, 1_600_000_000 * 10**9),
        ("time [s]", 500_000_000_000, 250, 500_000_000 * 10**9),
    ],
)
def test_the_header_gives_the_unit_of_all_but_unix_times(tmp_path, name, first, step, first_ns):
    rows = "".join(f"{first + step * k},{2.5 * k},{0.1 * k * k}\n" for k in range(6))
    (tmp_path / "truth.csv").write_text(f"{name},x,y\n{rows}")
    stamps_ns = read_trajectory(tmp_path / "truth.csv").stamps_ns
    assert np.array_equal(stamps_ns, first_ns + 250_000_000 * K)
