"""Navtech's own recordings, written here byte by byte from the format's description."""

import struct
import tracemalloc
import zlib
from contextlib import suppress

import numpy as np
import pytest
import recordings as r
from hypothesis import given
from numpy.testing import assert_allclose
from seeded import seeded, seeds

from radar_odometry import InputError, open_sequence
from radar_odometry.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SIGNATURE = bytes.fromhex("00 01 03 03 07 07 0F 0F 1F 1F 3F 3F 7F 7F FE FE")
START_NS = 1_600_000_000 * 10**9
POWER = np.random.default_rng(0).integers(1, 255, (5, 400, 40), dtype=np.uint8)


def record(kind, content, ticks=0):
    return struct.pack("<IBII", len(content), kind, ticks >> 32, ticks & 0xFFFFFFFF) + content


def message(kind, payload, ticks=0):
    return record(kind, SIGNATURE + struct.pack(">BBI", 1, kind, len(payload)) + payload, ticks)


def deflated(content):
    return record(255, zlib.compress(content)[2:-4])


def records(powers=POWER, compressed=False, bits=8, has_clock=True, hertz=4.0):
    """The first and the last turn are there in part, and the ticks' low word wraps."""
    numbers = (400, 1551, powers.shape[2], 5600, round(1000 * hertz), 1600)
    listed = [message(10, struct.pack(">6H2f", *numbers, 1.0, -0.5) + b"protobuf")]
    for index in range(250, 400 * len(powers) - 200):
        elapsed_ns = round(index * 1e9 / (400 * hertz))
        time = struct.pack("<II", *divmod((START_NS + elapsed_ns) * has_clock, 10**9))
        power = powers[index // 400, index % 400]
        samples = power if bits == 8 else power.astype("<u2") * 256
        payload = struct.pack(">3H", 14, index, r.COUNTS[index % 400]) + time + samples.tobytes()
        ray = message(30 if bits == 8 else 31, payload, 2**32 - 5_000_000 + elapsed_ns // 100)
        listed.append(deflated(ray) if compressed else ray)
    listed.insert(500, message(40, b"health"))
    return listed


def read(tmp_path, listed):
    (tmp_path / "drive.colraw").write_bytes(b"".join(listed))
    sequence = open_sequence(tmp_path / "drive.colraw")
    return list(sequence), " ".join(sequence.remarks())


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("bits", [8, 16])
def test_the_whole_turns_are_read_with_the_radars_own_configuration(tmp_path, compressed, bits):
    scans, notes = read(tmp_path, records(compressed=compressed, bits=bits))
    assert np.array_equal([scan.power for scan in scans], POWER[1:-1]) and "damaged" not in notes
    assert_allclose(scans[0].range_at(np.array([0, 10])), [-0.5, 1.051])
    assert_allclose(scans[0].azimuths, -2 * np.pi * r.COUNTS / 5600)
    assert scans[0].stamp_ns - START_NS == pytest.approx(599.5 * 625_000, abs=1000)


@pytest.mark.parametrize("hertz", [0.4, 4.0, 10.0])
def test_without_the_radars_clock_the_ticks_give_the_times(tmp_path, hertz):
    scans, notes = read(tmp_path, records(has_clock=False, hertz=hertz))
    assert_allclose(np.diff([scan.stamp_ns for scan in scans]), [1e9 / hertz] * 2, atol=2000)
    assert np.ptp(scans[0].times) == pytest.approx(399 / 400 / hertz, rel=1e-4)
    assert "clock was never set" in notes


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (bytes(300), "cut short"),
        (struct.pack("<IBII", 2**32 - 1, 30, 0, 0), "claims 4294967295 bytes"),
        (deflated(bytes(20_000_000)), "inflates to over"),
        (record(255, b"\xff" * 40), "corrupt"),
    ],
    ids=["zeros", "huge", "bomb", "corrupt"],
)
def test_damage_costs_only_its_own_record(tmp_path, compressed, damage, cause):
    listed = records(compressed=compressed)
    listed[652] = damage  # ray 100 of the second whole turn
    scans, notes = read(tmp_path, listed)
    assert np.array_equal(scans[1].power, np.delete(POWER[2], 100, axis=0))
    assert len(scans) == 3 and cause in notes


def test_a_file_that_is_cut_gives_the_turns_before_the_cut(tmp_path):
    listed = records(compressed=True)
    scans, notes = read(tmp_path, [*listed[:1100], listed[1100][:20]])
    assert np.array_equal([scan.power for scan in scans], POWER[1:3]) and "cut short" in notes


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.colraw", b"", "no .colraw file"),
        ("a.colraw", b"some text\n" * 50, "no .colraw file"),
        ("a.colraw", b"".join(records()[1:]), "radar.range_resolution"),
        ("a.radar", b"anything", "newer .radar format"),
    ],
    ids=["empty", "text", "no configuration", "newer"],
)
def test_what_cannot_be_read_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_sequence(tmp_path / name)


def test_memory_does_not_grow_with_the_recording(tmp_path):
    peaks = []
    for repeats in (2, 6):
        path = tmp_path / f"{repeats}.colraw"
        path.write_bytes(b"".join(records(np.tile(POWER, (repeats, 1, 10)))))
        tracemalloc.start()
        assert sum(1 for _ in open_sequence(path)) == 5 * repeats - 2
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize("compressed", [False, True])
@seeded(30)
@given(seeds)
def test_any_damage_gives_sound_scans_or_one_line(tmp_path_factory, compressed, seed):
    rng = np.random.default_rng(seed)
    content = b"".join(records(POWER[:4], compressed, has_clock=seed % 2 == 0))
    for _ in range(rng.choice([1, 5, 100])):
        start = rng.integers(rng.choice([70, len(content)], p=[0.05, 0.95]))
        new = [rng.bytes(1), rng.bytes(9), b"\xff" * 4, bytes(200)][rng.integers(4)]
        content = content[:start] + new + content[start + rng.choice([0, len(new), 500]) :]
    with suppress(InputError):
        scans, _ = read(tmp_path_factory.mktemp("fuzz"), [content])
        assert all(0 < scan.stamp_ns < 2**63 and np.ptp(scan.times) < 6 for scan in scans)


def test_a_folder_with_one_recording_converts_to_a_bag_of_the_same_scans(tmp_path):
    scans, _ = read(tmp_path, records(has_clock=False))
    with pytest.raises(SystemExit) as end:
        main(["convert", str(tmp_path), str(tmp_path / "bag")])
    assert not end.value.code
    for converted, scan in zip(open_sequence(tmp_path / "bag"), scans, strict=True):
        assert converted.stamp_ns == scan.stamp_ns and np.array_equal(converted.power, scan.power)
