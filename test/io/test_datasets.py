"""Each dataset's truth, mount and gyro, read with no settings."""

import json
import shutil

import numpy as np
import pytest
import recordings as r
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from radar_odometry import InputError, open_sequence
from radar_odometry.cli.info import info
from radar_odometry.core.geometry import se2, wrap
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.bags.bag_writer import write_bag
from radar_odometry.io.datasets.lever_arm import move_to_radar
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.io.frames import se3
from radar_odometry.io.recognition import find_recordings

WRITERS = {"OORD": r.write_oord, "FoMo": r.write_fomo, "HeRCULES": r.write_hercules}
STAMP_US = 1_700_000_000_000_000
NOISE = np.random.default_rng(0).integers(0, 255, (400, 32), dtype=np.uint8)


@pytest.fixture(scope="module")
def roots(tmp_path_factory):
    parent = tmp_path_factory.mktemp("datasets")
    return {kind: write(parent) for kind, write in WRITERS.items()}


def one_scan(root, images):
    r.save(root / images / f"{STAMP_US}.png", NOISE)
    return root


def assert_true_gyro(sequence):
    found, expected = np.array(list(sequence.gyro())), np.array(r.gyro())
    assert_allclose(found[:, 0], expected[:, 0], rtol=0, atol=1000)
    assert_allclose(found[:, 1], expected[:, 1], atol=1e-9)


@pytest.mark.parametrize("kind", WRITERS)
def test_the_scans_are_in_the_vehicles_frame_and_at_their_times(roots, kind):
    sequence = open_sequence(roots[kind])
    assert (sequence.kind, sequence.sensor.range_resolution) == (kind, 0.0438)
    for found, scan in zip(sequence, r.scans(), strict=True):
        assert np.array_equal(found.power, scan.power)
        assert np.degrees(np.abs(wrap(found.azimuths - scan.azimuths))).max() < 0.9
        assert abs(found.stamp_ns - scan.stamp_ns) < 2_000_000


@pytest.mark.parametrize("kind", WRITERS)
def test_the_truth_is_moved_to_the_radar(roots, kind):
    truth, expected = open_sequence(roots[kind]).truth, r.drive().truth
    origin = 0 if kind == "HeRCULES" else r.MAP_ORIGIN
    positions = truth.at(expected.stamps_ns)[:, :2, 2] - origin
    assert_allclose(positions, expected.poses[:, :2, 2], atol=0.03)
    assert truth.has_headings == (kind == "HeRCULES")


def test_a_sequence_opens_from_its_scans_and_its_cameras_are_no_recordings(roots):
    r.save(roots["FoMo"] / "zedx_left" / f"{STAMP_US}.png", NOISE)
    assert set(find_recordings(roots["FoMo"].parent)) == set(roots.values())
    for kind, root in roots.items():
        scan = open_sequence(root).files[0][1]
        for path in (scan, scan.parent):
            assert open_sequence(path).kind == kind


@pytest.mark.parametrize("images", ["navtech", "radar/navtech"])
def test_a_folder_named_for_the_radars_maker_is_no_dataset(tmp_path, images):
    r.save(one_scan(tmp_path, images) / "gt.txt", "1 0 0 0 0 0 0 1\n")
    with pytest.raises(InputError, match=r"radar\.range_resolution"):
        open_sequence(tmp_path)


def test_fomo_converts_to_a_bag_whose_mount_fits_its_turned_scans(roots, tmp_path):
    sequence = open_sequence(roots["FoMo"])
    assert_true_gyro(sequence)
    write_bag(tmp_path / "bag", sequence, [next(sequence.with_gyro())])
    bag = open_sequence(tmp_path / "bag")
    assert_allclose(bag.mount("base_link"), se3([-0.9, 0, 0.1], Rotation.identity()), atol=1e-9)
    assert_allclose(wrap(next(iter(bag)).azimuths - r.scans()[0].azimuths), 0, atol=1e-6)


