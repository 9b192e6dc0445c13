"""Clutter, tilt, lost rays and late stamps, each against what it must do to a scan."""

import numpy as np
import pytest

from radar_odometry import Sensor, open_sequence
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.simulation import Drive, DriveConfig, objects
from radar_odometry.simulation.clutter import Clutter
from radar_odometry.simulation.echoes import SHADOW_CELL, Rays
from radar_odometry.simulation.elevation import RADAR_HEIGHT, Attitude
from radar_odometry.simulation.ground import illuminate
from radar_odometry.simulation.journey import Journey
from radar_odometry.simulation.radars import RadarModel
from radar_odometry.simulation.receiver import polar_image
from radar_odometry.simulation.recorder import arrival_times, recorded_rays
from radar_odometry.simulation.terrain import PIXEL, Patch

AZIMUTHS = -2 * np.pi * np.arange(400) / 400
NOTHING = objects.Objects.joined([])
SMALL = {"scene": "rural", "sensor": "radiate", "length": 30, "seed": 4}


def rays(pitch=0.0, place=0j):
    """A radar at rest that faces along x, with its nose up by `pitch` degrees."""
    zeros = np.zeros(400)
    elevations = np.radians(pitch) * np.cos(AZIMUTHS)
    return Rays(zeros, zeros + place, zeros + 0j, np.exp(1j * AZIMUTHS), zeros + 1, elevations)


def field(backscatter=1.0, bank_at=np.inf):
    """Level grass for 150 m around the origin, with a step of 5 m up where x is `bank_at`."""
    layers = np.zeros((600, 600, 4), np.float32)
    layers[:, PIXEL * np.arange(600) - 150 >= bank_at, 0] = 5.0
    layers[..., 3] = backscatter
    return Patch(-150 - 150j, layers, NOTHING)


def picture(things, rays, patch=None):
    """A bin is 0.1 m."""
    clutter = Clutter(patch, 1.0, np.zeros((400, 1)), AZIMUTHS) if patch else None
    look = RadarModel(900, noise=0.0, pulse=2.0, clutter=-20.0)
    return polar_image(things, rays, Sensor(0.1), look, np.random.default_rng(0), clutter)


def target(place):
    return objects.points(np.array([place], complex), 45.0, np.random.default_rng(0), glint=0.0)


def test_a_beam_that_points_down_meets_level_ground_where_geometry_says():
    returned, _ = illuminate(field(), rays(pitch=-3.0), 280)
    ahead, behind = np.cumsum(returned[[0, 200]], axis=1) * SHADOW_CELL
    half_way = np.searchsorted(ahead, 0.5) * SHADOW_CELL
    assert half_way == pytest.approx(RADAR_HEIGHT / np.tan(np.radians(3.0)), abs=1.5)
    assert ahead[-1] == pytest.approx(1.0, abs=0.02)
    assert behind[-1] < 0.02


def test_a_bank_glows_and_hides_what_is_behind_it():
    level = picture(target(60), rays(), field())
    banked = picture(target(60), rays(), field(bank_at=20.0))
    assert banked[:10, 190:210].mean() > level[:10, 190:210].mean() + 25
    assert banked[0, 590:610].max() < level[0, 590:610].max() - 50


def test_pitch_hides_a_far_target_ahead_but_neither_a_near_one_nor_one_abeam():
    def loss(place):
        level, pitched = (picture(target(place), rays(pitch)).max() for pitch in (0.0, 2.0))
        return int(level) - int(pitched)

    # Its top is at most 1.07° up, and 0.93° off the axis costs a beam of 1.8° over 6 dB.
    assert loss(80) > 12
    assert abs(loss(8)) <= 2
    assert abs(loss(-80j)) <= 2


@pytest.mark.parametrize("x", [-7.0, 4.0])
def test_a_wall_flashes_abeam_wherever_the_radar_is_and_again_at_twice_the_range(x):
    wall = objects.wall(np.array([-20 - 30j, 20 - 30j]), 0.0, 30.0, np.random.default_rng(0))
    power = picture(wall, rays(place=x + 0j), field(backscatter=0.0))
    assert np.unravel_index(power.argmax(), power.shape) == (100, pytest.approx(300, abs=1))
    assert 400 + power[100, 400:].argmax() == pytest.approx(600, abs=2)


