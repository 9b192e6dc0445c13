"""What the radar's turns show of a gyro: its axis, its unit, and its clock's offset."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from radar_odometry.calibration.correlation import Match, SensorFit, best_match, changes_over
from radar_odometry.calibration.findings import (
    GYRO_AXIS,
    GYRO_OFFSET,
    GYRO_UNIT,
    Finding,
    judge_offset,
)
from radar_odometry.calibration.fitting import Measured, fit_windows
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.track import WINDOW_SECONDS, Track
from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.gyro.fit import MIN_STEPS
from radar_odometry.core.readings import Readings
from radar_odometry.errors import InputError

GYRO_KEYS = (GYRO_AXIS, GYRO_UNIT, GYRO_OFFSET)

_MARGIN_NS = 600 * 10**9  # by which a gyro's log may start before the radar's
_LATE_READINGS = 100  # beyond the end; fewer may be stray stamps
_NEAR_OFFSET = 0.5  # seconds; a vehicle takes longer to turn one way and back
_SPAN = 4  # turns between the scans that are compared, since most of a heading's error is its own
# Of the share by which the gain, and the seconds by which the offset, differ from the
# correlation's; of the bias in rad/s; and of the radar's drift in radians a metre.
_PRIOR_SIGMAS = np.array([0.3, 0.3, 0.1, 1e-3])
_LEAST_NOISE = np.radians(0.02)  # of the turn between two scans
# Seconds. The recovered times of sweeps keep the part of their stamps' delay that looks like the
# motor's waver, up to 4 % of a turn.
_OFFSET_BIAS = 0.004
_GAIN_BIAS = 0.003  # by which the radar's turns come out short in simulation
_UNITS = {"rad/s": 1.0, "deg/s": math.degrees(1.0)}  # the reading for one rad/s
_UNIT_TOLERANCE = 0.25  # as a share; a gyro that is mounted 40° askew reads this much less
_SCALE_TOLERANCE = 0.05  # beyond which odometry sets a gyro aside
_LEAST_GAIN_SHARE = 0.9  # of the best axis's gain; a stated axis with less is 25° or more off
_USEFUL_OFFSET = 0.02  # seconds; odometry sets a gyro aside that is farther off
_TURN = "drive through several sharp turns, left and right"


class GyroLog:
    """The rates (N,) about one axis, in the gyro's own unit, at stamps (N,) on its own clock."""

    def __init__(self, stamps_ns: Ints, rates: Floats) -> None:
        stamps_ns, first = np.unique(stamps_ns, return_index=True)
        self.rates = rates[first]
        self._readings = Readings.of(stamps_ns, self.rates)
        self._turns = changes_over(WINDOW_SECONDS, stamps_ns, self._readings.integrals)

    def match(self, track: Track, stated_offset: float) -> Match | None:
        """Find roughly at which offset the gyro follows the radar's turns; None if at none."""
        ours = changes_over(WINDOW_SECONDS, track.stamps_ns, track.turns)
        match = best_match(ours, self._turns, stated_offset)
        # Half a slalom later the same turns fit with the other sign, so only the clocks can choose.
        if match and (match.is_unique or abs(match.offset - stated_offset) < _NEAR_OFFSET):
            return match
        return None

    def fit(self, track: Track, stated_offset: float) -> SensorFit | None:
        """Refine the match, with the gyro's bias and the radar's drift; None if there is none."""
        match = self.match(track, stated_offset)
        if match is None:
            return None
        rows = np.c_[: len(track) - _SPAN, _SPAN : len(track)]

        def gyro_turns(shift: float) -> Floats:
            stamps_ns = track.stamps_ns[rows] + round(match.offset * 1e9) + round(shift * 1e9)
            return self._readings.integrals(*stamps_ns.T) / match.gain.real

        is_covered = np.isfinite(gyro_turns(-_PRIOR_SIGMAS[1]) + gyro_turns(_PRIOR_SIGMAS[1]))
        rows = rows[is_covered & track.covers(track.seconds[rows])]
        if len(rows) < MIN_STEPS:
            return None
        turns = track.turns(*track.stamps_ns[rows].T)
        seconds, metres = np.diff([track.seconds[rows], track.distances[rows]])[..., 0]

        def differences(parameters: Floats) -> Floats:
            factor, shift, bias, drift = parameters
            errors = gyro_turns(shift) / factor - bias * seconds + drift * metres - turns
            return np.nan_to_num(errors)[:, None]

        start = np.array([1.0, 0.0, 0.0, 0.0])
        (factor, shift, _, drift), _ = fit_windows(differences, start, _PRIOR_SIGMAS, _LEAST_NOISE)
        gain = factor.widened(_GAIN_BIAS).times(match.gain.real)
        offset = Measured(match.offset + shift.value, shift.uncertainty).widened(_OFFSET_BIAS)
        return SensorFit(gain, offset, drift, match.is_unique, is_mirrored=gain.value < 0)


