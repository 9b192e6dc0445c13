"""Sums up a folder of runs, from their files alone."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from radar_odometry.cli.options import numbered
from radar_odometry.cli.report import print_table
from radar_odometry.cli.terminal import remark
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation import run_folder
from radar_odometry.evaluation.clock_steps import score_across_steps
from radar_odometry.evaluation.comparison_pictures import ComparisonPictures, Pair
from radar_odometry.evaluation.metrics import DEFAULT_STEP
from radar_odometry.evaluation.pairing import paired
from radar_odometry.evaluation.summary import Row, Summary
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.io.recognition import find_all_recordings, open_recording
from radar_odometry.io.truth_checks import check_truth

_SCORES = ("ate_m", "drift_percent", "drift_deg_per_100m", "rpe_m", "rpe_deg", "time_offset_s")


def named_recordings(inputs: list[Path]) -> dict[str, Path]:
    """The recordings by the names of their run folders, which are numbered where two are alike."""
    recordings: dict[str, Path] = {}
    for path in find_all_recordings(inputs):
        wanted = path.name if path.is_dir() else path.stem
        recordings[next(name for name in numbered(wanted) if name not in recordings)] = path
    return recordings


def finished_runs(out: Path) -> list[Path]:
    """The run folders `SEQUENCE` or `METHOD/SEQUENCE` below `out`."""
    return sorted(filter(run_folder.is_finished, [*out.glob("*"), *out.glob("*/*")]))


def compare(
    out: Path,
    failed: Iterable[Row] = (),
    recordings: Mapping[str, Path] | None = None,
    changes: Mapping[str, Any] | None = None,
) -> None:
    """Score each finished run, print the table, and write it and the pictures into `out`.

    Args:
        out: The folder of runs. Their own files stay as they are.
        failed: A row for each run that failed.
        recordings: Where the sequences are now, by name, if not where they were when they ran.
        changes: The `step` or `time_offset` to score with, in place of each run's own.
    """
    rows = list(failed)
    paths: dict[str, dict[str, tuple[Trajectory, Trajectory | None]]] = {}
    pairs: dict[str, list[Pair]] = {}
    for folder in finished_runs(out):
        metrics = run_folder.read_metrics(folder)
        row = metrics | metrics.get("run", {}) | {"sequence": folder.name}
        row["recording"] = (recordings or {}).get(folder.name, row.get("recording"))
        milliseconds = [float(scan["process_ms"]) for scan in run_folder.read_scans(folder)]
        row |= {"median_ms": float(np.median(milliseconds)), "total_s": sum(milliseconds) / 1e3}
        try:
            path = read_trajectory(folder / run_folder.TRAJECTORY_FILE, is_estimate=True)
            paths.setdefault(folder.name, {})[row["method"]] = (path, None)
            row, truth = _scored(folder, row | dict(changes or {}), path)
            if truth:
                paths[folder.name][row["method"]] = (path, truth)
                pairs.setdefault(row["method"], []).append(paired(path, truth))
        except InputError as error:
            remark(f"note: {folder} is not scored again, and keeps any figures it had: {error}")
        rows.append(row)

    rows.sort(key=lambda row: (row["sequence"], row["method"]))
    summary = Summary(rows)
    summary.write(out)
    print_table(summary, rows, out)
    pictures = ComparisonPictures(out, sorted({row["method"] for row in rows}))
    for name, runs in paths.items():
        pictures.draw_paths(name, runs)
    pictures.draw_errors(pairs, max(row.get("step", DEFAULT_STEP) for row in rows))


def _scored(folder: Path, row: Row, path: Trajectory) -> tuple[dict[str, Any], Trajectory | None]:
    """The row with new scores, and the truth on the path's clock, if there is one."""
    if not row["recording"] or not Path(row["recording"]).parent.exists():
        raise InputError("its recording is not known or has moved; give eval the dataset's folder")
    truth = open_recording(Path(row["recording"]), run_folder.read_input_settings(folder)).truth
    if truth is None:
        return dict(row), None
    steps = run_folder.read_clock_steps(folder, path)
    scored, truth = score_across_steps(
        path, steps, check_truth(truth), row.get("time_offset"), row.get("step", DEFAULT_STEP)
    )
    return {key: value for key, value in row.items() if key not in _SCORES} | scored.figures, truth
