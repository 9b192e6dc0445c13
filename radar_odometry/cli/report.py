"""What `run` prints."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from radar_odometry.cli.terminal import remark
from radar_odometry.evaluation.published import OXFORD_MEANS, published_drift
from radar_odometry.evaluation.score import summary
from radar_odometry.evaluation.summary import Row, Summary
from radar_odometry.evaluation.tracking import tracking_summary

_MAP_TEXTS = {
    "loops": "map: {keyframes} keyframes, {loops} loops closed",
    "localized": "{localized} scans localized",
    "ate_optimized_m": "optimised ATE {ate_optimized_m:.3f} m",
}


def print_run(metrics: Mapping[str, Any], folder: Path) -> None:
    """One sequence's results, in sentences."""
    for note in metrics["notes"]:
        remark(f"note: {note}")
    print(
        "{sequence}, {method}: {scans} scans at {range_resolution_m:g} m a bin, {skipped} skipped, "
        "{coasted} coasted, {distance_m:.1f} m".format(**metrics)
    )
    if scores := summary(metrics):
        print(scores)
    if tracking := tracking_summary(metrics):
        print(tracking)
    if "warning" in metrics:
        print(metrics["warning"])
    if "loops" in metrics:
        print(
            "; ".join(text.format(**metrics) for key, text in _MAP_TEXTS.items() if key in metrics)
        )
    if paper := published_drift(metrics["method"], metrics["sequence"]):
        is_mean = metrics["method"] in OXFORD_MEANS
        scope = "as the mean of its Oxford test drives" if is_mean else "for the whole sequence"
        print(f"its paper reports {paper[0]:.2f} %, {paper[1]:.2f} °/100 m {scope}")
    print(f"results in {folder}")


def print_table(results: Summary, runs: Sequence[Row], folder: Path) -> None:
    """The results of several runs. A note that all of them share is printed once."""
    notes: dict[str, list[Row]] = {}
    for run in runs:
        for note in run.get("notes", ()):
            notes.setdefault(note, []).append(run)
    for note, noted in notes.items():
        names = ", ".join(f"{run['method']} on {run['sequence']}" for run in noted)
        remark(f"note: {note}" if len(noted) == len(runs) else f"note: {names}: {note}")
    headings, *rows = results.cells()
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="left" if heading in ("sequence", "method") else "right")
    for row in rows:
        table.add_row(*row)
    # Wide enough never to cut a name or a figure.
    Console(width=250, markup=False, highlight=False).print(table)
    for note in results.notes():
        remark(note)
    print(f"results in {folder}")