def test_info_gives_the_mount_and_names_the_gyro(roots, capsys):
    info(roots["FoMo"])
    output = capsys.readouterr().out
    assert "x -0.90 m, y 0.00 m, z 0.10 m, yaw 0.0° in base_link" in output
    assert "yaw rates from vectornav.csv, with y up" in output


def test_turning_fomo_by_hand_does_not_turn_it_twice(roots):
    scan = next(iter(open_sequence(roots["FoMo"], {"source.zero_azimuth": 180})))
    assert_allclose(wrap(scan.azimuths - r.scans()[0].azimuths), 0, atol=1e-9)


@pytest.mark.parametrize("text", ["{}1", "{}", '[{"to": "navtech"}]', "[3]"])
def test_a_damaged_fomo_calibration_is_named(tmp_path, text):
    r.save(one_scan(tmp_path, "navtech") / "calib/transforms.json", text)
    with pytest.raises(InputError, match=r"transforms\.json must be a JSON list"):
        open_sequence(tmp_path)


def test_fomos_real_calibration_and_truth_agree_with_its_published_mount(real_data, tmp_path):
    bare = open_sequence(one_scan(tmp_path / "red_2025-10-14-11-41", "navtech"))
    root = one_scan(tmp_path / "renamed", "navtech")
    for name in ("calib", "gt.txt"):
        (root / name).symlink_to(real_data / "fomo" / name)
    sequence = open_sequence(root)
    for found in (sequence, bare):
        assert found.hints.source.zero_azimuth == pytest.approx(-179.5, abs=0.01)
        expected = se3([-0.92, -0.007, 0.121], Rotation.identity())
        assert_allclose(found.mount("base_link"), expected, atol=1e-3)

    base = np.loadtxt(root / "gt.txt")[:, 1:3]
    behind = sequence.truth.poses[:, :2, 2] - base
    velocities = 10 * np.gradient(base, axis=0)
    speeds = np.linalg.norm(velocities, axis=1)
    along = (behind * velocities).sum(axis=1)[speeds > 0.5] / speeds[speeds > 0.5]
    assert np.median(along) == pytest.approx(-0.92, abs=0.01) and along.max() < 0


def test_a_receiver_that_wanders_at_a_halt_does_not_swing_the_radar_around():
    x = np.r_[np.arange(0, 10, 0.5), np.full(600, 10.0), np.arange(10, 20, 0.5)]
    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(x)))
    track = Trajectory(np.arange(len(x)), se2(x + noise[0], noise[1], 0.0), has_headings=False)
    moved = move_to_radar(track, se3([1, 0, 0], Rotation.identity()))
    assert np.abs(moved.poses[:, :2, 2] - track.poses[:, :2, 2] - [1, 0]).max() < 0.1


@pytest.mark.parametrize("up", [1, -1])
@pytest.mark.parametrize("images", ["sensor_data/radar/polar", "Radar/Navtech"])
def test_the_xsens_of_mulran_and_hercules_is_their_gyro(tmp_path, images, up):
    r.save(one_scan(tmp_path, images) / "sensor_data/xsens_imu.csv", r.xsens_table(up))
    assert_true_gyro(open_sequence(tmp_path))


@pytest.mark.parametrize("text", ["", "time,wx,wy,wz\n", "\0\1\2", f"{STAMP_US}000,0,1\n", None])
@pytest.mark.parametrize(
    ("images", "imu", "axis"),
    [
        ("sensor_data/radar/polar", "sensor_data/xsens_imu.csv", "auto"),
        ("radar", "imu/dmu_imu.csv", "z"),
    ],
)
def test_an_unreadable_gyro_is_named_and_does_not_stop_the_scans(tmp_path, images, imu, axis, text):
    path = one_scan(tmp_path, images) / imu
    if text is None:
        path.mkdir(parents=True)
    else:
        r.save(path, text)
    sequence = open_sequence(tmp_path, {"sensor": "mulran", "source.gyro_axis": axis})
    assert [readings for _, readings in sequence.with_gyro()] == [[]]
    assert any(n.startswith("the gyro is unused: ") and path.name in n for n in sequence.notes)


