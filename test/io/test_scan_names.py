"""However the scans' names spell their times, the order and the intervals are the same."""

from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
import recordings as r

from radar_odometry import open_sequence
from radar_odometry.io.datasets.scan_names import read_stamps

MIDNIGHT_US = 1_547_164_800 * 10**6


def drive_us(start_us, count, jitter_us):
    """Times at 4 Hz, with the fourth scan missing."""
    jitters_us = np.random.default_rng(count).integers(0, jitter_us + 1, count) // 1000 * 1000
    return np.delete(start_us + 250_000 * np.arange(count) + jitters_us, 3).tolist()


def date(us, zone=timezone.utc):
    return (datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(microseconds=us)).astimezone(zone)


DATED = {
    "microseconds": lambda us: f"{us}",
    "seconds": lambda us: f"{us // 10**6}.{us % 10**6:06d}",
    "seconds without trailing zeros": lambda us: f"{us // 10**6}.{us % 10**6:06d}".rstrip("0"),
    "decimal comma": lambda us: f"{us // 10**6},{us % 10**6:06d}",
    "sec_nsec": lambda us: f"{us // 10**6}_{us % 10**6 * 1000}",
    "sec.nsec": lambda us: f"{us // 10**6}.{us % 10**6 * 1000}",
    "padded sec-nsec": lambda us: f"radar0_{us // 10**6}-{us % 10**6 * 1000:09d}",
    "sec_usec": lambda us: f"{us // 10**6}_{us % 10**6}",
    "with units": lambda us: f"{us // 10**6}s_{us % 10**6 // 1000}ms",
    "number and time": lambda us: f"{us // 250_000 % 10**5}_{us}",
    "run's date and time": lambda us: f"2019-01-10-11-46-21_{us}",
    "date": lambda us: f"scan_{date(us):%Y-%m-%d_%H-%M-%S.%f}",
    "date with underscores": lambda us: f"{date(us):%Y_%m_%d_%H_%M_%S_%f}"[:-3],
    "date with unpadded milliseconds": lambda us: f"{date(us):%Y%m%d-%H%M%S}-{us % 10**6 // 1000}",
    "compact date": lambda us: f"{date(us):%Y%m%d%H%M%S%f}"[:-3],
    "iso": lambda us: f"{date(us):%Y%m%dT%H%M%S.%fZ}",
    "iso with a zone": lambda us: date(us, timezone(timedelta(hours=-5))).isoformat(),
    "date with spaces": lambda us: f"scan {date(us):%Y-%m-%d at %H.%M.%S.%f}",
}
UNDATED = {
    "seconds": lambda us: f"{us / 1e6:.6f}",
    "shortest seconds": lambda us: f"t{us / 1e6:.9g}",
    "padded seconds": lambda us: f"run2_{us / 1e6:010.3f}s",
    "number and seconds": lambda us: f"{us // 250_000:04d}_{us / 1e6:.3f}",
    "sec_nsec": lambda us: f"{us // 10**6}_{us % 10**6 * 1000}",
    "milliseconds": lambda us: f"{us // 1000}",
    "microseconds": lambda us: f"scan_{us}",
    "nanoseconds": lambda us: f"{us * 1000}",
    "number and milliseconds": lambda us: f"{us // 250_000:06d}_{us // 1000}",
    "time of day": lambda us: f"{date(us - 10**8):%H-%M-%S.%f}",
    "compact time of day": lambda us: f"{date(us - 10**8):%H%M%S.%f}",
    "day first": lambda us: f"{date(us - 10**8):%d-%m-%y_%H-%M-%S-%f}",
}


def read(names):
    paths = [Path(f"{name}.png") for name in names]
    stamps = read_stamps(paths, 0.25)
    return np.array([stamps.by_file[path] for path in paths]), stamps.note


