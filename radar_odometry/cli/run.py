"""`radar-odometry run`: odometry on recordings."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from radar_odometry.cli import options
from radar_odometry.cli.evaluate import TimeOffsetOption
from radar_odometry.cli.mapping_run import MapOptions, parse_initial_pose
from radar_odometry.cli.options import ConfigOption, SensorOption, SetOption, option_for
from radar_odometry.cli.report import print_run, print_table
from radar_odometry.cli.sequence_run import run_sequence
from radar_odometry.cli.terminal import with_progress
from radar_odometry.config import SETTINGS
from radar_odometry.errors import InputError
from radar_odometry.evaluation.pairing import check_offset
from radar_odometry.io.recognition import find_all_recordings


def run(
    inputs: Annotated[
        list[Path], typer.Argument(help="Sequence folders, bags, or folders that hold several")
    ],
    method: Annotated[str | None, option_for(SETTINGS["method"])] = None,
    front_end: Annotated[str | None, option_for(SETTINGS["front_end"])] = None,
    back_end: Annotated[str | None, option_for(SETTINGS["back_end"])] = None,
    sensor: SensorOption = None,
    config_file: ConfigOption = None,
    settings: SetOption = None,
    mapping: Annotated[bool, typer.Option("--mapping", help="Close loops, and save a map")] = False,
    map_file: Annotated[
        Path | None,
        typer.Option("--map", help="A saved map to localise in; with --mapping, made if missing"),
    ] = None,
    initial_pose: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,YAW[,RADIUS]",
            help="Roughly where the radar starts in the saved map, in metres and degrees",
        ),
    ] = None,
    gnss: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE",
            help="Fixes that tie the map to the earth, and say where to search in it: a file, a "
            "bag's topic, or input for the recording's own",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder for the results; default: one under runs/")
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Sequences to run at once")] = 1,
    time_offset: TimeOffsetOption = None,
) -> None:
    """Run odometry on recordings, and score it where there is truth."""
    if time_offset is not None:
        check_offset(time_offset)
    config = options.config_from(
        config_file, settings, method=method, front_end=front_end, back_end=back_end, sensor=sensor
    )
    if time_offset is None:
        time_offset = config.hints.source.truth_time_offset or None
    recordings = find_all_recordings(inputs)
    names = _distinct_names(recordings)
    label = names[0] if len(names) == 1 else f"{len(names)}-sequences"
    out = out or options.unused_folder(Path("runs") / f"{label}-{config.method}")
    options.check_unused(out)
    start = None if initial_pose is None else parse_initial_pose(initial_pose)
    maps = MapOptions(mapping, map_file, start, gnss)
    run_one = partial(run_sequence, config=config, out=out, maps=maps, time_offset_s=time_offset)
    if len(recordings) == 1:
        print_run(run_one(recordings[0], out), out)
        return
    if maps.makes_file:
        raise InputError(f"{len(names)} sequences cannot all make {map_file}; run one at a time")
    if start:
        raise InputError(f"{len(names)} sequences cannot share --initial-pose; run one at a time")

    tasks = [(recording, out / name) for recording, name in zip(recordings, names, strict=True)]
    results = dict(zip(names, _run_all(tasks, run_one, out, jobs), strict=True))
    print_table(results, config.method, out)
    if failed := [name for name, result in results.items() if isinstance(result, InputError)]:
        raise InputError(f"{len(failed)} of {len(names)} sequences failed: {', '.join(failed)}")


def _distinct_names(recordings: list[Path]) -> list[str]:
    """A folder name for each recording, numbered where two are alike."""
    names: list[str] = []
    for path in recordings:
        wanted = path.name if path.is_dir() else path.stem
        names.append(next(name for name in options.numbered(wanted) if name not in names))
    return names


def _run_all(
    tasks: list[tuple[Path, Path]], run_one: Callable[..., dict[str, Any]], out: Path, jobs: int
) -> Iterator[dict[str, Any] | InputError]:
    """Run each (recording, folder), `jobs` at a time, and yield its metrics or error in order."""
    attempt = partial(_try_run, run_one=run_one, show_progress=jobs == 1)
    if jobs == 1:
        yield from map(attempt, tasks)
        return
    # Each job keeps to its share of the cores. Ctrl-C ends the workers at once and silently.
    for variable in ("OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, str(max(1, (os.cpu_count() or 1) // jobs)))
    context = multiprocessing.get_context("spawn")
    on_interrupt = (signal.SIGINT, signal.SIG_DFL)
    with ProcessPoolExecutor(jobs, context, signal.signal, on_interrupt) as pool:
        try:
            yield from with_progress(pool.map(attempt, tasks), len(tasks), "sequences")
        except BrokenProcessPool as error:
            raise InputError(
                f"a job was killed, perhaps for lack of memory; what is done is in {out}, and "
                "fewer --jobs need less"
            ) from error


def _try_run(
    task: tuple[Path, Path], run_one: Callable[..., dict[str, Any]], show_progress: bool
) -> dict[str, Any] | InputError:
    """Run one task. Its error is returned, so that it does not stop the other sequences."""
    try:
        return run_one(*task, show_progress=show_progress)
    except InputError as error:
        return error
