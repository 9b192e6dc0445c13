"""What the decoder takes from the driver, from the user's settings, and from the stamps."""

from dataclasses import replace
from types import SimpleNamespace

import driver_messages
import numpy as np
import pytest
import recordings as r
from bags import Recorder
from drives import step_errors, track
from numpy.testing import assert_allclose

from radar_odometry import open_sequence
from radar_odometry.io.bags.bag_file import known_types
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech.decoder import Decoder
from radar_odometry.io.navtech.driver import Kind
from radar_odometry.sensors import SENSORS
from radar_odometry.simulation import Drive, DriveConfig

BUILD = Recorder().build
START_NS = 1_600_000_000 * 10**9
OFFSET = -0.5 - 0.0438 / 2  # of a driver that says -0.5 m, and counts from a bin's centre


def configured(hints, layout="Configuration", **changes):
    decoder = Decoder(hints)
    fields = driver_messages.configuration(layout, BUILD) | changes
    decoder.describe(Kind.CONFIGURATION, SimpleNamespace(**fields))
    return decoder


def test_a_preset_leaves_the_drivers_offset_encoder_and_rate():
    own = {"range_offset": -0.5, "encoder_size": 16000, "expected_rotation_rate": 8000}
    decoder = configured(InputSettings("boreas_upgraded"), **own)
    sensor = decoder.sensor()
    assert sensor.range_offset == pytest.approx(OFFSET)
    assert (sensor.range_resolution, sensor.encoder_size) == (0.04381, 16000)
    assert sensor.sweep_period == 0.125
    (note,) = decoder.notes
    assert "radar.range_offset" in note


def test_the_time_left_in_a_turn_of_rays_follows_from_the_last_turn():
    decoder, left = Decoder(InputSettings("oxford")), []
    for ray in range(800):  # two turns at 8 Hz
        stamp = {"ntp_seconds": 1, "ntp_split_seconds": ray * 312_500}
        message = SimpleNamespace(azimuth=14 * (ray % 400), data=np.zeros(64, np.uint8), **stamp)
        decoder.sweep(Kind.RAY, message, 0)
        left.append(decoder.seconds_left_in_turn)
    assert not any(left[:400])
    assert_allclose(left[400:], np.arange(399, -1, -1) / 3200, atol=1e-9)


def test_a_setting_that_names_the_offset_replaces_the_drivers():
    decoder = configured(InputSettings("oxford", {"range_offset": 0.0}), range_offset=-0.5)
    assert decoder.sensor().range_offset == 0.0
    assert not any("range_offset" in note for note in decoder.notes)


def test_the_presets_offset_stays_if_the_driver_is_too_old_to_send_one():
    decoder = configured(InputSettings("boreas_upgraded"), "ByteConfiguration")
    assert decoder.sensor().range_offset == -0.31


def test_a_preset_of_another_bin_size_than_the_drivers_is_named():
    decoder = configured(InputSettings("mulran"))
    assert decoder.sensor().range_resolution == SENSORS["mulran"].range_resolution
    assert "bins are 0.0438 m, but the preset mulran" in decoder.notes[-1]


def test_the_drivers_offset_survives_a_preset_in_both_the_player_and_the_node():
    played = configured(InputSettings("oxford"), range_offset=-0.5).sensor()
    node = Decoder(InputSettings("oxford"))
    node.describe(Kind.TEXT, BUILD.info(played))
    assert node.sensor() == played


def test_a_bag_keeps_the_drivers_offset_beside_a_preset(tmp_path):
    recorder = Recorder()
    fields = driver_messages.configuration("Configuration", BUILD) | {"range_offset": -0.5}
    recorder.add("/radar/configuration_data", START_NS, recorder.driver("Configuration", fields))
    image = driver_messages.plain_image(BUILD, np.zeros((400, 50), np.uint8), START_NS)
    recorder.add("/radar/b_scan_image", START_NS, image)
    (scan,) = open_sequence(recorder.save(tmp_path), {"sensor": "oxford"})
    assert scan.range_at(0) == pytest.approx(-0.5)


