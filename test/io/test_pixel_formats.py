import struct
from contextlib import suppress
from functools import cache

import cv2
import numpy as np
import pytest
import recordings as r
from bags import Recorder
from numpy.testing import assert_allclose

from radar_odometry import InputError, Sensor, open_sequence
from radar_odometry.io.formats.image_files import decode_image
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.io.navtech import driver
from radar_odometry.io.navtech.polar_image import LOSSY_NOTE, PACKET_COUNTER_NOTE, sweep_from_image
from radar_odometry.io.navtech.power_scale import PowerScale
from radar_odometry.io.navtech.sweep import scan_from

START_NS = 1_600_000_000 * 10**9
ROWS = np.arange(400)
RESOLUTION = {"radar.range_resolution": 0.175}
FORMS = {
    "counts in 16 bits": lambda counts: counts.astype(np.uint16),
    "times 256": lambda counts: (counts * 256).astype(np.uint16),
    "float counts": lambda counts: counts.astype(np.float32),
    "0 to 1": lambda counts: (counts / 255).astype(np.float32),
    "decibels": lambda counts: counts / 2,
    "power": lambda counts: (10 ** (counts / 20)).astype(np.float32),
    "amplitude": lambda counts: 10 ** (counts / 40),
}


@cache
def exact_counts(seed=0, peak=140):
    """Exponential noise and a few echoes, in half decibels and not rounded."""
    rng = np.random.default_rng(seed)
    counts = 20 * np.log10(1 + rng.exponential(25, (400, 200)))
    return np.where(rng.random(counts.shape) < 0.02, rng.uniform(40, peak, counts.shape), counts)


def counts(seed=0, peak=140):
    return np.rint(exact_counts(seed, peak))


def converted(image, **settings):
    return PowerScale(SourceConfig(**settings)).to_counts(image)


def encoded(suffix, image, *options):
    return cv2.imencode(suffix, image, options)[1].tobytes()


def oxford_rows(power, numbers=r.COUNTS, rows=ROWS, unit_ns=1000):
    stamps = (START_NS + 625_037 * rows) // unit_ns
    packed = b"".join(struct.pack("<qHB", *row, 255) for row in zip(stamps, numbers, strict=True))
    return np.hstack([np.frombuffer(packed, np.uint8).reshape(-1, 11), power.astype(np.uint8)])


@pytest.mark.parametrize("form", [*FORMS.values(), lambda c: (c * 257).astype(np.uint16)])
def test_8_bit_counts_come_back_exactly_from_any_scale(form):
    assert np.array_equal(converted(form(counts())), counts())


@pytest.mark.parametrize("form", FORMS)
def test_finer_values_than_8_bits_get_the_radars_scale(form):
    assert_allclose(converted(FORMS[form](exact_counts())), exact_counts(), atol=1)


@pytest.mark.parametrize("form", [lambda c: c / 2 - 110, lambda c: 10 ** (c / 20 - 12)])
def test_another_reference_level_only_moves_the_floor(form):
    found = converted(form(exact_counts())).astype(float)
    assert np.ptp((found - exact_counts())[found > 0]) < 1.01 and (found > 0).mean() > 0.95


def test_the_first_scan_that_shows_a_scale_sets_it_for_all():
    scale = PowerScale(SourceConfig())
    assert not scale.to_counts(np.zeros((400, 200), np.float32)).any()
    for exact in (exact_counts(), exact_counts(1, peak=45) / 2):
        assert_allclose(scale.to_counts((exact / 255).astype(np.float32)), exact, atol=0.51)
    assert len(scale.notes) == 1 and "pixel × 255" in scale.notes[0]


def test_the_settings_override_what_the_values_suggest():
    hundredths = (exact_counts() * 50).astype(np.uint16)
    found = converted(hundredths, power_unit="decibels", power_scale=100)
    assert_allclose(found, exact_counts(), atol=0.53)
    assert np.array_equal(converted(counts() / 2, power_unit="counts"), np.rint(counts() / 2))


def test_an_image_of_few_values_needs_its_scale_given():
    image = np.eye(20, dtype=np.float32) * 40
    with pytest.raises(InputError, match=r"set source\.power_unit"):
        converted(image)
    assert np.array_equal(converted(image, power_unit="decibels"), 2 * image)


def test_values_that_are_no_numbers_or_out_of_range_saturate():
    image = counts() / 2
    image[0, :3] = np.nan, -np.inf, np.inf
    found = converted(image)
    assert found[0, :3].tolist() == [0, 0, 255] and np.array_equal(found[1:], counts()[1:])


