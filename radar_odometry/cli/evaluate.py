"""`radar-odometry eval`: scores any trajectory."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from radar_odometry.cli.comparison import compare, finished_runs, named_recordings
from radar_odometry.cli.terminal import remark
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation import run_folder
from radar_odometry.evaluation.clock_steps import score_across_steps
from radar_odometry.evaluation.metrics import DEFAULT_STEP
from radar_odometry.evaluation.run_folder import FORMAT_VERSION, TRAJECTORY_FILE
from radar_odometry.evaluation.score import Score, summary
from radar_odometry.evaluation.summary import SUMMARY_FILE
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.recognition import is_recording_file, open_recording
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
    estimate: Annotated[
        Path, typer.Argument(help="A trajectory file, a run's folder, or a folder of several runs")
    ],
    truth: Annotated[
        Path | None,
        typer.Argument(help="A trajectory file, or recordings with truth; default: the runs' own"),
    ] = None,
    step: Annotated[
        int | None,
        typer.Option(
            min=1, help=f"Poses between the starts of drift segments; default: {DEFAULT_STEP}"
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object")] = False,
    time_offset: TimeOffsetOption = None,
) -> None:
    """Score a trajectory against the truth: KITTI drift, ATE and RPE."""
    given = {"step": step, "time_offset": time_offset}
    changes = {key: value for key, value in given.items() if value is not None}
    if not (estimate / TRAJECTORY_FILE).exists() and finished_runs(estimate):
        if as_json:
            raise InputError(f"--json is for one trajectory; read {estimate / SUMMARY_FILE}")
        compare(estimate, (), named_recordings([truth]) if truth else None, changes)
        return
    scored = _score_one(estimate, truth, changes)
    if as_json:
        versioned = {"format_version": FORMAT_VERSION, **scored.figures, "notes": scored.notes}
        print(json.dumps(versioned, indent=2))
        return
    print(summary(scored.figures))
    for note in scored.notes:
        remark(f"note: {note}")


def trajectory_at(
    path: Path, is_estimate: bool = False, hints: InputSettings | None = None
) -> Trajectory:
    """The poses in a file, a run's estimate, or the truth of a recording that `hints` describe.

    `is_estimate` is as for `read_trajectory`.
    """
    if (path / TRAJECTORY_FILE).is_file():
        return read_trajectory(path / TRAJECTORY_FILE, is_estimate=is_estimate)
    if not path.is_dir() and not is_recording_file(path):
        return read_trajectory(path, is_estimate=is_estimate)
    # No scan is read, so any sensor will do.
    truth = open_recording(path, replace(hints or InputSettings(), sensor="oxford")).truth
    if truth is None:
        raise InputError(f"{path} has no ground truth; give a trajectory file")
    return check_truth(truth)


def _score_one(estimate: Path, truth: Path | None, changes: Mapping[str, Any]) -> Score:
    """Score a file or a run. Against its own truth, a run keeps its `step` and `time_offset`."""
    path = trajectory_at(estimate, is_estimate=True)
    request = dict(changes)
    if truth is None and run_folder.is_finished(estimate):
        request = run_folder.read_metrics(estimate).get("run", {}) | request
        truth = Path(request["recording"]) if "recording" in request else None
    if truth is None:
        raise InputError(f"give the truth to score {estimate} against")
    hints = None
    clock_steps = []
    if run_folder.is_run(estimate):
        hints = run_folder.read_input_settings(estimate)
        clock_steps = run_folder.read_clock_steps(estimate, path)
    true_path = trajectory_at(truth, hints=hints)
    step = request.get("step", DEFAULT_STEP)
    return score_across_steps(path, clock_steps, true_path, request.get("time_offset"), step)[0]
