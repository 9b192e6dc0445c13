"""Writes what the Boreas benchmarks take, beside the run of a Boreas sequence."""

from pathlib import Path

import numpy as np

from radar_odometry.cli.mapping_run import MappingRun
from radar_odometry.core.arrays import Ints
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets import boreas, boreas_benchmark
from radar_odometry.io.datasets.image_folder import ImageFolder
from radar_odometry.io.sequence import Sequence


def write_submissions(
    out: Path,
    sequence: Sequence,
    trajectory: Trajectory,
    mapping: MappingRun | None,
    method: str,
    aids: list[str],
) -> None:
    """Write the submissions below `out`, if `sequence` is one of Boreas."""
    if not isinstance(sequence, ImageFolder) or not sequence.kind.startswith(boreas.KIND):
        return
    if len(trajectory) < 2:
        return
    frames_ns = np.unique([stamp_ns for stamp_ns, _ in sequence.files])
    folder = out / "boreas_submission"
    folder.mkdir(exist_ok=True)
    boreas_benchmark.write_odometry(folder / f"{sequence.name}.txt", trajectory, frames_ns)
    boreas_benchmark.write_metadata(folder / "metadata.yaml", sequence.kind, method, aids)

    folder = out / "boreas_localization_submission"
    if mapping and _write_localization(folder, sequence, trajectory, mapping, frames_ns):
        metadata = folder / "metadata.yaml"
        boreas_benchmark.write_metadata(metadata, sequence.kind, method, aids, "localization")


def _write_localization(
    folder: Path, sequence: Sequence, odometry: Trajectory, mapping: MappingRun, frames_ns: Ints
) -> bool:
    """Write the poses in a saved map of another drive, and return whether there were any."""
    saved = mapping.saved_map
    if not saved:
        return False
    stamps_ns = np.array([keyframe.stamp_ns for keyframe in saved.keyframes])
    if np.isin(stamps_ns, frames_ns).any():
        sequence.note("no Boreas localisation submission: the map was made from this sequence")
        return False
    in_map = mapping.live_trajectory(odometry)
    if in_map is None:
        sequence.note("no Boreas localisation submission: no scan was found in the map")
        return False
    folder.mkdir(exist_ok=True)
    keyframes = Trajectory(stamps_ns, saved.poses)
    path = folder / f"{sequence.name}.txt"
    boreas_benchmark.write_localization(path, in_map, keyframes, frames_ns)
    if unlocalized := len(frames_ns) - mapping.localized_count:
        sequence.note(
            f"Boreas localisation submission: {unlocalized} of {len(frames_ns)} scans were not "
            "localised; odometry places them from the last fix before them, or else from the first"
        )
    return True
