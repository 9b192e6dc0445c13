"""Makes planar poses of a file's numbers, whichever axis is up, and in metres or in degrees.

Each choice rests on the file alone, and one that the header does not state gets a note.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import se2, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats import tracks
from radar_odometry.io.formats.samples import Samples
from radar_odometry.io.formats.tracks import Travel
from radar_odometry.io.truth_checks import MAX_SPEED, counter_clockwise, without_headings

_ECEF = "the Earth-centred frame (ECEF)"
_CAMERA = "a camera's frame, with z forward and y down"
_OPENGL_CAMERA = "a camera's frame, with z backward and y up"
_R_BODY_CAMERA = {
    _CAMERA: np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]),
    _OPENGL_CAMERA: np.array([[0.0, 0.0, -1.0], [-1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]),
}
_LEVEL = 0.7  # the cosine of about 45°, more than any vehicle leans
_STEEPEST = 0.1  # a whole drive's rise over its extent
_FULL_TURN = 2 * np.pi + 0.01  # radians, with room for rounding
_METRES_A_DEGREE = 111e3
_LEAST_STEPS = 20  # across a path; jitter spans about five of its own steps


def from_quaternions(samples: Samples) -> Trajectory:
    """Planar poses from samples of x, y, z and a quaternion, with w last or else first."""
    is_unset = np.count_nonzero(samples.values[:, 3:], axis=1) == 0  # as in a message left unfilled
    if is_unset.all():
        return from_rotations(samples, np.tile(np.eye(3), (len(is_unset), 1, 1)))
    samples = samples.without(is_unset, "have a quaternion of zeros")
    positions = samples.values[:, :3]
    quaternions = samples.values[:, 3:]
    samples.refuse(
        np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.02,
        "qx qy qz qw is not a unit quaternion; is this a TUM file?",
    )
    w_last = Rotation.from_quat(quaternions).as_matrix()
    w_first = Rotation.from_quat(np.roll(quaternions, -1, axis=1)).as_matrix()
    if not _suits_a_vehicle_better(positions, w_first, w_last):
        return from_rotations(samples, w_last)
    note = (
        f"the quaternions in {samples.name} were read as qw qx qy qz, since with w last the "
        "vehicle would roll instead of turning"
    )
    return from_rotations(samples.with_values(positions, note), w_first)


def from_rotations(samples: Samples, rotations: Floats) -> Trajectory:
    """Planar poses from samples that start with x, y and z, and from rotations (N, 3, 3)."""
    positions, rotations, frame = _with_z_vertical(samples.values[:, :3], rotations)
    samples.refuse(
        np.abs(rotations[:, 2, 2]) < _LEVEL,
        "the pose's z axis is not vertical; give poses with x forward and z up, and "
        "quaternions in the order qx qy qz qw",
    )
    poses = se2(positions[:, 0], positions[:, 1], yaw_of(rotations))
    return Trajectory(samples.stamps_ns, poses, notes=_in_frame(samples, positions, frame).notes)


def level_positions(samples: Samples) -> Samples:
    """Two level coordinates from three, of which the last may be no height, or no length at all."""
    positions = samples.values
    if (R_enu_ecef := tracks.rotation_from_ecef(positions)) is not None:
        return _in_frame(samples, positions @ R_enu_ecef[:2].T, _ECEF)
    x_span, y_span, z_span = np.ptp(positions, axis=0)
    if y_span < _STEEPEST * min(x_span, z_span) and 2 * _STEEPEST * x_span < z_span:
        return _in_frame(samples, positions @ _R_BODY_CAMERA[_CAMERA][:2].T, _CAMERA)
    return samples.with_values(positions[:, :2])


def from_metres(samples: Samples, angle_unit: str = "", is_yaw: bool = True) -> Trajectory:
    """A trajectory from samples of x, y and perhaps a heading.

    Args:
        samples: Two or three values each.
        angle_unit: deg or rad, if the header says so.
        is_yaw: Whether the heading is a planar pose's. Any other counts if the path confirms it.
    """
    x, y = samples.values[:, :2].T
    track = Trajectory(samples.stamps_ns, se2(x, y, 0.0), notes=samples.notes)
    if samples.values.shape[1] == 2:
        return without_headings(track)
    travel = Travel(samples.values[:, :2])
    yaws = samples.values[:, 2]
    if _is_in_degrees(yaws, angle_unit, travel):
        yaws = np.radians(yaws)
        is_yaw = is_yaw and np.abs(yaws).max() < 2 * _FULL_TURN  # More may be of a finer unit.
        track = track.with_notes(f"the headings in {samples.name} were read as degrees")
    track = counter_clockwise(replace(track, poses=se2(x, y, yaws)), samples.name)
    if is_yaw or travel.follows(yaw_of(track.poses)):
        return replace(track, from_gps=not is_yaw)
    note = f"the path in {samples.name} does not confirm its headings: only its positions are used"
    return without_headings(track).with_notes(note)


def only_fixes(samples: Samples, unit: str = "") -> Samples:
    """Those samples of latitude and longitude that are fixes, in degrees, or `InputError`."""
    angles, others = np.hsplit(samples.values, [2])
    # As degrees, such small values would lie in the open sea.
    if unit == "rad" or (not unit and (np.abs(angles) <= [np.pi / 2, np.pi]).all()):
        note = f"the positions in {samples.name} were read as radians"
        samples = samples.with_values(np.c_[np.degrees(angles), others], note)
    degrees = samples.values[:, :2]
    if np.mean(tracks.is_fix(np.unique(degrees, axis=0))) < 0.5 and degrees.any():
        path = samples.rows[0].path
        raise InputError(f"{path}: latitude and longitude must be in degrees, and in that order")
    return samples.without(~tracks.is_fix(degrees), "have no fix")


def as_unnamed_degrees(samples: Samples, is_x_and_y: bool) -> Samples | None:
    """The samples as latitude and longitude, if as such they have a vehicle's speed.

    Metres never do, since a degree is over 100 km. Latitude comes first, unless it cannot, or the
    columns are named x and y.
    """
    middle = np.abs(np.median(np.unique(samples.values[:, :2], axis=0), axis=0))
    is_swapped = middle[0] > 90 or (is_x_and_y and middle[1] <= 90)
    values = samples.values.copy()
    values[:, :2] = values[:, 1::-1] if is_swapped else values[:, :2]
    is_fix = tracks.is_fix(values[:, :2])
    steps = np.linalg.norm(np.diff(values[is_fix, :2], axis=0), axis=1)
    if not steps.any() or middle.max() < 1:  # Local frames start here, in the open sea.
        return None
    speeds = _METRES_A_DEGREE * steps / (np.diff(samples.stamps_ns[is_fix]) * 1e-9)
    is_on_earth = np.mean(tracks.is_fix(np.unique(values[:, :2], axis=0))) > 0.6
    # The tenths of a millimetre by which a standing vehicle jitters also pass for degrees.
    extent = np.linalg.norm(np.ptp(values[is_fix, :2], axis=0))
    is_jitter = is_x_and_y and extent < _LEAST_STEPS * np.median(steps[steps > 0])
    if not is_on_earth or is_jitter or np.percentile(speeds[steps > 0], 90) > 2 * MAX_SPEED:
        return None
    order = "longitude and latitude" if is_swapped else "latitude and longitude"
    note = f"the positions in {samples.name} were read as {order}, in degrees; a header can say so"
    return samples.with_values(values, note)


def _in_frame(samples: Samples, positions: Floats, frame: str) -> Samples:
    note = frame and f"z is not the height in {samples.name}, so it was read in {frame}"
    return samples.with_values(positions, note)


def _is_in_degrees(angles: Floats, unit: str, travel: Travel) -> bool:
    """Decide by the path if it clearly shows the unit, then by the header, then by the size."""
    as_radians = min(angles, -angles, key=travel.misfit)
    as_degrees = min(np.radians(angles), -np.radians(angles), key=travel.misfit)
    if travel.follows(as_degrees, rival=as_radians):
        return True
    if travel.follows(as_radians, rival=as_degrees):
        return False
    return unit == "deg" if unit else bool(np.abs(angles).max() > _FULL_TURN)


def _suits_a_vehicle_better(positions: Floats, rotations: Floats, as_written: Floats) -> bool:
    """Whether `rotations` (N, 3, 3) are level, and those `as_written` lean or do not turn."""
    level, ours, _ = _with_z_vertical(positions, rotations)
    _, theirs, _ = _with_z_vertical(positions, as_written)
    if len(positions) < 2 or (np.abs(ours[:, 2, 2]) < _LEVEL).any():
        return False
    if (np.abs(theirs[:, 2, 2]) < _LEVEL).mean() > 0.05:  # More than a few damaged rows.
        return True
    if tracks.is_constant(yaw_of(theirs)):
        return not tracks.is_constant(yaw_of(ours))
    return Travel(level[:, :2]).follows(yaw_of(ours), rival=yaw_of(theirs))


def _with_z_vertical(positions: Floats, rotations: Floats) -> tuple[Floats, Floats, str]:
    """The poses with x forward and z vertical, and the frame that they were in, if another."""
    if (R_enu_ecef := tracks.rotation_from_ecef(positions)) is not None:
        # Rotations are given either in the same frame, or already against the local horizon.
        choices = (rotations, R_enu_ecef @ rotations)
        level = max(choices, key=lambda choice: np.abs(choice[:, 2, 2]).mean())
        return positions @ R_enu_ecef.T, level, _ECEF
    # A camera keeps its y axis vertical, and mostly steps along its own z.
    indices = tracks.waypoints(positions)
    if len(indices) > 1 and np.median(rotations[:, 1, 1]) > _LEVEL:
        moves = np.diff(positions[indices], axis=0)
        steps = np.einsum("nji,nj->ni", rotations[indices[:-1]], moves)
        for frame, R in _R_BODY_CAMERA.items():
            # Steps count in one direction only, since a standing GPS's height wanders up and down.
            if np.mean(steps @ R[0] > np.linalg.norm(steps[:, :2], axis=1)) > 2 / 3:
                return positions @ R.T, R @ rotations @ R.T, frame
    return positions, rotations, ""
