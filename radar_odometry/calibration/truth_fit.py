"""Compares the radar's path with true positions, such as a GPS's.

Positions are complex numbers here, so that one product both scales and turns them. The truth's
headings are not used: many have none, and the others need the radar's mount to be known.
"""

from dataclasses import dataclass

import numpy as np

from radar_odometry.calibration.correlation import (
    GRID_SECONDS,
    Match,
    Signal,
    best_match,
    unbroken_runs,
)
from radar_odometry.calibration.fitting import Measured, fit_windows
from radar_odometry.calibration.track import Track, thin_times
from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.pairing import covered_by, positions_at

_BASELINE = 3.0  # seconds of travel that are correlated; long enough to outgrow a GPS's noise
_WORST_MISFIT = 0.1  # share of the variance of the true velocities
_MIRROR_MARGIN = 3.0  # times the misfit, by which the mirror image must be worse or better
_MISFIT_FLOOR = 0.003  # added so that noise cannot rank two near-zeros
_LEAST_WINDOWS = 3
_LEAST_DISTANCE = 5.0  # metres of true travel
_SHIFT_SIGMA = 2.0  # seconds from the correlation's offset, or from the stated one
_ANTENNA_SIGMA = 1.5  # metres from the radar, along each axis
_HEADING_SECONDS = 30.0  # between the corrections of odometry's heading
_TOLERANCE = 1.0  # metres in a window
_WORST_MISFIT_SHARE = 0.1  # of the mean travel in a window; more is another drive's truth
# Odometry's own error of scale on simulated drives, and of time: 4 % of a turn.
_SCALE_BIAS = 0.001
_OFFSET_BIAS = 0.01


@dataclass(frozen=True)
class TruthFit:
    """How the truth follows the radar's path."""

    scale: Measured
    """Its distances over the radar's."""
    offset: Measured | None
    """Seconds: its stamp minus the radar's for the same instant. None if that does not show."""
    is_unique: bool
    """False if another offset fits as well."""
    is_mirrored: bool | None
    """Whether it turns left where the radar turns right. None without a turn."""


def fit_truth(track: Track, truth: Trajectory, stated_offset: float) -> TruthFit | None:
    """Find the truth's scale, clock and handedness. Returns None if it does not fit the track.

    On a drive at one velocity the clock does not show, and the stated offset is taken as roughly
    right. If the truth's unit of length is in doubt, the one nearest to the track's scale is taken.
    """
    readings = {round(float(r.distances()[-1]), 3): r for r in (*truth.other_readings, truth)}
    fits = filter(None, (_fit(track, reading, stated_offset) for reading in readings.values()))
    return min(fits, key=lambda fit: abs(np.log(fit.scale.value)), default=None)


def match_truth(track: Track, truth: Trajectory, stated_offset: float) -> Match | None:
    """Find roughly at which offset the truth, or its mirror image, follows the track."""
    return _better_match(*_match_both_ways(track, truth, stated_offset))


def _better_match(direct: Match | None, mirrored: Match | None) -> Match | None:
    matches = [match for match in (direct, mirrored) if match and match.misfit < _WORST_MISFIT]
    return min(matches, key=lambda match: match.misfit, default=None)


def _fit(track: Track, truth: Trajectory, stated_offset: float) -> TruthFit | None:
    direct, mirrored = _match_both_ways(track, truth, stated_offset)
    match = _better_match(direct, mirrored)
    is_mirrored = None
    if match:
        worse = max(direct.misfit, mirrored.misfit) if direct and mirrored else 1.0
        if worse > _MIRROR_MARGIN * (match.misfit + _MISFIT_FLOOR):
            is_mirrored = match is mirrored
    offset = match.offset if match else stated_offset
    refined = _refine(track, truth, offset, match is not None and match is mirrored)
    if refined is None:
        return None
    scale, shift = refined
    measured = Measured(offset + shift.value, shift.uncertainty).widened(_OFFSET_BIAS)
    is_shown = match is not None and shift.uncertainty < _SHIFT_SIGMA / 2
    return TruthFit(
        scale.widened(_SCALE_BIAS * scale.value),
        measured if is_shown else None,
        match is None or match.is_unique,
        is_mirrored,
    )


