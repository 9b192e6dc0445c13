"""Checks a ground truth against itself, wherever it came from, and repairs what is certain."""

from dataclasses import replace

from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.truth_checks.headings import (
    make_counter_clockwise,
    set_aside_constant_headings,
)
from radar_odometry.io.truth_checks.length_units import to_metres
from radar_odometry.io.truth_checks.source import Source
from radar_odometry.io.truth_checks.strays import check_extent, drop_strays


def check_truth(truth: Trajectory, source: Source | None = None) -> Trajectory:
    """The truth without false positions, in metres, and with headings that can be trusted.

    Each repair adds a note, and damage raises `InputError`. A second check changes nothing.
    """
    if len(truth) < 2:
        return truth
    source = source or Source()
    known_readings = truth.other_readings
    truth = drop_strays(replace(truth, other_readings=()), source)
    check_extent(truth, source)
    truth = make_counter_clockwise(truth, source)
    truth = to_metres(truth, source)
    truth = set_aside_constant_headings(truth, source)
    return replace(truth, other_readings=known_readings or truth.other_readings)