def test_a_gyros_log_that_was_cut_off_is_used_up_to_the_cut(tmp_path):
    table = r.xsens_table().splitlines(keepends=True)
    root = one_scan(tmp_path, "sensor_data/radar/polar")
    r.save(root / "sensor_data/xsens_imu.csv", "".join(table[:5]) + table[5][:30])
    sequence = open_sequence(root)
    assert list(sequence.gyro()) == r.gyro()[:5] and "line 6" in sequence.notes[-1]


@pytest.mark.parametrize(
    ("header", "unit"), [("t,ax,ay,az", 1), ("t,wx [deg/s],wy [deg/s],wz [deg/s]", np.pi / 180)]
)
def test_a_row_without_one_rate_does_not_shift_a_tilted_gyros_axes(tmp_path, header, unit):
    roll = Rotation.from_rotvec([np.arctan2(0.6, 0.8), 0, 0]).as_quat()
    link = r.fomo_link("base_link", "vectornav", (0, 0, 0), roll)
    r.save(one_scan(tmp_path, "navtech") / "calib/transforms.json", json.dumps([link]))
    rows = [f"{STAMP_US + k},9,{0.6 * k},{'nan' if k == 2 else 0.8 * k}" for k in range(5)]
    r.save(tmp_path / "vectornav.csv", "\n".join([header, *rows]))
    stamps_ns, rates = zip(*open_sequence(tmp_path).gyro(), strict=True)
    assert stamps_ns == tuple(1000 * (STAMP_US + k) for k in (0, 1, 3, 4))
    assert_allclose(rates, unit * np.array([0, 1, 3, 4]))


@pytest.mark.parametrize(
    ("header", "force"),
    [("", -9.8), ("", 0), ("GPSTime,angvel_z,angvel_y,angvel_x,accelz,accely,accelx\n", -9.8)],
)
def test_boreas_uses_its_raw_imu_and_never_the_one_from_its_truth(tmp_path, header, force):
    root = one_scan(tmp_path / "boreas-2021-01-01-10-00", "radar")
    rows = [f"{t // 10**9}.{t % 10**9:09d},{-w},0.4,0.5,{force},0.1,0.2\n" for t, w in r.gyro()]
    derived = r.save(root / "applanix/imu.csv", header + "".join(rows))
    assert list(open_sequence(root).gyro()) == []
    shutil.copy(derived, root / "applanix/imu_raw.csv")
    sequence = open_sequence(root)
    assert_true_gyro(sequence)
    assert sequence.notes[-1].startswith("yaw rates from imu_raw.csv, with -z up")


@pytest.mark.parametrize("name", ["dmu_imu.csv", "dmu_imu_infilled.csv"])
def test_road_trips_gyro_is_placed_by_its_calibration(tmp_path, name):
    root = one_scan(tmp_path / "boreas-2024-12-03-12-54", "radar")
    R_applanix_dmu = Rotation.from_euler("zyx", [30, 20, 160], degrees=True)
    rotations = {
        "applanix_dmu": R_applanix_dmu,
        "applanix_lidar": Rotation.from_euler("z", 45, degrees=True),
        "radar_lidar": Rotation.from_euler("zx", [40, 180], degrees=True),
    }
    (root / "calib").mkdir()
    for frames, rotation in rotations.items():
        np.savetxt(root / f"calib/T_{frames}.txt", se3([0.1, 0.2, 0.3], rotation))
    rates = R_applanix_dmu.inv().apply([(0.4, 0.5, rate) for _, rate in r.gyro()])
    rows = [f"{t},{x},{y},{z},0,0,0\n" for (t, _), (x, y, z) in zip(r.gyro(), rates, strict=True)]
    r.save(root / "imu" / name, "time,wx,wy,wz,ax,ay,az\n" + "".join(rows))
    assert_true_gyro(open_sequence(root))


