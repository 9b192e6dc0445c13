"""Registers the verbs, and turns an expected error into one line."""

import sys
from typing import Annotated, NoReturn

import typer

from radar_odometry.cli import calibrate, convert, evaluate, info, maps, run, simulate, train
from radar_odometry.core.version import package_version
from radar_odometry.errors import InputError

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("run")(run.run)
app.command("eval")(evaluate.evaluate)
app.command("info")(info.info)
app.command("calibrate")(calibrate.calibrate)
app.command("simulate")(simulate.simulate)
app.command("convert")(convert.convert)
app.command("train")(train.train)
map_app = typer.Typer(
    help="Look into saved maps, export them, and join them.", rich_markup_mode=None
)
for map_verb in (maps.info, maps.export, maps.merge):
    map_app.command()(map_verb)
app.add_typer(map_app, name="map")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"radar_odometry {package_version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Show the version and exit.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Odometry from a spinning radar's polar scans."""


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run the command line. Only a bug shows a traceback."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        code = app(arguments or ["--help"], prog_name="radar-odometry", standalone_mode=False)
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.strerror or error}: {error.filename or 'the output is incomplete'}")
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except Exception as error:
        # Typer's usage errors have no base class that all its releases export.
        if not hasattr(error, "format_message"):
            raise
        _fail(f"{error.format_message()} (see --help)")
    sys.exit(code or 0)


def _fail(message: str) -> NoReturn:
    print(f"error: {' '.join(message.split())}", file=sys.stderr)
    sys.exit(1)
