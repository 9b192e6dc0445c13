"""Wheel speeds from tables, Boreas's encoder and bags."""

import numpy as np
import pytest
import recordings as r

from radar_odometry import InputError, open_sequence
from radar_odometry.io.bags.bag_writer import write_bag
from radar_odometry.io.formats.wheel_speeds import read_wheel_csv, write_wheel_csv


def speeds_of(sequence):
    feed = sequence.wheel_feed()
    return np.array([reading for scan in sequence for reading in feed.until(scan)])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "T,10"),
        ("time,speed", "T,10"),
        ("Time;Speed [km/h];Gear", "T;36,0;3"),
        ("t,yaw_rate,velocity (m/s)", "T,0.1,10"),
        ("time,wheel_speed_mph", "T,22.369363"),
        ("%time,field.twist.linear.x,field.twist.linear.y", "T,10,0"),
    ],
)
def test_a_tables_speed_is_found_in_its_unit(tmp_path, header, row):
    path = r.save(tmp_path / "wheels.csv", f"{header}\n{row.replace('T', '1600000000')}\n")
    assert list(read_wheel_csv(path, print)) == [(16 * 10**17, pytest.approx(10))]


@pytest.mark.parametrize("header", ["time,left,right", "time,speed [rpm],gear", "time,speed,vx"])
def test_a_table_without_one_clear_speed_is_refused(tmp_path, header):
    path = r.save(tmp_path / "wheels.csv", f"{header}\n1600000000,1,2\n")
    with pytest.raises(InputError, match="named speed"):
        list(read_wheel_csv(path, print))


def test_boreass_encoder_is_read_across_its_wrap(tmp_path):
    root = r.write_boreas(tmp_path)
    seconds = np.arange(-0.2, 1.5, 0.01)
    counts = np.rint(2**24 - 5000 + seconds * 8 / (2 * np.pi * 0.34 / 4096)).astype(int) % 2**24
    start = r.scans()[0].stamp_ns * 1e-9
    rows = "".join(f"{start + s:.6f},{count}\n" for s, count in zip(seconds, counts, strict=True))
    r.save(root / "applanix" / "dmi.csv", "GPSTime,pulse_count\n" + rows)
    speeds = speeds_of(open_sequence(root))[:, 1]
    assert len(speeds) > 50 and speeds == pytest.approx(8, abs=0.05)


def test_a_converted_bag_holds_the_corrected_speeds(tmp_path):
    root = r.write_oxford(tmp_path / "drive")
    write_wheel_csv(root / "wheel_speed.csv", zip(*r.drive().wheel_speeds(), strict=True))
    settings = {"source.wheel_scale": -2.0}
    sequence = open_sequence(root, settings)
    write_bag(tmp_path / "bag", sequence, sequence.with_gyro())
    expected = speeds_of(open_sequence(root, settings))
    assert expected[:, 1].mean() == pytest.approx(-16, rel=0.05)
    assert np.allclose(speeds_of(open_sequence(tmp_path / "bag")), expected, rtol=1e-9)
    assert not len(speeds_of(open_sequence(tmp_path / "bag", {"source.wheels": "none"})))