def decode_images(decoder, stamps_ns, powers=None):
    powers = powers or [np.zeros((400, 50), np.uint8)] * len(stamps_ns)
    scans = []
    for stamp_ns, power in zip(stamps_ns, powers, strict=True):
        image = driver_messages.plain_image(BUILD, power, int(stamp_ns))
        scans.append(decoder.scan(decoder.sweep(Kind.IMAGE, image, 0)))
    return scans


@pytest.mark.parametrize("period", [0.125, 0.25, 0.5])
def test_the_period_is_measured_through_jitter_and_a_lost_scan(period):
    delays = np.random.default_rng(0).uniform(0, 0.004, 19)
    seconds = period * np.delete(np.arange(20), 9) + delays
    decoder = Decoder(InputSettings("oxford"))
    scans = decode_images(decoder, START_NS + np.rint(seconds * 1e9).astype(int))
    assert_allclose([np.ptp(scan.times) for scan in scans[3:]], period, rtol=0.03)
    middles = [(scan.stamp_ns - START_NS) * 1e-9 for scan in scans[3:]]
    assert_allclose(middles, seconds[3:] - period / 2, atol=0.005)
    assert any("turns once in" in note for note in decoder.notes) == (period != 0.25)


@pytest.mark.parametrize("period", [0.125, 0.5])
def test_a_bags_first_scan_has_the_measured_period_too(period, tmp_path):
    recorder = Recorder()
    for stamp_ns in START_NS + round(period * 1e9) * np.arange(6):
        image = driver_messages.plain_image(BUILD, np.zeros((400, 50), np.uint8), int(stamp_ns))
        recorder.add("/radar/b_scan_image", int(stamp_ns), image)
    scans = open_sequence(recorder.save(tmp_path), {"sensor": "oxford"})
    assert_allclose([np.ptp(scan.times) for scan in scans], 6 * [period], rtol=0.01)


@pytest.mark.parametrize(("rate", "period"), [(4000, 0.25), (0, 0.5)])
def test_the_stamps_give_the_period_only_if_the_driver_does_not(rate, period):
    decoder = configured(InputSettings(), expected_rotation_rate=rate)
    scans = decode_images(decoder, START_NS + 500_000_000 * np.arange(5))
    assert scans[-1].sensor.sweep_period == period


@pytest.mark.slow
@pytest.mark.parametrize("period", [0.125, 0.5])
def test_a_slow_or_fast_radar_is_tracked_as_well_as_with_its_period_set(monkeypatch, period):
    monkeypatch.setitem(SENSORS, "oxford", replace(SENSORS["oxford"], sweep_period=period))
    drive = Drive(DriveConfig(seed=7, length=200.0))
    monkeypatch.undo()
    first = len(drive) // 2
    turns = [drive.scan(index) for index in range(first, first + 18)]
    stamps_ns = [r.ray_stamps_ns(scan)[-1] for scan in turns]
    errors = []
    for radar in ({}, {"sweep_period": period}):
        decoder = Decoder(InputSettings("oxford", radar))
        scans = decode_images(decoder, stamps_ns, [scan.power for scan in turns])
        estimates = track("scan_to_map", scans)
        metres, _ = step_errors(estimates, drive.truth.poses[first : first + 18])
        errors.append(metres[8:].mean())  # The first scans were mapped at the assumed period.
    measured, given = errors
    assert measured < given + 0.005


def test_the_real_drivers_message_is_read_from_a_bag(real_data, tmp_path):
    raw = (real_data / "fomo/b_scan_msg.cdr").read_bytes()
    real = known_types().deserialize_cdr(raw, "navtech_layouts/msg/BScan")
    recorder = Recorder("humble")
    fields = {name: getattr(real, name) for name in ("b_scan_img", "encoder_values", "timestamps")}
    recorder.add("/radar_data/b_scan_msg", real.timestamps[-1], recorder.driver("BScan", fields))
    (scan,) = open_sequence(recorder.save(tmp_path), {"radar.range_resolution": 0.0438})

    assert np.array_equal(scan.power, real.b_scan_img.data.reshape(400, 6848))
    assert_allclose(scan.azimuths, -2 * np.pi * (5 + 14 * np.arange(400)) / 5600, atol=0.002)
    assert_allclose(r.ray_stamps_ns(scan) - real.timestamps.astype(np.int64), 0, atol=1e7)
