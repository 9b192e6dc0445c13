"""The figures of mapping and localisation, as Markdown.

Usage: python -m tools.benchmark.mapping [SHARE], where SHARE shortens the long drives for a trial.
"""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radar_odometry.mapping.mapper import MapState
from radar_odometry.simulation import DriveConfig
from tools.benchmark import mapping_drives as drives
from tools.benchmark import mapping_navigation as navigation
from tools.benchmark.mapping_drives import Found, Mapped
from tools.benchmark.mapping_grid import GridScore
from tools.benchmark.report import table
from tools.benchmark.workers import one_for_each_core

_CHEAP = ("scan_to_map", "orora")
DRIVES = {
    "suburb": (DriveConfig("suburb", length=3000.0, seed=3, loops=True), (*_CHEAP, "hero")),
    "look-alike streets": (DriveConfig("terraces", length=3000.0, seed=4, loops=True), _CHEAP),
    "no revisit": (DriveConfig("suburb", length=3000.0, seed=5), _CHEAP),
}
LONG_DRIVE, LONG_METHOD = DriveConfig("suburb", length=10_000.0, seed=6, loops=True), "orora"


def measure(share: float = 1.0) -> str:
    def cut(config: DriveConfig) -> DriveConfig:
        return replace(config, length=share * config.length)

    data = os.environ.get("RADAR_ODOMETRY_TEST_DATA")
    with one_for_each_core() as pool:
        long = pool.submit(drives.load, cut(LONG_DRIVE), LONG_METHOD)
        jobs = {name: pool.submit(drives.mapped, cut(c), m) for name, (c, m) in DRIVES.items()}
        real = {m: pool.submit(drives.real, Path(data), m) for m in _CHEAP} if data else {}
        grids = {n: pool.submit(navigation.grid, c) for n, c in navigation.GRID_DRIVES.items()}
        starts = {n: pool.submit(navigation.starts, c) for n, c in navigation.START_DRIVES.items()}
        results = {
            (f"{name}, {cut(DRIVES[name][0]).length / 1e3:g} km", method): result
            for name, job in jobs.items()
            for method, result in job.result().items()
        }
        long_name = f"suburb, {cut(LONG_DRIVE).length / 1e3:g} km"
        results[long_name, LONG_METHOD], figures = long.result()
        sections = [
            loops_section(results),
            localisation_section(results),
            real_section({method: job.result() for method, job in real.items()}),
            initial_pose_section({name: job.result() for name, job in starts.items()}),
            grid_section({name: job.result() for name, job in grids.items()}),
            _load(long_name, figures),
        ]
    return "\n".join(sections)


def section(title: str, method: str, header: str, rows: Iterable[Sequence[Any]]) -> str:
    return f"## {title}\n\n{method}\n\n{table(header.split(' | '), rows)}\n"


def _share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({part / whole:.0%})" if whole else "none to close"


def _worst(metres: Any, degrees: Any) -> str:
    return f"{metres.max():.2f} m, {degrees.max():.2f}°" if len(metres) else ""


def loops_section(results: Mapping[tuple[str, str], Mapped]) -> str:
    return section(
        "Loop closures (simulated)",
        "A 25 m stretch counts if it passes within 10 m of the path of 100 m or more before. "
        "A closure is false if it is 1 m or 2° off. Traffic differs on each pass.",
        "Drive | Method | Stretches closed | Of those driven only the other way | Closures | "
        "False | Worst closure | ATE of odometry | ATE optimised",
        (
            (
                drive,
                f"`{method}`",
                _share(result.loops.closed, result.loops.revisited),
                _share(result.loops.opposed_closed, result.loops.opposed),
                len(result.loops.metres),
                result.loops.false,
                _worst(result.loops.metres, result.loops.degrees),
                f"{result.ate:.2f} m",
                f"{result.optimised_ate:.2f} m",
            )
            for (drive, method), result in results.items()
        ),
    )


_FOUND = "Starts localised | Most scans needed | Scans lost later | Mean error | Worst error"


def _found(starts: Sequence[Found]) -> list[Any]:
    needed = [start.scans_needed for start in starts if start.scans_needed]
    metres = np.concatenate([start.metres for start in starts])
    degrees = np.concatenate([start.degrees for start in starts])
    mean = f"{metres.mean():.2f} m, {degrees.mean():.2f}°" if needed else ""
    lost, count = sum(start.lost for start in starts), f"{len(needed)} of {len(starts)}"
    return [count, max(needed, default=""), lost, mean, _worst(metres, degrees)]


