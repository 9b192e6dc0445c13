"""Writes what the Boreas benchmarks take, beside the run of a Boreas sequence."""

from pathlib import Path

import numpy as np

from radar_odometry.cli.mapping_run import MappingRun
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets import boreas
from radar_odometry.io.datasets.image_folder import ImageFolder
from radar_odometry.io.sequence import Sequence


def write_submissions(
    out: Path,
    sequence: Sequence,
    trajectory: Trajectory,
    mapping: MappingRun | None,
    method: str,
    had_gyro: bool,
) -> None:
    """Write the submissions below `out`, if `sequence` is one of Boreas."""
    if not isinstance(sequence, ImageFolder) or not sequence.kind.startswith(boreas.KIND):
        return
    if len(trajectory) > 1:
        folder = out / "boreas_submission"
        folder.mkdir(exist_ok=True)
        frames_ns = np.unique([stamp_ns for stamp_ns, _ in sequence.files])
        boreas.write_submission(folder / f"{sequence.name}.txt", trajectory, frames_ns)
        boreas.write_submission_metadata(folder / "metadata.yaml", sequence.kind, method, had_gyro)
