"""`radar-odometry convert`: writes any recording as a ROS 2 bag."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from radar_odometry.cli import options
from radar_odometry.cli.options import ConfigOption, SensorOption, SetOption
from radar_odometry.cli.terminal import remark, with_progress
from radar_odometry.io.bags.bag_writer import write_bag
from radar_odometry.io.recognition import open_recording


def convert(
    path: Annotated[Path, typer.Argument(metavar="INPUT", help="A folder, a bag or a .colraw")],
    out: Annotated[Path, typer.Argument(help="A new folder for the bag")],
    sensor: SensorOption = None,
    config_file: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Write a ROS 2 bag that replays without any sensor argument."""
    sequence = open_recording(path, options.config_from(config_file, settings, sensor=sensor).hints)
    options.check_unused(out)
    out = out.resolve()
    out.parent.mkdir(parents=True, exist_ok=True)
    # Half a bag has no index and cannot be read, so it gets its name only when it is whole.
    with TemporaryDirectory(dir=out.parent, prefix=".converting-") as scratch:
        scans = with_progress(sequence.with_gyro(), len(sequence), sequence.name)
        count = write_bag(Path(scratch) / out.name, sequence, scans)
        (Path(scratch) / out.name).replace(out)
    for note in sequence.remarks():
        remark(f"note: {note}")
    print(f"{count} scans, {sequence.skipped} skipped, in {out}")
