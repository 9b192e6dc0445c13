"""Each paper as published beside our preset, and what each departure gains.

`python -m tools.benchmark.papers METHOD ...` measures some methods, and keeps the page's other
sections. The methods and their departures are listed in `paper_departures.py`.
"""

import re
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from radar_odometry.config import Config
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation.metrics import drift, step_errors
from radar_odometry.evaluation.score import score
from radar_odometry.simulation import DriveConfig
from tools.benchmark import stored_runs
from tools.benchmark.__main__ import FOLDER, write_page
from tools.benchmark.paper_departures import PAPERS, undone
from tools.benchmark.real_drive import DRIVE
from tools.benchmark.report import OXFORD, judged, real_data, table
from tools.benchmark.stored_runs import CACHE, Run, Source, stored_run, truth_of
from tools.benchmark.workers import one_for_each_core

SUBURB = DriveConfig("suburb", length=500, seed=520)
TOWN = DriveConfig("town", length=400, seed=510)
_USUAL = (OXFORD, DRIVE, SUBURB)
_MOST_MEGABYTES = 2000
_COLUMNS = [
    "Oxford step",
    "Real drive ATE, m",
    "Tracked, %",
    "Simulated suburb",
    "Its step",
    "ms",
]


@dataclass(frozen=True)
class Row:
    """One configuration, and the sources that it is run on."""

    name: str
    settings: Mapping[str, object]
    sources: tuple[Source, ...] = _USUAL

    @property
    def config(self) -> Config:
        return Config.load(self.settings)


def measure() -> str:
    """Measure every method. The stored runs are then deleted, so that none outlives the code."""
    _run(list(PAPERS))
    body = _page(list(PAPERS))
    shutil.rmtree(CACHE)
    return body


def _rows_of(method: str) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows of the two presets, of the departures, and of the paper's ablation."""
    ours = {"method": method}
    presets = [Row(f"`{m}`", {"method": m}, (*_USUAL, TOWN)) for m in (f"{method}_paper", method)]
    departures = [
        Row(d.name, ours | undone(method, d), (OXFORD, SUBURB) if d.is_slow else _USUAL)
        for d in PAPERS[method].departures
    ]
    stages = [Row(name, ours | changes) for name, changes in PAPERS[method].ablation.items()]
    return presets, departures, stages


def _page(methods: Sequence[str]) -> str:
    """The page's body, with new sections for these methods."""
    sections = _written_sections() | {method: _section(method) for method in methods}
    joined = "\n\n".join(sections[method].strip() for method in PAPERS if method in sections)
    return f"""
A `_paper` method follows its paper, and its authors' code where the paper is silent. Every run
starts cold, without a gyro. `python -m tools.benchmark.papers METHOD` measures one method again.

| Column | Data | Figure |
|---|---|---|
| Oxford step | **Real**: [8 Oxford scans](real.md) | A step's mean and worst error in cm, and \
its mean error in degrees. The truth is noisy by about 7 cm and 0.07°, so this ranks nothing |
| Real drive ATE, Tracked | **Real**: [the RADIATE drive](real_drive.md), 1.5 km | The GPS is good \
to about 2 m. **Our presets' settings were chosen with this drive at hand, and the papers' for \
other radars** |
| Simulated suburb, town | **Simulated**: {SUBURB.length:g} m and {TOWN.length:g} m with an Oxford \
radar | KITTI drift in % / °/100 m. No setting of these methods was chosen on these drives. \
They are short, so read small differences as none, and do not \
set them beside a paper's figures |
| Its step | The simulated suburb | As for Oxford, but against an exact truth |
| ms | The simulated suburb | A scan's median processor time on one thread |
| Peak MB | All of them | The process's peak memory |

{joined}
"""


def _run(methods: Sequence[str]) -> None:
    """Run what is not on disk yet."""
    real_data()
    rows = [row for method in methods for group in _rows_of(method) for row in group]
    jobs = [(dict(row.settings), stored_runs.missing(row.config, row.sources)) for row in rows]
    left = [(settings, sources) for settings, sources in jobs if sources]
    if any((CACHE / row.config.method).exists() for row in rows):
        print(f"resuming from {CACHE}; delete it if code or weights have changed", file=sys.stderr)
    with one_for_each_core() as pool:
        list(pool.map(stored_runs.store_scans, {s for _, sources in left for s in sources}))
        for job in [pool.submit(stored_runs.store_runs, *job) for job in left]:
            job.result()


def _written_sections() -> dict[str, str]:
    """The page's present sections, by method."""
    page = FOLDER / "papers.md"
    text = page.read_text() if page.exists() else ""
    sections = re.split(r"^(?=## `)", text, flags=re.MULTILINE)[1:]
    return {section.split("`")[1]: section for section in sections}


def _section(method: str) -> str:
    presets, departures, stages = _rows_of(method)
    compared = [
        [row.name, *_cells(row), _cell(row, TOWN, _drift), _peak_megabytes(row)] for row in presets
    ]
    ours = _cells(presets[1])
    changed = [["None", *ours], *([row.name, *_cells(row)] for row in departures)]
    text = f"""## `{method}`

{table(["Method", *_COLUMNS, "Simulated town", "Peak MB"], compared)}

{PAPERS[method].reference}

Each row below is `{method}` with one of its departures undone. What a row loses against the first
is what that departure gains.

{table(["Undone", *_COLUMNS], changed)}
"""
    if stages:
        ablation = [["Full", *ours], *([row.name, *_cells(row)] for row in stages)]
        text += f"\nThe paper's own ablation, on `{method}`:\n\n"
        text += table(["Stage", *_COLUMNS], ablation)
    return text


def _cells(row: Row) -> list[str]:
    return [
        _cell(row, OXFORD, _steps),
        _cell(row, DRIVE, _ate),
        _cell(row, DRIVE, lambda run, _: f"{run.tracked_percent:.1f}"),
        _cell(row, SUBURB, _drift),
        _cell(row, SUBURB, _steps),
        _cell(row, SUBURB, lambda run, _: f"{run.milliseconds:.0f}"),
    ]


def _cell(row: Row, source: Source, figure: Callable[[Run, Trajectory], str]) -> str:
    run = stored_run(row.config, source)
    return figure(run, truth_of(source)) if run else "not run"


def _steps(run: Run, truth: Trajectory) -> str:
    metres, degrees = step_errors(run.trajectory.poses, truth.at(run.trajectory.stamps_ns))
    return f"{100 * metres.mean():.1f} / {100 * metres.max():.1f} / {degrees.mean():.3f}"


def _ate(run: Run, truth: Trajectory) -> str:
    try:
        return f"{score(run.trajectory, truth).figures['ate_m']:.2f}"
    except InputError:  # It is so unlike the truth that it is refused.
        return "lost"


def _drift(run: Run, truth: Trajectory) -> str:
    figures = drift(run.trajectory.poses, truth.poses)
    return "{:.2f} / {:.3f}".format(*figures) if figures else "too short"


def _peak_megabytes(row: Row) -> str:
    runs = filter(None, (stored_run(row.config, source) for source in row.sources))
    peaks = [run.megabytes for run in runs]
    return judged(max(peaks), _MOST_MEGABYTES, 0) if peaks else "not run"


if __name__ == "__main__":
    if not sys.argv[1:] or set(sys.argv[1:]) - set(PAPERS):
        sys.exit(f"error: name one or more of {', '.join(PAPERS)}")
    _run(sys.argv[1:])
    write_page("papers", _page(sys.argv[1:]))
