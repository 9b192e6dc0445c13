"""Checks a trajectory's unit of length against the speeds that a vehicle can have."""

from dataclasses import replace

import numpy as np

from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.truth_checks.source import Source

MAX_SPEED = 100.0
"""m/s, which is 360 km/h."""

_MIN_SPEED = 0.2  # m/s; less than a slow robot's
_MIN_POSES = 20  # five seconds of a radar's; a few wrong poses could set the speed of fewer
_UNITS = {"centimetres": 0.01, "millimetres": 0.001, "kilometres": 1000.0}


def cruising_speed(trajectory: Trajectory) -> float:
    """The speed, over steps of about a second, that nine tenths of the moving time stay below."""
    seconds = (trajectory.stamps_ns - trajectory.stamps_ns[0]) * 1e-9
    _, firsts = np.unique(np.floor(seconds), return_index=True)
    steps = np.linalg.norm(np.diff(trajectory.poses[firsts, :2, 2], axis=0), axis=1)
    speeds = steps / np.diff(seconds[firsts])
    return float(np.percentile(speeds[speeds > 0], 90)) if speeds.any() else 0.0


def to_metres(trajectory: Trajectory, source: Source) -> Trajectory:
    """Read positions that are too fast for metres in the largest unit that is slow enough.

    Speed alone cannot tell a car in centimetres from a robot in millimetres, so each other unit
    that gives a possible speed is kept in `other_readings`.
    """
    speed = cruising_speed(trajectory)
    readings = [
        _scale(trajectory, metres).with_notes(f"the positions in {source.name} were read as {unit}")
        for unit, metres in _UNITS.items()
        if _MIN_SPEED <= speed * metres <= MAX_SPEED
    ]
    if speed <= MAX_SPEED or not trajectory.has_times or len(trajectory) < _MIN_POSES:
        return replace(trajectory, other_readings=tuple(readings))
    if not readings:
        raise InputError(
            f"{source.name} moves at {speed:.3g} m/s; give its positions in metres and its times "
            "in seconds"
        )
    converted = replace(readings[0], other_readings=tuple(readings[1:]))
    return converted.with_notes(f"in metres, {source.name} would move at {speed:.0f} m/s")


def _scale(trajectory: Trajectory, factor: float) -> Trajectory:
    poses = trajectory.poses.copy()
    poses[:, :2, 2] *= factor
    return replace(trajectory, poses=poses)
