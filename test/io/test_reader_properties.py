"""Whatever is written is read back, and whatever is damaged is read or refused, never a crash."""

import shutil
from contextlib import suppress

import numpy as np
import pytest
from bags import Recorder
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from recordings import COUNTS, boreas_truth, save
from seeded import seeded, seeds

from radar_odometry import InputError, Scan, Sensor, open_sequence
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, se2
from radar_odometry.core.settings import settings_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets import boreas_benchmark
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.io.formats.image_files import read_image, write_png
from radar_odometry.io.formats.sensor_info import SensorInfo, parse_sensor_info
from radar_odometry.io.formats.trajectory_files import read_trajectory, tum_line, write_tum
from radar_odometry.io.formats.yaw_rates import read_gyro_csv, write_gyro_csv
from radar_odometry.io.input_settings import AXES, SourceConfig
from radar_odometry.io.navtech.polar_image import METADATA_COLUMNS, oxford_image, sweep_from_image
from radar_odometry.io.navtech.sweep import scan_from

# An overflow would print a numpy warning beside the one-line error that the user should see.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

START_NS = 1_600_000_000 * 10**9
PITFALLS = [
    *(b"", b"0", b"-", b".", b",", b";", b" ", b"\t", b"\n", b"\r", b'"', b"#", b":", b"[", b"{"),
    *(b"\0", b"\xff\xfe", b"nan", b"e300", b"e-400", b"e" + b"9" * 20, b"9" * 19, b"9" * 5000),
    *(b"2020-13-45", b"!!int ", b"&a {b: *a}", "²".encode(), "٣".encode()),
]


def within(declared):
    low, high = declared.limits
    return st.integers(low, high) if isinstance(declared.default, int) else st.floats(low, high)


sensors = st.builds(Sensor, **{name: within(s) for name, s in settings_of(Sensor).items()})
starts_ns = st.integers(10**15, 2 * 10**15).map(lambda microseconds: 1000 * microseconds)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    """Gives an empty folder for each example."""
    folder = tmp_path_factory.mktemp("examples")

    def emptied():
        shutil.rmtree(folder)
        folder.mkdir()
        return folder

    return emptied


def any_path(seed, start_ns=START_NS, count=6):
    rng = np.random.default_rng(seed)
    stamps_ns = start_ns + 1000 * np.cumsum(rng.integers(240_000, 260_000, count))
    return Trajectory(stamps_ns, se2(*rng.uniform(-1, 1, (3, count)) * [[1e4], [1e4], [np.pi]]))


def any_scan(seed, stamp_ns=START_NS, first_count=0, alternating=False):
    """A small scan of noise, whose turn starts at any angle."""
    rows = np.arange(400)
    return Scan(
        stamp_ns,
        np.random.default_rng(seed).integers(1, 256, (400, 40), np.uint8),
        -2 * np.pi * ((COUNTS + first_count) % 5600) / 5600,
        (rows - 199.5) / 1600,
        (-1.0) ** (rows * alternating),
        Sensor(),
    )


def assert_same_scan(found, expected):
    assert abs(found.stamp_ns - expected.stamp_ns) <= 1000 and found.sensor == expected.sensor
    assert np.array_equal(found.power, expected.power)
    assert np.array_equal(found.chirps, expected.chirps)
    assert_allclose(found.azimuths, expected.azimuths, atol=1e-12)
    assert_allclose(found.times, expected.times, atol=2e-6)


def decoded(image):
    return scan_from(sweep_from_image(image, START_NS, "middle"), Sensor(), SourceConfig())


def damaged(content, seed):
    """The bytes with a few short stretches replaced, and at times cut off."""
    rng = np.random.default_rng(seed)
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(content) + 1)
        new = PITFALLS[rng.integers(len(PITFALLS))] if rng.random() < 0.8 else rng.bytes(2)
        content = content[:start] + new + content[start + rng.choice([0, len(new), 8]) :]
    return content[: rng.integers(len(content) + 1)] if rng.random() < 0.1 else content


def assert_usable(trajectory):
    assert (trajectory.stamps_ns[1:] > trajectory.stamps_ns[:-1]).all()
    assert np.isfinite(trajectory.distances()).all()
    assert_allclose(np.linalg.det(trajectory.poses[:, :2, :2]), 1)


