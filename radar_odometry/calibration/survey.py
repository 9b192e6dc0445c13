"""Runs odometry over the part of a recording that is worth calibrating on."""

from collections.abc import Mapping

import numpy as np

from radar_odometry.calibration.findings import CHIRPS, RESOLUTION, Finding
from radar_odometry.calibration.own_echoes import OwnEchoes
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.track import MOVING_SPEED, Track
from radar_odometry.config import SETTINGS
from radar_odometry.core.motion import longest_gap
from radar_odometry.core.settings import Value
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.estimate import Flag, Status
from radar_odometry.evaluation.pairing import covered_by
from radar_odometry.preprocessing.scale import scale_of

_PART_SCANS = 720  # the most that are used: three minutes at 4 Hz
_SURVEY_SCANS = 7200  # the most that are searched for them: half an hour
# Metres to the last bin. Navtech's radars reach 100 to 300 m, and odometry works at a scale that is
# wrong by a factor of two. The others are for a radar that is set to a much shorter or longer one.
_REACHES = (150.0, 50.0, 400.0)
_WELL_TRACKED = 0.9  # share of the scans
_LEAST_TRACKED = 0.5
_ENOUGH_TURNING = np.radians(90)
_ENOUGH = 1.5  # a usefulness that ends the search: the turning, and on the move half of the time
_WEIGHT_WITHOUT_TRUTH = 0.25
_ZIGZAG_SPEED = 3.0  # m/s, at which alternating chirps put rays two echoes' widths apart
_ZIGZAG_SCANS = 12  # at that speed; the reader looks for a zigzag in every fourth


class Survey:
    """One pass of odometry, which gets no gyro, since the gyro is to be checked against it.

    Args:
        recording: With the settings of this pass.
        scans: The numbers of the scans to track. It stops once it has a part that is good enough.
        truth: Stretches that it covers are preferred.
    """

    def __init__(self, recording: Recording, scans: range, truth: Trajectory | None = None) -> None:
        self.recording = recording
        self.echoes = OwnEchoes()
        self._alternates = False
        odometry = recording.odometry()
        rows = []
        for scan in recording.scans(scans, "tracking"):
            estimate = odometry.process(scan)
            is_tracked = estimate.status is Status.TRACKING
            if is_tracked and (speed := float(np.hypot(*estimate.twist[:2]))) > MOVING_SPEED:
                self.echoes.add(scan, speed)
            self._alternates |= bool((scan.chirps < 0).any())
            inlier_share = estimate.keypoints.inliers.sum() / max(len(estimate.keypoints), 1)
            pose = (estimate.stamp_ns, estimate.T_odom_radar, is_tracked)
            has_stepped = Flag.CLOCK_STEP in estimate.flags
            rows.append((*pose, inlier_share, scan.duration, has_stepped, scale_of(scan)))
            if len(rows) % _PART_SCANS == 0 and _best_part(_track_of(rows), truth)[1] >= _ENOUGH:
                break
        best, _ = _best_part(_track_of(rows), truth)
        self.part = scans[best]
        """The numbers of the scans in `track`."""
        self.track = _track_of(rows[best])

    def repeat(self, changes: Mapping[str, Value]) -> "Survey":
        """Track the same scans again with other settings."""
        return Survey(self.recording.changed(changes), self.part)

    def find_chirps(self) -> Finding:
        """The verdict on `source.chirps`, by what the reader has made of the scans."""
        if self._alternates:
            return Finding(CHIRPS, "alternating", "neighbouring rays zigzag, or the input says so")
        fast = self.track.moving & (np.hypot(*self.track.twists[:, :2].T) > _ZIGZAG_SPEED)
        if fast.sum() >= _ZIGZAG_SCANS:
            return Finding(CHIRPS, "same", f"no rays zigzag in {fast.sum()} scans at speed")
        remedy = f"drive past buildings or trees at over {_ZIGZAG_SPEED:g} m/s for 10 s"
        return Finding(CHIRPS, None, f"chirps show only at speed; {remedy}")


def first_survey(recording: Recording, truth: Trajectory | None) -> Survey:
    """Track the recording at its stated scale, or if that fails, at one that suits its image."""
    bins = recording.first_scans[0].power.shape[1]
    limits = SETTINGS[RESOLUTION].limits or (0.0, np.inf)
    resolutions = np.clip(np.divide(_REACHES, bins), *limits).tolist()
    if recording.states_resolution:
        resolutions.insert(0, recording.sensor.range_resolution)
    attempts = []
    for resolution in resolutions:
        # `source.chirps=same` would hide the chirps that the input states.
        trial = recording.changed({RESOLUTION: resolution, CHIRPS: "auto"})
        attempts.append(Survey(trial, range(_SURVEY_SCANS), truth))
        if attempts[-1].track.tracked_share >= _WELL_TRACKED:
            return attempts[-1]
    # Where no scale tracks well, the scale is not the cause, and a stated one stands.
    candidates = attempts[:1] if recording.states_resolution else attempts
    best = max(candidates, key=lambda attempt: attempt.track.tracked_share)
    if len(best.track) < 2:
        raise InputError(f"{recording.path} has no two scans in a row; calibrate needs a drive")
    if best.track.tracked_share < _LEAST_TRACKED:
        raise InputError(
            f"odometry follows only {100 * best.track.tracked_share:.0f} % of {recording.path}; "
            "check with 'radar-odometry info' that its rays and bins are the right way round "
            "(source.rays), and drive where the radar sees buildings or trees"
        )
    return best


def _track_of(rows: list[tuple]) -> Track:
    return Track(*map(np.array, zip(*rows, strict=True)))


def _best_part(track: Track, truth: Trajectory | None) -> tuple[slice, float]:
    """The most useful scans in a row, on one clock, and their usefulness from 0 to 2."""
    weights = track.moving.astype(float)
    if truth is not None and (is_covered := covered_by(truth, track.stamps_ns)).any():
        weights[~is_covered] *= _WEIGHT_WITHOUT_TRUTH
    driving = np.r_[0.0, np.cumsum(weights)] / _PART_SCANS
    turning = np.r_[0.0, np.cumsum(weights * np.abs(track.steps[:, 2]))] / _ENOUGH_TURNING
    intervals = np.diff(track.seconds)
    longest = longest_gap(float(np.median(track.durations)))
    is_break = (intervals <= 0) | (intervals > longest) | track.clock_stepped[1:]
    breaks = np.flatnonzero(is_break) + 1
    starts = np.arange(len(track))
    next_breaks = np.r_[breaks, len(track)][np.searchsorted(breaks, starts, side="right")]
    stops = np.minimum(starts + _PART_SCANS, next_breaks)
    usefulness = driving[stops] - driving[starts] + np.minimum(turning[stops] - turning[starts], 1)
    best = int(usefulness.argmax())
    return slice(best, int(stops[best])), float(usefulness[best])