@pytest.mark.parametrize("form", DATED)
def test_a_date_or_a_unix_time_is_read_exactly(form):
    for before_us, count, jitter_us in [(10**6, 7, 0), (975_000, 7, 0), (1_995_000, 300, 20_000)]:
        times_us = drive_us(MIDNIGHT_US - before_us, count, jitter_us)
        stamps_ns, _ = read(map(DATED[form], times_us))
        assert stamps_ns.tolist() == [1000 * us for us in times_us]


@pytest.mark.parametrize("form", UNDATED)
def test_a_time_without_a_date_keeps_its_intervals(form):
    for start_us, count, jitter_us in [(0, 7, 0), (8_525_000, 9, 0), (98_005_000, 300, 20_000)]:
        times_us = drive_us(start_us, count, jitter_us)
        stamps_ns, note = read(map(UNDATED[form], times_us))
        assert np.diff(stamps_ns).tolist() == (1000 * np.diff(times_us)).tolist()
        assert stamps_ns[0] > 0 and "without a date" in note


@pytest.mark.parametrize(
    "name",
    [
        "{:06d}",
        "{}00",
        "drive20190110_{:04d}",
        "run1.{}",
        "radar.{:03d}",
        "{}_cam2",
        "2019-01-10_14-37-26_{}",
        "2019-01-10_14-37-26.{:02d}",
        "1547131046_{:02d}",
    ],
)
def test_a_running_number_is_not_taken_for_a_time(name):
    for numbers in ([1, 2, 3, 5, 6, 7], [n for n in range(1, 140) if n != 4]):
        stamps_ns, note = read(map(name.format, numbers))
        assert np.diff(stamps_ns).tolist() == (250_000_000 * np.diff(numbers)).tolist()
        assert "no times" in note


@pytest.mark.parametrize("form", ["seconds", "microseconds", "nanoseconds"])
@pytest.mark.parametrize("period_us", [125_000, 500_000])
def test_the_names_show_a_radar_that_turns_at_another_rate(form, period_us):
    times_us = np.delete(8_000_000 + period_us * np.arange(9), 3).tolist()
    assert read(map(UNDATED[form], times_us))[0].tolist() == [1000 * us for us in times_us]


def test_three_names_are_enough_to_show_unpadded_nanoseconds():
    stamps_ns, _ = read(f"1547131046_{ns}" for ns in (2_000_000, 504_000_000, 754_000_000))
    assert np.diff(stamps_ns).tolist() == [502_000_000, 250_000_000]


def test_scans_counted_within_each_second_keep_their_order():
    stamps_ns, note = read(f"{1547131046 + k // 4}_{k % 4}" for k in range(10))
    assert set(np.diff(stamps_ns)) == {250_000_000} and "no times" in note


def test_scans_picked_from_a_long_drive_keep_their_times():
    times_us = [MIDNIGHT_US, MIDNIGHT_US + 61_250_000, MIDNIGHT_US + 900_500_000]
    for form in ("microseconds", "date"):
        assert read(map(DATED[form], times_us))[0].tolist() == [1000 * us for us in times_us]


def test_a_folder_and_its_truth_may_both_start_at_zero(tmp_path):
    times = [0, 0.25, 0.5, 1, 1.25, 10]
    images = np.random.default_rng(0).integers(0, 255, (6, 400, 32), dtype=np.uint8)
    for time, image in zip(times, images, strict=True):
        r.save(tmp_path / f"{time:.6f}.png", image)
    r.save(tmp_path / "truth.tum", "".join(f"{t} {8 * t} 0 0 0 0 0 1\n" for t in times))
    sequence = open_sequence(tmp_path, {"sensor": "oxford"})
    scans = list(sequence)
    assert np.array_equal([scan.power for scan in scans], images)
    assert [scan.stamp_ns for scan in scans] == sequence.truth.stamps_ns.tolist()
    assert np.diff(sequence.truth.stamps_ns) * 1e-9 == pytest.approx(np.diff(times))
