"""Recordings that are split into several files, and separate recordings that look like them."""

import driver_messages
import numpy as np
import pytest
from bags import Recorder
from numpy.testing import assert_allclose
from rosbags import rosbag2
from scipy.spatial.transform import Rotation

from radar_odometry import InputError, Sensor, open_sequence
from radar_odometry.io.frames import se3
from radar_odometry.io.recognition import find_all_recordings, find_recordings

START_NS = 1_600_000_000 * 10**9
PERIOD_NS = 250_000_000
T_BASE_RADAR = se3([1.0, 2.0, 3.0], Rotation.from_euler("z", 0.3))
STORAGES = {".bag": "ros1", ".mcap": "mcap", ".db3": "sqlite3"}


def record(folder, names, first_scan=0, storage=None):
    """Two small scans in each file, marked with their numbers. Only the first file is described."""
    folder.mkdir(exist_ok=True)
    paths = [folder / name for name in names]
    recorder = Recorder(storage or STORAGES[paths[0].suffix])
    start_ns = START_NS + first_scan * PERIOD_NS
    recorder.add("/radar/info", start_ns, recorder.build.info(Sensor(range_resolution=0.3)))
    recorder.add_transforms([("base_link", "radar", T_BASE_RADAR)], start_ns)
    for index, path in enumerate(paths):
        for number in first_scan + 2 * index + np.arange(2):
            stamp_ns = START_NS + int(number) * PERIOD_NS
            power = np.full((40, 50), number % 256, np.uint8)
            image = driver_messages.plain_image(recorder.build, power, stamp_ns, "radar")
            recorder.add("/radar/scan", stamp_ns, image)
        recorder.save_file(path)
        recorder.messages.clear()
    return paths


def numbers(sequence):
    return [int(scan.power[0, 0]) for scan in sequence]


def has_note(sequence, words):
    return any(words in note for note in sequence.notes)


@pytest.mark.parametrize(
    ("name", "count", "storage"),
    [
        ("lap_{0}.mcap", 11, None),
        pytest.param("lap_{0}.db3", 2, "humble", marks=pytest.mark.slow),
        ("{0}_lap_2_2020_09_13-12_26_4{0}.mcap", 2, None),
        ("lap_2020-09-13-12-26-4{0}_{0}.bag", 3, None),
        ("lap2_{0}_filtered_v2.bag", 2, None),
        ("lap-part{0:02d}.bag", 2, None),
    ],
)
def test_the_parts_in_a_folder_are_one_recording(tmp_path, name, count, storage):
    record(tmp_path, [name.format(index) for index in range(count)], storage=storage)
    sequence = open_sequence(tmp_path)
    assert numbers(sequence) == list(range(2 * count))
    assert len(sequence) == 2 * count
    assert sequence.sensor.range_resolution == 0.3
    assert has_note(sequence, f"{count} files are read as one recording")


def test_one_part_is_read_alone_with_the_topics_that_only_the_first_has(tmp_path):
    paths = record(tmp_path, ["lap_0.bag", "lap_1.bag", "lap_2.bag"])
    sequence = open_sequence(paths[1])
    assert numbers(sequence) == [2, 3]
    assert sequence.sensor.range_resolution == 0.3
    assert_allclose(sequence.mount("base_link"), T_BASE_RADAR, atol=1e-12)
    (note,) = (note for note in sequence.notes if "only this part" in note)
    assert numbers(open_sequence(note.rpartition("give ")[2])) == list(range(6))
    with pytest.raises(InputError, match="does not exist"):
        open_sequence(tmp_path / "lap_0-7.bag")


@pytest.mark.parametrize(
    ("first", "second", "second_start"),
    [
        (["run_0.bag"], ["run_1.bag"], 100),
        (["run_1.mcap"], ["run_2.mcap"], 0),
        (["front_0.bag", "front_1.bag"], ["rear_0.bag", "rear_1.bag"], 0),
        (
            ["2020-09-13-12-26-40_0.bag", "2020-09-13-12-26-41_1.bag"],
            ["2020-09-13-12-26-42_0.bag", "2020-09-13-12-26-43_1.bag"],
            4,
        ),
    ],
)
def test_separate_recordings_in_one_folder_stay_separate(tmp_path, first, second, second_start):
    record(tmp_path, first)
    record(tmp_path, second, second_start)
    found = [numbers(open_sequence(path)) for path in find_recordings(tmp_path)]
    assert found == [
        list(range(2 * len(first))),
        list(range(second_start, second_start + 2 * len(second))),
    ]


def test_all_the_parts_named_at_once_are_one_recording_and_some_of_them_are_not(tmp_path):
    paths = record(tmp_path, ["lap_0.bag", "lap_1.bag", "lap_2.bag"])
    (other,) = record(tmp_path, ["other.bag"])
    assert find_all_recordings([*paths, other, tmp_path]) == [tmp_path / "lap_0-2.bag", other]
    assert find_all_recordings(paths[:2]) == paths[:2]


def test_a_killed_recorder_costs_only_its_last_part(tmp_path):
    paths = record(tmp_path, ["lap_0.db3", "lap_1.db3", "lap_2.db3"])
    paths[2].write_bytes(paths[2].read_bytes()[:500])
    (tmp_path / "metadata.yaml").touch()
    sequence = open_sequence(tmp_path)
    assert numbers(sequence) == [0, 1, 2, 3]
    assert has_note(sequence, f"left out: cannot read the bag {paths[2]}")


def test_ros1s_unfinished_file_is_named_and_its_backup_is_ignored(tmp_path):
    paths = record(tmp_path, ["lap_0.bag", "lap_1.bag", "lap_2.bag"])
    (tmp_path / "lap_1.orig.bag").write_bytes(paths[1].read_bytes())
    (tmp_path / "lap_2.bag.active").write_bytes(paths[2].read_bytes()[:4200])
    paths[2].unlink()
    sequence = open_sequence(tmp_path)
    assert numbers(sequence) == [0, 1, 2, 3]
    assert has_note(sequence, "lap_2.bag.active")


def test_a_part_that_is_missing_from_a_rosbag2_folder_is_named(tmp_path):
    record(tmp_path / "lap", ["lap_0.mcap"])
    record(tmp_path / "lap", ["lap_2.mcap"], first_scan=100)
    sequence = open_sequence(tmp_path)
    assert numbers(sequence) == [0, 1, 100, 101]
    assert has_note(sequence, "the part after lap_0.mcap is missing")


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_compressed_part_is_read_without_the_metadata(tmp_path, mode):
    first, _ = record(tmp_path, ["lap_0.db3", "lap_1.db3"])
    writer = rosbag2.Writer(tmp_path / "packed", version=8)
    writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with rosbag2.Reader(first) as reader, writer:
        types = Recorder().types
        added = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=types)
            for c in reader.connections
        }
        for connection, time_ns, raw in reader.messages():
            writer.write(added[connection.id], time_ns, raw)
    first.unlink()
    (packed,) = (tmp_path / "packed").glob("packed.*")
    packed.rename(tmp_path / packed.name.replace("packed", "lap_0"))
    assert numbers(open_sequence(tmp_path)) == [0, 1, 2, 3]
