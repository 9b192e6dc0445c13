"""A gyro's readings, from a CSV file or from `sensor_msgs/Imu`, as yaw rates of the radar."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.io.formats.gyro_columns import find_rate_column
from radar_odometry.io.formats.table import TIME_COLUMN, Table, nanoseconds, open_table
from radar_odometry.io.frames import StaticFrames
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.io.navtech.driver import header_stamp

Reading: TypeAlias = tuple[int, float]
"""A stamp in nanoseconds, and rad/s counter-clockwise about the radar's z axis or a wheel's m/s."""

FILE_NAME = "imu/dmu_imu.csv"

# A message's own stamp comes before the time at which it was recorded, in an export of a topic.
_STAMP_COLUMN = f"field.header.stamp|header.stamp.sec|header.stamp.secs|secs|sec|{TIME_COLUMN}"
_NANOSECONDS_COLUMN = "header.stamp.nanosec|header.stamp.nsecs|nanosec|nsecs|nsec"


def axis_vector(axis: str) -> Floats:
    """(3,), the unit vector that a value of `source.gyro_axis` names."""
    return np.eye(3)["xyz".index(axis[-1])] * (-1 if axis.startswith("-") else 1)


def apply_settings(reading: Reading, source: SourceConfig) -> Reading:
    """Convert a reading from `source.gyro_unit` to rad/s, and move it to the radar's clock."""
    stamp_ns, rate = reading
    stamp_ns -= round(source.gyro_time_offset * 1e9)
    return stamp_ns, math.radians(rate) if source.gyro_unit == "deg/s" else rate


def read_gyro_csv(
    path: Path, axis: str, unit: str = "auto", note: Callable[[str], None] = lambda _: None
) -> Iterator[Reading]:
    """Read yaw rates from a table of times and rates.

    Args:
        path: The file.
        axis: The gyro's axis that points up, as in `source.gyro_axis`.
        unit: The setting `source.gyro_unit`. If it is "auto", rates that the header gives in
            degrees are converted. Otherwise that is left to `apply_settings`.
        note: Takes a sentence for the user about what was assumed.
    """
    table = open_table(path)
    column = find_rate_column(table, axis[-1], note)
    factor = float(axis_vector(axis).sum())
    if column.is_in_degrees and unit == "auto":
        factor = math.radians(factor)
    for stamp_ns, rate in read_column(table, column.index, note):
        yield stamp_ns, factor * rate


def read_column(table: Table, column: int, note: Callable[[str], None]) -> Iterator[Reading]:
    """Each row's stamp in nanoseconds, and its value in one column."""
    time = (table.columns(_STAMP_COLUMN) or [0])[0]
    fraction = table.columns(_NANOSECONDS_COLUMN)
    for row in table.rows:
        if row.is_missing(time) or row.is_missing(column):
            note(f"rows of {table.path.name} that lack their time or their rate are skipped")
            continue
        if "e" in row.cells[time].lower() and len(row.exact(time).as_tuple().digits) < 13:
            raise row.error("its time has been rounded, as spreadsheets do; export all digits")
        stamp_ns = nanoseconds(row.exact(time))
        if fraction and fraction[0] != time:
            stamp_ns += int(row.exact(fraction[0]))
        yield stamp_ns, row.number(column)


def write_gyro_csv(path: Path, readings: Iterable[Reading]) -> None:
    """A file with the columns of Boreas Road Trip's, whose z axis points up."""
    path.parent.mkdir(exist_ok=True)
    with path.open("w") as file:
        file.write("time,wx,wy,wz,ax,ay,az\n")
        file.writelines(f"{stamp_ns},0,0,{rate:.9f},0,0,0\n" for stamp_ns, rate in readings)


def up_axis(imu_frame: str, radar_frame: str, axis: str, frames: StaticFrames) -> Floats | None:
    """Find the radar's z axis (3,) in an IMU's frame; None while that is unknown.

    `axis` is the setting `source.gyro_axis`. Unless it is "auto", it overrides `frames`. An IMU
    that is already in the radar's frame needs neither.
    """
    if axis != "auto" and imu_frame != radar_frame:
        return axis_vector(axis)
    T_radar_imu = frames.mount(radar_frame, imu_frame)
    return None if T_radar_imu is None else T_radar_imu[2, :3]


def reading_from(imu: Any, up: Floats) -> Reading | None:
    """The rate about `up` (3,) in a `sensor_msgs/Imu`; None if the message has no valid rate."""
    rates = imu.angular_velocity
    rate = float(up @ [rates.x, rates.y, rates.z])
    if imu.angular_velocity_covariance[0] == -1 or not np.isfinite(rate):
        return None
    return header_stamp(imu), rate
