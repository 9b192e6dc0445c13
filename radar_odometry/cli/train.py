"""`radar-odometry train`: weights for the learned front end."""

import os
from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated, Any

import typer
from rich.progress import Progress

from radar_odometry.cli.options import (
    ConfigOption,
    SensorOption,
    SetOption,
    assignments,
    config_from,
)
from radar_odometry.core.settings import settings_of
from radar_odometry.errors import InputError, unknown_name
from radar_odometry.frontends.learned import require_torch
from radar_odometry.training.config import TrainConfig


def train(
    inputs: Annotated[list[Path], typer.Argument(help="Recordings, or folders of them")],
    out: Annotated[Path, typer.Option(help="The run's folder. A run that is in it is resumed")],
    method: Annotated[
        str | None, typer.Option(help="hero (the default) or under_the_radar")
    ] = None,
    validation: Annotated[
        list[Path] | None,
        typer.Option(help="Recordings to validate on. Default: each input's end"),
    ] = None,
    init: Annotated[
        str | None, typer.Option(help="Weights to start from: hero, under_the_radar or a file")
    ] = None,
    sensor: SensorOption = None,
    config_file: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Train the keypoint network on recordings."""
    given = assignments(settings)
    options = _train_config(
        {key: given.pop(key) for key in list(given) if key.startswith("train.")}
    )
    method = method or given.get("method") or (None if config_file else "hero")
    config = config_from(
        config_file, [f"{k}={v}" for k, v in given.items()], method=method, sensor=sensor
    )
    if config.front_end != "learned":
        raise InputError(
            f"method {config.method} has nothing to train; choose hero or under_the_radar"
        )
    require_torch()
    from radar_odometry.training.checkpoint import WEIGHTS, Validation
    from radar_odometry.training.loop import Trainer
    from radar_odometry.training.recordings import read_recordings, split

    trainer = Trainer(config, options, init)
    # Of several processes that train together, only the first shows the bar and the result.
    is_rank_zero = os.environ.get("RANK", "0") == "0"
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {out}: {error.strerror}; choose another --out") from error
    with (
        TemporaryFile(dir=out) as spool,
        Progress(disable=not is_rank_zero, transient=True) as progress,
    ):
        task = progress.add_task("reading", total=None)
        recordings = read_recordings(inputs, config, spool)
        if validation:
            held_out = read_recordings(validation, config, spool)
        else:
            recordings, held_out = split(recordings, max(config.sliding_window.size, 3))

        def report(step: int, latest: Validation) -> None:
            progress.update(task, description="training", total=options.steps, completed=step)
            if latest.step == step:
                print(
                    f"step {step}: score {latest.score:.3f}, inliers {latest.inlier_share:.1%}",
                    flush=True,
                )

        history = trainer.run(recordings, held_out, out, report)
    if is_rank_zero:
        best = min(history, key=lambda result: result.score)
        print(f"kept step {best.step}; use it with --set learned.weights={out / WEIGHTS}")


def _train_config(given: dict[str, str]) -> TrainConfig:
    known = {f"train.{name}": declared for name, declared in settings_of(TrainConfig).items()}
    for key in given.keys() - known.keys():
        raise unknown_name("setting", key, known)
    values: dict[str, Any] = {
        key.removeprefix("train."): known[key].parsed(key, text) for key, text in given.items()
    }
    return TrainConfig(**values)
