"""`--resume`: finds what a command has already done."""

from itertools import takewhile
from pathlib import Path

from radar_odometry.cli import options
from radar_odometry.cli.sequence_run import Run
from radar_odometry.cli.terminal import remark
from radar_odometry.config import Config
from radar_odometry.errors import InputError
from radar_odometry.evaluation.film import FILM_FILE
from radar_odometry.evaluation.run_folder import (
    CONFIG_FILE,
    TRAJECTORY_FILE,
    is_finished,
    read_metrics,
)
from radar_odometry.evaluation.summary import SUMMARY_FILE


def latest_folder(wanted: Path) -> Path:
    """The last folder that `unused_folder` gave for this name, or else the name."""
    used = takewhile(Path.exists, map(wanted.with_name, options.numbered(wanted.name)))
    return [wanted, *used][-1]


def depth_of(out: Path, needed: int) -> int:
    """How many levels below `out` its runs lie. Any other folder that is in use is refused."""
    for depth in range(3):
        if any(out.glob("*/" * depth + TRAJECTORY_FILE)):
            if depth < needed:
                kind = "method" if depth else "run"
                raise InputError(f"{out} was made for one {kind}; choose another output")
            return depth
    if not (out / SUMMARY_FILE).exists():
        options.check_unused(out)
    return needed


def unfinished(runs: list[Run]) -> list[Run]:
    """The runs that are left. Results of another command are refused, so that none are mixed."""
    left = []
    for run in runs:
        if (run.folder / CONFIG_FILE).exists():
            _check_same(run)
        if not is_finished(run.folder) or (run.video and not (run.folder / FILM_FILE).exists()):
            left.append(run)
    remark(f"{len(runs) - len(left)} of {len(runs)} runs are finished already")
    return left


def _check_same(run: Run) -> None:
    before = Config.load(file=run.folder / CONFIG_FILE).values()
    now = run.config.values() | run.request()
    recorded = read_metrics(run.folder).get("run") if is_finished(run.folder) else None
    before |= recorded or run.request()
    if not Path(str(before["recording"])).parent.exists():  # The dataset has been moved.
        before["recording"] = now["recording"]
    for key in before | now:
        if before.get(key) != now.get(key):
            raise InputError(
                f"{run.folder} was run with {key}={before.get(key)}, and now it is {now.get(key)}; "
                "repeat that command, or choose another output"
            )