def _match_both_ways(
    track: Track, truth: Trajectory, stated_offset: float
) -> tuple[Match | None, Match | None]:
    """Correlate the true velocities with the radar's, and with their mirror image."""
    theirs = []
    for run in unbroken_runs(truth.stamps_ns):
        first_ns, last_ns = truth.stamps_ns[run[[0, -1]]].tolist()
        windows = _sliding_windows((last_ns - first_ns) * 1e-9)
        if len(windows):
            starts, ends = (first_ns + np.rint(windows * 1e9).astype(np.int64)).T
            travel = _as_complex(positions_at(truth, ends) - positions_at(truth, starts))
            # A receiver that jumps far away would outweigh the whole drive.
            is_plausible = np.abs(travel) <= 3 * np.percentile(np.abs(travel), 95)
            valid = covered_by(truth, starts) & covered_by(truth, ends) & is_plausible
            theirs.append(Signal(first_ns, travel, valid))
    windows = _sliding_windows(track.seconds[-1])
    travel = np.diff(_as_complex(track.path(windows)))[:, 0]
    start_ns = int(track.stamps_ns[0])
    valid = track.covers(windows)
    return (
        best_match(Signal(start_ns, travel, valid), theirs, stated_offset),
        best_match(Signal(start_ns, travel.conj(), valid), theirs, stated_offset),
    )


def _refine(
    track: Track, truth: Trajectory, offset: float, is_mirrored: bool
) -> tuple[Measured, Measured] | None:
    """Fit the scale, and the seconds to add to `offset`, to the travel between true positions.

    The antenna's place on the vehicle and the drift of odometry's heading are fitted with them.
    The radar's path is the one that is interpolated, since the truth may have one fix a second.
    """
    seconds = (truth.stamps_ns - int(track.stamps_ns[0]) - round(offset * 1e9)) * 1e-9
    inside = np.flatnonzero((seconds >= 0) & (seconds <= track.seconds[-1]))
    if len(inside) <= _LEAST_WINDOWS:
        return None
    fixes = inside[thin_times(seconds[inside])]
    rows = np.c_[fixes[:-1], fixes[1:]]
    rows = rows[track.covers(seconds[rows])]
    windows = seconds[rows]
    true_travel = np.diff(_as_complex(truth.poses[:, :2, 2])[rows])[:, 0]
    true_travel = true_travel.conj() if is_mirrored else true_travel
    our_travel = np.diff(_as_complex(track.path(windows)))[:, 0]
    if len(rows) < _LEAST_WINDOWS or np.abs(true_travel).sum() < _LEAST_DISTANCE:
        return None
    if not track.distance:
        return None
    # Medians over the faster half of the windows, so that no outlier spoils the first guess.
    fast = np.abs(our_travel) >= np.percentile(np.abs(our_travel[our_travel != 0]), 75)
    ratios = true_travel[fast] / our_travel[fast]
    gain = complex(np.median(ratios.real), np.median(ratios.imag))
    knots = np.linspace(0, track.seconds[-1], int(track.seconds[-1] / _HEADING_SECONDS) + 2)

    def differences(parameters: Floats) -> Floats:
        factor, shift, antenna_x, antenna_y = parameters[:4]
        poses = _extended_path(track, windows - shift)
        places = factor * abs(gain) * _as_complex(poses)
        places += complex(antenna_x, antenna_y) * np.exp(1j * poses[..., 2])
        headings = np.angle(gain) + np.interp(windows.mean(axis=1), knots, parameters[4:])
        errors = np.diff(places)[:, 0] * np.exp(1j * headings) - true_travel
        return np.c_[errors.real, errors.imag]

    start = np.r_[1.0, np.zeros(3 + len(knots))]
    sigmas = np.r_[1.0, _SHIFT_SIGMA, _ANTENNA_SIGMA, _ANTENNA_SIGMA, np.full(len(knots), 0.3)]
    solution = fit_windows(differences, windows, start, sigmas, _TOLERANCE)
    if not abs(gain) or solution.misfit > _WORST_MISFIT_SHARE * np.abs(true_travel[fast]).mean():
        return None
    factor, shift = solution.parameters[:2]
    if factor.value <= factor.uncertainty:
        return None
    return Measured(factor.value * abs(gain), factor.uncertainty * abs(gain)), shift


def _extended_path(track: Track, seconds: Floats) -> Floats:
    """(..., 3): x, y and yaw at any times. Beyond its ends the track keeps its velocity."""
    inside = np.clip(seconds, 0, track.seconds[-1])
    return np.asarray(track.path(inside) + track.path(inside, 1) * (seconds - inside)[..., None])


def _sliding_windows(duration: float) -> Floats:
    """(M, 2), seconds: a baseline at each step of the correlation's grid."""
    return np.arange(0.0, duration - _BASELINE, GRID_SECONDS)[:, None] + [0, _BASELINE]


def _as_complex(points: Floats) -> Complexes:
    return points[..., 0] + 1j * points[..., 1]