@seeded(40)
@given(
    seeds,
    st.integers(0, 2 * 10**18),
    st.sampled_from([" ", "  ", "\t", ";", ","]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    st.permutations(range(6)),
)
def test_tum_poses_survive_any_order_and_way_of_saving(
    scratch, seed, start_ns, separator, line_end, encoding, order
):
    path = any_path(seed, start_ns)
    file = scratch() / "poses.tum"
    write_tum(file, path)
    lines = [file.read_text().splitlines()[row].replace(" ", separator) for row in order]
    file.write_bytes(line_end.join(lines).encode(encoding))
    found = read_trajectory(file)
    assert np.array_equal(found.stamps_ns, path.stamps_ns)
    assert_allclose(found.poses, path.poses, atol=1e-6)


@seeded(20)
@given(seeds, starts_ns)
def test_a_boreas_submission_is_the_path_from_its_first_pose(scratch, seed, start_ns):
    path = any_path(seed, start_ns)
    file = scratch() / "submission.txt"
    boreas_benchmark.write_odometry(file, path, path.stamps_ns)
    found = read_trajectory(file)
    assert np.array_equal(found.stamps_ns, path.stamps_ns)
    assert_allclose(found.poses, between(path.poses[0], path.poses), atol=1e-6)


@seeded(40)
@given(sensors, st.sampled_from(["auto", *AXES]))
def test_any_sensor_survives_its_json(sensor, axis):
    info = SensorInfo(sensor, axis)
    assert parse_sensor_info(info.to_json(), "sensor.json") == info


@seeded(20)
@given(st.lists(st.tuples(starts_ns, st.floats(-9, 9)), min_size=1, max_size=5))
def test_gyro_readings_survive_their_file_and_turn_with_the_axis(scratch, readings):
    write_gyro_csv(file := scratch() / "gyro.csv", readings)
    for axis, sign in (("z", 1), ("-z", -1), ("x", 0)):
        expected = [(stamp, pytest.approx(sign * rate, abs=1e-9)) for stamp, rate in readings]
        assert list(read_gyro_csv(file, axis)) == expected


@seeded(30)
@given(seeds, starts_ns, st.integers(0, 5599), st.booleans(), st.sampled_from([1, 1000]), st.data())
def test_a_scan_survives_the_oxford_format_rolled_or_transposed(
    seed, stamp_ns, first_count, alternating, unit_ns, data
):
    scan = any_scan(seed, stamp_ns, first_count, alternating)
    image = np.roll(oxford_image(scan, unit_ns), data.draw(st.integers(0, 399)), axis=0)
    assert_same_scan(decoded(image.T if data.draw(st.booleans()) else image), scan)


@seeded(10)
@given(seeds, starts_ns)
def test_scans_truth_and_gyro_survive_a_folder(scratch, seed, start_ns):
    root = scratch() / "drive"
    path = any_path(seed, start_ns, count=3)
    scans = [any_scan(seed + k, stamp_ns) for k, stamp_ns in enumerate(path.stamps_ns.tolist())]
    readings = [(scan.stamp_ns, 0.25 * k) for k, scan in enumerate(scans)]
    write_sequence(root, scans, path, readings)
    sequence = open_sequence(root)
    for found, scan in zip(sequence, scans, strict=True):
        assert_same_scan(found, scan)
    assert np.array_equal(sequence.truth.stamps_ns, path.stamps_ns)
    assert_allclose(sequence.truth.poses, between(path.poses[0], path.poses), atol=1e-6)
    assert list(sequence.gyro()) == readings


PATH = any_path(0, count=3)
KITTI = "1 0 0 2.5 0 1 0 0.5 0 0 1 0\n"
TRAJECTORIES = {
    "tum": "".join(map(tum_line, PATH.stamps_ns, PATH.poses)),
    "boreas": boreas_truth(PATH),
    "oxford": "source_timestamp,destination_timestamp,x,y,yaw\n"
    "1547131014250000,1547131014000000,2.5,0.1,0.02\n1547131014500000,1547131014250000,3,1,0\n",
    "kitti": KITTI * 3,
    "mulran": "".join(f"{t},{KITTI.replace(' ', ',')}" for t in PATH.stamps_ns),
    "gps": 'time;lat;lon\n"10,5";45,001;7,002\n"11,5";45,002;7,003\n"12,5";45,003;7,005\n',
}


@pytest.mark.parametrize("form", TRAJECTORIES)
@seeded(60)
@given(seeds)
def test_a_damaged_trajectory_is_usable_or_refused(scratch, form, seed):
    file = save(scratch() / "poses.txt", TRAJECTORIES[form])
    assert len(read_trajectory(file)) == 3
    file.write_bytes(damaged(file.read_bytes(), seed))
    with suppress(InputError):
        assert_usable(read_trajectory(file))


@seeded(40)
@given(seeds)
def test_a_damaged_parameter_file_is_valid_or_refused(scratch, seed):
    text = b"/**:\n  ros__parameters:\n    method: orora\n    motion: {max_speed: 20, deskew: no}\n"
    (file := scratch() / "config.yaml").write_bytes(damaged(text, seed))
    with suppress(InputError):
        config = Config.load(file=file)
        assert Config.load(config.values()) == config


@pytest.mark.parametrize("text", ["[" * 5000, "9" * 5000], ids=["deep", "long"])
def test_json_that_overwhelms_its_parser_is_refused(text):
    with pytest.raises(InputError, match="not valid JSON"):
        parse_sensor_info(text, "sensor.json")


@pytest.mark.parametrize("text", ["a: !!bool maybe", "a: 2020-13-45", "&a {b: *a}"])
def test_yaml_that_overwhelms_its_parser_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="not valid YAML"):
        Config.load(file=save(tmp_path / "config.yaml", text))