def localisation_section(results: Mapping[tuple[str, str], Mapped]) -> str:
    return section(
        "Localisation in a saved map (simulated)",
        f"A second drive, with other speeds, traffic and parked cars, starts cold at evenly spaced "
        f"places, for {drives.SCANS_PER_START} scans each. Errors are relative to the nearest "
        "keyframe, over every pose from the first fix on.",
        f"Map | Method | {_FOUND}",
        ((d, f"`{m}`", *_found(r.starts)) for (d, m), r in results.items() if r.starts),
    )


def real_section(results: Mapping[str, tuple[list[Found], list[MapState]]]) -> str:
    title = "Localisation on real scans"
    if not results:
        return f"## {title}\n\nNot measured: `RADAR_ODOMETRY_TEST_DATA` names no real data.\n"
    return section(
        title,
        "The map holds the first four of eight real Oxford scans. The last four start cold, turned "
        "in steps of 23°; errors include those of the dataset's truth. Then real RADIATE scans, "
        "from another city, are tried in the same map.",
        f"Method | {_FOUND} | RADIATE scans localised | It ends as",
        (
            (f"`{m}`", *_found(starts), f"{far.count(MapState.LOCALIZED)} of {len(far)}", far[-1])
            for m, (starts, far) in results.items()
        ),
    )


def initial_pose_section(results: Mapping[str, Mapping[str, Sequence[navigation.Start]]]) -> str:
    def cells(starts: Sequence[navigation.Start]) -> list[Any]:
        needed = [start.scans_needed for start in starts if start.scans_needed]
        return [
            f"{len(needed)} of {len(starts)}",
            max(needed, default=""),
            sum(start.was_false for start in starts),
            sum(start.ends_false for start in starts),
            sum(start.was_confirmed_falsely for start in starts),
        ]

    return section(
        "Initial poses (simulated)",
        f"A second drive with `{navigation.METHOD}` starts cold at evenly spaced places, for "
        f"{navigation.SCANS_PER_START} scans each. A pose is false if it is 1 m off. The "
        "look-alike streets repeat every 12 m. Only a corner or a stray object tells those places "
        "apart, and where there is none in sight, "
        "[a wrong pose is accepted](../mapping.md#an-initial-pose).",
        "Map | Initial pose | Starts localised truly | Most scans needed | Starts with a false "
        "pose | Still false at the end | False and `confirmed`",
        ((name, guess, *cells(each)) for name, by in results.items() for guess, each in by.items()),
    )


def grid_section(results: Mapping[str, GridScore]) -> str:
    return section(
        "Occupancy grid (simulated)",
        f"Drives of 500 m with `{navigation.METHOD}`, on which no threshold was chosen. The road "
        "is both lanes, 6 m wide. Walls are those of buildings, fences and parked cars that are in "
        "plain sight within 20 m, and count if an occupied cell is within 0.5 m. A stray cell is "
        "occupied and over 1 m from any object; on the realistic drive, hedges and banks count as "
        "stray too.",
        "Drive | Path free | Road free | Road occupied | Walls occupied | Inside of buildings free "
        "| Stray cells",
        (
            (name, *("" if np.isnan(share) else f"{share:.1%}" for share in vars(score).values()))
            for name, score in results.items()
        ),
    )


def _load(name: str, figures: Mapping[str, float]) -> str:
    cells = (
        "{keyframes:.0f}|{mean_ms:.1f} ms|{late_mean_ms:.1f} ms|{delay_ms:.0f} ms|"
        "{peak_mb:.0f} MB|{file_mb:.0f} MB"
    )
    return section(
        "Pace and memory (simulated)",
        f"The mapper on one core, fed by `{LONG_METHOD}`. The delay is that of a queue of scans at "
        "4 Hz. Memory is the peak of a process that also simulates, runs the odometry, and saves "
        "and exports the map.",
        "Drive | Keyframes | Mean for a scan | In the last tenth | Longest delay | Memory | File",
        [(name, *cells.format(**figures).split("|"))],
    )


if __name__ == "__main__":
    print(measure(*map(float, sys.argv[1:])))
