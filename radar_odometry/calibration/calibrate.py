"""The steps of a calibration: track the drive, adjust it, compare it with the other sensors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radar_odometry.calibration import findings as keys
from radar_odometry.calibration.correlation import SensorFit
from radar_odometry.calibration.direction import find_zero_azimuth, with_truth_warning
from radar_odometry.calibration.findings import Finding, judge_offset
from radar_odometry.calibration.geometry import Geometry, fit_geometry, geometry_findings
from radar_odometry.calibration.gyro import GYRO_KEYS, Gyro, UpAxis
from radar_odometry.calibration.period import find_period
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.sense import find_sense
from radar_odometry.calibration.survey import Survey, first_survey
from radar_odometry.calibration.track import Track
from radar_odometry.calibration.truth import Truth, find_resolution
from radar_odometry.core.settings import Value
from radar_odometry.core.trajectory import Trajectory

_MOST_PASSES = 5  # for the scale, the sense and the echoes, the geometry, and two to spare
# Changes that are not worth tracking again for.
_SMALL_FACTOR = 0.02  # of the range resolution or the period
_SMALL_RANGE = 0.5  # metres of `radar.min_range`
_USEFUL_OFFSET = 0.2  # seconds of uncertainty in the truth's clock
_IN_METRES = (keys.MIN_RANGE, keys.RANGE_OFFSET)
_IN_SECONDS = (keys.RESOLUTION, keys.DOPPLER_BETA, keys.CLOCKWISE, *GYRO_KEYS, keys.TRUTH_OFFSET)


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
    survey = first_survey(recording, positions)
    gyro = Gyro(recording, survey.track)
    truth = None if positions is None else Truth(positions)

    # The period comes first, since no other sensor can be compared with scans that have no times.
    period = find_period(survey, [*gyro.logs.values(), *filter(None, [truth])])
    has_times = bool(recording.has_stamps or period.value or keys.PERIOD in recording.settings)
    last = _Pass(recording, _with_period(recording, survey, period), truth if has_times else None)

    up = gyro.find_up(last.survey.track) if has_times else None
    sense = find_sense(last.survey.recording, up, last.truth_fit)
    if sense.key == keys.Z_DOWN:
        gyro = Gyro(recording.changed({keys.Z_DOWN: "frd"}), last.survey.track)

    for _ in range(_MOST_PASSES - 1):
        if not (changes := last.changes_to_track_with(sense)):
            break
        last = replace(last, survey=last.survey.repeat(changes))

    track = last.survey.track
    up = gyro.find_up(track) if has_times else None
    direction = with_truth_warning(find_zero_azimuth(last.survey.recording, track), positions)
    findings = [
        period,
        last.resolution,
        *last.find_geometry(up, direction),
        last.min_range,
        last.survey.find_chirps(),
        direction,
        sense,
        *gyro.findings(up),
        last.find_truth_offset(),
    ]
    has_scale = last.resolution.value is not None or last.is_at_stated_scale
    if not has_scale:
        reason = f"it is in metres, and so needs the right {keys.RESOLUTION}"
        findings = _withdrawn(findings, _IN_METRES, reason)
    if not has_times:
        reason = f"it shows only in scans that have times, or a {keys.PERIOD}"
        findings = _withdrawn(findings, _IN_SECONDS, reason)
    return Calibration(findings, track, has_scale)


@dataclass(frozen=True)
class _Pass:
    """What one pass of odometry shows of the settings that the next pass would track with."""

    stated: Recording
    """With the user's settings. The survey has those that were tried."""
    survey: Survey
    truth: Truth | None

    @cached_property
    def truth_fit(self) -> SensorFit | None:
        stated_offset = self.stated.config.source.truth_time_offset
        return self.truth.fit(self.survey.track, stated_offset) if self.truth else None

    @cached_property
    def geometry(self) -> Geometry | None:
        return fit_geometry(self.survey)

    @cached_property
    def min_range(self) -> Finding:
        return self.survey.echoes.finding(self.stated.sensor.min_range)

    @cached_property
    def resolution(self) -> Finding:
        if self.truth_fit:
            return find_resolution(self.stated, self.survey.recording, self.truth_fit)
        reason = _why_no_fit(self.truth)
        if self.stated.states_resolution and not self.is_at_stated_scale:
            reason = f"odometry fails with the stated value and works with another, but {reason}"
        return Finding(keys.RESOLUTION, None, reason)

    @property
    def is_at_stated_scale(self) -> bool:
        tried = self.survey.recording.sensor.range_resolution
        return self.stated.states_resolution and self.stated.sensor.range_resolution == tried

    def changes_to_track_with(self, sense: Finding) -> dict[str, Value]:
        """The findings that would change the track enough to matter. The geometry comes last."""
        findings = (self.resolution, self.min_range, sense)
        found = {finding.key: finding.value for finding in findings if finding.value is not None}
        sensor = self.survey.recording.sensor
        source = self.survey.recording.config.source
        scale = float(found.get(keys.RESOLUTION, sensor.range_resolution)) / sensor.range_resolution
        if abs(scale - 1) > _SMALL_FACTOR:
            found.pop(keys.MIN_RANGE, None)  # The echoes were judged in the wrong metres.
            return found
        min_range = float(found.get(keys.MIN_RANGE, sensor.min_range))
        if (
            abs(min_range - sensor.min_range) > _SMALL_RANGE
            or found.get(keys.CLOCKWISE, source.clockwise) != source.clockwise
            or found.get(keys.Z_DOWN, source.z_down) != source.z_down
        ):
            return found
        return dict(self.geometry.changes) if self.geometry else {}

    def find_geometry(self, up: UpAxis | None, direction: Finding) -> list[Finding]:
        """The verdicts on the radar's geometry, for scans that are turned to `direction`."""
        turn = 0.0
        if direction.value is not None:
            turn = np.radians(float(direction.value) - (self.survey.recording.zero_azimuth or 0.0))
        fits = {"the gyro": up.fit if up else None, "the truth": self.truth_fit}
        drifts = {name: fit.drift for name, fit in fits.items() if fit}
        distance = self.survey.track.distance
        return geometry_findings(self.geometry, drifts, distance, self.stated.sensor, turn)

    def find_truth_offset(self) -> Finding:
        """The verdict on `source.truth_time_offset`."""
        if self.truth_fit is None:
            return Finding(keys.TRUTH_OFFSET, None, _why_no_fit(self.truth))
        present = self.stated.config.source.truth_time_offset
        remedy = "drive through turns and change speed, while the truth has a fix"
        return judge_offset(keys.TRUTH_OFFSET, self.truth_fit, present, _USEFUL_OFFSET, remedy)


def _with_period(stated: Recording, survey: Survey, period: Finding) -> Survey:
    """Track again if the period that was found gives the rays or the scans other times."""
    if not isinstance(period.value, float) or stated.has_ray_times:
        return survey
    tolerance = _SMALL_FACTOR if stated.has_stamps else 0.0
    is_other = abs(period.value / survey.recording.sensor.sweep_period - 1) > tolerance
    return survey.repeat({keys.PERIOD: period.value}) if is_other else survey


def _withdrawn(findings: list[Finding], which: tuple[str, ...], reason: str) -> list[Finding]:
    return [Finding(each.key, None, reason) if each.key in which else each for each in findings]


def _why_no_fit(truth: Truth | None) -> str:
    if truth is None:
        return "there is no truth; record a GPS in a drive of 1 km with turns, and give --truth"
    return (
        "the truth does not follow the radar's path at any offset; give one of the same drive, "
        "which should have turns and last 30 s or more"
    )
