"""Recognises an estimate that is its truth mirrored, turned or scaled. All take paired poses."""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, log
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats.tracks import waypoints

_LARGEST_ANGLE = 20.0  # degrees, which alone are a drift of 35 %
_NOTED_ANGLE = 1.0  # degrees, which alone are a drift of 1.7 %
_LARGEST_SCALE = 8.0  # more than Navtech's bin sizes differ by, and less than two units of length
_NOTED_SCALE = 0.02  # above the 1.4 % between the two bin sizes that are quoted for Oxford
_CHORD = 20.0  # metres; ten times a GPS's error
_MIN_CHORDS = 4
_HEADER_ADVICE = (
    "head a file's columns time,x [m],y [m] with their unit, or time,latitude,longitude"
)


def check_frames(estimate: Trajectory, truth: Trajectory) -> list[str]:
    """Notes if the two differ by one factor or one angle, and `InputError` if by far too much."""
    if _is_mirrored(estimate, truth):
        raise InputError(
            "the estimate is the truth mirrored: it turns right where the truth turns left. If the "
            "scans are the cause, change source.clockwise, or source.z_down for a radar frame with "
            "z down in TF; if the truth is, it has z down, or north and east swapped, which a "
            "header such as time,longitude,latitude puts right"
        )
    notes = []
    angle = travel_angle(estimate, truth)
    if abs(angle) > _NOTED_ANGLE:
        notes.append(
            f"the truth moves at a constant {round(angle, 1):g}° from the estimate's direction, "
            "each in its own frame; give the truth in the radar's frame, or let 'radar-odometry "
            "calibrate' find source.zero_azimuth"
        )
        if is_turned(estimate, truth) and not truth.from_gps:  # A GPS's mount is its own.
            raise InputError(notes[0])

    paths = [trajectory.poses[:, :2, 2] for trajectory in (estimate, truth)]
    span, true_span = (float(np.linalg.norm(np.ptp(path, axis=0))) for path in paths)
    scale = _steady_scale(*paths) if span > true_span else 1 / _steady_scale(*paths[::-1])
    factor = f"its distances are {scale:.3g} times the truth's"
    if not 1 / _LARGEST_SCALE < scale < _LARGEST_SCALE:
        raise InputError(f"the estimate has another unit of length: {factor}; {_HEADER_ADVICE}")
    if max(span, true_span) > max(_LARGEST_SCALE * min(span, true_span), _CHORD):
        notes.append(
            f"the estimate spans {span:.3g} m and the truth {true_span:.3g} m, so one is misread "
            f"or the odometry failed; {_HEADER_ADVICE}"
        )
    elif abs(scale - 1) > _NOTED_SCALE:
        notes.append(
            f"the estimate is too {'long' if scale > 1 else 'short'} by one factor: {factor}; if "
            "both are in metres, 'radar-odometry calibrate' finds the right radar.range_resolution"
        )
    return notes


def is_turned(estimate: Trajectory, truth: Trajectory) -> bool:
    """Whether the two frames point so far apart that drift and RPE would mean nothing."""
    return abs(travel_angle(estimate, truth)) > _LARGEST_ANGLE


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


def _steady_scale(larger: Floats, smaller: Floats) -> float:
    """One path's (N, 2) distances over another's; 1 unless that is about the same all along."""
    indices = waypoints(larger, _CHORD)
    ours, theirs = (np.linalg.norm(np.diff(p[indices], axis=0), axis=1) for p in (larger, smaller))
    if len(ours) < _MIN_CHORDS or not theirs.all():
        return 1.0
    low, middle, high = np.percentile(np.log(ours / theirs), [25, 50, 75])
    return float(np.exp(middle)) if high - low < min(abs(middle), 0.3) else 1.0


def _is_mirrored(estimate: Trajectory, truth: Trajectory) -> bool:
    """Whether the turns oppose, or the linear map that lays one path on the other reflects."""
    if estimate.has_headings and truth.has_headings:
        ours, theirs = (_steps(trajectory)[:, 2] for trajectory in (estimate, truth))
        do_oppose = ours @ theirs < -0.7 * np.linalg.norm(ours) * np.linalg.norm(theirs)
        if do_oppose and np.ptp(np.cumsum(theirs)) > np.radians(10):
            return True
    ours, theirs = (t.poses[:, :2, 2] - t.poses[:, :2, 2].mean(axis=0) for t in (estimate, truth))
    # Swapped degrees stretch the path too, so the map need not be rigid.
    linear_map = np.linalg.lstsq(ours, theirs, rcond=None)[0]
    error = np.linalg.norm(ours @ linear_map - theirs)
    widths = [
        np.linalg.svd(path, compute_uv=False)[1] / len(path) ** 0.5 for path in (ours, theirs)
    ]
    # Along a straight road, drift alone can make the mirror image the better fit.
    is_shown = min(widths) > 0.5 and error / len(ours) ** 0.5 < widths[1] / 2
    return bool(is_shown and np.linalg.det(linear_map) < 0 and np.linalg.cond(linear_map) < 4)


def _steps(trajectory: Trajectory) -> Floats:
    """(N - 1, 3): x, y and yaw of each step, in the frame of its first pose."""
    return log(between(trajectory.poses[:-1], trajectory.poses[1:]))
