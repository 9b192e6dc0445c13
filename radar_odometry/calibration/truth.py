"""What true positions, such as a GPS's, show: the range resolution and their own clock's offset.

Positions are complex numbers here, so that one product both scales and turns them. The truth's
headings are not used: many have none, and the others need the radar's mount to be known.
"""

from dataclasses import replace

import numpy as np

from radar_odometry.calibration.correlation import Match, SensorFit, best_match, changes_over
from radar_odometry.calibration.findings import RESOLUTION, Finding, judge_number
from radar_odometry.calibration.fitting import Measured, fit_windows
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.track import Track, windows_among
from radar_odometry.core.arrays import Complexes, Floats, Ints
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.pairing import covered_by, positions_at

_BASELINE = 3.0  # seconds of travel that are correlated; long enough to outgrow a GPS's noise
_MIRROR_MARGIN = 3.0  # times the misfit, by which the mirror image must be worse or better
_LEAST_WINDOWS = 3
_LEAST_DISTANCE = 5.0  # metres of true travel
# Of the scale's share, the seconds from the correlation's offset, the antenna's place along x and
# y, the angle between the two frames, and the radar's drift in radians a metre.
_PRIOR_SIGMAS = np.array([1.0, 2.0, 1.5, 1.5, 0.3, 1e-3])
_LEAST_NOISE = 0.01  # metres in a window
_WORST_MISFIT_SHARE = 0.1  # of the mean travel in a window; more is another drive's truth
# Odometry's own error of scale on simulated drives, and of time, in turns at a scale of 1.
_SCALE_BIAS = 0.001
_OFFSET_BIAS = 0.04
_USEFUL_SCALE = 0.01  # of the resolution, which is about the drift of good odometry
_SUSPECT_SCALE = 1.5  # times a stated resolution; a truth in feet gives 3.3


class Truth:
    """Positions with times, on any clock."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory = trajectory
        self._travel = changes_over(_BASELINE, trajectory.stamps_ns, self._travel_between)

    def match(self, track: Track, stated_offset: float) -> Match | None:
        """Find roughly at which offset the truth, or its mirror image, follows the track."""
        return _better(*self._match_both_ways(track, stated_offset))

    def fit(self, track: Track, stated_offset: float) -> SensorFit | None:
        """Find the truth's scale, clock and handedness; None if it does not fit the track.

        At one velocity the clock does not show, and the stated offset is taken as roughly right.
        """
        direct, mirrored = self._match_both_ways(track, stated_offset)
        match = _better(direct, mirrored)
        is_mirrored = match is not None and match is mirrored
        rival = direct if is_mirrored else mirrored
        is_handed = match and (not rival or rival.misfit > _MIRROR_MARGIN * match.misfit)
        offset = match.offset if match else stated_offset
        best = _refine(track, self.trajectory, offset, is_mirrored)
        if best is None:
            return None
        scale, shift, drift = best
        bias = _OFFSET_BIAS * float(np.median(track.durations)) * track.scale
        measured = Measured(offset + shift.value, shift.uncertainty).widened(bias)
        return SensorFit(
            scale.widened(_SCALE_BIAS * scale.value),
            measured if match and shift.uncertainty < _PRIOR_SIGMAS[1] / 2 else None,
            drift,
            match is None or match.is_unique,
            is_mirrored if is_handed else None,
        )

    def _match_both_ways(self, track: Track, offset: float) -> tuple[Match | None, Match | None]:
        ours = changes_over(_BASELINE, track.stamps_ns, track.travel)
        mirrored = [replace(signal, values=signal.values.conj()) for signal in ours]
        return best_match(ours, self._travel, offset), best_match(mirrored, self._travel, offset)

    def _travel_between(self, starts_ns: Ints, ends_ns: Ints) -> Complexes:
        truth = self.trajectory
        travel = (positions_at(truth, ends_ns) - positions_at(truth, starts_ns)) @ [1, 1j]
        # A receiver that jumps far away would outweigh the whole drive.
        is_valid = np.abs(travel) <= 3 * np.percentile(np.abs(travel), 95)
        is_valid &= covered_by(truth, starts_ns) & covered_by(truth, ends_ns)
        return np.where(is_valid, travel, np.nan)


def find_resolution(stated: Recording, tracked: Recording, fit: SensorFit) -> Finding:
    """The verdict on `radar.range_resolution`, from the truth's fit to the track of `tracked`."""
    measured = fit.gain.times(tracked.sensor.range_resolution)
    present = stated.sensor.range_resolution if stated.states_resolution else None
    remedy = "drive farther, since the truth's own error must be under 1 % of the distance"
    finding = judge_number(RESOLUTION, measured, present, _USEFUL_SCALE * measured.value, remedy)
    if present and not 1 / _SUSPECT_SCALE < measured.value / present < _SUSPECT_SCALE:
        return replace(finding, reason=f"{finding.reason}; check that the truth is in metres")
    return finding


def _better(*matches: Match | None) -> Match | None:
    return min(filter(None, matches), key=lambda match: match.misfit, default=None)


def _refine(
    track: Track, truth: Trajectory, offset: float, is_mirrored: bool
) -> tuple[Measured, Measured, Measured] | None:
    """Fit the scale, the seconds to add to `offset` and the drift to the travel between fixes.

    The radar's path is the one that is interpolated, since the truth may have one fix a second.
    """
    seconds = (truth.stamps_ns - int(track.stamps_ns[0]) - round(offset * 1e9)) * 1e-9
    rows = windows_among(seconds)
    rows = rows[track.covers(seconds[rows])]
    windows = seconds[rows]
    true_travel = np.diff(truth.poses[rows, :2, 2] @ [1, -1j if is_mirrored else 1j])[:, 0]
    our_travel = np.diff(track.path(windows) @ [1, 1j, 0])[:, 0]
    if len(rows) < _LEAST_WINDOWS or np.abs(true_travel).sum() < _LEAST_DISTANCE:
        return None
    # Medians over the fastest windows, so that no outlier spoils the first guess.
    fast = np.abs(our_travel) > np.percentile(np.abs(our_travel), 75) / 2
    ratios = true_travel[fast] / our_travel[fast]
    gain = complex(np.median(ratios.real), np.median(ratios.imag)) if track.distance else 0j
    if not gain:
        return None
    metres = np.interp(windows.mean(axis=1), track.seconds, track.distances)

    def differences(parameters: Floats) -> Floats:
        factor, shift, antenna_x, antenna_y, angle, drift = parameters
        # Beyond its ends the track keeps its velocity.
        inside = np.clip(windows - shift, 0, track.seconds[-1])
        poses = track.path(inside) + track.path(inside, 1) * (windows - shift - inside)[..., None]
        places = factor * abs(gain) * (poses @ [1, 1j, 0])
        places += complex(antenna_x, antenna_y) * np.exp(1j * poses[..., 2])
        turns = np.angle(gain) + angle - drift * (metres - metres.mean())
        errors = np.diff(places)[:, 0] * np.exp(1j * turns) - true_travel
        return np.c_[errors.real, errors.imag]

    start = np.eye(len(_PRIOR_SIGMAS))[0]
    (factor, shift, *_, drift), misfit = fit_windows(
        differences, start, _PRIOR_SIGMAS, _LEAST_NOISE
    )
    is_other_drive = misfit > _WORST_MISFIT_SHARE * np.abs(true_travel[fast]).mean()
    if is_other_drive or factor.value <= factor.uncertainty:
        return None
    return factor.times(abs(gain)), shift, drift
