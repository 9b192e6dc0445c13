"""The direction in which the vehicle drives, in the radar's frame."""

from dataclasses import replace

import numpy as np

from radar_odometry.calibration.findings import ZERO_AZIMUTH, Finding, judge_number
from radar_odometry.calibration.fitting import Measured, fit_windows
from radar_odometry.calibration.recording import Recording
from radar_odometry.calibration.track import Track, windows_among
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, log, wrap
from radar_odometry.core.trajectory import Trajectory

_LEAST_WINDOWS = 3
_LEVER_SIGMA = 3.0  # metres; from the rear axle to a radar on a car or a lorry
_LEAST_NOISE = 0.01  # metres of sideways motion in a window
# Odometry's own sideways bias on simulated drives, with lost rays and without.
_BIAS = np.radians(0.3)
_USEFUL = 1.0  # degrees of uncertainty, which turn 1.7 % of the speed into sideways motion
_REMEDY = "drive straight ahead for 20 s, as well as through turns"


def find_zero_azimuth(recording: Recording, track: Track) -> Finding:
    """The value of `source.zero_azimuth` with which the vehicle drives ahead.

    Where TF or the dataset gives the radar's mount, the setting is left to mend only what that
    gets wrong, so that the mount's yaw is not applied twice.
    """
    direction = fit_direction(track)
    if direction is None:
        return Finding(ZERO_AZIMUTH, None, f"the radar hardly moves; {_REMEDY}")
    mount = recording.mount
    ahead = 0.0 if mount is None else np.arctan2(mount[0, 1], mount[0, 0])
    error = float(np.degrees(wrap(direction.value - ahead)))
    uncertainty = float(np.degrees(direction.uncertainty))
    present = recording.zero_azimuth
    if present is None:
        reason = (
            f"the vehicle drives {error:.2f} ± {uncertainty:.2f} deg to the left of ahead, but the "
            "setting does not act on this input; calibrate the recording that it was converted from"
        )
        return Finding(ZERO_AZIMUTH, None, reason)
    value = present - error
    if abs(error) > uncertainty or abs(value) > 360:
        value = float(np.degrees(wrap(np.radians(value))))
    finding = judge_number(ZERO_AZIMUTH, Measured(value, uncertainty), present, _USEFUL, _REMEDY)
    if mount is None:
        return finding
    return replace(finding, reason=f"{finding.reason}; the input's own mount is allowed for")


def with_truth_warning(finding: Finding, truth: Trajectory | None) -> Finding:
    """Add a warning if the truth's headings are not ahead, and so will not fit turned scans."""
    if finding.value is None or truth is None or not truth.has_headings:
        return finding
    steps = log(between(truth.poses[:-1], truth.poses[1:]))[:, :2] @ [1, 1j]
    angle = float(np.degrees(np.angle(steps.sum())))
    if abs(angle) <= _USEFUL:
        return finding
    warning = f"the truth moves at {angle:.1f} deg to its own heading, which will spoil its scores"
    return replace(finding, reason=f"{finding.reason}; {warning}")


def fit_direction(track: Track) -> Measured | None:
    """Fit the direction of travel, in radians from the radar's x axis. None if it hardly moves.

    The axle that does not steer moves straight ahead. A radar in front of it also moves sideways,
    by its lever arm times the turn, and that is fitted too. Reversing keeps to the same line, and
    ahead is the end of the line towards which the vehicle drives farther and faster.
    """
    rows = windows_among(track.seconds)
    rows = rows[track.covers(track.seconds[rows]) & (np.diff(track.distances[rows])[:, 0] > 0)]
    if len(rows) < _LEAST_WINDOWS:
        return None
    totals = np.cumsum(track.steps, axis=0)
    x, y, turns = (totals[rows[:, 1]] - totals[rows[:, 0]]).T
    motions = x + 1j * y
    # Squaring a complex number doubles its angle, which makes ahead and astern alike.
    line = np.angle(np.sum(motions**2)) / 2
    along = (motions * np.exp(-1j * line)).real
    is_astern = along @ np.abs(along) < 0

    def sideways(parameters: Floats) -> Floats:
        angle, lever = parameters
        return ((motions * np.exp(-1j * angle)).imag - lever * turns)[:, None]

    start = np.array([line + np.pi * is_astern, 0.0])
    sigmas = np.array([1.0, _LEVER_SIGMA])
    (angle, _), _ = fit_windows(sideways, start, sigmas, _LEAST_NOISE)
    return angle.widened(_BIAS)
