"""What `run` prints."""

from collections.abc import Mapping
from pathlib import Path
from statistics import mean
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from radar_odometry.cli.terminal import remark
from radar_odometry.errors import InputError
from radar_odometry.evaluation.published import OXFORD_MEANS, published_drift
from radar_odometry.evaluation.score import summary
from radar_odometry.evaluation.tracking import tracking_summary

# By heading: the key in `metrics.json`, and its format.
_COLUMNS = {
    "m/bin": ("range_resolution_m", "g"),
    "scans": ("scans", "d"),
    "skipped": ("skipped", "d"),
    "coasted": ("coasted", "d"),
    "ATE m": ("ate_m", ".2f"),
    "offset s": ("time_offset_s", "+.2f"),
    "drift %": ("drift_percent", ".2f"),
    "°/100 m": ("drift_deg_per_100m", ".2f"),
}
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


def print_table(
    results: Mapping[str, Mapping[str, Any] | InputError], method: str, folder: Path
) -> None:
    """One row for each sequence, and the paper's drift beside that of a `_paper` method."""
    table = Table("sequence", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in _COLUMNS:
        table.add_column(heading, justify="right")
    if any(published_drift(method, name) for name in results):
        heading = "paper's mean % / °" if method in OXFORD_MEANS else "paper % / °"
        table.add_column(heading, justify="right")
    drifts = []
    for name, result in results.items():
        if isinstance(result, InputError):
            remark(f"{name} failed: {result}")
            table.add_row(name, "failed")
            continue
        for note in result["notes"]:
            remark(f"note: {name}: {note}")
        if "warning" in result:
            remark(f"{name} {result['warning']}")
        cells = _cells(result)
        if paper := published_drift(method, name):
            cells.append("{:.2f} / {:.2f}".format(*paper))
        table.add_row(name, *cells)
        if "drift_percent" in result:
            drifts.append(result)
    if len(drifts) > 1:
        keys = ("drift_percent", "drift_deg_per_100m")
        table.add_row("mean", *_cells({key: mean(row[key] for row in drifts) for key in keys}))
    # Wide enough never to cut a name or a figure.
    Console(width=250, markup=False, highlight=False).print(table)
    print(f"{method}; results in {folder}")


def _cells(metrics: Mapping[str, Any]) -> list[str]:
    return [format(metrics[key], spec) if key in metrics else "" for key, spec in _COLUMNS.values()]
