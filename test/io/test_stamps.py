"""Recordings whose stamps are off, and radars that do not turn at 4 Hz."""

from dataclasses import replace

import numpy as np
import pytest
import recordings as r
from bags import Recorder

from radar_odometry import open_sequence
from radar_odometry.core.stamp_order import in_order

START = 1_600_000_000
OXFORD = {"sensor": "oxford"}


def ordered(seconds, contents=None):
    """The repaired seconds and the remarks. Scans differ, unless `contents` makes them equal."""
    said = []
    contents = range(len(seconds)) if contents is None else contents
    labelled = [
        (f"scan {i}", replace(r.scans()[content], stamp_ns=round((START + second) * 1e9)))
        for i, (second, content) in enumerate(zip(seconds, contents, strict=True))
    ]
    scans = in_order(labelled, lambda label, _: said.append(f"skipped {label}"), said.append)
    return [scan.stamp_ns / 1e9 - START for scan in scans], " ".join(said)


@pytest.mark.parametrize(
    ("seconds", "expected", "words"),
    [
        ([0, 0.25, 3600.5, 0.75], [0, 0.25, 0.5, 0.75], "-3600.0 s"),
        ([0, 0.25, 3600.5, 3600.75, 1], [0, 0.25, 0.5, 0.75, 1], "-3600.0 s"),
        ([0, 0.25, -3600, 0.75], [0, 0.25, 0.5, 0.75], "+3600.5 s"),
        ([3600, 0.25, 0.5], [0, 0.25, 0.5], "-3600.0 s"),
        ([0, 0.25, 1.4, 0.75, 1], [0, 0.25, 0.5, 0.75, 1], "-0.9 s"),
        ([0, 0.25, 0.1, 0.35, 0.6], [0, 0.25, 0.5, 0.75, 1], "+0.4 s"),
        ([0, 0.75, 0.25, 0.5, 1], [0, 0.75, 1], "skipped scan 2 skipped scan 3"),
        ([0, 0.75, 0.75, 0.75, 1], [0, 0.75, 0.75, 0.75, 1], ""),
        ([0, 0.25, -36.5, -36.25, -36], [0, 0.25, 0.5, 0.75, 1], "+37.0 s"),
        ([0, 0.5, 0.25, 0.75], [0, 0.5, 0.75], "skipped scan 2"),
        ([0, 0.25, 37.5, 37.75], [0, 0.25, 37.5, 37.75], ""),
    ],
    ids=str,
)
def test_stamps_rise_and_each_repair_is_named(seconds, expected, words):
    stamps, said = ordered(seconds)
    assert stamps == pytest.approx(expected, abs=0.01)
    assert (np.diff(stamps) > 0).all()
    assert words in said and bool(said) == bool(words)


def test_scans_that_were_recorded_twice_are_not_a_clock_step():
    stamps, said = ordered([0, 0.25, 0.5, 0, 0.25, 0.75], contents=[0, 1, 2, 0, 1, 3])
    assert stamps == pytest.approx([0, 0.25, 0.5, 0.75], abs=1e-6)
    assert said == "skipped scan 3 skipped scan 4"


def test_a_scan_that_a_stray_name_has_sorted_to_the_end_is_skipped(tmp_path):
    folder = r.write_bare(tmp_path, lambda s: s.power, lambda n, s: s.stamp_ns + (n == 2) * 10**12)
    sequence = open_sequence(folder, OXFORD)
    assert len(list(sequence)) == 5 and "over a minute" in sequence.skip_causes[0]


@pytest.mark.parametrize("fault", ["step", "stall", "step back"])
def test_a_fault_in_the_middle_of_a_sweeps_ray_times_leaves_the_scan_whole(tmp_path, fault):
    scan = r.scans()[0]
    delays = {"step": 37.0, "stall": 0.5 - scan.times[150:], "step back": -37.0}[fault]
    stamps_ns = r.ray_stamps_ns(scan)
    stamps_ns[150:] += np.rint(np.multiply(delays, 1e9)).astype(np.int64)
    path = r.save(tmp_path / f"{scan.stamp_ns}.png", r.with_metadata(scan, stamps_ns=stamps_ns))
    (found,) = open_sequence(path, OXFORD)
    assert np.array_equal(found.power, scan.power)
    assert np.abs(found.times - scan.times).max() < 0.002
    assert abs(found.stamp_ns - scan.stamp_ns + 37e9 * (fault == "step back")) < 2e6


def radiate(parent, times):
    root = r.write_radiate(parent)
    lines = (f"Frame: {number:06d} Time: {time}\n" for number, time in times.items())
    r.save(root / "Navtech_Polar.txt", "".join(lines))
    return open_sequence(root)


@pytest.mark.parametrize(
    "endings",
    [
        ["0.775327499", "1.25327499", "1.275327499", "1.525327499"],
        ["0.775327499", "1.0253275", "1.275327499", "1.5253275"],
    ],
    ids=["no leading zeros", "no trailing zeros"],
)
def test_a_radiate_index_is_read_in_the_way_that_makes_it_steady(tmp_path, endings):
    sequence = radiate(tmp_path, {n: f"160000000{end}" for n, end in enumerate(endings, 1)})
    assert np.diff([scan.stamp_ns for scan in sequence]) == pytest.approx([25e7] * 3, abs=2000)


def test_frame_numbers_tell_missing_scans_from_a_slow_radar(tmp_path):
    sequence = radiate(tmp_path, {n: f"{START + n / 4:.3f}" for n in (1, 3, 5, 6)})
    assert [scan.sensor.sweep_period for scan in sequence] == [0.25] * 4


@pytest.mark.parametrize("period", [0.125, 0.5])
def test_the_period_of_bare_images_is_measured_unless_it_is_set(tmp_path, period):
    folder = r.write_bare(tmp_path, lambda s: s.power, lambda n, _: f"{START + n * period:.3f}")
    sequence = open_sequence(folder, OXFORD)
    assert [np.ptp(scan.times) for scan in sequence] == pytest.approx([period] * 6, rel=0.01)
    assert f"once in {period} s" in " ".join(sequence.notes)
    fixed = open_sequence(folder, OXFORD | {"radar.sweep_period": 0.25})
    assert np.ptp(next(iter(fixed)).times) == pytest.approx(0.25, rel=0.01)


def test_the_period_of_image_messages_is_measured_as_they_come(tmp_path):
    recorder = Recorder()
    for number, scan in enumerate(r.scans()):
        stamp_ns = START * 10**9 + number * 500_000_000
        recorder.add("/radar", stamp_ns, recorder.build.image(stamp_ns, "radar", scan.power))
    scans = list(open_sequence(recorder.save(tmp_path), OXFORD))
    assert [np.ptp(scan.times) for scan in scans[3:]] == pytest.approx([0.5] * 3, rel=0.01)