def read_all(path):
    """Read every part of a recording, even if another part is refused."""
    with suppress(InputError):
        sequence = open_sequence(path)
        with suppress(InputError):
            stamps_ns = [scan.stamp_ns for scan, _ in sequence.with_gyro()]
            assert 0 < stamps_ns[0] <= stamps_ns[-1] < 2**63
            assert stamps_ns == sorted(set(stamps_ns))
        with suppress(InputError):
            assert all(abs(t) < 2**63 and np.isfinite(rate) for t, rate in sequence.gyro())
        with suppress(InputError):
            if sequence.truth:
                assert_usable(sequence.truth)
        with suppress(InputError):
            mount = sequence.mount("base_link")
            assert mount is None or np.isfinite(mount).all()


IDENTITY = "1.0 0.0 0.0 0.5\n0.0 1.0 0.0 0.0\n0.0 0.0 1.0 0.0\n0.0 0.0 0.0 1.0\n"
DATASETS = {
    "images": {
        "radar/1600000000000000.png": None,
        "sensor.json": SensorInfo(Sensor(), "z").to_json(),
        "imu/dmu_imu.csv": "time,wx,wy,wz\n1600000000.01,0,0,0.1\n1600000000.02,0,0,0.2\n",
    },
    "boreas": {
        "radar/1600000000000000.png": None,
        "calib/T_radar_lidar.txt": IDENTITY,
        "calib/T_applanix_lidar.txt": IDENTITY,
        "calib/misc_calibrations.yaml": "radar_offset: -0.31\nradar_doppler_beta: 0.05\n",
    },
    "radiate": {
        "Navtech_Polar/000001.png": None,
        "Navtech_Polar.txt": "Frame: 000001 Time: 1574859771.744660272\n",
        "GPS_IMU_Twist/000001.txt": "55.9,-3.3,120.5\n",
        "GPS_IMU_Twist.txt": "Frame: 000001 Time: 1574859771.7\n",
    },
}


@pytest.mark.parametrize(
    ("dataset", "name"), [(d, n) for d, files in DATASETS.items() for n in files if files[n]]
)
@seeded(15)
@given(seeds)
def test_a_dataset_with_a_damaged_text_file_is_usable_or_refused(scratch, dataset, name, seed):
    root = scratch()
    for other, text in DATASETS[dataset].items():
        save(root / other, text or any_scan(0).power)
    assert len(list(open_sequence(root))) == 1
    (root / name).write_bytes(damaged((root / name).read_bytes(), seed))
    read_all(root)


@seeded(60)
@given(seeds)
def test_a_damaged_png_never_gives_other_pixels(scratch, seed):
    image = any_scan(seed).power[:8, :8]
    write_png(file := scratch() / "scan.png", image)
    file.write_bytes(damaged(file.read_bytes(), seed))
    with suppress(InputError):
        assert np.array_equal(read_image(file), image)


@seeded(150)
@given(seeds, st.sampled_from([1, 1000]), st.sampled_from([1, 10, 60, 400]))
def test_damaged_ray_metadata_gives_a_scan_of_one_turn_or_is_refused(seed, unit_ns, rays):
    rng = np.random.default_rng(seed)
    image = oxford_image(any_scan(seed), unit_ns)
    rows = rng.choice(400, rays, replace=False)
    first = rng.integers(METADATA_COLUMNS)
    columns = slice(first, rng.integers(first, METADATA_COLUMNS) + 1)
    image[rows, columns] = rng.choice([0, 255, rng.integers(256)])
    with suppress(InputError):
        scan = decoded(image)
        assert 0 < scan.stamp_ns < 2**63 and (np.diff(scan.times) >= 0).all()
        assert np.ptp(scan.times) < 4 and len(scan.power) < 2 * 5600


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
@seeded(3)
@given(seeds)
def test_a_damaged_bag_is_usable_or_refused(scratch, storage, seed):
    recorder = Recorder(storage)
    recorder.add("/radar/info", START_NS, recorder.build.info(Sensor()))
    for stamp_ns, pose in zip(PATH.stamps_ns.tolist(), PATH.poses, strict=True):
        power = any_scan(stamp_ns).power[:32, :33]
        recorder.add("/radar/scan", stamp_ns, recorder.build.image(stamp_ns, "radar", power))
        recorder.add("/gt", stamp_ns, recorder.build.odometry(stamp_ns, "world", "radar", pose))
        recorder.add("/imu", stamp_ns, recorder.build.imu((stamp_ns, 0.1), "radar"))
    path = recorder.save(scratch())
    file = path if path.is_file() else next(path.glob("drive.*"))
    content = np.fromfile(file, np.uint8)
    rng = np.random.default_rng(seed)
    content[rng.choice(np.flatnonzero(content), 3)] = rng.integers(256, size=3)
    content.tofile(file)
    read_all(path)
