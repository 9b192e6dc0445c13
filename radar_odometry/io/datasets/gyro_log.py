"""The gyro that comes with a dataset: its file, how to read it, and how it is mounted."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.io.formats.gyro_columns import up_from_gravity
from radar_odometry.io.formats.yaw_rates import Reading, axis_vector, read_gyro_csv

# An axis this near the horizontal, about 1°, adds less to the yaw rate than a gyro's scale error.
_LEVEL = 0.02

Note: TypeAlias = Callable[[str], None]
"""Takes a sentence for the user about what was assumed."""


@dataclass(frozen=True)
class GyroLog:
    """A sequence's own gyro."""

    path: Path
    up: Callable[[], Floats | None] = lambda: None
    """Finds the radar's z axis (3,) in the gyro's frame; None if the mounting is unknown."""
    read: Callable[[Path, str, str, Note], Iterator[Reading]] = read_gyro_csv
    """Reads the rates about the gyro's "x", "y" or "z", with the arguments of `read_gyro_csv`."""

    def describe(self, up: Floats) -> str:
        """Tell the user that this gyro is read, given the radar's z axis (3,) in its frame."""
        axis = np.abs(up).argmax()
        name = ("-" if up[axis] < 0 else "") + "xyz"[axis]
        return f"yaw rates from {self.path.name}, with {name} up; source.gyro=none leaves them out"

    def rates_about(self, up: Floats, unit: str, note: Note) -> Iterator[Reading]:
        """The rates about a unit vector (3,) in the gyro's frame, with the stamps as recorded.

        `unit` is the setting `source.gyro_unit`.
        """
        axes = np.flatnonzero(np.abs(up) > _LEVEL)
        weights = up[axes].tolist()
        streams = [self.read(self.path, "xyz"[axis], unit, note) for axis in axes]
        for readings in _zip_by_stamp(streams):
            rate = sum(weight * rate for weight, (_, rate) in zip(weights, readings, strict=True))
            yield readings[0][0], rate


@dataclass(frozen=True)
class ImuLayout:
    """The columns of x, y and z in a dataset's IMU table, for a header that does not name them."""

    rates: tuple[int, ...] = ()
    accelerations: tuple[int, ...] = ()

    def read(self, path: Path, axis: str, unit: str, note: Note) -> Iterator[Reading]:
        """The rates about the axis "x", "y" or "z". The arguments are as in `read_gyro_csv`."""
        return read_gyro_csv(path, axis, unit, note, self.rates)

    def level_gyro(self, path: Path | None, usual_up: str = "z") -> GyroLog | None:
        """The gyro of an IMU that is mounted level, with `usual_up` up unless gravity says not."""
        if path is None:
            return None

        def up() -> Floats:
            found = up_from_gravity(path, self.accelerations)
            return axis_vector(usual_up) if found is None else found

        return GyroLog(path, up, self.read)


def _zip_by_stamp(streams: list[Iterator[Reading]]) -> Iterator[list[Reading]]:
    """One reading from each stream, for each stamp that all have. A row may lack one axis."""
    with suppress(StopIteration):
        while True:
            readings = [next(stream) for stream in streams]
            while min(readings)[0] < max(readings)[0]:
                earliest = readings.index(min(readings))
                readings[earliest] = next(streams[earliest])
            yield readings
