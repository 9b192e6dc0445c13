"""The steps of a calibration: track the drive, compare it with the other sensors, and repeat."""

from dataclasses import dataclass

from radar_odometry.calibration.direction import find_zero_azimuth, with_truth_warning
from radar_odometry.calibration.findings import (
    CHIRPS,
    CLOCKWISE,
    MIN_RANGE,
    PERIOD,
    RESOLUTION,
    TRUTH_OFFSET,
    Z_DOWN,
    Finding,
)
from radar_odometry.calibration.fitting import Measured
from radar_odometry.calibration.gyro import GYRO_KEYS, gyro_findings
from radar_odometry.calibration.gyro_axes import GyroAxes
from radar_odometry.calibration.period import (
    Matcher,
    OffsetFit,
    find_period_by_clock,
    find_period_by_stamps,
)
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.sense import find_sense
from radar_odometry.calibration.survey import Survey, survey
from radar_odometry.calibration.track import Track
from radar_odometry.calibration.truth import find_resolution, find_truth_offset
from radar_odometry.calibration.truth_fit import TruthFit, fit_truth, match_truth
from radar_odometry.core.settings import Value
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError

_LEAST_TRACKED = 0.5  # share of the scans
_MOST_REPEATS = 3  # one for the scale and the sense, and one for the echoes, usually suffice
# Changes that are not worth tracking again for.
_SMALL_FACTOR = 0.02  # of the range resolution or the period
_SMALL_RANGE = 0.5  # metres of `radar.min_range`


@dataclass(frozen=True)
class Calibration:
    """What a drive shows."""

    findings: list[Finding]
    track: Track
    """The part of the drive that was used."""
    has_scale: bool
    """Whether the track is in metres."""


def calibrate(recording: Recording, truth: Trajectory | None) -> Calibration:
    """Estimate a radar's settings from a drive.

    Args:
        recording: With the user's settings, which may be wrong.
        truth: Positions with times, on any clock. Odometry never sees them.

    Raises:
        InputError: If the input cannot be read, or odometry cannot follow it.
    """
    seen = survey(recording, truth)
    _check_tracked(seen.track, recording)
    gyro = GyroAxes(recording, int(seen.track.stamps_ns[-1]))

    period = _find_period(seen, gyro, truth)
    if isinstance(period.value, float):
        tolerance = _SMALL_FACTOR if recording.has_stamps else 0.0
        is_changed = abs(period.value / seen.recording.sensor.sweep_period - 1) > tolerance
        if is_changed and not recording.has_ray_times:
            seen = seen.repeat({PERIOD: period.value})
    if not (recording.has_stamps or period.value or PERIOD in recording.settings):
        return _without_times(recording, seen, period)

    fit = _fit(seen, truth)
    sense = find_sense(seen.recording, gyro.find_up(seen.track), fit)
    if sense.key == Z_DOWN:
        gyro = GyroAxes(recording.changed({Z_DOWN: "frd"}), int(seen.track.stamps_ns[-1]))
    for repeat in range(_MOST_REPEATS + 1):
        resolution, truth_offset = _truth_findings(recording, seen, truth, fit)
        has_scale = resolution.value is not None or _is_at_stated_scale(recording, seen)
        min_range = _find_min_range(recording, seen, has_scale)
        chirps = seen.chirps.finding()
        changes = _changes_to_track_with(seen, resolution, min_range, chirps, sense)
        if not changes or repeat == _MOST_REPEATS:
            break
        seen = seen.repeat(changes)
        fit = _fit(seen, truth)

    direction = with_truth_warning(find_zero_azimuth(seen.recording, seen.track), truth)
    of_gyro = gyro_findings(recording, gyro, gyro.find_up(seen.track))
    findings = [period, resolution, min_range, chirps, direction, sense, *of_gyro, truth_offset]
    return Calibration(findings, seen.track, has_scale)


def _check_tracked(track: Track, recording: Recording) -> None:
    if len(track) < 2:
        raise InputError(f"{recording.path} has no two scans in a row; calibrate needs a drive")
    if track.tracked_share < _LEAST_TRACKED:
        raise InputError(
            f"odometry follows only {100 * track.tracked_share:.0f} % of {recording.path}; check "
            "with 'radar-odometry info' that its rays and bins are the right way round "
            "(source.rays), and drive where the radar sees buildings or trees"
        )


