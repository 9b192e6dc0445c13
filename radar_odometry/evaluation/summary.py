"""One table of many runs, as CSV, Markdown and LaTeX."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import mean
from typing import Any

from radar_odometry.core.atomic import write_atomically
from radar_odometry.evaluation.published import OXFORD_MEANS, published_drift

Row = Mapping[str, Any]
"""A run's `metrics.json` with its times, or for a run that failed, its names and a `warning`."""

SUMMARY_FILE = "summary.csv"
_FORMAT_VERSION = 1
# By the name in the CSV file: the heading for people, and the format.
_COLUMNS = {
    "sequence": ("sequence", "s"),
    "method": ("method", "s"),
    "range_resolution_m": ("m/bin", "g"),
    "scans": ("scans", "d"),
    "skipped": ("skipped", "d"),
    "coasted": ("coasted", "d"),
    "time_offset_s": ("offset s", "+.2f"),
    "ate_m": ("ATE m", ".2f"),
    "ate_optimized_m": ("in map m", ".2f"),
    "drift_percent": ("drift %", ".2f"),
    "drift_deg_per_100m": ("°/100 m", ".2f"),
    "paper_drift_percent": ("paper %", ".2f"),
    "paper_drift_deg_per_100m": ("paper °/100 m", ".2f"),
    "median_ms": ("ms/scan", ".1f"),
}
_CSV_ONLY = ("rpe_m", "rpe_deg", "distance_m", "total_s", "step", "version", "warning")
_PAPER_KEYS = ("paper_drift_percent", "paper_drift_deg_per_100m")
_AVERAGED = (
    *("ate_m", "ate_optimized_m", "drift_percent", "drift_deg_per_100m"),
    *("rpe_m", "rpe_deg", "median_ms", "total_s"),
)
_NAME_COLUMNS = 2
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "°": r"$^\circ$",
    **{character: f"\\{character}" for character in "&%$#_{}"},
}


class Summary:
    """A row for each run, and with several sequences, a mean for each method."""

    def __init__(self, runs: Sequence[Row]) -> None:
        self._rows = [_with_published(run) for run in runs]
        if len({run["sequence"] for run in runs}) > 1:
            methods = dict.fromkeys(run["method"] for run in runs)
            self._rows += [_mean([r for r in self._rows if r["method"] == m]) for m in methods]

    def cells(self) -> list[list[str]]:
        """The headings and the rows as text, without the columns that no run fills."""
        keys = [key for key in _COLUMNS if any(key in row for row in self._rows)]
        lines = [[_COLUMNS[key][0] for key in keys]]
        for row in self._rows:
            lines.append([format(row[key], _COLUMNS[key][1]) if key in row else "" for key in keys])
        return lines

    def notes(self) -> list[str]:
        """What a reader of the table must know."""
        rows = self._rows
        notes = [f"{r['sequence']}, {r['method']}: {r['warning']}" for r in rows if "warning" in r]
        published = [row for row in rows if _PAPER_KEYS[0] in row]
        if any(row["method"] in OXFORD_MEANS for row in published):
            notes.append("Under the Radar's figure is the mean of its Oxford test drives")
        if any(row.get("start") or row.get("end") for row in published):
            notes.append("the papers' figures are for whole sequences, and these are stretches")
        if len(versions := {row["version"] for row in rows if "version" in row}) > 1:
            notes.append(f"the runs are of different versions: {', '.join(sorted(versions))}")
        return notes

    def write(self, folder: Path) -> None:
        """Write `summary.csv`, `.md` and `.tex`."""
        for suffix, text in ((".csv", self._csv()), (".md", self._md()), (".tex", self._tex())):
            write_atomically((folder / SUMMARY_FILE).with_suffix(suffix), text.encode())

    def _csv(self) -> str:
        text = io.StringIO()
        names = [*_COLUMNS, *_CSV_ONLY, "format_version"]
        writer = csv.DictWriter(text, names, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows({**row, "format_version": _FORMAT_VERSION} for row in self._rows)
        return text.getvalue()

    def _md(self) -> str:
        heading, *rows = ([cell.replace("|", r"\|") for cell in row] for row in self.cells())
        rule = ["---"] * _NAME_COLUMNS + ["---:"] * (len(heading) - _NAME_COLUMNS)
        table = "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *rows))
        return table + "".join(f"\n- {note}\n" for note in self.notes())

    def _tex(self) -> str:
        """A `tabular` that needs no package, with the notes as comments."""
        cells = self.cells()
        heading, *rows = (" & ".join(map(_for_latex, row)) + r" \\" for row in cells)
        alignment = "l" * _NAME_COLUMNS + "r" * (len(cells[0]) - _NAME_COLUMNS)
        lines = [f"% {' '.join(note.split())}" for note in self.notes()]
        lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", heading, r"\hline"]
        return "\n".join([*lines, *rows, r"\hline", r"\end{tabular}", ""])


def _with_published(run: Row) -> Row:
    drift = published_drift(run["method"], run["sequence"], run.get("paper"))
    return {**run, **dict(zip(_PAPER_KEYS, drift or (), strict=False))}


def _mean(runs: Sequence[Row]) -> Row:
    """Each sequence counts alike, as in the papers."""
    row: dict[str, Any] = {"sequence": "mean", "method": runs[0]["method"]}
    for key in _AVERAGED:
        if values := [run[key] for run in runs if key in run]:
            row[key] = mean(values)
    # The paper's mean compares only if it is of the same sequences.
    drifted = [run for run in runs if "drift_percent" in run]
    if drifted and all(_PAPER_KEYS[0] in run for run in drifted):
        row |= {key: mean(run[key] for run in drifted) for key in _PAPER_KEYS}
    scored = sum("ate_m" in run for run in runs)
    if 0 < (fewest := len(drifted) or scored) < len(runs):
        figure = "a drift" if drifted else "an ATE"
        row["warning"] = f"only {fewest} of {len(runs)} sequences have {figure}"
    return row


def _for_latex(text: str) -> str:
    return re.sub("|".join(map(re.escape, _LATEX)), lambda found: _LATEX[found[0]], text)
