"""`radar-odometry simulate`: writes a simulated drive as an Oxford-format sequence."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from radar_odometry.cli.evaluate import trajectory_at
from radar_odometry.cli.options import SetOption, assignments, check_unused, option_for
from radar_odometry.cli.terminal import remark, with_progress
from radar_odometry.config import SETTINGS
from radar_odometry.core.settings import settings_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError, unknown_name
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.io.formats import wheel_speeds
from radar_odometry.sensors import GEOMETRY
from radar_odometry.simulation import Drive, DriveConfig

_DECLARED = settings_of(DriveConfig)
_RADAR_FIELDS = {f"radar.{name}": name for name in (*GEOMETRY, "range_resolution", "sweep_period")}
_LONGEST_ROUTE_M = 1e6  # The world along a route is held in memory.
_LONGEST_ROUTE_S = 86400.0  # a day, which is over 300,000 scans


def simulate(
    out: Annotated[Path, typer.Argument(help="A new folder for the sequence")],
    scene: Annotated[str | None, option_for(_DECLARED["scene"])] = None,
    sensor: Annotated[str | None, option_for(_DECLARED["sensor"])] = None,
    length: Annotated[
        float | None, typer.Option(help="Metres to drive; default: 500, or all of --route")
    ] = None,
    seed: Annotated[int | None, option_for(_DECLARED["seed"])] = None,
    route: Annotated[Path | None, typer.Option(help="A trajectory file to drive along")] = None,
    realistic: Annotated[
        bool,
        typer.Option(
            "--realistic",
            help="Start from a RADIATE-like radar with clutter, tilt, lost rays and late stamps",
        ),
    ] = False,
    wheels: Annotated[bool, typer.Option("--wheels", help="Also write wheel speeds")] = False,
    settings: SetOption = None,
) -> None:
    """Simulate a drive, with its truth and a gyro."""
    flags = {"scene": scene, "sensor": sensor, "length": length, "seed": seed}
    values: dict[str, Any] = {key.strip().lower(): v for key, v in assignments(settings).items()}
    values |= {key: value for key, value in flags.items() if value is not None}
    radar = {
        name: SETTINGS[key].parsed(key, values.pop(key))
        for key, name in _RADAR_FIELDS.items()
        if key in values
    }
    for key in values.keys() - _DECLARED.keys():
        raise unknown_name("simulator setting", key, [*_DECLARED, *_RADAR_FIELDS])
    if str(values.get("scene")).lower() == "harbour":
        values.setdefault("sensor", "mas10")  # A car's radar would not reach its shores.
    config = DriveConfig.realistic(**values) if realistic else DriveConfig(**values)
    check_unused(out)

    path = trajectory_at(route) if route else None
    for note in path.notes if path else ():
        remark(f"note: {note}")
    if path and "length" in values:
        path = path.subset(path.distances() <= config.length)
    if path:
        _check_route(path)
    drive = Drive(config, path, **radar)
    stamps_ns, rates = drive.gyro()
    scans = with_progress(drive, len(drive), "simulating")
    write_sequence(out, scans, drive.truth, zip(stamps_ns.tolist(), rates.tolist(), strict=True))
    if wheels:
        speeds = zip(*(values.tolist() for values in drive.wheel_speeds()), strict=True)
        wheel_speeds.write_wheel_csv(out / wheel_speeds.FILE_NAME, speeds)
    print(f"{len(drive)} scans over {drive.truth.distances()[-1]:.0f} m of {config.scene} in {out}")


def _check_route(route: Trajectory) -> None:
    """Refuse a route that only a damaged row can make so long."""
    metres = route.distances()[-1]
    seconds = np.ptp(route.stamps_ns) * 1e-9
    if metres > _LONGEST_ROUTE_M or seconds > _LONGEST_ROUTE_S:
        raise InputError(
            f"the route is {metres / 1000:.4g} km long and takes {seconds / 3600:.4g} h, too much "
            "to simulate; check its positions and times, or give --length"
        )
