"""GNSS fixes in degrees, from a table or from `sensor_msgs/NavSatFix` messages."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.errors import InputError
from radar_odometry.io.formats.conventions import only_fixes
from radar_odometry.io.formats.pose_columns import with_standard_names
from radar_odometry.io.formats.samples import read_named, read_samples
from radar_odometry.io.formats.table import open_table


@dataclass(frozen=True, eq=False)
class Fixes:
    """One receiver's positions, on its own clock."""

    stamps_ns: Ints
    """(N,), rising."""
    degrees: Floats
    """(N, 2), latitude and longitude on WGS 84."""
    sigmas: Floats | None = None
    """(N,), metres along each axis; zero where the receiver states none."""
    antenna: Floats | None = None
    """(2,), x and y in the radar's frame, if the recording has them."""
    notes: tuple[str, ...] = ()


def read_fixes(path: Path) -> Fixes:
    """Read the columns of time, latitude and longitude: by their names, or else the first three."""
    table = with_standard_names(open_table(path))
    rows = list(table.rows)
    unit = ""
    if columns := table.columns("latitude", "longitude"):
        samples = read_named(table, rows, columns)
        unit = table.units[columns[0]]
    elif table.names or table.width < 3:
        raise InputError(f"{path} needs columns named time, latitude and longitude")
    else:
        samples = read_samples(rows, [0], [1, 2])
        note = f"{path.name} was read as time, latitude and longitude"
        samples = samples.with_values(samples.values, note)
    samples = only_fixes(samples, unit)
    return Fixes(samples.stamps_ns, samples.values, notes=samples.notes)


def fix_from(message: Any) -> tuple[float, float, float] | None:
    """A `NavSatFix`'s latitude, longitude and sigma, which is 0 if unknown; None without a fix."""
    if message.status.status == -1 or not np.isfinite([message.latitude, message.longitude]).all():
        return None
    variance = (message.position_covariance[0] + message.position_covariance[4]) / 2
    is_stated = message.position_covariance_type and 0 < variance < np.inf
    return message.latitude, message.longitude, float(np.sqrt(variance)) if is_stated else 0.0
