"""One simulated drive gives one trajectory, however it was stored."""

import numpy as np
import pytest
import recordings as r
from bags import Recorder
from driver_messages import RAY_LAYOUTS
from numpy.testing import assert_allclose
from rosbags.rosbag2 import Reader

from radar_odometry import InputError, open_sequence
from radar_odometry.io.bags.bag_writer import write_bag

OXFORD = {"sensor": "oxford"}
BARE = OXFORD | r.BARE_AZIMUTH


def converted(folder):
    sequence = open_sequence(r.write_oxford(folder / "source"))
    write_bag(folder / "bag", sequence, sequence.with_gyro())
    return folder / "bag"


def test_a_converted_bag_gives_subscribers_time_to_connect_before_its_first_scan(tmp_path):
    with Reader(converted(tmp_path)) as bag:
        starts = {}
        for connection, time_ns, _ in bag.messages():
            starts.setdefault(connection.topic, (time_ns - bag.start_time) * 1e-9)
    # Over 2 s, a bag that loops would be reported as a silent radar.
    assert starts["/radar/info"] < 0.01 and 1.5 < starts["/radar/scan"] < 2.0


def fft_bag(storage, layout, configuration=None, **values):
    def write(folder):
        recorder = Recorder(storage).add_rays(layout, **values)
        recorder.add_configuration(configuration or RAY_LAYOUTS[layout], **values)
        return recorder.save(folder)

    return write


def b_scan_bag(storage, roll=0, dropped=()):
    def write(folder):
        recorder = Recorder(storage).add_b_scans(roll=roll, dropped=dropped)
        return recorder.add_configuration("Configuration", azimuth_offset=roll).save(folder)

    return write


# These carry each ray's time and angle, and the sensor's exact settings.
COMPLETE = {
    "oxford": (lambda p: r.write_oxford(p / "drive"), {}),
    "boreas": (r.write_boreas, OXFORD),
    "mulran in oxford form": (lambda p: r.write_mulran(p, oxford_form=True), OXFORD),
    "metadata in rows": (lambda p: r.write_bare(p, r.with_metadata, lambda k, _: k), OXFORD),
    "metadata in columns": (lambda p: r.write_bare(p, lambda s: r.with_metadata(s).T), OXFORD),
    "converted": (converted, {}),
    "b-scan in mcap": (b_scan_bag("mcap"), {}),
    "b-scan rolled, without definitions": (b_scan_bag("humble", roll=37), {}),
    "fft in sqlite": (fft_bag("sqlite3", "Ray"), {}),
    "fft of calibrated bytes": (fft_bag("humble", "ByteRay", "CalibratedByteConfiguration"), {}),
}
APPROXIMATE = {
    "mulran": (lambda p: r.write_mulran(p, oxford_form=False), BARE),
    "radiate": (r.write_radiate, BARE),
    "rays in rows": (lambda p: r.write_bare(p, lambda s: s.power), BARE),
    "rays in columns, numbered": (
        lambda p: r.write_bare(p, lambda s: s.power.T, lambda k, _: f"scan{k + 7}"),
        BARE,
    ),
    "b-scan image": (lambda p: Recorder().add_images("/radar_data/b_scan_image").save(p), BARE),
    "ros 1": (lambda p: Recorder("ros1").add_images("/Navtech/Polar", True).save(p), BARE),
    "b-scan with dropped rays": (b_scan_bag("mcap", dropped=(0, 90, 91, 399)), {}),
    "fft of bytes": (fft_bag("mcap", "ByteRay"), {}),
    "fft without headers or definitions": (fft_bag("humble", "HeaderlessRay"), {}),
    "fft of 16000 counts": (fft_bag("mcap", "Ray", encoder_size=16000), {}),
    "fft without configuration": (
        lambda p: Recorder().add_rays("Ray", encoder_size=16000).save(p),
        {"radar.range_resolution": 0.0438},
    ),
}


