import shutil
import struct
import tracemalloc

import cv2
import numpy as np
import pytest
import recordings as r

from radar_odometry import InputError, open_sequence
from radar_odometry.io.recognition import find_recordings

RESOLUTION = {"radar.range_resolution": 0.05}


def noise(seed, shape=(400, 64)):
    return np.random.default_rng(seed).integers(0, 255, shape, dtype=np.uint8)


@pytest.fixture
def folder(tmp_path):
    """Twelve small scans, whose names sort wrongly as text."""
    for number in range(1, 13):
        r.save(tmp_path / "mine" / f"scan_{number}.png", noise(number))
    return tmp_path / "mine"


def seeds_read(sequence):
    known = {noise(seed).tobytes(): seed for seed in range(1, 13)}
    return [known[scan.power.tobytes()] for scan in sequence]


def test_names_are_ordered_as_numbers_and_strays_are_ignored(folder):
    for stray in ("overview.png", "plot1.png", "shot_20240101123456.png"):
        r.save(folder / stray, noise(0, (90, 120)))
    for stray in ("notes.txt", "Thumbs.db", "._scan_3.png"):
        r.save(folder / stray, "stray")
    (folder / "scan_4.png").rename(folder / "SCAN_4.PNG")
    sequence = open_sequence(folder, RESOLUTION)
    assert (seeds_read(sequence), sequence.skipped) == (list(range(1, 13)), 0)
    assert any("overview.png" in note for note in sequence.notes)


def test_a_missing_number_leaves_a_gap_in_time(folder):
    (folder / "scan_2.png").unlink()
    stamps_ns = [scan.stamp_ns for scan in open_sequence(folder, RESOLUTION)]
    assert np.diff(stamps_ns[:3]).tolist() == [500_000_000, 250_000_000]


@pytest.mark.parametrize("name", ["1600000000.25", "1600000000250", "1600000000250000000"])
def test_a_name_is_a_time_in_any_unit(tmp_path, name):
    r.save(tmp_path / f"radar_{name}.png", noise(1))
    assert next(iter(open_sequence(tmp_path, RESOLUTION))).stamp_ns == 1_600_000_000_250_000_000


@pytest.mark.parametrize("conversion", [cv2.COLOR_GRAY2BGR, cv2.COLOR_GRAY2BGRA])
def test_a_scan_saved_in_colour_reads_the_same(folder, conversion):
    r.save(folder / "scan_5.png", cv2.cvtColor(noise(5), conversion))
    assert seeds_read(open_sequence(folder, RESOLUTION)) == list(range(1, 13))


def test_bad_scans_are_skipped_counted_and_named(folder, capfd):
    whole = (folder / "scan_2.png").read_bytes()
    (folder / "scan_2.png").write_bytes(whole[:3000])
    (folder / "scan_3.png").write_bytes(whole[:500] + b"?!" + whole[502:])
    (folder / "scan_4.png").write_bytes(b"")
    shutil.copy(folder / "scan_5.png", folder / "scan_6.png")
    r.save(folder / "scan_7.png", cv2.applyColorMap(noise(7), cv2.COLORMAP_JET))
    sequence = open_sequence(folder, RESOLUTION)

    assert (seeds_read(sequence), sequence.skipped) == ([1, 5, 8, 9, 10, 11, 12], 5)
    causes = {2: "truncated", 3: "corrupt", 4: "not a PNG", 6: "duplicate", 7: "colour"}
    for (number, cause), text in zip(causes.items(), sequence.skip_causes, strict=True):
        assert text.startswith(f"scan_{number}.png") and cause in text
    assert capfd.readouterr().err == ""


def test_a_copy_of_a_scan_with_metadata_is_skipped(tmp_path):
    root = r.write_oxford(tmp_path / "drive")
    first = min((root / "radar").iterdir())
    shutil.copy(first, first.with_name(f"{first.stem} (1).png"))
    sequence = open_sequence(root)
    assert (len(list(sequence)), sequence.skipped) == (len(r.scans()), 1)


def test_blank_scans_are_not_duplicates(folder):
    for number in (3, 4, 5):
        r.save(folder / f"scan_{number}.png", np.zeros((400, 64), np.uint8))
    assert len(list(open_sequence(folder, RESOLUTION))) == 12


@pytest.mark.parametrize("size", [(4097, 4097), (400, 32769), (60000, 60000)])
def test_a_huge_image_is_refused_from_its_header_alone(tmp_path, size):
    header = r.save(tmp_path / "1.png", noise(1)).read_bytes()[:16]
    (tmp_path / "1.png").write_bytes(header + struct.pack(">II", *size))
    with pytest.raises(InputError, match="too large"):
        list(open_sequence(tmp_path, RESOLUTION))


def test_memory_does_not_grow_with_the_recording(tmp_path):
    for number in range(60):
        r.save(tmp_path / f"{number}.png", noise(number, (400, 500)))
    tracemalloc.start()
    count = sum(1 for _ in open_sequence(tmp_path, RESOLUTION))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 60 and peak < count / 2 * 400 * 500


