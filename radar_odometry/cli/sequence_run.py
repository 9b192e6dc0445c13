"""Runs odometry over one recording, into a run folder."""

import time
from itertools import chain
from pathlib import Path
from typing import Any

from radar_odometry.cli.boreas_submission import write_submissions
from radar_odometry.cli.mapping_run import MapOptions, MappingRun
from radar_odometry.cli.terminal import with_progress
from radar_odometry.config import Config
from radar_odometry.core.health import gyro_notes
from radar_odometry.evaluation.run_folder import RunFolder
from radar_odometry.io.recognition import open_recording
from radar_odometry.odometry import Odometry


def run_sequence(
    recording: Path,
    folder: Path,
    config: Config,
    out: Path,
    maps: MapOptions,
    show_progress: bool = True,
    time_offset_s: float | None = None,
) -> dict[str, Any]:
    """Run odometry over one recording, write its run folder, and return its metrics.

    Args:
        recording: A sequence folder or a bag.
        folder: The run folder to make.
        config: The method and its settings.
        out: The folder of the whole command, where Boreas sequences share one submission.
        maps: Whether to map, and in which saved map to localise.
        show_progress: Whether to report progress on standard error.
        time_offset_s: The truth's stamp minus the estimate's, as for `score`.
    """
    sequence = open_recording(recording, config.hints)
    odometry = Odometry(config)
    gyro_statuses = []
    mapping = MappingRun(config, maps, sequence) if maps else None
    inputs = sequence.with_gyro()
    # An input without one usable scan fails here, before it has left a folder behind.
    inputs = chain([next(inputs)], inputs)
    if show_progress:
        inputs = with_progress(inputs, len(sequence), sequence.name)

    run = RunFolder(folder, config, has_map=bool(maps))
    for scan, readings in inputs:
        for reading in readings:
            odometry.add_gyro(*reading)
        start = time.perf_counter()
        estimate = odometry.process(scan)
        seconds = time.perf_counter() - start
        run.add(scan, estimate, seconds, mapping.add(scan, estimate) if mapping else ())
        gyro_statuses.append(odometry.gyro_status)
    for note in gyro_notes(gyro_statuses):
        sequence.note(note)
    used_gyro = any(status.is_used for status in gyro_statuses)
    mapped = mapping.finish(folder, time_offset_s) if mapping else None
    write_submissions(out, sequence, run.trajectory, mapping, config.method, used_gyro)
    return run.finish(sequence, mapped, time_offset_s)