def test_the_reference_follows_the_truth():
    assert_allclose(r.reference_poses(), r.relative(r.drive().truth.poses), atol=0.3)


@pytest.mark.parametrize("form", COMPLETE | APPROXIMATE)
def test_every_form_gives_the_same_trajectory(form, tmp_path):
    write, settings = (COMPLETE | APPROXIMATE)[form]
    scans = list(open_sequence(write(tmp_path), settings))
    metres, degrees = (0.01, 0.02) if form in COMPLETE else (0.15, 0.3)

    errors = np.abs(r.poses_of(scans) - r.reference_poses())
    assert errors[:, :2].max() < metres
    assert np.degrees(errors[:, 2].max()) < degrees
    if "numbered" not in form:
        late_ns = np.array([scan.stamp_ns for scan in scans]) - r.drive().truth.stamps_ns
        assert np.abs(late_ns).max() <= (1000 if form in COMPLETE else 2_000_000)


@pytest.mark.parametrize(
    "write",
    [
        lambda p: r.write_oxford(p / "drive"),
        r.write_boreas,
        lambda p: r.write_boreas(p, unit_ns=1),
        lambda p: r.write_mulran(p, oxford_form=True),
        converted,
    ],
    ids=["oxford", "boreas", "boreas in nanoseconds", "mulran", "bag"],
)
def test_every_truth_is_the_radars_pose(write, tmp_path):
    expected = r.drive().truth
    poses = open_sequence(write(tmp_path)).truth.at(expected.stamps_ns)
    assert_allclose(r.relative(poses), r.relative(expected.poses), atol=1e-3)


def test_a_simulated_sequence_keeps_its_sensor_chirps_and_gyro(tmp_path):
    sequence = open_sequence(r.write_oxford(tmp_path / "drive", "boreas_road_trip"))
    for read, written in zip(sequence, r.scans("boreas_road_trip"), strict=True):
        assert (read.stamp_ns, read.sensor) == (written.stamp_ns, written.sensor)
        assert np.array_equal(read.power, written.power)
        assert np.array_equal(read.chirps, written.chirps)
        assert_allclose(read.azimuths, written.azimuths, atol=1e-12)
        assert_allclose(read.times, written.times, atol=1e-6)
    stamps_ns, rates = zip(*sequence.gyro(), strict=True)
    assert stamps_ns == tuple(stamp_ns for stamp_ns, _ in r.gyro("boreas_road_trip"))
    assert_allclose(rates, r.drive("boreas_road_trip").gyro()[1], atol=1e-8)


@pytest.mark.parametrize("fix", [",-3.3,120.5", "#DIV/0!,-3.3,120.5"])
def test_a_damaged_radiate_fix_is_not_read_from_other_cells(tmp_path, fix):
    root = r.write_radiate(tmp_path)
    r.save(root / "GPS_IMU_Twist.txt", "Frame: 000001 Time: 1574859771.7\n")
    r.save(root / "GPS_IMU_Twist" / "000001.txt", f"{fix}\n0.5,0,0\n")
    with pytest.raises(InputError, match=r"000001\.txt must start with a line of latitude"):
        _ = open_sequence(root).truth


def test_an_empty_boreas_calibration_is_not_taken_for_the_default(tmp_path):
    root = r.write_boreas(tmp_path)
    r.save(root / "calib" / "misc_calibrations.yaml", "radar_offset:\n")
    with pytest.raises(InputError, match=r"misc_calibrations\.yaml: radar_offset must be a number"):
        open_sequence(root)


def test_a_trajectory_among_the_scans_does_not_make_them_a_runs_pictures(tmp_path):
    scans = r.write_bare(tmp_path, lambda scan: scan.power)
    r.save(scans / "trajectory.tum", "1 0 0 0 0 0 0 1\n")
    assert len(open_sequence(scans, OXFORD)) == 6
    r.save(scans / "scans.csv", "stamp_ns\n")
    with pytest.raises(InputError, match="no radar scans"):
        open_sequence(scans, OXFORD)
