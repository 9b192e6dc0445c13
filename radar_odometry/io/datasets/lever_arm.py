"""Moves a dataset's truth from the point of the vehicle that it follows to the radar."""

from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import se2, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.formats.tracks import poses_along, waypoints
from radar_odometry.io.frames import planar

_MIN_TRAVEL = 1.0  # metres; more than a receiver wanders from fix to fix while it stands still


def move_to_radar(track: Trajectory, T_base_radar: Floats) -> Trajectory:
    """Turn the poses of the vehicle's base into the radar's, given the mount (4, 4).

    A track of positions alone does not say where the vehicle faces, so it is taken to face the
    way it travels. If it never travels, it is returned as it is.
    """
    if track.has_headings:
        return replace(track, poses=track.poses @ planar(T_base_radar))
    positions = track.poses[:, :2, 2]
    indices = waypoints(positions, _MIN_TRAVEL)
    if len(indices) < 2:
        return track
    headings = np.unwrap(yaw_of(poses_along(positions[indices])))
    headings = np.interp(np.arange(len(track)), indices, headings)
    poses = se2(positions[:, 0], positions[:, 1], headings) @ planar(T_base_radar)
    lever_arm = np.hypot(*T_base_radar[:2, 3])
    note = f"the truth was moved {lever_arm:.2f} m to the radar, as for a vehicle driving forwards"
    return replace(track, poses=poses).with_notes(note)
