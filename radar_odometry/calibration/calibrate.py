"""The steps of a calibration: track the drive, adjust it, compare it with the other sensors."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.calibration import findings as keys
from radar_odometry.calibration.correlation import Comparison
from radar_odometry.calibration.direction import find_zero_azimuth, with_truth_warning
from radar_odometry.calibration.findings import Finding, judge_offset
from radar_odometry.calibration.geometry import GEOMETRY_KEYS, fit_geometry, geometry_findings
from radar_odometry.calibration.gyro import GYRO_KEYS, Gyro
from radar_odometry.calibration.period import find_period
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.sense import find_sense
from radar_odometry.calibration.survey import Survey, survey
from radar_odometry.calibration.track import Track
from radar_odometry.calibration.truth import Truth, find_resolution
from radar_odometry.core.settings import Value
from radar_odometry.core.trajectory import Trajectory

_MOST_PASSES = 5  # for the scale, the sense and the echoes, the geometry, and two to spare
# Changes that are not worth tracking again for.
_SMALL_FACTOR = 0.02  # of the range resolution or the period
_SMALL_RANGE = 0.5  # metres of `radar.min_range`
_USEFUL_TRUTH_OFFSET = 0.2  # seconds
_VARY = "drive through turns and change speed, while the truth has a fix"


@dataclass(frozen=True)
class Calibration:
    """What a drive shows."""

    findings: list[Finding]
    track: Track
    """The part of the drive that was used."""
    has_scale: bool
    """Whether the track is in metres."""


def calibrate(recording: Recording, positions: Trajectory | None) -> Calibration:
    """Estimate a radar's settings from a drive.

    Args:
        recording: With the user's settings, which may be wrong.
        positions: A truth with times, on any clock. Odometry never sees it.

    Raises:
        InputError: If the input cannot be read, or odometry cannot follow it.
    """
    seen = survey(recording, positions)
    gyro = Gyro(recording, int(seen.track.stamps_ns[-1]))
    truth = None if positions is None else Truth(positions)
    period = find_period(seen, [*gyro.logs.values(), *filter(None, [truth])])
    if isinstance(period.value, float) and not recording.has_ray_times:
        tolerance = _SMALL_FACTOR if recording.has_stamps else 0.0
        if abs(period.value / seen.recording.sensor.sweep_period - 1) > tolerance:
            seen = seen.repeat({keys.PERIOD: period.value})
    has_times = bool(recording.has_stamps or period.value or keys.PERIOD in recording.settings)
    truth = truth if has_times else None
    stated_offset = recording.config.source.truth_time_offset

    fit = truth.fit(seen.track, stated_offset) if truth else None
    sense = find_sense(seen.recording, gyro.find_up(seen.track) if has_times else None, fit)
    if sense.key == keys.Z_DOWN:
        gyro = Gyro(recording.changed({keys.Z_DOWN: "frd"}), int(seen.track.stamps_ns[-1]))
    for passes_left in reversed(range(_MOST_PASSES)):
        resolution = _find_resolution(recording, seen, truth, fit)
        min_range = seen.echoes.finding(recording.sensor.min_range)
        changes = _changes_to_track_with(seen, resolution, min_range, sense)
        geometry = None if changes and passes_left else fit_geometry(seen)
        changes |= geometry.changes if geometry else {}
        if not (changes and passes_left):
            break
        seen = seen.repeat(changes)
        fit = truth.fit(seen.track, stated_offset) if truth else None

    direction = with_truth_warning(find_zero_azimuth(seen.recording, seen.track), positions)
    turn = 0.0
    if direction.value is not None:
        turn = np.radians(float(direction.value) - (seen.recording.zero_azimuth or 0.0))
    up = gyro.find_up(seen.track) if has_times else None
    drifts = {"the gyro": up.fit.drift if up else None, "the truth": fit.drift if fit else None}
    bends = geometry_findings(geometry, drifts, seen.track.distance, recording.sensor, turn)
    truth_offset = Finding(keys.TRUTH_OFFSET, None, _why_no_fit(truth))
    if fit:
        truth_offset = judge_offset(
            keys.TRUTH_OFFSET, fit, stated_offset, _USEFUL_TRUTH_OFFSET, _VARY
        )
    findings = [period, resolution, *bends, min_range, seen.find_chirps(), direction, sense]
    findings += [*gyro.findings(up), truth_offset]

    has_scale = resolution.value is not None or _is_at_stated_scale(recording, seen)
    reasons: dict[str, str] = {}
    if not has_scale:
        reason = f"it is in metres, and so needs the right {keys.RESOLUTION}"
        reasons |= dict.fromkeys((keys.MIN_RANGE, GEOMETRY_KEYS[0]), reason)
    if not has_times:
        reason = f"it shows only in scans that have times, or a {keys.PERIOD}"
        in_time = (keys.RESOLUTION, GEOMETRY_KEYS[1], keys.CLOCKWISE, *GYRO_KEYS, keys.TRUTH_OFFSET)
        reasons |= dict.fromkeys(in_time, reason)
    findings = [Finding(f.key, None, reasons[f.key]) if f.key in reasons else f for f in findings]
    return Calibration(findings, seen.track, has_scale)


def _find_resolution(
    recording: Recording, seen: Survey, truth: Truth | None, fit: Comparison | None
) -> Finding:
    if fit:
        return find_resolution(recording, seen.recording, fit)
    is_doubted = recording.states_resolution and not _is_at_stated_scale(recording, seen)
    doubt = (
        "odometry fails with the stated value and works with another, but " if is_doubted else ""
    )
    return Finding(keys.RESOLUTION, None, doubt + _why_no_fit(truth))


def _why_no_fit(truth: Truth | None) -> str:
    if truth is None:
        return "there is no truth; record a GPS in a drive of 1 km with turns, and give --truth"
    return (
        "the truth does not follow the radar's path at any offset; give one of the same drive, "
        "which should have turns and last 30 s or more"
    )


def _is_at_stated_scale(recording: Recording, seen: Survey) -> bool:
    used = seen.recording.sensor.range_resolution
    return recording.states_resolution and recording.sensor.range_resolution == used


def _changes_to_track_with(seen: Survey, *findings: Finding) -> dict[str, Value]:
    """The findings, if any of them would change the track enough to matter; otherwise empty."""
    found = {finding.key: finding.value for finding in findings if finding.value is not None}
    sensor = seen.recording.sensor
    source = seen.recording.config.source
    scale = float(found.get(keys.RESOLUTION, sensor.range_resolution)) / sensor.range_resolution
    if abs(scale - 1) > _SMALL_FACTOR:
        found.pop(keys.MIN_RANGE, None)  # The echoes were judged in the wrong metres.
        return found
    matters = (
        abs(float(found.get(keys.MIN_RANGE, sensor.min_range)) - sensor.min_range) > _SMALL_RANGE
        or found.get(keys.CLOCKWISE, source.clockwise) != source.clockwise
        or found.get(keys.Z_DOWN, source.z_down) != source.z_down
    )
    return found if matters else {}
