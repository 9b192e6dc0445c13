"""Opens a recording with the same settings that the nodes and the command line take."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from radar_odometry.config import Config
from radar_odometry.io.recognition import open_recording
from radar_odometry.io.sequence import Sequence


def open_sequence(
    path: str | PathLike[str], settings: Mapping[str, object] | None = None
) -> Sequence:
    """The scans of a dataset folder, a folder of polar images or a bag.

    `settings` supply what the input does not say, such as `{"radar.range_resolution": 0.0438}`.
    """
    return open_recording(Path(path), Config.load(settings).hints)
