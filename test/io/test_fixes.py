import numpy as np
import pytest
import recordings as r
from bags import Recorder
from numpy.testing import assert_allclose

from radar_odometry import InputError, open_sequence
from radar_odometry.core.geometry import se2
from radar_odometry.io.formats.fixes import read_fixes
from radar_odometry.io.frames import spatial


@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,longitude\n1700000000,55.5,-3.25\n1700000001,0,0\n1700000002,55.6,-3.5\n",
        "lon;lat;status;time\n-3.25;55.5;0;1700000000\n9;9;-1;1700000001\n-3.5;55.6;0;1700000002\n",
        "1700000000000000000,55.5,-3.25,80,1,0\n1700000002000000000,55.6,-3.5,80,1,0\n",
        "time,lat,N/S,lon,E/W\n1700000000,55.5,N,3.25,W\n1700000002,55.6,N,-3.5,W\n",
        "Date;Time;Lat;Lon\n2023-11-14;22:13:20;55,5;-3,25\n2023-11-14;22:13:22;55,6;-3,5\n",
        "date time lat lon\n2023/11/14 22:13:20 55.5 -3.25\n2023/11/14 22:13:22 55.6 -3.5\n",
        "GPSTime,latitude,longitude\n1700000000,0.9686577349,-0.0567232007\n"
        "1700000002,0.9704030641,-0.0610865238\n",
    ],
)
def test_files_of_fixes_are_read_in_their_usual_forms(tmp_path, text):
    (tmp_path / "gps.csv").write_text(text)
    fixes = read_fixes(tmp_path / "gps.csv")
    assert fixes.stamps_ns.tolist() == [1700000000 * 10**9, 1700000002 * 10**9]
    assert_allclose(fixes.degrees, [[55.5, -3.25], [55.6, -3.5]], atol=1e-7)


def test_a_date_with_the_day_first_is_refused_with_a_remedy(tmp_path):
    (tmp_path / "gps.csv").write_text("date,time,lat,lon\n01/02/2023,22:13:20,55.5,-3.25\n")
    with pytest.raises(InputError, match="as 2024-01-31"):
        read_fixes(tmp_path / "gps.csv")


def test_a_file_without_degrees_is_refused(tmp_path):
    (tmp_path / "gps.csv").write_text("time,east,north\n1,5,6\n2,6,7\n")
    with pytest.raises(InputError, match="latitude and longitude"):
        read_fixes(tmp_path / "gps.csv")


def test_a_folders_fixes_stay_with_scans_whose_names_start_at_zero(tmp_path):
    scans = r.write_bare(tmp_path, lambda scan: scan.power, lambda k, _: f"{k / 4:.6f}")
    r.save(scans / "gps.csv", "time,lat,lon\n0.0,55.5,-3.25\n0.25,55.6,-3.5\n")
    sequence = open_sequence(scans, {"sensor": "oxford"})
    assert sequence.gnss().stamps_ns.tolist() == [scan.stamp_ns for scan in sequence][:2]


def test_a_bag_gives_its_fixes_with_their_sigmas_and_the_antennas_place(tmp_path):
    recorder = Recorder().add_images("/radar")
    types = recorder.types.types
    for second, status in ((1, 0), (2, -1), (3, 2)):
        fix = types["sensor_msgs/msg/NavSatFix"](
            recorder.build.header(second * 10**9, "gps"),
            types["sensor_msgs/msg/NavSatStatus"](status, 1),
            55.0 + second,
            -3.0,
            80.0,
            np.diag([4.0, 4.0, 9.0]).ravel(),
            2,
        )
        recorder.add("/ublox/fix", second * 10**9, fix)
    for child, pose in (("b_scan_image", se2(1.0, 0.0, np.pi / 2)), ("gps", se2(-1.0, 0.0, 0.0))):
        link = recorder.build.transforms(1, "base_link", child, spatial(pose))
        recorder.add("/tf_static", 1, link)
    sequence = open_sequence(recorder.save(tmp_path), {"sensor": "oxford"})
    fixes = sequence.gnss()
    assert fixes.degrees.tolist() == [[56.0, -3.0], [58.0, -3.0]]
    assert fixes.sigmas.tolist() == [2.0, 2.0]
    assert_allclose(fixes.antenna, [0.0, 2.0], atol=1e-9)
    with pytest.raises(InputError, match="one of these topics: /ublox/fix"):
        sequence.gnss("/gps/fix")