def test_oords_imu_is_used_only_if_its_header_and_gravity_place_it(tmp_path):
    root = one_scan(tmp_path, "Navtech_CTS350-X_Radar")
    rows = "".join(f"{t // 1000},0.01,0.02,-1.0,0.4,0.5,{-rate}\n" for t, rate in r.gyro())
    r.save(root / "MicrostrainMIP/imu.csv", rows)
    unknown = open_sequence(root)
    assert list(unknown.gyro()) == [] and "imu.csv is unused" in unknown.notes[-1]
    header = "timestamp,accel_x,accel_y,accel_z,gyro_x,gyro_y,gyro_z\n"
    r.save(root / "MicrostrainMIP/imu.csv", header + rows)
    assert_true_gyro(open_sequence(root))


@pytest.mark.parametrize(("separator", "point"), [(",", "."), (";", ","), ("\t", ".")])
def test_radiates_imu_has_z_down_and_each_record_counts_once(tmp_path, separator, point):
    r.save(tmp_path / "Navtech_Polar/000001.png", NOISE)
    r.save(tmp_path / "Navtech_Polar.txt", "Frame: 000001 Time: 1574859771.7\n")
    index = ""
    for number, (time, rate) in enumerate([(0.75, 0.25), (0.75, 0.25), (0.8, -0.5)], start=1):
        record = "55.9,-3.3,120.5\n" + "0.1,0.0,0.0\n" * 3 + f"0.0,0.0,0.0,1.0\n0.4,0.5,{rate}\n"
        record = (record + "0.1,0.2,0.3\n").replace(",", separator).replace(".", point)
        r.save(tmp_path / f"GPS_IMU_Twist/{number:06d}.txt", record)
        index += f"Frame: {number:06d} Time: {1574859771 + time}\n"
    r.save(tmp_path / "GPS_IMU_Twist.txt", index)
    expected = [(1574859771_750_000_000, -0.25), (1574859771_800_000_000, 0.5)]
    assert list(open_sequence(tmp_path).gyro()) == expected


def test_an_empty_radiate_record_costs_only_its_own_fix_and_rate(tmp_path):
    r.save(tmp_path / "Navtech_Polar/000001.png", NOISE)
    r.save(tmp_path / "Navtech_Polar.txt", "Frame: 000001 Time: 1574859771.7\n")
    for number in range(4):
        record = f"55.900{number},-3.3,120.5\n0.1,0,0\n0,0,0,1\n0.4,0.5,0.6\n"
        r.save(tmp_path / f"GPS_IMU_Twist/{number}.txt", "" if number == 2 else record)
    index = "".join(f"Frame: {number} Time: {1574859771 + number}.5\n" for number in range(4))
    r.save(tmp_path / "GPS_IMU_Twist.txt", index)
    sequence = open_sequence(tmp_path)
    assert_allclose(sequence.truth.poses[:, 1, 2], [0, 11.13, 33.4], atol=0.01)
    assert "2.txt" in sequence.truth.notes[0]
    assert [rate for _, rate in sequence.gyro()] == [-0.6] * 3
    assert any("no angular rates" in note for note in sequence.notes)


@pytest.mark.slow
def test_radiates_real_imu_turns_as_its_gps_does(real_data):
    sequence = open_sequence(real_data / "drives" / "radiate-2019-02-12")
    stamps_ns, rates = map(np.array, zip(*sequence.gyro(), strict=True))
    ends = np.searchsorted(stamps_ns, stamps_ns[0] + np.array([10, 40]) * 10**9)
    turn = np.sum(rates[ends[0] : ends[1]] * np.diff(stamps_ns)[ends[0] : ends[1]]) * 1e-9
    first, last = sequence.truth.at(stamps_ns[ends])
    assert turn == pytest.approx(np.arctan2(*(np.linalg.inv(first) @ last)[1::-1, 0]), abs=0.1)
    assert abs(turn) > 1


def test_a_sequence_written_with_no_gyro_readings_has_no_gyro(tmp_path):
    write_sequence(tmp_path, r.scans()[:1], r.drive().truth, gyro=iter([]))
    sequence = open_sequence(tmp_path)
    assert [readings for _, readings in sequence.with_gyro()] == [[]]
    assert not (tmp_path / "imu").exists() and not any("gyro" in n for n in sequence.notes)
