"""A gyro's CSV file, as people have them, and its readings beside the scans."""

import re

import numpy as np
import pytest
import recordings as r

from radar_odometry import InputError, open_sequence
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.io.formats.yaw_rates import read_gyro_csv

_STAMP = r"\bT\b"
STAMP_NS = 1_600_000_000_250_000_000
RATES, DEGREES, FORCE = "0.01,0.02,0.5", "0.6,1.1,28.64788976", "0.3,0.2,9.8"


def read(tmp_path, header, row, **options):
    path = r.save(tmp_path / "gyro.csv", f"{header}\n{re.sub(_STAMP, str(STAMP_NS), row)}\n")
    notes = []
    return list(read_gyro_csv(path, "z", note=notes.append, **options)), notes


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", f"T,{RATES}"),
        ("", f"T,{RATES},{FORCE}"),
        ("time,a,b,c", f"T,{RATES}"),
        ("t,ax,ay,az,gx,gy,gz", f"T,{FORCE},{RATES}"),
        ("Time,AccX,AccY,AccZ,GyroX,GyroY,GyroZ", f"T,{FORCE},{RATES}"),
        ("time,xacc,yacc,zacc,xgyro,ygyro,zgyro", f"T,{FORCE},{RATES}"),
        ("time,angvel_z,angvel_y,angvel_x", "T,0.5,0.02,0.01"),
        ("#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z", f"T,{RATES}"),
        ("%time,field.header.stamp,field.angular_velocity.z", "7,T,0.5"),
        ("sec,nanosec,wx,wy,wz", f"1600000000,250000000,{RATES}"),
        ("time,yaw,yaw_rate", "T,2.0,0.5"),
        ("time,wz", "T,0.5"),
        ("Unix time (ms),wz", "1600000000250,0.5"),
        ("time,wz", "2020-09-13T12:26:40.25Z,0.5"),
        ("time,wz,remark", 'T,0.5,"12 sats, good fix"'),
        ("time,remark,wz", 'T,"two\nlines",0.5'),
        ("time,wx [deg/s],wy [deg/s],wz [deg/s]", f"T,{DEGREES}"),
        ("Time (s),Gyroscope X (°/s),Gyroscope Y (°/s),Gyroscope Z (°/s)", f"T,{DEGREES}"),
        ("time,gyro_x_dps,gyro_y_dps,gyro_z_dps", f"T,{DEGREES}"),
        ("time,wx_deg_s,wy_deg_s,wz_deg_s", f"T,{DEGREES}"),
        ("time,wz [mrad/s]", "T,500"),
        ("time,gyro_z_mdps", "T,28647.88976"),
        ("time,wz [deg/h]", "T,103132.4031"),
        ("time,wz (rpm)", "T,4.774648293"),
        ("index,time,a,b,c", f"7,T,{RATES}"),
        ("z,y,x,time", "0.5,0.02,0.01,T"),
        ("sec,nanosec,a,b,c", f"1600000000,250000000,{RATES}"),
        ("Zeit,Gier [°],X [°/s],Y [°/s],Z [°/s]", f"T,90,{DEGREES}"),
    ],
)
def test_the_rate_and_its_unit_are_found_from_the_header(tmp_path, header, row):
    assert read(tmp_path, header, row) == ([(STAMP_NS, pytest.approx(0.5))], [])


def test_a_spreadsheets_error_below_the_header_costs_its_row_and_not_the_header(tmp_path):
    readings, (note,) = read(tmp_path, "time,wz,wy,wx", "#DIV/0!,1,2,3\nT,0.5,0,0")
    assert readings == [(STAMP_NS, 0.5)]
    assert "skipped" in note


@pytest.mark.parametrize(
    ("header", "force"), [("", FORCE), ("", "0.03,0.02,-1.0"), ("t,ax,ay,az,p,q,r", "0.1,0.1,0")]
)
def test_unnamed_rates_after_the_accelerations_are_read_with_a_note(tmp_path, header, force):
    readings, (note,) = read(tmp_path, header, f"T,{force},{RATES}")
    assert readings == [(STAMP_NS, 0.5)] and "columns 5 to 7" in note


