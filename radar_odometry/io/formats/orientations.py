"""Turns a file's poses in space into planar ones, whichever axis is up and wherever w stands."""

import numpy as np
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import se2, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.formats.samples import Samples
from radar_odometry.io.formats.tracks import rotation_from_ecef
from radar_odometry.io.truth_checks.headings import Travel, is_constant, waypoints

ECEF = "the Earth-centred frame (ECEF)"
CAMERA = "a camera's frame, with z forward and y down"
_OPENGL_CAMERA = "a camera's frame, with z backward and y up"

_LEVEL = 0.7  # the cosine of about 45°, more than any vehicle leans
_R_BODY_CAMERA = {
    CAMERA: np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]),
    _OPENGL_CAMERA: np.array([[0.0, 0.0, -1.0], [-1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]),
}


def from_quaternions(samples: Samples) -> Trajectory:
    """Planar poses from samples of x, y, z and a quaternion, with w last or else first."""
    is_unset = np.abs(samples.values[:, 3:]).sum(axis=1) == 0  # as in a message left unfilled
    if is_unset.all():
        identities = np.tile(np.eye(3), (len(is_unset), 1, 1))
        return from_rotations(samples, samples.values[:, :3], identities)
    samples = samples.without(is_unset, "have a quaternion of zeros")
    positions = samples.values[:, :3]
    quaternions = samples.values[:, 3:]
    for index in np.flatnonzero(np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.02):
        raise samples.rows[index].error("qx qy qz qw is not a unit quaternion; is this a TUM file?")
    rotations = Rotation.from_quat(quaternions).as_matrix()
    w_first = Rotation.from_quat(np.roll(quaternions, -1, axis=1)).as_matrix()
    if _is_better_reading(positions, w_first, rotations):
        rotations = w_first
        samples = samples.with_notes(
            f"the quaternions in {samples.rows[0].path.name} were read as qw qx qy qz, since with "
            "w last the vehicle would roll instead of turning"
        )
    return from_rotations(samples, positions, rotations)


def from_rotations(samples: Samples, positions: Floats, rotations: Floats) -> Trajectory:
    """Planar poses from the samples' positions (N, 3) and rotations (N, 3, 3)."""
    positions, rotations, frame = _with_z_vertical(positions, rotations)
    if frame:
        samples = with_frame_note(samples, frame)
    for index in np.flatnonzero(np.abs(rotations[:, 2, 2]) < _LEVEL):
        raise samples.rows[index].error(
            "the pose's z axis is not vertical; give poses with x forward and z up, and "
            "quaternions in the order qx qy qz qw"
        )
    return samples.trajectory(se2(positions[:, 0], positions[:, 1], yaw_of(rotations)))


def with_frame_note(samples: Samples, frame: str) -> Samples:
    """The samples with a note that they were taken to be in this frame."""
    name = samples.rows[0].path.name
    return samples.with_notes(f"z is not the height in {name}, so it was read in {frame}")


def _is_better_reading(positions: Floats, rotations: Floats, as_written: Floats) -> bool:
    """Whether `rotations` (N, 3, 3) clearly suit a vehicle better than those `as_written` do."""
    level_positions, ours, _ = _with_z_vertical(positions, rotations)
    _, theirs, _ = _with_z_vertical(positions, as_written)
    if len(positions) < 2 or (np.abs(ours[:, 2, 2]) < _LEVEL).any():
        return False
    if (np.abs(theirs[:, 2, 2]) < _LEVEL).mean() > 0.05:  # More than a few damaged rows.
        return True
    if is_constant(yaw_of(theirs)):
        return not is_constant(yaw_of(ours))
    return Travel(level_positions[:, :2]).prefers(yaw_of(ours), yaw_of(theirs))


def _with_z_vertical(positions: Floats, rotations: Floats) -> tuple[Floats, Floats, str]:
    """The poses with x forward and z vertical, and the frame that they were in, if another."""
    R_enu_ecef = rotation_from_ecef(positions)
    if R_enu_ecef is not None:
        # Rotations are given either in the same frame, or already against the local horizon.
        choices = (rotations, R_enu_ecef @ rotations)
        level = max(choices, key=lambda choice: np.abs(choice[:, 2, 2]).mean())
        return positions @ R_enu_ecef.T, level, ECEF
    frame = _camera_frame(positions, rotations)
    if not frame:
        return positions, rotations, ""
    R_body_camera = _R_BODY_CAMERA[frame]
    return positions @ R_body_camera.T, R_body_camera @ rotations @ R_body_camera.T, frame


def _camera_frame(positions: Floats, rotations: Floats) -> str:
    """The frame of poses that keep their y axis and mostly step along their own z; else empty."""
    indices = waypoints(positions)
    if len(indices) < 2 or np.median(rotations[:, 1, 1]) < _LEVEL:
        return ""
    steps = np.einsum("nji,nj->ni", rotations[indices[:-1]], np.diff(positions[indices], axis=0))
    across = np.linalg.norm(steps[:, :2], axis=1)
    for frame, R_body_camera in _R_BODY_CAMERA.items():
        # Steps count in one direction only, since a standing GPS's height wanders up and down.
        if np.mean(steps @ R_body_camera[0] > across) > 2 / 3:
            return frame
    return ""
