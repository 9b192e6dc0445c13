"""`radar-odometry eval`: scores any trajectory."""

import json
from pathlib import Path
from typing import Annotated

import typer

from radar_odometry.cli.terminal import remark
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation.metrics import DEFAULT_STEP
from radar_odometry.evaluation.run_folder import FORMAT_VERSION, TRAJECTORY_FILE
from radar_odometry.evaluation.score import score, summary
from radar_odometry.io.bags.bag_file import is_bag
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.recognition import open_recording
from radar_odometry.io.truth_checks import check_truth

TimeOffsetOption = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="The truth's stamp minus the estimate's for the same instant; default: in run, "
        "source.truth_time_offset if set; else found for a GPS or positions only, and otherwise 0",
    ),
]


def evaluate(
    estimate: Annotated[Path, typer.Argument(help="A trajectory file, or a run's folder")],
    truth: Annotated[Path, typer.Argument(help="A trajectory file, or a recording with truth")],
    step: Annotated[
        int, typer.Option(min=1, help="Poses between the starts of drift segments")
    ] = DEFAULT_STEP,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object")] = False,
    time_offset: TimeOffsetOption = None,
) -> None:
    """Score a trajectory against the truth: KITTI drift, ATE and RPE."""
    scored = score(
        trajectory_at(estimate, is_estimate=True), trajectory_at(truth), step, time_offset
    )
    if as_json:
        versioned = {"format_version": FORMAT_VERSION, **scored.figures, "notes": scored.notes}
        print(json.dumps(versioned, indent=2))
        return
    print(summary(scored.figures))
    for note in scored.notes:
        remark(f"note: {note}")


def trajectory_at(path: Path, is_estimate: bool = False) -> Trajectory:
    """The poses in a file, a run's estimate, or a recording's truth.

    `is_estimate` is as for `read_trajectory`.
    """
    if (path / TRAJECTORY_FILE).is_file():
        return read_trajectory(path / TRAJECTORY_FILE, is_estimate=is_estimate)
    if not path.is_dir() and not is_bag(path):
        return read_trajectory(path, is_estimate=is_estimate)
    # No scan is read, so any sensor will do.
    truth = open_recording(path, InputSettings(sensor="oxford")).truth
    if truth is None:
        raise InputError(f"{path} has no ground truth; give a trajectory file")
    return check_truth(truth)