@pytest.mark.parametrize("others", [FORCE, "0,0,0"])
def test_a_steady_bend_is_not_taken_for_gravity(tmp_path, others):
    assert read(tmp_path, "", f"T,0,0,1.05,{others}") == ([(STAMP_NS, 1.05)], [])


@pytest.mark.parametrize("header", ["time,roll,pitch,yaw", "time,qx,qy,qz"])
def test_a_header_of_orientations_gets_a_note(tmp_path, header):
    _, (note,) = read(tmp_path, header, f"T,{RATES}")
    assert "names an orientation" in note


def test_a_file_of_accelerations_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="has accelerations"):
        read(tmp_path, "time,acc_x,acc_y,acc_z", f"T,{FORCE}")


def test_a_rate_is_not_taken_for_the_time(tmp_path):
    with pytest.raises(InputError, match="no column of times"):
        read(tmp_path, "wx,wy,wz", RATES)


@pytest.mark.parametrize(("name", "unit_ns"), [("time [ms]", 10**6), ("t_us", 1000), ("t (ns)", 1)])
def test_times_since_the_start_are_in_the_unit_of_their_header(tmp_path, name, unit_ns):
    stamps_ns = [0, 10**7, 2 * 10**9, 3000 * 10**9]
    rows = "\n".join(f"{stamp_ns // unit_ns},0.5" for stamp_ns in stamps_ns)
    assert read(tmp_path, f"{name},wz", rows) == ([(stamp, 0.5) for stamp in stamps_ns], [])


def test_a_row_without_a_rate_is_skipped_with_a_note(tmp_path):
    readings, (note,) = read(tmp_path, "time,wx,wy,wz", f"T,{RATES}\nT,0,0,NaN")
    assert readings == [(STAMP_NS, 0.5)] and "skipped" in note


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    root = tmp_path_factory.mktemp("gyro") / "drive"
    write_sequence(root, r.scans()[:2], r.drive().truth)
    return root


def given(drive, tmp_path, readings, header="time,wz", **settings):
    """The readings that come with the scans, and the notes on the gyro."""
    rows = "".join(f"{stamp_ns},{rate}\n" for stamp_ns, rate in readings)
    settings |= {"gyro": str(r.save(tmp_path / "g.csv", f"{header}\n{rows}")), "gyro_axis": "z"}
    sequence = open_sequence(drive, {f"source.{key}": value for key, value in settings.items()})
    found = [reading for _, batch in sequence.with_gyro() for reading in batch]
    return found, [note for note in sequence.notes if "gyro" in note]


@pytest.mark.parametrize(
    ("header", "unit", "factor"),
    [
        ("time,wz", "deg/s", np.pi / 180),
        ("time,wz [deg/s]", "deg/s", np.pi / 180),
        ("time,wz [deg/s]", "rad/s", 1),
    ],
)
def test_the_units_setting_takes_the_place_of_the_header(drive, tmp_path, header, unit, factor):
    found, _ = given(drive, tmp_path, r.gyro(), header, gyro_unit=unit)
    assert found[0][1] == pytest.approx(factor * r.gyro()[0][1])


def test_a_log_that_ends_before_the_scans_is_named_with_the_offset_that_mends_it(drive, tmp_path):
    early = [(stamp_ns - 3600 * 10**9, rate) for stamp_ns, rate in r.gyro()]
    found, (note,) = given(drive, tmp_path, early)
    assert found == [] and "source.gyro_time_offset to about -3600." in note
    assert given(drive, tmp_path, early, gyro_time_offset=-3600) == given(drive, tmp_path, r.gyro())


@pytest.mark.parametrize("seconds", [-3600, 3600])
def test_a_stray_stamp_costs_only_its_own_reading(drive, tmp_path, seconds):
    readings = r.gyro()
    expected, _ = given(drive, tmp_path, readings)
    readings.insert(20, (readings[20][0] + seconds * 10**9, 0.0))
    found, (note,) = given(drive, tmp_path, readings)
    assert found == expected and "out of order" in note
