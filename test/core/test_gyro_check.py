"""The check of a gyro, on a winding drive whose turns have a closed form."""

import re

import numpy as np
import pytest

from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.gyro.check import GyroCheck
from radar_odometry.core.health import gyro_notes
from radar_odometry.estimate import GyroStatus

START = 1000.0
TIMES = np.arange(-45, 110, 0.02)
# Enough waves that no stretch of the drive repeats. Both are in rad/s.
FREQUENCIES = np.geomspace(0.15, 1.3, 12)
AMPLITUDES = np.full(12, 0.05)
PHASES = np.arange(12) ** 2
RATES = np.sin(np.outer(TIMES, FREQUENCIES) + PHASES) @ AMPLITUDES
RADAR_SIGMA = 1e-3  # radians a step


def heading(time):
    return -np.cos(time * FREQUENCIES + PHASES) @ (AMPLITUDES / FREQUENCIES)


def ns(time):
    return round((START + time) * 1e9)


def checked(times, rates, seconds=20, heading=heading, offset=0.0):
    """The gyro and its status after each step. It has a bias and noise, as the radar has noise."""
    rng = np.random.default_rng(0)
    rates = rates + 0.003 + rng.normal(0, 0.002, len(rates))
    readings = list(zip(times, rates, strict=True))[::-1]
    gyro = GyroBuffer()
    check = GyroCheck(gyro, 0.01, offset)
    statuses = []
    for end in np.arange(0.25, seconds, 0.25):
        while readings and (gyro.readings.newest_ns or 0) < ns(end + 0.125):
            time, rate = readings.pop()
            gyro.readings.add(ns(time), rate)
        angle = heading(end) - heading(end - 0.25) + rng.normal(0, RADAR_SIGMA)
        check.add_step(ns(end - 0.25), ns(end), angle, RADAR_SIGMA**2)
        statuses.append(GyroStatus(check.fault, is_fault=bool(check.fault)))
    return gyro, statuses


@pytest.mark.parametrize("every", [1, 5], ids=["50 Hz", "10 Hz"])
def test_a_sound_gyro_is_confirmed_and_never_doubted(every):
    gyro, statuses = checked(TIMES[::every], RATES[::every])
    assert not any(status.note for status in statuses)
    assert gyro.is_confirmed


def test_a_straight_road_neither_confirms_nor_doubts_a_gyro():
    gyro, statuses = checked(TIMES, 0 * RATES, heading=lambda _: 0.0)
    assert not any(status.note for status in statuses)
    assert not gyro.is_confirmed


def test_a_small_scale_error_is_no_fault():
    gyro, statuses = checked(TIMES, 1.03 * RATES)
    assert not statuses[-1].note and gyro.is_confirmed


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (-1, ["reverse source.gyro_axis", "source.clockwise or source.z_down"]),
        (180 / np.pi, ["source.gyro_unit to deg/s"]),
        (-180 / np.pi, ["reverse source.gyro_axis", "source.gyro_unit to deg/s"]),
        (0.5, ["times the radar's"]),
        (0, ["stuck", "source.gyro_axis"]),
    ],
)
def test_a_wrong_sign_or_unit_is_named_and_the_gyro_set_aside(factor, words):
    gyro, statuses = checked(TIMES, factor * RATES)
    assert statuses[-1].is_fault and all(word in statuses[-1].note for word in words)
    assert gyro.turn(ns(10), ns(11)) is None


@pytest.mark.parametrize(("factor", "words"), [(-1, "opposite way"), (180 / np.pi, "degrees")])
def test_a_steady_bend_is_enough_to_name_a_wrong_sign_or_unit(factor, words):
    _, statuses = checked(TIMES, np.full(len(TIMES), 0.2 * factor), 4, lambda time: 0.2 * time)
    assert words in statuses[-1].note


@pytest.mark.parametrize("delay", [0.08, -0.3, 1.8, -18.0, 37.0])
def test_another_clock_is_named_with_the_offset_that_mends_it(delay):
    _, statuses = checked(TIMES + delay, RATES, 20 + max(delay, 0), offset=2.0)
    advised = re.search(r"set source.gyro_time_offset to (\S+)$", statuses[-1].note)
    assert float(advised[1]) == pytest.approx(2.0 + delay, abs=0.01)


@pytest.mark.parametrize(
    ("kept", "delay", "words"),
    [
        (TIMES < 2, 0, "have stopped"),
        (np.arange(len(TIMES)) % 12 == 0, 0, "10 Hz or more"),
        (TIMES > 0.49, 3600, "source.gyro_time_offset to about 3600.2"),
    ],
)
def test_readings_that_do_not_cover_the_scans_are_named(kept, delay, words):
    _, statuses = checked(TIMES[kept] + delay, RATES[kept], 6)
    assert statuses[-1].is_fault and words in statuses[-1].note


def test_a_runs_note_gives_the_last_cause_and_how_much_the_gyro_was_used():
    used, early, late = GyroStatus(is_used=True), GyroStatus("early"), GyroStatus("late")
    assert gyro_notes([GyroStatus(), used]) == []
    assert gyro_notes([early, late]) == ["late"]
    assert gyro_notes([used, early, used]) == [
        "for part of the run, early (it was used for 2 of 3 scans)"
    ]
