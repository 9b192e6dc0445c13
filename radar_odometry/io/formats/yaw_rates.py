"""A gyro's readings, from a CSV file or from `sensor_msgs/Imu`, as yaw rates of the radar."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.io.formats.gyro_columns import find_rate_column
from radar_odometry.io.formats.pose_columns import time_columns, with_standard_names
from radar_odometry.io.formats.table import Table, coarsest_time_unit, nanoseconds, open_table
from radar_odometry.io.frames import StaticFrames
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.io.navtech.driver import header_stamp

Reading: TypeAlias = tuple[int, float]
"""A stamp in nanoseconds, and rad/s counter-clockwise about the radar's z axis or a wheel's m/s."""

FILE_NAME = "imu/dmu_imu.csv"


def axis_vector(axis: str) -> Floats:
    """(3,), the unit vector that a value of `source.gyro_axis` names."""
    return np.eye(3)["xyz".index(axis[-1])] * (-1 if axis.startswith("-") else 1)


def apply_settings(reading: Reading, source: SourceConfig) -> Reading:
    """Convert a reading from `source.gyro_unit` to rad/s, and move it to the radar's clock."""
    stamp_ns, rate = reading
    stamp_ns -= round(source.gyro_time_offset * 1e9)
    return stamp_ns, math.radians(rate) if source.gyro_unit == "deg/s" else rate


def read_gyro_csv(
    path: Path,
    axis: str,
    unit: str = "auto",
    note: Callable[[str], None] = lambda _: None,
    usual: tuple[int, ...] | None = None,
) -> Iterator[Reading]:
    """Read yaw rates from a table of times and rates.

    Args:
        path: The file.
        axis: The gyro's axis that points up, as in `source.gyro_axis`.
        unit: The setting `source.gyro_unit`. If it is "auto", the rates are converted from
            the header's unit. Otherwise that is left to `apply_settings`.
        note: Takes a sentence for the user about what was assumed.
        usual: As for `find_rate_column`.
    """
    table = open_table(path)
    column = find_rate_column(table, axis[-1], note, usual)
    factor = float(axis_vector(axis).sum())
    if unit == "auto":
        factor *= column.to_radians_per_second
    for stamp_ns, rate in read_column(table, column.index, note):
        yield stamp_ns, factor * rate


def read_column(table: Table, column: int, note: Callable[[str], None]) -> Iterator[Reading]:
    """Each row's stamp in nanoseconds, and its value in one column."""
    table = with_standard_names(table)
    time = time_columns(table, [column])
    stated_unit = table.units[time[0]] if table.units else ""
    coarsest = ""
    for row in table.rows:
        if any(map(row.is_missing, (*time, column))):
            note(f"rows of {table.path.name} that lack their time or their rate are skipped")
            continue
        stamp = row.time(*time)
        if date := row.date(time[0]):
            if not date.tzinfo:
                note(f"the dates in {table.path.name} have no time zone, and were read as UTC")
        elif "e" in row.cells[time[0]].lower() and len(stamp.as_tuple().digits) < 13:
            raise row.error("its time has been rounded, as spreadsheets do; export all digits")
        coarsest = coarsest or coarsest_time_unit(stamp, stated_unit)
        yield nanoseconds(stamp, coarsest), row.number(column)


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