def test_the_vehicle_echoes_in_the_same_cells_all_along_the_road():
    def likeness(clutter):
        drive = Drive(DriveConfig(**SMALL, clutter=clutter))
        first, last = (drive.scan(i).power[:, 14:26].ravel() for i in (0, len(drive) - 1))
        return np.corrcoef(first, last)[0, 1]

    assert likeness(1.0) > 0.5
    assert likeness(0.0) < 0.2


def test_pitch_and_roll_have_the_size_asked_for_and_rest_when_the_vehicle_does():
    times = np.arange(0.0, 1000.0, 0.25)
    moving = Journey.through(times, 10 * times + 0j, 0 * times)
    parked = Journey.through(times, 0j * times, 0 * times)
    angles = Attitude(moving, 0.9, np.random.default_rng(0)).pitch_and_roll(times)
    assert np.degrees(np.std(angles, axis=1)) == pytest.approx([0.9, 0.9], rel=0.1)
    angles = Attitude(parked, 0.9, np.random.default_rng(0)).pitch_and_roll(times)
    assert np.ptp(angles, axis=1) == pytest.approx([0, 0])


def test_a_sweep_loses_at_most_three_rays():
    rng = np.random.default_rng(0)
    rows = np.array([recorded_rays(400, 0.55, rng) for _ in range(1000)])
    lost = rows[:, -1] - 399
    assert (np.diff(rows) > 0).all()
    assert set(lost) == {0, 1, 2, 3}
    assert lost.mean() == pytest.approx(0.55, abs=0.08)


def test_the_rays_after_a_lost_one_close_up_under_unchanged_azimuths():
    settings = {**SMALL, "scene": "town"}
    whole = Drive(DriveConfig(**settings)).scan(1)
    lossy = Drive(DriveConfig(**settings, lost_rays=3.0)).scan(1)

    def shift(first, last):
        seen = lossy.power[first:last].astype(float)
        return np.argmin(
            [np.square(seen - whole.power[first + k : last + k]).mean() for k in range(5)]
        )

    assert np.array_equal(lossy.azimuths, whole.azimuths)
    assert shift(0, 15) == 0
    assert 1 <= shift(370, 395) <= 3


def test_stalled_stamps_catch_up_and_no_scan_is_lost():
    times = 0.25 * np.arange(4000)
    arrivals = arrival_times(times, 0.25, 0.0, 3.0, np.random.default_rng(0))
    delays = arrivals - times
    assert np.diff(arrivals).min() == pytest.approx(0.225)
    assert delays.min() == pytest.approx(0.0, abs=1e-9)
    assert 1.2 < delays.max() <= 1.4
    assert np.median(delays) < 1e-9


def test_late_stamps_reach_the_disk_and_the_truth_keeps_the_true_times(tmp_path):
    steady = Drive(DriveConfig(**SMALL))
    late = Drive(DriveConfig(**SMALL, stamp_jitter=0.02, stalls=60.0))
    write_sequence(tmp_path, late, late.truth)
    sequence = open_sequence(tmp_path)
    first_rays_ns = 1000 * np.loadtxt(tmp_path / "radar.timestamps", np.int64)[:, 0]
    delays = (first_rays_ns - steady.truth.stamps_ns) * 1e-9 + 0.125
    assert delays.min() > -0.002
    assert delays.max() > 0.25
    assert np.array_equal(sequence.truth.stamps_ns, steady.truth.stamps_ns)
    assert np.array_equal(late.scan(3).power, steady.scan(3).power)


def test_a_realistic_scan_is_the_same_whichever_scans_came_before():
    config = DriveConfig.realistic(**SMALL, randomize=True)
    used = Drive(config)
    used.scan(0)
    assert np.array_equal(used.scan(5).power, Drive(config).scan(5).power)


def test_the_effects_change_neither_the_route_nor_the_gyro():
    plain = Drive(DriveConfig(**SMALL, randomize=True))
    realistic = Drive(DriveConfig.realistic(**SMALL, randomize=True))
    assert np.array_equal(plain.truth.poses, realistic.truth.poses)
    assert np.array_equal(plain.truth.stamps_ns, realistic.truth.stamps_ns)
    assert np.array_equal(plain.gyro(), realistic.gyro())


def test_randomize_varies_the_effects_that_are_on_and_no_others():
    config = {**SMALL, "randomize": True, "tilt": 1.0}
    effects = [Drive(DriveConfig(**config, visit=visit)).effects for visit in range(4)]
    assert len({each.tilt for each in effects}) > 1
    assert {each.clutter + each.lost_rays + each.stalls for each in effects} == {0.0}