@dataclass(frozen=True)
class UpAxis:
    """The gyro's axis that follows the radar's turns."""

    name: str
    """The nearest value of `source.gyro_axis`."""
    log: GyroLog
    """About the stated axis if `is_stated`, or else about the named one without its sign."""
    fit: SensorFit
    is_stated: bool
    """Whether the settings, TF or the input state an axis, and that is the one, up to its sign."""


class Gyro:
    """A recording's gyro, read about each axis far enough to cover the radar's `track`."""

    def __init__(self, recording: Recording, track: Track) -> None:
        self._stated_offset = recording.config.source.gyro_time_offset
        self._recording = recording.changed({GYRO_UNIT: "rad/s", GYRO_OFFSET: 0.0})
        self._until_ns = int(track.stamps_ns[-1])
        self._faults: list[str] = []
        logs = {axis: self._read(self._recording.changed({GYRO_AXIS: axis})) for axis in "zyx"}
        self.logs = {axis: log for axis, log in logs.items() if log}
        if recording.config.source.gyro:  # The user asked for this very gyro, so it must open.
            next(self._recording.changed({GYRO_AXIS: min(self.logs, default="z")}).open().gyro(), 0)
        self._stated = self._read(self._recording) if self.logs else None

    def find_up(self, track: Track) -> UpAxis | None:
        """The axis that shows the most of the radar's turns; None if none follows them."""
        matches = {axis: log.match(track, self._stated_offset) for axis, log in self.logs.items()}
        gains = {axis: match.gain.real for axis, match in matches.items() if match}
        if not gains:
            return None
        axis = max(gains, key=lambda axis: abs(gains[axis]))
        stated = self._stated.match(track, self._stated_offset) if self._stated else None
        is_stated = stated is not None and abs(stated.gain / gains[axis]) >= _LEAST_GAIN_SHARE
        log = self._stated if self._stated and is_stated else self.logs[axis]
        fit = log.fit(track, self._stated_offset)
        return UpAxis(axis if gains[axis] > 0 else f"-{axis}", log, fit, is_stated) if fit else None

    def findings(self, up: UpAxis | None) -> list[Finding]:
        """The verdicts on `GYRO_KEYS`."""
        if up:
            offset = judge_offset(GYRO_OFFSET, up.fit, self._stated_offset, _USEFUL_OFFSET, _TURN)
            return [self._find_axis(up), _find_unit(up.fit.gain), offset]
        if self.logs:
            reason = (
                f"no axis of the gyro follows the radar's turns; {_TURN}, with the gyro recording"
            )
        elif self._faults:
            reason = self._faults[0]
        else:
            reason = "there is no gyro; record one in a drive with turns, or name it in source.gyro"
        return [Finding(key, None, reason) for key in GYRO_KEYS]

    def _find_axis(self, up: UpAxis) -> Finding:
        is_right = up.is_stated and not up.fit.is_mirrored
        if is_right and not np.array_equal(abs(up.log.rates), abs(self.logs[up.name[-1]].rates)):
            reason = (
                "the input's own axis follows the radar's turns; it is tilted, so it stays auto"
            )
            return Finding(GYRO_AXIS, "auto", reason)
        # `source.gyro_axis` does not act on an IMU in the radar's own frame.
        upright, inverted = (
            list(islice(self._recording.changed({GYRO_AXIS: axis}).open().gyro(), _LATE_READINGS))
            for axis in (up.name[-1], f"-{up.name[-1]}")
        )
        if upright == inverted and any(rate for _, rate in upright):
            if is_right:
                return Finding(
                    GYRO_AXIS, "auto", "the IMU is in the radar's frame, and turns with it"
                )
            reason = (
                "the IMU is stamped with the radar's frame, and turns the other way; correct that"
            )
            return Finding(GYRO_AXIS, None, reason)
        reason = "the rate about it follows the radar's turns"
        if up.is_stated:
            reason += ", which confirms it" if is_right else "; the stated axis is inverted"
        return Finding(GYRO_AXIS, up.name, reason)

    def _read(self, recording: Recording) -> GyroLog | None:
        """None without readings, as for an axis that the gyro lacks or that nothing states."""
        sequence = recording.open()
        earlier_notes = set(sequence.notes)
        # The log may be on the radar's clock, or on another and begin with the radar.
        duration_ns = self._until_ns - self._recording.first_scans[0].stamp_ns
        readings = []
        late = 0
        try:
            for reading in sequence.gyro():
                readings.append(reading)
                late += reading[0] > max(self._until_ns, readings[0][0] + duration_ns) + _MARGIN_NS
                if late > _LATE_READINGS:
                    break
        except InputError as error:
            self._faults.append(str(error))
            return None
        self._faults += [note for note in sequence.notes if note not in earlier_notes]
        return GyroLog(*map(np.array, zip(*readings, strict=True))) if len(readings) > 1 else None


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
