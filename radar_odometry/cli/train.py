"""`radar-odometry train`: weights for the learned front end."""

import os
from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated

import typer
from rich.progress import Progress

from radar_odometry.cli.options import (
    ConfigOption,
    SensorOption,
    SetOption,
    assignments,
)
from radar_odometry.cli.terminal import remark
from radar_odometry.config import SETTINGS, Config
from radar_odometry.config.file_settings import check_parts_fit, read_for_command_line
from radar_odometry.errors import InputError
from radar_odometry.frontends.learned import require_torch
from radar_odometry.training.config import TRAIN_SETTINGS

# The crops of a sample must overlap, which those of the preset's longer window would not.
_TRAINING_WINDOW: dict[str, object] = {"sliding_window.size": 4}


def train(
    inputs: Annotated[list[Path], typer.Argument(help="Recordings, or folders of them")],
    out: Annotated[Path, typer.Option(help="The run's folder. A run that is in it is resumed")],
    method: Annotated[
        str | None, typer.Option(help="hero (the default), under_the_radar, or either with _paper")
    ] = None,
    validation: Annotated[
        list[Path] | None,
        typer.Option(help="Recordings to validate on. Default: each input's end"),
    ] = None,
    init: Annotated[
        str | None, typer.Option(help="Weights to start from: a learned method's name or a file")
    ] = None,
    sensor: SensorOption = None,
    config_file: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Train the keypoint network on recordings."""
    given = _read_settings(config_file, settings, method)
    train_values = {key: given.pop(key) for key in list(given) if key.startswith("train.")}
    given = _TRAINING_WINDOW | given | ({"sensor": sensor} if sensor else {})
    config = Config.load(given)
    if config.front_end != "learned":
        raise InputError(
            f"method {config.method} has nothing to train; choose hero or under_the_radar"
        )
    require_torch()
    from radar_odometry.training.checkpoint import WEIGHTS, Validation
    from radar_odometry.training.defaults import starting_settings, train_config
    from radar_odometry.training.loop import Trainer, kept_validation
    from radar_odometry.training.recordings import read_recordings, split

    started = starting_settings(out)
    config = Config.load({k: v for k, v in started.items() if k.startswith("learned.")} | given)
    options = train_config(config.method, train_values, started)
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
        recordings = read_recordings(inputs, config, options, spool)
        if validation:
            held_out = read_recordings(validation, config, options, spool)
        else:
            window = max(config.sliding_window.size, options.max_gap + 1)
            recordings, held_out = split(recordings, window)

        def report(step: int, latest: Validation) -> None:
            progress.update(task, description="training", total=options.steps, completed=step)
            if latest.step == step:
                print(
                    f"step {step}: score {latest.score:.3f}, inliers {latest.inlier_share:.1%}",
                    flush=True,
                )

        history = trainer.run(recordings, held_out, out, report)
    if is_rank_zero:
        kept = kept_validation(history, options)
        print(f"kept step {kept.step}; use it with --set learned.weights={out / WEIGHTS}")


def _read_settings(
    file: Path | None, texts: list[str] | None, method: str | None
) -> dict[str, object]:
    """The values of `--config`, changed by `--set` and `--method`, with those of `train.*`."""
    given: dict[str, object] = {k.strip().lower(): v for k, v in assignments(texts).items()}
    if method:
        given["method"] = method
    if file is None:
        return {"method": "hero", **given}
    saved = read_for_command_line(file, SETTINGS | TRAIN_SETTINGS)
    values = {"method": "hero", **saved.values, **given}
    check_parts_fit(file, saved.values, str(values["method"]).strip().lower())
    for warning in saved.warnings:
        remark(f"warning: {warning}")
    return values
