"""What true positions show: the range resolution, and their own clock's offset."""

from dataclasses import replace

from radar_odometry.calibration.findings import (
    RESOLUTION,
    TRUTH_OFFSET,
    Finding,
    describe,
    judge_number,
)
from radar_odometry.calibration.fitting import Measured
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.truth_fit import TruthFit

_USEFUL_SCALE = 0.01  # of the resolution, which is about the drift of good odometry
_USEFUL_OFFSET = 0.2  # seconds
_SUSPECT_SCALE = 1.5  # times a stated resolution; a truth in feet gives 3.3
_VARY = "drive through turns and change speed, while the truth has a fix"


def find_resolution(stated: Recording, tracked: Recording, fit: TruthFit) -> Finding:
    """The verdict on `radar.range_resolution`.

    Args:
        stated: The recording with the user's settings.
        tracked: The same with the settings of the track that was fitted.
        fit: Of the truth to that track.
    """
    used = tracked.sensor.range_resolution
    measured = Measured(used * fit.scale.value, used * fit.scale.uncertainty)
    present = stated.sensor.range_resolution if stated.states_resolution else None
    remedy = "drive farther, since the truth's own error must be under 1 % of the distance"
    finding = judge_number(RESOLUTION, measured, present, _USEFUL_SCALE * measured.value, remedy)
    if present and not 1 / _SUSPECT_SCALE < measured.value / present < _SUSPECT_SCALE:
        return replace(finding, reason=f"{finding.reason}; check that the truth is in metres")
    return finding


def find_truth_offset(stated: Recording, fit: TruthFit) -> Finding:
    """The verdict on `source.truth_time_offset`."""
    if fit.offset is None:
        return Finding(TRUTH_OFFSET, None, f"a delay does not show at a steady velocity; {_VARY}")
    if not fit.is_unique:
        reason = f"{describe(TRUTH_OFFSET, fit.offset)} fits, but so does another offset; {_VARY}"
        return Finding(TRUTH_OFFSET, None, reason)
    present = stated.config.source.truth_time_offset
    return judge_number(TRUTH_OFFSET, fit.offset, present, _USEFUL_OFFSET, _VARY)
