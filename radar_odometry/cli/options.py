"""The options that several verbs share."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from radar_odometry.config import SETTINGS, Config
from radar_odometry.config.file_settings import check_parts_fit, read_for_command_line
from radar_odometry.core.settings import Setting
from radar_odometry.errors import InputError


def option_for(declared: Setting) -> Any:
    """An option with a setting's own help."""
    choices = ", ".join(filter(None, declared.choices))
    text = declared.help.partition("; empty")[0] + (f" ({declared.unit})" if declared.unit else "")
    return typer.Option(help=f"{text}: {choices}" if choices else text)


SensorOption = Annotated[str | None, option_for(SETTINGS["sensor"])]
ConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        help="A parameter file, such as a run's config.yaml; FILE:/front chooses a namespace",
    ),
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="One setting; repeatable")
]


def assignments(texts: list[str] | None) -> dict[str, str]:
    """The values that `--set` gave, by key."""
    for text in texts or ():
        if "=" not in text:
            raise InputError(f"--set takes KEY=VALUE, not '{text}'")
    pairs = (text.partition("=") for text in texts or ())
    return {key.rstrip(":"): value for key, _, value in pairs}


def config_from(file: Path | None, texts: list[str] | None, **flags: str | None) -> Config:
    """The settings of `--config`, changed by `--set` and by those flags that were given."""
    given = {key: value for key, value in flags.items() if value is not None}
    config = Config.load(assignments(texts) | given, file)
    if file:
        saved = read_for_command_line(file, SETTINGS)
        check_parts_fit(file, saved.values, config.method)
        for warning in saved.warnings:
            typer.echo(f"warning: {warning}", err=True)
    return config


def check_unused(folder: Path) -> None:
    """Refuse an output folder that holds anything, so that nothing is overwritten."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already; choose another output, or remove it")


def unused_folder(wanted: Path) -> Path:
    """`wanted`, or if that exists, the first free name with a number after it."""
    return next(path for path in map(wanted.with_name, numbered(wanted.name)) if not path.exists())


def numbered(name: str) -> Iterator[str]:
    """`name`, `name-2`, `name-3`, and so on."""
    yield name
    yield from (f"{name}-{number}" for number in count(2))
