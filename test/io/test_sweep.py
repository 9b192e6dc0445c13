from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from radar_odometry import InputError, Sensor
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.io.navtech.polar_image import oxford_image, sweep_from_image
from radar_odometry.io.navtech.sweep import Sweep, scan_from

START_NS = 1_600_000_000 * 10**9
ROWS = np.arange(400)
STAMPS = START_NS + 625_000 * ROWS
POWER = np.random.default_rng(0).integers(1, 255, (400, 64), dtype=np.uint8)
SWEEP = Sweep(POWER, 0, "last", 13 + 14 * ROWS, STAMPS)


def scan_of(sweep=SWEEP, layout=None, **changes):
    return scan_from(replace(sweep, **changes), Sensor(), layout or SourceConfig())


def test_a_quarter_turn_of_the_encoder_points_right():
    assert scan_of(counts=14 * ROWS).azimuths[100] == pytest.approx(-np.pi / 2)


def test_the_layout_can_mirror_and_turn_the_azimuth():
    layout = SourceConfig(clockwise=False, zero_azimuth=45.0)
    azimuth = scan_of(layout=layout, counts=14 * ROWS).azimuths[100]
    assert np.degrees(azimuth) % 360 == pytest.approx(135)


def test_bursts_of_ray_times_are_straightened():
    bursts = START_NS + 625_000 * (ROWS // 10 * 10 + 9) + 5000 * (ROWS % 10)
    assert_allclose(scan_of(ray_stamps=bursts).times, scan_of().times, atol=2e-4)


def test_a_first_row_of_the_next_turn_is_measured_last():
    scan = scan_of(ray_stamps=np.r_[START_NS + 250_000_000, STAMPS[1:]])
    assert np.array_equal(scan.power[-1], POWER[0])
    assert scan.azimuths[-1] == pytest.approx(-2 * np.pi * 13 / 5600)
    assert_allclose(scan.times, (ROWS - 199.5) * 625e-6, atol=1e-6)
    assert scan.stamp_ns == pytest.approx(START_NS + 200.5 * 625_000, abs=1000)


def test_a_few_lost_rays_are_left_out_and_many_are_left_blank():
    lost = np.isin(ROWS, [5, 6]) | ((ROWS >= 100) & (ROWS < 180))
    scan = scan_of(ray_stamps=np.where(lost, 0, STAMPS), counts=np.where(lost, 0, SWEEP.counts))
    kept = ~np.isin(ROWS, [5, 6])
    assert_allclose(scan.azimuths, scan_of().azimuths[kept])
    assert_allclose(scan.times, scan_of().times[kept], atol=1e-9)
    assert np.array_equal(scan.power, np.where(lost[:, None], 0, POWER)[kept])


@pytest.mark.parametrize(
    ("marks", "seconds"), [("first", 0.1247), ("middle", 0), ("last", -0.1247)]
)
def test_without_ray_times_the_stamp_is_moved_to_mid_sweep(marks, seconds):
    scan = scan_of(Sweep(POWER, START_NS, "last"), SourceConfig(stamp=marks))
    assert (scan.stamp_ns - START_NS) * 1e-9 == pytest.approx(seconds, abs=1e-4)


def test_byte_ten_is_a_chirp_only_where_it_alternates():
    alternating, filled_in = (255 * (ROWS % n > 0).astype(np.uint8) for n in (2, 50))
    assert np.array_equal(scan_of(flags=alternating).chirps, np.where(ROWS % 2, 1, -1))
    assert (scan_of(flags=filled_in).chirps == 1).all()
    assert (scan_of(flags=0 * filled_in).chirps == 1).all()


def test_an_unknown_encoder_is_asked_for():
    with pytest.raises(InputError, match=r"radar\.encoder_size"):
        scan_of(counts=100 * ROWS)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sets(st.integers(0, 399), max_size=60),
    st.integers(0, 399),
    st.booleans(),
    st.floats(-180, 180),
    st.sampled_from([1, 1000]),
)
def test_a_scan_survives_the_oxford_format(lost, first, clockwise, zero_azimuth, unit_ns):
    layout = SourceConfig(clockwise=clockwise, zero_azimuth=zero_azimuth)
    stamps = np.where(np.isin(ROWS, list(lost)), 0, np.roll(STAMPS, first))
    scan = scan_of(layout=layout, ray_stamps=stamps, flags=(255 * (ROWS % 2)).astype(np.uint8))
    again = scan_of(sweep_from_image(oxford_image(scan, unit_ns), scan.stamp_ns, "last"))
    assert again.stamp_ns == scan.stamp_ns
    assert np.array_equal(again.power, scan.power)
    assert np.array_equal(again.azimuths, scan.azimuths)
    assert np.array_equal(again.chirps, scan.chirps)
    assert_allclose(again.times, scan.times, atol=1.1e-6)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 399), st.integers(0, 10), st.integers(0, 255)), max_size=300)
)
def test_damaged_metadata_gives_a_sound_scan_or_a_clear_error(damage):
    image = oxford_image(scan_of(), 1000)
    for row, column, value in damage:
        image[row, column] = value
    with suppress(InputError):
        scan = scan_of(sweep_from_image(image, START_NS, "first"))
        assert abs(scan.stamp_ns - START_NS) < 10**9
        assert np.abs(scan.times).max() < 1.0


@pytest.mark.parametrize("fill", [None, 0, 255])
def test_power_is_never_taken_for_metadata(fill):
    image = POWER if fill is None else np.full_like(POWER, fill)
    assert sweep_from_image(image, START_NS, "last").power.shape == POWER.shape


def test_a_square_image_needs_its_orientation():
    with pytest.raises(InputError, match=r"Cartesian.*source\.rays"):
        sweep_from_image(POWER[:64], START_NS, "last")
    assert np.array_equal(sweep_from_image(POWER[:64], 1, "last", "columns").power, POWER[:64].T)