@pytest.mark.parametrize(
    ("name", "cause"), [("", "holds no radar scans"), ("absent", "does not exist")]
)
def test_a_path_without_scans_gets_one_line(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        open_sequence(tmp_path / name)


def test_a_sequence_its_scan_folder_and_its_parent_all_open(tmp_path):
    roots = {
        r.write_oxford(tmp_path / "a" / "drive"): ("Oxford", "radar"),
        r.write_boreas(tmp_path / "b"): ("Boreas", "radar"),
        r.write_mulran(tmp_path / "c", oxford_form=False): ("MulRan", "sensor_data/radar/polar"),
        r.write_radiate(tmp_path / "d"): ("RADIATE", "Navtech_Polar"),
    }
    r.save(tmp_path / "map.png", noise(0))
    for root, (kind, images) in roots.items():
        for path in (root, root / images, root.parent):
            sequence = open_sequence(path)
            assert (sequence.kind, sequence.name, len(sequence)) == (kind, root.name, 6)
            assert (sequence.truth is None) == (kind == "RADIATE")
    assert find_recordings(tmp_path) == list(roots)
    with pytest.raises(InputError, match="holds 4 recordings"):
        open_sequence(tmp_path)


def test_mulran_is_found_from_its_radar_folder_and_without_truth(tmp_path):
    root = r.write_mulran(r.write_mulran(tmp_path, oxford_form=False).parent, oxford_form=True)
    assert open_sequence(root / "sensor_data" / "radar").truth is not None
    (root / "sensor_data" / "radar").rename(tmp_path / "radar")
    (tmp_path / "DCC01").mkdir()
    (tmp_path / "radar").rename(tmp_path / "DCC01" / "radar")
    assert open_sequence(tmp_path / "DCC01").kind == "MulRan"


def test_the_boreas_radar_is_known_by_its_date_and_its_calibration(tmp_path):
    old, new = (r.write_boreas(tmp_path / f"{s}", shift_s=s) for s in (-80_000_000, 40_000_000))
    sensors = [open_sequence(root).sensor for root in (old, new)]
    assert [(s.range_resolution, s.range_offset) for s in sensors] == [
        (0.0596, -0.31),
        (0.04381, -0.31),
    ]
    r.save(new / "calib/misc_calibrations.yaml", "radar_offset: -0.2\nradar_doppler_beta: 0.05\n")
    sensor = open_sequence(new).sensor
    assert (sensor.range_offset, sensor.doppler_beta) == (-0.2, 0.05)


def test_settings_override_the_preset_which_overrides_the_input(folder):
    r.save(folder / "sensor.json", '{"Range_Resolution": 0.1, "min_range": 1}')
    assert open_sequence(folder).sensor.range_resolution == 0.1
    assert open_sequence(folder, {"sensor": "boreas"}).sensor.range_resolution == 0.0596
    sensor = open_sequence(folder, RESOLUTION).sensor
    assert (sensor.range_resolution, sensor.min_range) == (0.05, 1.0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format_version": 3, "range_resolution": 0.1}', "upgrade"),
        ('{"resolution": 0.1}', "range_resolution"),
        ('{"range_resolution": 438}', "between"),
        ("{}", "must give range_resolution"),
        ("range_resolution: 0.1", "not valid JSON"),
    ],
)
def test_a_bad_sensor_file_is_named(folder, text, cause):
    r.save(folder / "sensor.json", text)
    with pytest.raises(InputError, match=f"sensor.json.*{cause}"):
        open_sequence(folder)


def test_a_radiate_index_reads_the_same_from_a_spreadsheet(tmp_path):
    root = r.write_radiate(tmp_path)
    clean = open_sequence(root).files
    index = root / "Navtech_Polar.txt"
    text = index.read_text().upper().replace(" ", ";").replace(".", ",").replace("\n", "\r\n\r\n")
    index.unlink()
    (root / "navtech_polar.TXT").write_bytes(f"Scan times\r\n{text}".encode("utf-16"))
    assert open_sequence(root).files == clean


def test_a_gyro_file_is_used_once_its_axis_is_known(tmp_path):
    root = r.write_boreas(tmp_path)
    rows = "".join(f"{stamp_ns},9,{-rate},9,0,0,9.8\n" for stamp_ns, rate in r.gyro())
    r.save(root / "imu" / "dmu_imu.csv", rows)
    r.save(root / "applanix" / "imu.csv", rows)
    unused = open_sequence(root)
    assert list(unused.gyro()) == [] and any("source.gyro_axis" in n for n in unused.notes)

    given = []
    for scan, readings in open_sequence(root, {"source.gyro_axis": "-y"}).with_gyro():
        given += readings
        assert given[-2][0] < r.ray_stamps_ns(scan)[-1] <= given[-1][0]
    assert given == r.gyro()[: len(given)]
    assert list(open_sequence(root, {"source.gyro_axis": "z", "source.gyro": "none"}).gyro()) == []


def photo(seed, shape=(48, 64)):
    return cv2.applyColorMap(noise(seed, shape), cv2.COLORMAP_JET)


@pytest.mark.parametrize("suffix", [".jpg", ".JPEG", ".tif", ".tiff"])
def test_scans_may_be_jpeg_or_tiff_files_among_photos_and_plots(tmp_path, suffix):
    for number in range(3):
        r.save(tmp_path / "scans" / f"scan_{number}{suffix}", noise(number))
    for number in range(5):
        r.save(tmp_path / "scans" / f"IMG_{number}.jpg", photo(number))
        r.save(tmp_path / "colour_camera" / f"{number}.jpg", photo(number, (40, 400)))
        r.save(tmp_path / "grey_camera" / f"{number}{suffix}", noise(number, (48, 64)))
    r.save(tmp_path / "scans" / "plot.png", photo(0))
    sequence = open_sequence(tmp_path, RESOLUTION)
    powers = np.array([scan.power for scan in sequence], float)
    assert np.abs(powers - [noise(number) for number in range(3)]).mean() < 3
    assert any(note.startswith("6 images") for note in sequence.notes)


def test_jpeg_copies_do_not_replace_or_double_png_scans(folder):
    for number in range(1, 20):
        r.save(folder / f"scan_{number}.jpg", noise(number))
    assert seeds_read(open_sequence(folder, RESOLUTION)) == list(range(1, 13))
