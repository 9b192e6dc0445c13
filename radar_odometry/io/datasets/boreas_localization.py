"""The submission files of the Boreas localisation benchmark."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from radar_odometry.core.arrays import Ints
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import between
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.frames import FLIP, spatial


def write_submission(
    path: Path, in_map: Trajectory, keyframes: Trajectory, frames_ns: Ints
) -> None:
    """Write each frame's pose relative to the nearest keyframe.

    Each row is the frame's time and the keyframe's, in microseconds, and the top three rows of
    `T_keyframe_radar`, with z down.

    Args:
        path: The file to write.
        in_map: `T_map_radar`, at two or more times.
        keyframes: `T_map_keyframe`, stamped as the files of the map's sequence are named.
        frames_ns: (N,), the stamp of every scan in the sequence, including skipped ones.
    """
    poses = in_map.at(frames_ns)
    _, nearest = KDTree(keyframes.poses[:, :2, 2]).query(poses[:, :2, 2])
    relative_poses = between(keyframes.poses[nearest], poses)
    stamps_us = np.c_[frames_ns, keyframes.stamps_ns[nearest]] // 1000
    rows = []
    for (frame_us, keyframe_us), T_keyframe_radar in zip(stamps_us, relative_poses, strict=True):
        T = FLIP @ spatial(T_keyframe_radar) @ FLIP
        rows.append(f"{frame_us} {keyframe_us} {' '.join(f'{v:.12f}' for v in T[:3].flat)}\n")
    write_atomically(path, "".join(rows).encode())
