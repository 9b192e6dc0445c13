"""What the radar's turns show of a gyro: its axis, its unit, and its clock's offset."""

import math

from radar_odometry.calibration.findings import (
    GYRO_AXIS,
    GYRO_OFFSET,
    GYRO_UNIT,
    Finding,
    describe,
    judge_number,
)
from radar_odometry.calibration.fitting import Measured
from radar_odometry.calibration.gyro_axes import GyroAxes, UpAxis
from radar_odometry.calibration.recording import Recording

GYRO_KEYS = (GYRO_AXIS, GYRO_UNIT, GYRO_OFFSET)

_UNITS = {"rad/s": 1.0, "deg/s": math.degrees(1.0)}  # the reading for one rad/s
_UNIT_TOLERANCE = 0.25  # as a share; a gyro that is mounted 40° askew reads this much less
_SCALE_TOLERANCE = 0.05  # beyond which odometry sets a gyro aside
_USEFUL_OFFSET = 0.02  # seconds; odometry sets a gyro aside that is farther off
_TURN = "drive through several sharp turns, left and right"


def gyro_findings(stated: Recording, axes: GyroAxes, up: UpAxis | None) -> list[Finding]:
    """The verdicts on the gyro's settings. `up` is what `axes` gave for the radar's track."""
    if up:
        return [_find_axis(axes, up), _find_unit(up.match.gain), _find_offset(stated, up)]
    if axes:
        reason = f"no axis of the gyro follows the radar's turns; {_TURN}, with the gyro recording"
    elif axes.faults:
        reason = axes.faults[0]
    else:
        reason = "there is no gyro; record one in a drive with turns, or name it in source.gyro"
    return [Finding(key, None, reason) for key in GYRO_KEYS]


def _find_axis(axes: GyroAxes, up: UpAxis) -> Finding:
    is_right = up.is_stated and up.match.gain.value > 0
    if is_right and up.is_tilted:
        reason = "the input's own axis follows the radar's turns; it is tilted, so it stays auto"
        return Finding(GYRO_AXIS, "auto", reason)
    if not axes.axis_can_be_set():
        if is_right:
            return Finding(GYRO_AXIS, "auto", "the IMU is in the radar's frame, and turns with it")
        reason = "the IMU is stamped with the radar's frame, and turns the other way; correct that"
        return Finding(GYRO_AXIS, None, reason)
    axis = up.name if up.sign > 0 else f"-{up.name}"
    reason = "the rate about it follows the radar's turns"
    if up.is_stated:
        reason += ", which confirms it" if is_right else "; the stated axis is inverted"
    return Finding(GYRO_AXIS, axis, reason)


def _find_unit(gain: Measured) -> Finding:
    size = abs(gain.value)
    evidence = f"it reads {size:.4g} ± {gain.uncertainty:.2g} for each rad/s"
    for unit, reading in _UNITS.items():
        error = abs(size / reading - 1)
        if error < _UNIT_TOLERANCE:
            if error > _SCALE_TOLERANCE + gain.uncertainty / reading:
                evidence += "; it is tilted or out of scale, and odometry will set it aside"
            return Finding(GYRO_UNIT, unit, evidence)
    return Finding(GYRO_UNIT, None, f"{evidence}, which is neither unit; convert it to rad/s")


def _find_offset(stated: Recording, up: UpAxis) -> Finding:
    offset = up.match.offset
    if not up.match.is_unique:
        reason = f"{describe(GYRO_OFFSET, offset)} fits, but so does another offset"
        return Finding(GYRO_OFFSET, None, f"{reason}; drive through turns that are not all alike")
    present = stated.config.source.gyro_time_offset
    return judge_number(GYRO_OFFSET, offset, present, _USEFUL_OFFSET, _TURN)
