"""`radar-odometry run`: odometry on recordings."""

from pathlib import Path
from typing import Annotated

import typer

from radar_odometry.cli import options, resume
from radar_odometry.cli.batch import run_all
from radar_odometry.cli.comparison import compare, named_recordings
from radar_odometry.cli.evaluate import TimeOffsetOption
from radar_odometry.cli.mapping_run import MapOptions, parse_initial_pose
from radar_odometry.cli.options import ConfigOption, SensorOption, SetOption, option_for
from radar_odometry.cli.report import print_run
from radar_odometry.cli.sequence_run import Run, run_sequence
from radar_odometry.cli.terminal import remark
from radar_odometry.config import METHODS, SETTINGS
from radar_odometry.errors import InputError, unknown_name
from radar_odometry.evaluation.pairing import check_offset
from radar_odometry.evaluation.published import TABLES
from radar_odometry.evaluation.run_folder import read_metrics


def run(
    inputs: Annotated[
        list[Path], typer.Argument(help="Sequence folders, bags, or folders that hold several")
    ],
    method: Annotated[
        list[str] | None,
        typer.Option(help=f"Repeat it to compare methods: {', '.join(METHODS)}, or all"),
    ] = None,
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
    start: Annotated[int, typer.Option(min=0, help="The first scan to use, counted from 0")] = 0,
    end: Annotated[int | None, typer.Option(min=1, help="The scan to stop before")] = None,
    paper: Annotated[
        str | None,
        typer.Option(help=f"Take a paper's method, test sequences and rules: {', '.join(TABLES)}"),
    ] = None,
    video: Annotated[bool, typer.Option("--video", help="Write a film of each run")] = False,
    resumes: Annotated[
        bool, typer.Option("--resume", help="Skip the runs that are finished in the output folder")
    ] = False,
    jobs: Annotated[int, typer.Option(min=1, help="Runs to carry out at once")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Hand the runs to this Dask cluster")
    ] = None,
    time_offset: TimeOffsetOption = None,
) -> None:
    """Run odometry on recordings, score it where there is truth, and compare methods."""
    if time_offset is not None:
        check_offset(time_offset)
    if end is not None and end <= start:
        raise InputError(f"--end {end} must be after --start {start}")
    if scheduler and jobs > 1:
        raise InputError("--jobs is for this machine; with --scheduler, the workers set the pace")
    recordings = named_recordings(inputs)
    methods: list[str | None] = [n for m in method or () for n in (METHODS if m == "all" else [m])]
    if paper:
        recordings = _test_sequences(recordings, paper)
        methods.append(TABLES[paper].method)
        settings = ["source.gyro=none", *(settings or ())]
    parts = {"front_end": front_end, "back_end": back_end, "sensor": sensor}
    loaded = (
        options.config_from(config_file, settings, method=m, **parts) for m in methods or [None]
    )
    configs = {config.method: config for config in loaded}
    if time_offset is None:
        time_offset = next(iter(configs.values())).hints.source.truth_time_offset or None

    if out is None:
        name = f"{_label(list(recordings), 'sequences')}-{_label(list(configs), 'methods')}"
        out = (resume.latest_folder if resumes else options.unused_folder)(Path("runs") / name)
    # The runs lie in `out` itself, in `out/SEQUENCE`, or in `out/METHOD/SEQUENCE`.
    has_table = len(recordings) > 1 or paper is not None
    depth = 2 if len(configs) > 1 else int(has_table)
    if resumes:
        depth = resume.depth_of(out, depth)
    else:
        options.check_unused(out)
    pose = None if initial_pose is None else parse_initial_pose(initial_pose)
    maps = MapOptions(mapping, map_file, pose, gnss)
    if maps.makes_file and (count := len(recordings) * len(configs)) > 1:
        raise InputError(f"{count} runs cannot all make {map_file}; run one at a time")
    if pose and len(recordings) > 1:
        raise InputError("several sequences cannot share --initial-pose; run one at a time")

    runs = []
    may_restart = resumes or scheduler is not None
    shared = (maps, start, end, time_offset, paper, video, may_restart)
    for name, recording in recordings.items():
        for config in configs.values():
            method_out = out / config.method if depth == 2 else out
            folder = method_out / name if depth else out
            runs.append(Run(recording, folder, method_out, config, *shared))
    _carry_out(resume.unfinished(runs) if resumes else runs, out, depth, jobs, scheduler)


def _carry_out(runs: list[Run], out: Path, depth: int, jobs: int, scheduler: str | None) -> None:
    if depth == 0:
        if runs and not scheduler:
            run_sequence(runs[0])
        elif failures := run_all(runs, jobs, scheduler):
            raise InputError(failures[0][1])
        print_run(read_metrics(out), out)
        return
    failures = run_all(runs, jobs, scheduler)
    rows = [
        {"sequence": run.folder.name, "method": run.config.method, "warning": f"failed: {cause}"}
        for run, cause in failures
    ]
    compare(out, rows)
    if failures:
        raise InputError(f"{len(failures)} of {len(runs)} runs failed; --resume tries them again")


def _test_sequences(recordings: dict[str, Path], paper: str) -> dict[str, Path]:
    """Those that the paper's table has."""
    if paper not in TABLES:
        raise unknown_name("paper", paper, TABLES)
    table = TABLES[paper]
    chosen = {name: path for name, path in recordings.items() if table.sequence_in(name)}
    found = {table.sequence_in(name) for name in chosen}
    missing = ", ".join(sequence for sequence in table.drifts if sequence not in found)
    if not chosen:
        raise InputError(f"no recording is named after a test sequence of that table: {missing}")
    if missing:
        remark(f"note: the paper's table also has {missing}")
    return chosen


def _label(names: list[str], plural: str) -> str:
    return names[0] if len(names) == 1 else f"{len(names)}-{plural}"
