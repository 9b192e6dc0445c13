"""The gyro that comes with a dataset: its file, how to read it, and how it is mounted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.io.formats.yaw_rates import Reading, read_gyro_csv

# An axis this near the horizontal, about 1°, adds less to the yaw rate than a gyro's scale error.
_LEVEL = 0.02


@dataclass(frozen=True)
class GyroLog:
    """A sequence's own gyro."""

    path: Path
    up: Callable[[], Floats | None] = lambda: None
    """Finds the radar's z axis (3,) in the gyro's frame; None if the mounting is unknown."""
    read: Callable[[Path, str], Iterator[Reading]] = read_gyro_csv
    """Reads the rates about one axis, which is named as in `source.gyro_axis`."""

    def rates_about(self, up: Floats) -> Iterator[Reading]:
        """The rates about a unit vector (3,) in the gyro's frame, with the stamps as recorded."""
        axes = np.flatnonzero(np.abs(up) > _LEVEL)
        weights = up[axes].tolist()
        for readings in zip(*(self.read(self.path, "xyz"[axis]) for axis in axes), strict=True):
            rate = sum(weight * rate for weight, (_, rate) in zip(weights, readings, strict=True))
            yield readings[0][0], rate
