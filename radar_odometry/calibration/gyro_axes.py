"""Reads each axis of a recording's gyro, and finds the one that follows the radar's turns."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from radar_odometry.calibration.correlation import Match
from radar_odometry.calibration.findings import GYRO_AXIS, GYRO_OFFSET, GYRO_UNIT
from radar_odometry.calibration.gyro_fit import GyroLog, GyroMatch, match_turns, refine_match
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.track import Track
from radar_odometry.errors import InputError

_STATED = "stated"
_MARGIN_NS = 600 * 10**9  # by which a gyro's log may start before the radar's
_LATE_READINGS = 100  # beyond the end; fewer may be stray stamps
_LEAST_GAIN_SHARE = 0.9  # of the best axis's gain; a stated axis with less is 25° or more off


@dataclass(frozen=True)
class UpAxis:
    """The gyro's axis that follows the radar's turns."""

    name: str
    """The nearest of "x", "y" and "z"."""
    sign: int
    """+1 if the rate about that axis rises in the radar's counter-clockwise turns, or else -1."""
    match: GyroMatch
    """Of the stated axis if `is_stated`, or else of the named one."""
    is_stated: bool
    """Whether the settings, TF or the input state an axis, and that is the one, up to its sign."""
    is_tilted: bool
    """Whether that stated axis lies between the gyro's own."""


class GyroAxes:
    """A gyro's rates as recorded: about x, y, z, and the axis that is stated to point up.

    Args:
        recording: With the user's settings.
        until_ns: The last of the radar's stamps that the readings are to cover.
    """

    def __init__(self, recording: Recording, until_ns: int) -> None:
        self._stated_offset = recording.config.source.gyro_time_offset
        self._recording = recording.changed({GYRO_UNIT: "rad/s", GYRO_OFFSET: 0.0})
        self._until_ns = until_ns
        self._duration_ns = until_ns - recording.first_scans[0].stamp_ns
        self.faults: list[str] = []
        """What the reader said about the gyro."""
        logs = {}
        for axis in "zyx":
            try:
                logs[axis] = self._read(self._recording.changed({GYRO_AXIS: axis}))
            except InputError as error:
                self.faults.append(str(error))  # It may be a gyro with one axis.
        if not logs and recording.config.source.gyro:  # The user asked for this very gyro.
            raise InputError(self.faults[0])
        if any(logs.values()):
            try:
                logs[_STATED] = self._read(self._recording)
            except InputError:
                logs[_STATED] = None  # Nothing states the axis.
        self._logs = {name: log for name, log in logs.items() if log}
        self._signals = {name: log.turn_signals() for name, log in self._logs.items()}

    def __bool__(self) -> bool:
        return bool(self._logs)

    def axis_can_be_set(self) -> bool:
        """False for an IMU in the radar's own frame, on which `source.gyro_axis` does not act."""
        up, down = (
            list(islice(self._recording.changed({GYRO_AXIS: axis}).open().gyro(), _LATE_READINGS))
            for axis in ("z", "-z")
        )
        return up != down or not any(rate for _, rate in up)

    def match(self, track: Track) -> Match | None:
        """The best rough match of any axis."""
        matches = self._matches(track, self._stated_offset)
        return min(matches.values(), key=lambda match: match.misfit, default=None)

    def find_up(self, track: Track, offset: float | None = None) -> UpAxis | None:
        """The axis that shows the most of the radar's turns; None if none follows them.

        Of clock offsets that fit equally, the one nearest to `offset` or the setting is taken.
        """
        matches = self._matches(track, self._stated_offset if offset is None else offset)
        stated = matches.pop(_STATED, None)
        if not matches:
            return None
        name = max(matches, key=lambda axis: abs(matches[axis].gain))
        best = matches[name]
        sign = 1 if best.gain.real > 0 else -1
        if stated and abs(stated.gain) >= _LEAST_GAIN_SHARE * abs(best.gain):
            log = self._logs[_STATED]
            is_tilted = not np.array_equal(np.abs(log.rates), np.abs(self._logs[name].rates))
            refined = refine_match(track, log, stated)
            return UpAxis(name, sign, refined, True, is_tilted) if refined else None
        refined = refine_match(track, self._logs[name], best)
        return UpAxis(name, sign, refined, False, False) if refined else None

    def _matches(self, track: Track, offset: float) -> dict[str, Match]:
        return {
            name: match
            for name, signals in self._signals.items()
            if (match := match_turns(track, signals, offset))
        }

    def _read(self, recording: Recording) -> GyroLog | None:
        """Read far enough to cover the radar, whatever the gyro's clock. None without readings."""
        sequence = recording.open()
        earlier_notes = set(sequence.notes)
        stamps_ns: list[int] = []
        rates = []
        late = 0
        for stamp_ns, rate in sequence.gyro():
            stamps_ns.append(stamp_ns)
            rates.append(rate)
            late += stamp_ns > max(self._until_ns, stamps_ns[0] + self._duration_ns) + _MARGIN_NS
            if late > _LATE_READINGS:
                break
        if len(rates) < 2:
            self.faults += [note for note in sequence.notes if note not in earlier_notes]
            return None
        return GyroLog.averaged(np.array(stamps_ns), np.array(rates))
