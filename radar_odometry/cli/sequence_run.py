"""Runs odometry over one recording, into a run folder."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

from radar_odometry.cli.boreas_submission import write_submissions
from radar_odometry.cli.mapping_run import MapOptions, MappingRun
from radar_odometry.cli.terminal import with_progress
from radar_odometry.config import Config
from radar_odometry.core.geometry import xy_yaw
from radar_odometry.core.health import gyro_notes, ray_notes
from radar_odometry.errors import InputError
from radar_odometry.evaluation.film import FILM_FILE, Film
from radar_odometry.evaluation.metrics import DEFAULT_STEP
from radar_odometry.evaluation.published import TABLES
from radar_odometry.evaluation.run_folder import RunFolder, clear_run
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.io.recognition import open_recording
from radar_odometry.io.sequence import Sequence
from radar_odometry.odometry import Odometry
from radar_odometry.scan import Scan


@dataclass(frozen=True)
class Run:
    """One method on one recording."""

    recording: Path
    folder: Path
    """The run folder to make."""
    out: Path
    """The method's folder, where Boreas sequences share one submission."""
    config: Config
    maps: MapOptions = field(default_factory=MapOptions)
    start: int = 0
    end: int | None = None
    time_offset_s: float | None = None
    """The truth's stamp minus the estimate's, as for `score`."""
    paper: str | None = None
    """The paper's table whose rules it is scored by."""
    video: bool = False
    may_restart: bool = False
    """Whether the folder may hold an earlier attempt at this run."""

    def request(self) -> dict[str, Any]:
        """What its results depend on besides the settings, as `metrics.json` records it."""
        initial = self.maps.initial_pose
        return {
            "recording": str(self.recording),
            "start": self.start,
            "end": self.end,
            "time_offset": self.time_offset_s,
            "paper": self.paper,
            "step": TABLES[self.paper].step if self.paper else DEFAULT_STEP,
            "mapping": self.maps.mapping,
            "map": self.maps.file and self.maps.file.name,
            "initial_pose": initial and xy_yaw(initial.pose.T).tolist(),
            "gnss": self.maps.gnss,
        }


def run_sequence(task: Run, show_progress: bool = True) -> dict[str, Any]:
    """Run odometry over the recording, write the run folder, and return its metrics."""
    config = task.config
    sequence = open_recording(task.recording, config.hints)
    odometry = Odometry(config)
    with suppress(InputError):  # A damaged calibration file costs only the wheels' lever arm.
        if (T_base_radar := sequence.mount(BASE_FRAME)) is not None:
            odometry.set_mount(T_base_radar)
    wheels = sequence.wheel_feed()
    gyro_statuses = []
    wheel_statuses = []
    warnings = []
    mapping = MappingRun(config, task.maps, sequence) if task.maps else None
    inputs = _stretch_of(sequence, task, show_progress)

    if task.may_restart:
        clear_run(task.folder)
    run = RunFolder(task.folder, config, has_map=bool(task.maps))
    title = f"{config.method} on {sequence.name}"
    film = Film(task.folder / FILM_FILE, title, task.start) if task.video else None
    for scan, readings in inputs:
        for reading in readings:
            odometry.add_gyro(*reading)
        for reading in wheels.until(scan):
            odometry.add_wheel_speed(*reading)
        start = time.perf_counter()
        estimate = odometry.process(scan)
        seconds = time.perf_counter() - start
        run.add(scan, estimate, seconds, mapping.add(scan, estimate) if mapping else ())
        gyro_statuses.append(odometry.gyro_status)
        wheel_statuses.append(odometry.wheel_status)
        warnings.append(estimate.warnings)
        if film:
            film.add(scan, estimate)
    if film:
        film.close()
    for note in (*ray_notes(warnings), *gyro_notes(gyro_statuses), *gyro_notes(wheel_statuses)):
        sequence.note(note)
    statuses = {"IMU": gyro_statuses, "wheel encoder": wheel_statuses}
    aids = [name for name, each in statuses.items() if any(status.is_used for status in each)]
    mapped = mapping.finish(task.folder, task.time_offset_s) if mapping else None
    if not (task.start or task.end):  # The benchmark takes whole sequences.
        write_submissions(task.out, sequence, run.trajectory, mapping, config.method, aids)
    return run.finish(sequence, mapped, task.request())


def _stretch_of(
    sequence: Sequence, task: Run, show_progress: bool
) -> Iterator[tuple[Scan, list[Reading]]]:
    """The scans that the run takes. Without any it fails here, before it has left a folder."""
    inputs: Iterator[tuple[Scan, list[Reading]]] = islice(sequence.with_gyro(), task.end)
    if show_progress:
        total = min(len(sequence), task.end or len(sequence))
        inputs = with_progress(inputs, total, f"{task.config.method} on {sequence.name}")
    inputs = islice(inputs, task.start, None)
    if first := next(inputs, None):
        return chain([first], inputs)
    raise InputError(f"{sequence.name} ends before --start {task.start}, which counts scans from 0")