def image_message(recorder, stamp_ns, values, encoding):
    rows = np.pad(values.view(np.uint8), [(0, 0), (0, 3)])
    message = recorder.build.image(stamp_ns, "radar", rows)
    message.width = values.shape[1]
    message.encoding = encoding
    message.is_bigendian = int(values.dtype.byteorder == ">")
    return message


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("encoding", "kind"),
    [
        ("mono16", "u2"),
        ("16UC1", "u2"),
        ("16SC1", "i2"),
        ("32SC1", "i4"),
        ("32FC1", "f4"),
        ("64FC1", "f8"),
    ],
)
def test_an_image_message_is_read_in_its_type_and_byte_order(encoding, kind, order):
    values = (counts() * 3).astype(order + kind)
    assert np.array_equal(driver.pixels(image_message(Recorder(), 1, values, encoding)), values)


def compressed_message(recorder, stamp_ns, suffix, image):
    kind = recorder.types.types["sensor_msgs/msg/CompressedImage"]
    data = np.frombuffer(encoded(suffix, image), np.uint8)
    return kind(recorder.build.header(stamp_ns, "radar"), suffix[1:], data)


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
@pytest.mark.parametrize("suffix", ["", ".png", ".tiff"])
def test_a_bag_of_16_bit_images_reads_as_8_bit_and_says_so(tmp_path, storage, suffix):
    recorder = Recorder(storage)
    for seed in range(2):
        stamp_ns = START_NS + seed * 250_000_000
        image = FORMS["times 256"](counts(seed))
        message = (
            compressed_message(recorder, stamp_ns, suffix, image)
            if suffix
            else image_message(recorder, stamp_ns, image, "mono16")
        )
        recorder.add("/radar", stamp_ns, message)
    sequence = open_sequence(recorder.save(tmp_path), RESOLUTION | {"source.rays": "rows"})
    assert np.array_equal([scan.power for scan in sequence], [counts(0), counts(1)])
    assert any("pixel / 256" in note for note in sequence.notes)


@pytest.mark.parametrize(
    ("raw", "compressed"), [("/scans", "/camera/compressed"), ("/radar", "/radar/compressed")]
)
def test_a_compressed_topic_does_not_hide_the_plain_one(tmp_path, raw, compressed):
    recorder = Recorder()
    image = counts().astype(np.uint8)
    recorder.add(raw, START_NS, recorder.build.image(START_NS, "radar", image))
    recorder.add(compressed, START_NS, compressed_message(recorder, START_NS, ".jpg", image))
    (scan,) = open_sequence(recorder.save(tmp_path), RESOLUTION)
    assert np.array_equal(scan.power, image)


def test_the_ros1_drivers_high_precision_rays_are_assembled(tmp_path):
    recorder = Recorder("ros1")
    definition = (
        "std_msgs/Header header\nfloat32 angle\nuint16 azimuth\nuint16 sweepCounter\n"
        "uint32 size\nuint16[] data\n"
    )
    for row, data in enumerate(FORMS["times 256"](exact_counts())):
        stamp_ns = START_NS + 625_000 * row
        fields = {"angle": 0.0, "azimuth": 14 * row, "sweepCounter": row, "size": 0, "data": data}
        fields["header"] = recorder.build.header(stamp_ns, "navtech")
        message = recorder.custom("nav_ross/msg/HighPrecisionFFTData", definition, fields)
        recorder.add("/Navtech/FFTData", stamp_ns, message)
    (scan,) = open_sequence(recorder.save(tmp_path), RESOLUTION)
    assert_allclose(scan.power, exact_counts(), atol=0.51)
    assert scan.stamp_ns == pytest.approx(START_NS + 199.5 * 625_000, abs=1000)


@pytest.mark.parametrize(("suffix", "form"), [(".png", "times 256"), (".tif", "0 to 1")])
def test_a_folder_of_deep_images_keeps_one_scale(tmp_path, suffix, form):
    exact = [exact_counts(), exact_counts(1, peak=45) / 2]
    for number, values in enumerate(exact):
        r.save(tmp_path / f"{number}{suffix}", FORMS[form](values))
    sequence = open_sequence(tmp_path, RESOLUTION)
    assert_allclose([scan.power for scan in sequence], exact, atol=0.51)
    assert sum("source.power_unit" in note for note in sequence.notes) == 1


def test_metadata_survives_a_conversion_to_16_bits():
    sweep = sweep_from_image(oxford_rows(counts()).astype(np.uint16) * 257, 1, "last")
    assert np.array_equal(sweep.counts, r.COUNTS) and np.array_equal(sweep.power, counts())


