"""Recognises an estimate that is its truth mirrored, turned or scaled. All take paired poses."""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, log
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation.metrics import aligned_errors
from radar_odometry.io.truth_checks.headings import waypoints

LARGEST_SCORED_ANGLE = 20.0
"""Degrees between the frames of estimate and truth. That alone is a drift of 35 %."""

_NOTED_ANGLE = 1.0  # degrees, which alone are a drift of 1.7 %
_NOTED_SCALE = 0.02  # above the 1.4 % between the two bin sizes that are quoted for Oxford
_LARGEST_SCALE = 10.0  # more than any two of Navtech's bin sizes differ by
_CHORD_M = 20.0  # ten times a GPS's error
_MIN_CHORDS = 4


def check_frames(estimate: Trajectory, truth: Trajectory) -> None:
    """Raise `InputError` if the two describe one drive in frames that do not agree."""
    if _is_mirrored(estimate, truth):
        raise InputError(
            "the estimate is the truth mirrored: it turns right where the truth turns left. If the "
            "scans are the cause, change source.clockwise, or source.z_down for a radar frame with "
            "z down in TF; if the truth is, it has z down, or north and east swapped"
        )
    angle = travel_angle(estimate, truth)
    if abs(angle) > LARGEST_SCORED_ANGLE:
        raise InputError(angle_note(angle))


def calibration_notes(estimate: Trajectory, truth: Trajectory) -> list[str]:
    """Notes if the estimate is of quite another size, or is off by one factor or one angle."""
    span, true_span = (_span(trajectory) for trajectory in (estimate, truth))
    if max(span, true_span) > max(_LARGEST_SCALE * min(span, true_span), _CHORD_M):
        return [
            f"the estimate spans {span:.3g} m and the truth {true_span:.3g} m, so one is misread "
            "or the odometry failed; head a file's columns time,x,y for metres, or "
            "time,latitude,longitude for decimal degrees"
        ]
    notes = []
    scale = _steady_scale(estimate, truth)
    if abs(scale - 1) > _NOTED_SCALE:
        notes.append(
            f"the estimate is too {'long' if scale > 1 else 'short'} by one factor: its distances "
            f"are {scale:.3g} times the truth's; if both are in metres, 'radar-odometry calibrate' "
            "finds the right radar.range_resolution"
        )
    angle = travel_angle(estimate, truth)
    if abs(angle) > _NOTED_ANGLE:
        notes.append(angle_note(angle))
    return notes


def angle_note(angle: float) -> str:
    """The cause and the remedy of a `travel_angle`."""
    return (
        f"the truth moves at a constant {round(angle, 1):g}° from the estimate's direction, each "
        "in its own frame; give the truth in the radar's frame, or let 'radar-odometry calibrate' "
        "find source.zero_azimuth"
    )


def travel_angle(estimate: Trajectory, truth: Trajectory) -> float:
    """Degrees from the estimate's steps to the truth's, each in its own frame; 0 unless steady."""
    if not (estimate.has_headings and truth.has_headings):
        return 0.0
    # As complex numbers, the steps' inner product has the mean angle between them.
    ours, theirs = (_steps(trajectory)[:, :2] @ [1, 1j] for trajectory in (estimate, truth))
    agreement = np.vdot(ours, theirs)
    is_steady = abs(agreement) > 0.9 * np.linalg.norm(ours) * np.linalg.norm(theirs)
    has_moved = np.abs(theirs).sum() > 5
    return float(np.degrees(np.angle(agreement))) if is_steady and has_moved else 0.0


def _steady_scale(estimate: Trajectory, truth: Trajectory) -> float:
    """The estimate's distances over the truth's; 1 unless that is about the same all along."""
    paths = [trajectory.poses[:, :2, 2] for trajectory in (estimate, truth)]
    indices = waypoints(max(paths, key=_radius), _CHORD_M)
    ours, theirs = (np.linalg.norm(np.diff(path[indices], axis=0), axis=1) for path in paths)
    if len(ours) < _MIN_CHORDS or not (ours.all() and theirs.all()):
        return 1.0
    low, middle, high = np.percentile(np.log(ours / theirs), [25, 50, 75])
    is_steady = high - low < min(abs(middle), 0.3)
    return float(np.exp(middle)) if is_steady else 1.0


def _is_mirrored(estimate: Trajectory, truth: Trajectory) -> bool:
    positions = estimate.poses[:, :2, 2]
    true_positions = truth.poses[:, :2, 2]
    # At the truth's size, so that a wrong scale does not hide the mirror image.
    positions = positions * _radius(true_positions) / max(_radius(positions), 1e-9)
    error = np.linalg.norm(aligned_errors(positions, true_positions))
    mirrored_error = np.linalg.norm(aligned_errors(positions * [1, -1], true_positions))
    # Along a straight road, drift alone can make the mirror image the better fit.
    bends = np.linalg.eigvalsh(np.cov(true_positions.T))[0] > 0.5**2
    if bends and mirrored_error < error / 4:
        return True
    has_headings = estimate.has_headings and truth.has_headings
    return has_headings and _turns_oppose(_steps(estimate)[:, 2], _steps(truth)[:, 2])


def _turns_oppose(ours: Floats, theirs: Floats) -> bool:
    """Whether the truth turns by over 10°, and the steps' yaws (N,) are clearly anticorrelated."""
    sizes = np.linalg.norm(ours) * np.linalg.norm(theirs)
    return bool(np.ptp(np.cumsum(theirs)) > np.radians(10) and ours @ theirs < -0.7 * sizes)


def _steps(trajectory: Trajectory) -> Floats:
    """(N - 1, 3): x, y and yaw of each step, in the frame of its first pose."""
    return log(between(trajectory.poses[:-1], trajectory.poses[1:]))


def _span(trajectory: Trajectory) -> float:
    """Metres across the box around the path."""
    return float(np.linalg.norm(np.ptp(trajectory.poses[:, :2, 2], axis=0)))


def _radius(positions: Floats) -> float:
    return float(np.linalg.norm(positions.std(axis=0)))
