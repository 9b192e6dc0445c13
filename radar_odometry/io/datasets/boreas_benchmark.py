"""The submission files of the Boreas odometry and localisation benchmarks."""

from pathlib import Path

import numpy as np
import yaml
from scipy.spatial import KDTree

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import between
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets.boreas import ROAD_TRIP_KIND
from radar_odometry.io.frames import FLIP, spatial


def write_odometry(path: Path, trajectory: Trajectory, frames_ns: Ints) -> None:
    """Write each frame's time and `T_radar_first`.

    Args:
        path: The file to write.
        trajectory: The radar's estimated poses.
        frames_ns: (N,), the stamp of every scan in the sequence, including skipped ones.
    """
    poses = trajectory.at(frames_ns)
    _write_rows(path, frames_ns[:, None], between(poses, poses[0]))


def write_localization(
    path: Path, in_map: Trajectory, keyframes: Trajectory, frames_ns: Ints
) -> None:
    """Write each frame's time, the nearest keyframe's time, and `T_keyframe_radar`.

    Args:
        path: The file to write.
        in_map: `T_map_radar`, at two or more times.
        keyframes: `T_map_keyframe`, stamped as the files of the map's sequence are named.
        frames_ns: As for `write_odometry`.
    """
    poses = in_map.at(frames_ns)
    _, nearest = KDTree(keyframes.poses[:, :2, 2]).query(poses[:, :2, 2])
    stamps_ns = np.c_[frames_ns, keyframes.stamps_ns[nearest]]
    _write_rows(path, stamps_ns, between(keyframes.poses[nearest], poses))


def write_metadata(
    path: Path, kind: str, method: str, aids: list[str], benchmark: str = "odometry"
) -> None:
    """The submission's `metadata.yaml`. Its author fills in the empty fields."""
    sensors = ["radar", *aids]
    metadata = {
        "benchmark": benchmark,
        "dataset": "boreasrt" if kind == ROAD_TRIP_KIND else "boreas",
        "methodname": method,
        "2d": True,
        "sensors": sensors,
    }
    if benchmark == "localization":
        metadata |= {"ref_sensor": ["radar"], "test_sensor": list(sensors)}
    personal = ("author", "email", "papertitle", "paperurl", "venue", "year")
    empty = dict.fromkeys((*personal, "runtimeseconds", "computer"), "")
    write_atomically(path, yaml.safe_dump(metadata | empty, sort_keys=False).encode())


def _write_rows(path: Path, stamps_ns: Ints, poses: Floats) -> None:
    """Write stamps (N, K) in microseconds, and the top three rows of poses (N, 3, 3), z down."""
    rows = []
    for stamps_us, pose in zip(stamps_ns // 1000, poses, strict=True):
        T = FLIP @ spatial(pose) @ FLIP
        cells = [*map(str, stamps_us), *(f"{value:.12f}" for value in T[:3].flat)]
        rows.append(" ".join(cells) + "\n")
    write_atomically(path, "".join(rows).encode())