@pytest.mark.parametrize("quality", [30, 75, 95, 100])
@pytest.mark.parametrize("unit_ns", [1, 1000])
def test_metadata_that_jpeg_has_changed_is_neither_used_nor_taken_for_echoes(quality, unit_ns):
    rows = oxford_rows(counts(), unit_ns=unit_ns)
    for image, notes in ((rows, (LOSSY_NOTE,)), (rows.T, (LOSSY_NOTE,)), (rows[:, 11:], ())):
        data = encoded(".jpg", image, cv2.IMWRITE_JPEG_QUALITY, quality)
        sweep = sweep_from_image(decode_image(data), START_NS, "first")
        assert (sweep.power.shape, sweep.counts, sweep.notes) == ((400, 200), None, notes)
        assert np.abs(sweep.power - counts()).mean() < 10


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_a_cut_or_damaged_file_gives_one_line_or_an_image(suffix, capfd):
    data = encoded(suffix, counts()[:40, :40].astype(np.uint8))
    for length in range(0, len(data) - 8, 37):
        with pytest.raises(InputError):
            decode_image(data[:length])
    assert capfd.readouterr().err == ""
    rng = np.random.default_rng(0)
    for _ in range(200):
        damaged = bytearray(data)
        damaged[rng.integers(-200, 200)] = rng.integers(256)
        with suppress(InputError):
            assert decode_image(bytes(damaged)).ndim == 2


def tiff_header(order, width, height, bits=8):
    tags = [(256, width), (257, height), (258, bits)]
    entries = b"".join(struct.pack(order + "HHII", tag, 4, 1, value) for tag, value in tags)
    start = b"II*\0" if order == "<" else b"MM\0*"
    return start + struct.pack(order + "IH", 8, len(tags)) + entries + bytes(4)


@pytest.mark.parametrize(
    "header",
    [
        b"\xff\xd8\xff\xc0" + struct.pack(">HBHH", 11, 8, 5000, 5000),
        tiff_header("<", 400, 40_000),
        tiff_header(">", 5000, 5000),
        tiff_header("<", 4096, 32768, bits=64),
    ],
)
def test_a_huge_jpeg_or_tiff_is_refused_from_its_header_alone(header):
    with pytest.raises(InputError, match="too large"):
        decode_image(header)


def test_a_tiff_of_several_scans_is_not_read_as_one(tmp_path):
    cv2.imwritemulti(str(tmp_path / "all.tif"), [counts(k).astype(np.uint8) for k in range(2)])
    with pytest.raises(InputError, match="several pages"):
        decode_image((tmp_path / "all.tif").read_bytes())


@pytest.mark.parametrize("first", [0, 3000, 65_400])
@pytest.mark.parametrize("lost", [[], [399], [120], [7, 8, 300]])
def test_a_packet_counter_spaces_rays_evenly_and_shows_the_lost_ones(first, lost):
    rows = np.delete(ROWS, lost)
    image = oxford_rows(counts()[rows], (first + rows) % 2**16, rows)
    sweep = sweep_from_image(image, START_NS, "first")
    scan = scan_from(sweep, Sensor(), SourceConfig())
    assert_allclose(scan.azimuths, -2 * np.pi * (rows + 0.5) / 400)
    assert_allclose(np.diff(scan.times), np.diff(rows) * 625e-6, rtol=1e-3)
    assert np.array_equal(scan.power, counts()[rows]) and sweep.notes == (PACKET_COUNTER_NOTE,)


def test_an_encoder_of_one_count_a_ray_is_still_an_encoder():
    sweep = sweep_from_image(oxford_rows(counts(), (ROWS + 100) % 400), START_NS, "first")
    scan = scan_from(sweep, Sensor(encoder_size=400), SourceConfig())
    assert scan.azimuths[0] == pytest.approx(-np.pi / 2)


@pytest.mark.parametrize(
    ("path", "sensor"),
    [
        ("oxford/single-scans", "oxford"),
        ("mulran/single-scans", "mulran"),
        ("boreas/road-trip-scan", "boreas_road_trip"),
        ("radiate/fog_6_0", "radiate"),
    ],
)
def test_real_scans_get_their_own_scale_back_even_without_whole_counts(real_data, path, sensor):
    power = next(iter(open_sequence(real_data / path, {"sensor": sensor}))).power[:, :3000]
    dithered = power + np.random.default_rng(0).uniform(0, 0.45, power.shape)
    for form in FORMS.values():
        assert np.array_equal(converted(form(dithered)), power)
