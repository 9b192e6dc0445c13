from dataclasses import replace

import driver_messages
import numpy as np
import pytest
import recordings as r
from bags import Recorder
from drives import steady
from numpy.testing import assert_allclose

from radar_odometry import Scan, Sensor, open_sequence
from radar_odometry.doppler.chirps import (
    CERTAIN_STRENGTH,
    DETECTED_NOTE,
    SUSPECTED_NOTE,
    ChirpDetector,
    alternation,
)

SENSOR = Sensor(range_resolution=0.175)
ROWS = np.arange(400)
AZIMUTHS = -2 * np.pi * r.COUNTS / 5600
TIMES = (ROWS - 199.5) / 1600
EVEN_UP = (-1.0) ** ROWS
POSTS = np.random.default_rng(0).uniform(-70, 70, (300, 2)) @ [1, 1j]


def sweep_among_posts(number, place, velocity, chirps, heading=0.0):
    """A scan that says nothing of its `chirps`. `place` and `velocity` are complex."""
    seen = (POSTS - place - velocity * TIMES[:, None]) * np.exp(-1j * heading)
    off_axis = np.angle(seen * np.exp(-1j * AZIMUTHS[:, None]))
    rays, posts = np.nonzero(np.abs(off_axis) < 0.03)
    closing = (velocity * np.exp(-1j * (AZIMUTHS + heading))).real
    ranges = np.abs(seen[rays, posts]) - (chirps * SENSOR.doppler_beta * closing)[rays]
    pulses = np.exp(-((((np.arange(400) + 0.5) * 0.175 - ranges[:, None]) / 0.3) ** 2))
    power = np.random.default_rng(number).exponential(10, (400, 400))
    np.add.at(power, rays, 1e4 * pulses * np.exp(-((off_axis[rays, posts, None] / 0.015) ** 2)))
    counts = (20 * np.log10(power + 1)).astype(np.uint8)
    return Scan(10**18 + number * 250_000_000, counts, AZIMUTHS, TIMES, np.ones(400), SENSOR)


def drive(velocities, chirps, yaw_rate=0.0):
    places = np.cumsum(np.convolve(velocities, [0.125, 0.125]))
    states = enumerate(zip(places, velocities, chirps, strict=False))
    return [sweep_among_posts(k, *state, heading=yaw_rate * k / 4) for k, state in states]


def labels(scans, mode="auto"):
    detector = ChirpDetector(mode)
    return np.array([detector.label(scan).chirps for scan in scans]), detector.notes


@pytest.mark.parametrize("velocity", [2, 35, -8, 3 - 4j])
def test_the_zigzag_gives_the_velocity(velocity):
    zigzag = alternation(sweep_among_posts(0, 0, velocity, EVEN_UP))
    assert zigzag.strength > CERTAIN_STRENGTH
    assert_allclose(zigzag.velocity, [velocity.real, velocity.imag], atol=0.5)


@pytest.mark.parametrize("velocity", [10, -10, 6j])
def test_the_scan_before_tells_the_parity_though_it_changes_and_the_radar_turns(velocity):
    chirps = np.outer([1, -1, -1, 1], EVEN_UP)
    found, notes = labels(drive([velocity] * 4, chirps, yaw_rate=0.4))
    assert np.array_equal(found[1:], chirps[1:]) and notes == [DETECTED_NOTE]


def test_chirps_stay_right_through_a_stop_and_into_reverse():
    speeds = np.array([4, 3, 2, 1, 0, 0, -1, -2, -3])
    chirps = np.outer([-1, -1, 1, 1, 1, -1, -1, -1, 1], EVEN_UP)
    found, _ = labels(drive(speeds, chirps))
    assert np.array_equal(found[abs(speeds) > 1], chirps[abs(speeds) > 1])


def test_a_radar_that_starts_at_rest_is_recognised_once_it_moves():
    found, _ = labels(drive([0, 0, 1, 2, 3, 4], [-EVEN_UP] * 6))
    assert (found[:2] == 1).all() and (found[4:] == -EVEN_UP).all()


def test_lost_rays_do_not_shift_the_parity():
    scan = sweep_among_posts(0, 0, 10, EVEN_UP)
    kept = ~np.isin(ROWS, [50, 201, 202, 203])
    scan = Scan(1, scan.power[kept], AZIMUTHS[kept], TIMES[kept], scan.chirps[kept], SENSOR)
    assert np.array_equal(ChirpDetector().label(scan).chirps, EVEN_UP[kept])