def _fit(seen: Survey, truth: Trajectory | None) -> TruthFit | None:
    stated_offset = seen.recording.config.source.truth_time_offset
    return None if truth is None else fit_truth(seen.track, truth, stated_offset)


def _find_period(seen: Survey, gyro: GyroAxes, truth: Trajectory | None) -> Finding:
    if seen.recording.has_stamps:
        return find_period_by_stamps(seen)

    def gyro_offset(track: Track, rough: float) -> Measured | None:
        up = gyro.find_up(track, rough)
        return up.match.offset if up else None

    clocks: list[tuple[Matcher, OffsetFit]] = [(gyro.match, gyro_offset)] if gyro else []
    if truth is not None:

        def truth_offset(track: Track, rough: float) -> Measured | None:
            fit = fit_truth(track, truth, rough)
            return fit.offset if fit else None

        clocks.append((lambda track: match_truth(track, truth, 0.0), truth_offset))
    return find_period_by_clock(seen, clocks)


def _without_times(recording: Recording, seen: Survey, period: Finding) -> Calibration:
    """What scans show that have no times, and so cannot be compared with another sensor."""
    has_scale = _is_at_stated_scale(recording, seen)
    reason = f"another sensor can be compared only with scans that have times, or a {PERIOD}"
    findings = [
        period,
        _find_min_range(recording, seen, has_scale),
        seen.chirps.finding(),
        find_zero_azimuth(seen.recording, seen.track),
        *(Finding(key, None, reason) for key in (RESOLUTION, CLOCKWISE, *GYRO_KEYS, TRUTH_OFFSET)),
    ]
    return Calibration(findings, seen.track, has_scale)


def _truth_findings(
    recording: Recording, seen: Survey, truth: Trajectory | None, fit: TruthFit | None
) -> tuple[Finding, Finding]:
    """The verdicts on the range resolution and on the truth's clock."""
    if fit:
        return find_resolution(recording, seen.recording, fit), find_truth_offset(recording, fit)
    reason = "there is no truth; record a GPS in a drive of 1 km with turns, and give --truth"
    if truth is not None:
        reason = (
            "the truth does not follow the radar's path at any offset; give one of the same drive, "
            "which should have turns and last 30 s or more"
        )
    is_doubted = recording.states_resolution and not _is_at_stated_scale(recording, seen)
    doubt = "odometry fails with the stated value and works with another, but " * is_doubted
    return Finding(RESOLUTION, None, doubt + reason), Finding(TRUTH_OFFSET, None, reason)


def _is_at_stated_scale(recording: Recording, seen: Survey) -> bool:
    used = seen.recording.sensor.range_resolution
    return recording.states_resolution and recording.sensor.range_resolution == used


def _find_min_range(recording: Recording, seen: Survey, has_scale: bool) -> Finding:
    if not has_scale:
        return Finding(MIN_RANGE, None, f"it is in metres, and so needs the right {RESOLUTION}")
    return seen.echoes.finding(recording.sensor.min_range)


def _changes_to_track_with(seen: Survey, *findings: Finding) -> dict[str, Value]:
    """The findings, if any of them would change the track enough to matter; otherwise empty."""
    found = {finding.key: finding.value for finding in findings if finding.value is not None}
    sensor = seen.recording.sensor
    source = seen.recording.config.source
    scale = float(found.get(RESOLUTION, sensor.range_resolution)) / sensor.range_resolution
    if abs(scale - 1) > _SMALL_FACTOR:
        # The echoes and the chirps were judged in the wrong metres.
        return {key: value for key, value in found.items() if key not in (MIN_RANGE, CHIRPS)}
    is_labelled = seen.chirps.is_labelled or source.chirps == "alternating"
    has_new_chirps = found.get(CHIRPS) == "alternating" and not is_labelled
    matters = (
        abs(float(found.get(MIN_RANGE, sensor.min_range)) - sensor.min_range) > _SMALL_RANGE
        or has_new_chirps
        or found.get(CLOCKWISE, source.clockwise) != source.clockwise
        or found.get(Z_DOWN, source.z_down) != source.z_down
    )
    return found if matters else {}
