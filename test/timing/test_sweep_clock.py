"""The clock on stamps alone. What the scans would say is given, from the true count of turns."""

from dataclasses import replace

import numpy as np
import pytest

from radar_odometry import Scan, Sensor
from radar_odometry.errors import OutOfOrderError
from radar_odometry.timing.sweep_clock import RestartError, SweepClock

START_NS = 1_600_000_000 * 10**9
TURNS = np.arange(200)
_RAYS = np.arange(16) / 16
SCAN = Scan(0, np.zeros((16, 32), np.uint8), 2 * np.pi * _RAYS, _RAYS / 4, np.ones(16), Sensor())


class Oracle:
    """A witness that knows the true count of turns, or never can tell."""

    knows_speed = True

    def __init__(self, count):
        self.count = count

    def count_turns(self, *_):
        return self.count

    def is_next_sweep(self, *_):
        return None


def scans_at(seconds, scan=SCAN):
    return [replace(scan, stamp_ns=START_NS + round(s * 1e9)) for s in seconds]


def recover(seconds, turns=TURNS, can_tell=True, scan=SCAN):
    """Each sweep's seconds on the input's clock and on the steady one, and the flags by index."""
    return times_of(scans_at(seconds, scan), turns, can_tell)


def times_of(scans, turns=TURNS, can_tell=True):
    clock = SweepClock()
    times = [
        clock.advance(scan, Oracle(int(count) if can_tell else None), may_step_back=True)
        for scan, count in zip(scans, np.diff(turns, prepend=0), strict=True)
    ]
    stamps, steady = (np.array([[t.stamp_ns, t.steady_ns] for t in times]) - START_NS).T * 1e-9
    return stamps, steady, {i: set(t.flags) for i, t in enumerate(times) if t.flags}


def test_exact_stamps_of_a_wavering_motor_are_kept():
    seconds = np.round(TURNS / 4 + 0.005 * np.sin(0.37 * TURNS), 6)
    stamps, steady, flags = recover(seconds)
    assert np.allclose(stamps, seconds, rtol=0, atol=1e-9) and not flags
    assert np.abs(np.diff(steady) - np.diff(seconds)).max() < 0.0025


def test_jitter_is_removed():
    delays = np.random.default_rng(0).exponential(0.04, 200).clip(0, 0.2)
    stamps, steady, flags = recover(TURNS / 4 + delays)
    assert np.abs(stamps - TURNS / 4)[10:].max() < 0.03
    assert np.abs(np.diff(steady) - 0.25).max() < 0.003
    assert set().union(*flags.values()) == {"late_stamp"}


@pytest.mark.parametrize("can_tell", [True, False])
def test_stalls_and_their_catching_up_leave_no_trace(can_tell):
    delays = sum(np.clip(1.13 - 0.025 * (TURNS - at), 0, None) * (at <= TURNS) for at in (50, 130))
    stamps, steady, flags = recover(TURNS / 4 + delays, can_tell=can_tell)
    assert np.abs(stamps - TURNS / 4).max() < 0.011
    assert np.allclose(steady, TURNS / 4, atol=0.002)
    assert flags[50] == {"late_stamp"} and min(flags) == 50


@pytest.mark.parametrize(("step", "followed_at"), [(37.1, 52), (-37.1, 52), (1.0, 61)])
def test_the_stamps_follow_a_clock_that_steps_and_the_steady_clock_does_not(step, followed_at):
    stamps, steady, flags = recover(TURNS / 4 + step * (TURNS >= 50))
    assert np.allclose(stamps, TURNS / 4 + step * (followed_at <= TURNS))
    assert np.allclose(steady, TURNS / 4)
    assert flags[followed_at] == {"clock_step"} and max(flags) == followed_at


@pytest.mark.parametrize("offset", [3600.0, -3600.0])
@pytest.mark.parametrize("strays", [[50], [50, 51]])
@pytest.mark.parametrize("can_tell", [True, False])
def test_one_or_two_stray_stamps_change_nothing(offset, strays, can_tell):
    stamps, steady, flags = recover(TURNS / 4 + offset * np.isin(TURNS, strays), can_tell=can_tell)
    assert np.allclose(stamps, TURNS / 4) and np.allclose(steady, TURNS / 4)
    assert flags == {strays[-1] + 1: {"stray_stamp"}}


@pytest.mark.parametrize("can_tell", [True, False])
def test_lost_scans_count_as_elapsed_time(can_tell):
    turns = np.r_[0:50, 51:90, 110:200]
    stamps, steady, flags = recover(turns / 4, turns, can_tell)
    assert np.allclose(stamps, turns / 4) and np.allclose(steady, turns / 4)
    assert flags == {50: {"scans_lost"}, 89: {"scans_lost"}}


@pytest.mark.parametrize("period", [0.24, 0.258])
def test_the_period_is_measured(period):
    stamps, steady, _ = recover(TURNS * period)
    assert np.allclose(np.diff(steady)[50:], period)
    assert np.allclose(stamps, TURNS * period)


def test_rays_without_times_leave_the_period_to_the_stamps():
    _, steady, _ = recover(TURNS / 10, scan=replace(SCAN, times=np.zeros(16)))
    assert np.allclose(np.diff(steady)[1:], 0.1)


def test_exact_stamps_of_a_motor_that_slows_are_believed():
    periods = np.interp(TURNS, [60, 80], [0.25, 0.265])
    seconds = np.round(np.cumsum(periods) - periods / 2 - periods[0] / 2, 6)
    scans = [
        replace(scan, times=(_RAYS - 0.5) * period)
        for scan, period in zip(scans_at(seconds), periods, strict=True)
    ]
    stamps, steady, flags = times_of(scans)
    assert np.allclose(stamps, seconds, atol=1e-6) and np.allclose(steady, seconds, atol=1e-6)
    assert not flags


@pytest.mark.parametrize(
    ("turns", "used", "restarts"),
    [
        ([1, 2, 2, 3], [1, 2, 3], 0),
        ([1, 2, 5, 3, 4, 6], [1, 2, 5, 6], 0),
        ([*range(8), 1, 8], [*range(9)], 0),
        ([*range(8), *range(8)], [*range(8), *range(8)], 1),
    ],
    ids=["repeated", "overtaken", "one old scan", "a bag that loops"],
)
def test_old_scans_are_refused_and_a_restart_loses_nothing(turns, used, restarts):
    clock, stamps_ns, count = SweepClock(), [], 0
    for scan in scans_at(np.divide(turns, 4)):
        try:
            clock.advance(scan, Oracle(None), may_step_back=True)
            stamps_ns.append(scan.stamp_ns)
        except RestartError as restart:
            clock, count = SweepClock(), count + 1
            stamps_ns += [clock.advance(s, Oracle(None)).stamp_ns for s in restart.scans]
        except OutOfOrderError:
            pass
    assert (list((np.array(stamps_ns) - START_NS) / 25e7), count) == (used, restarts)
