"""Runs odometry over the part of a recording that is worth calibrating on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from radar_odometry.calibration.chirp_votes import ChirpVotes
from radar_odometry.calibration.findings import CHIRPS, RESOLUTION
from radar_odometry.calibration.own_echoes import OwnEchoes
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.track import Track, Tracker
from radar_odometry.config import SETTINGS
from radar_odometry.core.arrays import Floats
from radar_odometry.core.motion import LONGEST_GAP
from radar_odometry.core.settings import Value
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.pairing import covered_by
from radar_odometry.scan import Scan

_PART_SCANS = 720  # the most that are used: three minutes at 4 Hz
_SURVEY_SCANS = 7200  # the most that are searched for them: half an hour
# Metres to the last bin. Navtech's radars reach 100 to 300 m, and odometry works at a scale that is
# wrong by a factor of two. The others are for a radar that is set to a much shorter or longer one.
_REACHES = (150.0, 50.0, 400.0)
_WELL_TRACKED = 0.9  # share of the scans
_ENOUGH_TURNING = np.radians(90)
_ENOUGH = 1.5  # a usefulness that ends the search: the turning, and on the move half of the time


@dataclass(frozen=True)
class Survey:
    """What one pass of odometry saw."""

    recording: Recording
    """With the settings of this pass."""
    part: range
    """The numbers of the scans in `track`."""
    track: Track
    echoes: OwnEchoes
    chirps: ChirpVotes

    def repeat(self, changes: Mapping[str, Value]) -> "Survey":
        """Track the same scans again with other settings."""
        recording = self.recording.changed(changes)
        observer = _Observer(recording)
        for scan in recording.scans(self.part, "tracking again"):
            observer.add(scan)
        track = observer.tracker.track()
        return Survey(recording, self.part, track, observer.echoes, observer.chirps)


def survey(recording: Recording, truth: Trajectory | None) -> Survey:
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
        attempts.append(_find_part(trial, truth))
        if attempts[-1].track.tracked_share >= _WELL_TRACKED:
            return attempts[-1]
    # Where no scale tracks well, the scale is not the cause, and a stated one stands.
    if recording.states_resolution:
        return attempts[0]
    return max(attempts, key=lambda attempt: attempt.track.tracked_share)


class _Observer:
    """Gives each scan to all that learn from it."""

    def __init__(self, recording: Recording) -> None:
        self.tracker = Tracker(recording.odometry())
        self.echoes = OwnEchoes()
        self.chirps = ChirpVotes()

    def add(self, scan: Scan) -> None:
        speed = self.tracker.add(scan)
        self.echoes.add(scan, speed)
        self.chirps.add(scan, speed)


def _find_part(recording: Recording, truth: Trajectory | None) -> Survey:
    """Track until a part with enough driving and turning has been seen, and return the best."""
    observer = _Observer(recording)
    for count, scan in enumerate(recording.scans(range(_SURVEY_SCANS), "tracking"), start=1):
        observer.add(scan)
        if count % _PART_SCANS == 0 and _best_part(observer.tracker.track(), truth)[1] >= _ENOUGH:
            break
    track = observer.tracker.track()
    part, _ = _best_part(track, truth)
    track = track.part(slice(part.start, part.stop))
    return Survey(recording, part, track, observer.echoes, observer.chirps)


def _best_part(track: Track, truth: Trajectory | None) -> tuple[range, float]:
    """The most useful scans in a row, on one clock, and their usefulness from 0 to 2."""
    weights = track.moving * _truth_weights(track, truth)
    driving = np.r_[0.0, np.cumsum(weights)] / _PART_SCANS
    turning = np.r_[0.0, np.cumsum(weights * np.abs(track.steps[:, 2]))] / _ENOUGH_TURNING
    intervals = np.diff(track.seconds)
    is_break = (intervals <= 0) | (intervals > LONGEST_GAP) | track.clock_stepped[1:]
    breaks = np.flatnonzero(is_break) + 1
    starts = np.arange(len(track))
    next_breaks = np.r_[breaks, len(track)][np.searchsorted(breaks, starts, side="right")]
    stops = np.minimum(starts + _PART_SCANS, next_breaks)
    usefulness = driving[stops] - driving[starts] + np.minimum(turning[stops] - turning[starts], 1)
    best = int(usefulness.argmax())
    return range(best, int(stops[best])), float(usefulness[best])


def _truth_weights(track: Track, truth: Trajectory | None) -> Floats:
    """(N,): 1 for each scan, and less where a truth on about the radar's clock has no position."""
    if truth is None:
        return np.ones(len(track))
    is_covered = covered_by(truth, track.stamps_ns)
    return np.where(is_covered | ~is_covered.any(), 1.0, 0.25)