def test_an_ordinary_radar_noise_and_doubled_rays_are_not_taken_to_alternate():
    scan = sweep_among_posts(0, 0, 20, np.ones(400))
    noise = np.random.default_rng(1).integers(0, 256, (5, 400, 400), np.uint8)
    for power in (scan.power, scan.power[ROWS // 2 * 2], 0 * scan.power, *noise):
        found, notes = labels([replace(scan, power=power)])
        assert (found == 1).all() and not notes


def test_the_setting_overrides_the_image_and_the_chirp_byte():
    moving, still = (sweep_among_posts(0, 0, speed, EVEN_UP) for speed in (10, 0))
    assert (labels([moving, replace(moving, chirps=EVEN_UP)], "same")[0] == 1).all()
    assert np.array_equal(labels([still], "alternating")[0], [EVEN_UP])
    assert np.array_equal(labels([replace(moving, chirps=-EVEN_UP)])[0], [-EVEN_UP])


def as_b_scans(folder, scans):
    recorder = Recorder()
    for scan in scans:
        message = recorder.driver("BScan", driver_messages.b_scan(recorder.build, scan))
        recorder.add("/radar_data/b_scan_msg", scan.stamp_ns, message)
    return recorder.save(folder)


def as_bare_images(folder, scans):
    for scan in scans:
        r.save(folder / f"{scan.stamp_ns}.png", scan.power[:, :399])
    return folder


def as_oxford_images(folder, scans):
    for scan in scans:
        r.save(folder / f"{scan.stamp_ns}.png", r.with_metadata(scan))
    return folder


@pytest.mark.parametrize("write", [as_b_scans, as_bare_images, as_oxford_images])
def test_each_source_without_a_chirp_byte_gets_its_chirps_and_a_note(tmp_path, write):
    path = write(tmp_path, drive([8] * 3, [-EVEN_UP] * 3))
    sequence = open_sequence(path, {"radar.range_resolution": 0.175})
    assert [scan.chirps.tolist() for scan in sequence] == [(-EVEN_UP).tolist()] * 3
    assert DETECTED_NOTE in sequence.notes
    sequence = open_sequence(path, {"radar.range_resolution": 0.175, "source.chirps": "same"})
    assert all((scan.chirps == 1).all() for scan in sequence)


@pytest.mark.slow
@pytest.mark.parametrize("scene", ["town", "tunnel"])
def test_a_simulated_road_trip_gets_the_chirps_of_its_byte(scene):
    scans, _ = steady((15.0, 0.0, 0.05), 8, sensor="boreas_road_trip", scene=scene, clutter=1.0)
    found, _ = labels(replace(scan, chirps=np.ones(400)) for scan in scans)
    assert np.array_equal(found, [scan.chirps for scan in scans])


@pytest.mark.parametrize(
    ("path", "sensor"),
    [
        ("oxford/2019-01-10-14-36-48-radar-oxford-10k-partial", "oxford"),
        ("oxford/single-scans", "oxford"),
        ("mulran/KAIST03", "mulran"),
        ("mulran/single-scans", "mulran"),
        ("radiate/fog_6_0", "radiate"),
        pytest.param("drives/radiate-2019-02-12", "radiate", marks=pytest.mark.slow),
    ],
)
def test_no_real_scan_of_an_ordinary_radar_is_taken_to_alternate(real_data, path, sensor):
    for scan in open_sequence(real_data / path, {"sensor": sensor}):
        found, notes = labels([scan])
        assert (found == 1).all() and not notes


def test_the_real_road_trip_scan_is_suspected_at_rest_and_recognised_if_shifted(real_data):
    (stated,) = open_sequence(real_data / "boreas/road-trip-scan", {"sensor": "boreas_road_trip"})
    scan = replace(stated, chirps=np.ones(400))
    assert labels([scan])[1] == [SUSPECTED_NOTE]

    shifts = np.rint(-stated.chirps * 0.049 * 5.0 * np.cos(scan.azimuths) / 0.04381).astype(int)
    power = np.array([np.roll(ray, shift) for ray, shift in zip(scan.power, shifts, strict=True)])
    assert np.array_equal(labels([replace(scan, power=power)])[0], [stated.chirps])
