"""`radar-odometry calibrate`: finds a radar's settings from a short drive."""

from pathlib import Path
from typing import Annotated

import typer

from radar_odometry.calibration.calibrate import calibrate as calibrate_recording
from radar_odometry.calibration.findings import GYRO_AXIS, RESOLUTION
from radar_odometry.calibration.output import parameter_file, report
from radar_odometry.calibration.recording import Recording
from radar_odometry.cli import options
from radar_odometry.cli.evaluate import trajectory_at
from radar_odometry.cli.options import ConfigOption, SensorOption, SetOption
from radar_odometry.cli.terminal import remark, with_progress
from radar_odometry.config import SETTINGS
from radar_odometry.config.file_settings import read_for_command_line
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.settings import Value
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.truth_checks import check_truth


def calibrate(
    path: Annotated[Path, typer.Argument(metavar="INPUT", help="A drive: a folder or a bag")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new parameter file to write")],
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A GPS log or other truth; default: the input's own"),
    ] = None,
    sensor: SensorOption = None,
    config_file: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Find a radar's settings from a short drive, and write them as a parameter file."""
    _check_new(out)
    given = _given_settings(config_file, settings, sensor)
    recording = Recording(path, given, with_progress)
    positions = _read_truth(truth) if truth else _own_truth(recording)
    for note in positions.notes if positions else ():
        remark(f"note: {note}")

    calibration = calibrate_recording(recording, positions)
    print(report(calibration))
    shown = {finding.key for finding in calibration.findings if finding.value is not None}
    if not shown:
        raise InputError(f"{path} shows none of the settings, so {out} was not written")
    if GYRO_AXIS not in shown and recording.needs_gyro_axis:
        del given["source.gyro"]  # A run would refuse that gyro.
    _check_new(out)
    write_atomically(out, parameter_file(calibration, given).encode())
    print(f"\nWrote {out}. Give it to a command as --config, or to a launch file as config:=")
    if not recording.states_resolution and RESOLUTION not in shown:
        remark(f"warning: {out} lacks {RESOLUTION}; add it from the radar's configuration")


def _check_new(out: Path) -> None:
    if out.is_dir():
        raise InputError(f"{out} is a folder; --out takes a file's name, such as radar.yaml")
    if out.exists() or out.is_symlink():
        raise InputError(f"{out} exists already; choose another output, or remove it")


def _given_settings(
    file: Path | None, texts: list[str] | None, sensor: str | None
) -> dict[str, Value]:
    """The settings that the user gave, without the defaults of the others."""
    options.config_from(file, texts, sensor=sensor)  # for its checks and warnings
    given = read_for_command_line(file, SETTINGS).values if file else {}
    given |= {key.strip().lower(): value for key, value in options.assignments(texts).items()}
    given |= {"sensor": sensor} if sensor else {}
    return {key: SETTINGS[key].parsed(key, value) for key, value in given.items()}


def _read_truth(path: Path) -> Trajectory:
    truth = trajectory_at(path)
    if not truth.has_times or len(truth) < 2:
        raise InputError(f"{path} must hold positions with times, as a GPS log or a TUM file does")
    return truth


def _own_truth(recording: Recording) -> Trajectory | None:
    """The input's truth. If that is damaged, the scans can still show their part."""
    sequence = recording.open()
    try:
        truth = sequence.truth and check_truth(sequence.truth)
    except InputError as error:
        remark(f"note: the input's truth is unusable: {error}")
        return None
    return truth if truth and truth.has_times and len(truth) > 1 else None
