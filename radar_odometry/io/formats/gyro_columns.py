"""Finds the column of a gyro's table that holds the rate about one axis, and which axis is up."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.errors import InputError
from radar_odometry.io.formats.pose_columns import time_columns, with_standard_names
from radar_odometry.io.formats.table import Table, open_table

_RATE = r"w|g|omega|ω|(raw)?gyro?(scope)?(rate|raw)?|ang(ular)?(vel(ocity)?|rate|speed)?|rate"
_RATE += r"|rot(ation)?(rate|vel(ocity)?)|wrss"  # The last is EuRoC's w_RS_S.
_ACCELERATION = r"(lin(ear)?)?(a|acc|accel(eration|erometer)?)"
_ORIENTATION = r"roll|pitch|yaw|heading|(q|quat|orientation)[wxyz0]"
_ROTATIONS = {"x": "roll", "y": "pitch", "z": "yaw"}
_DEGREES = r"deg|°|º|dps"
_RADIANS = r"rad|rps"
_UNIT_SUFFIX = re.compile(r"m?((deg(ree)?s?|rad(ian)?s?|°|º)(per|p)?(s|sec|second)?|dps)$")
# What each part of a unit, as in mdps or deg/h, contributes to its value in rad/s.
_UNIT_FACTORS = {
    _DEGREES: math.pi / 180,
    r"^(m|milli)(rad|deg|dps|°|º)": 1e-3,
    r"[/ ]min\b": 1 / 60,
    r"[/ ](h|hr|hour)\b": 1 / 3600,
    r"^rpm$": 2 * math.pi / 60,
}
_GRAVITIES = (9.81, 1.0)  # in m/s² and in g
_GRAVITY_TOLERANCE = 0.15  # hard braking adds this much
_GRAVITY_ROWS = 200  # a second or two, over which vibration averages out


@dataclass(frozen=True)
class RateColumn:
    """Where a table has the rates about one axis."""

    index: int
    to_radians_per_second: float
    """The factor for the unit in the header; 1 if it gives none."""


def find_rate_column(
    table: Table, axis: str, note: Callable[[str], None], usual: tuple[int, ...] | None = None
) -> RateColumn:
    """Find the rates about "x", "y" or "z": by name, else by unit, else by position.

    Args:
        table: The file. Its rows are left unread.
        axis: One of the gyro's own axes.
        note: Takes a sentence for the user, if the rates are not where they usually are.
        usual: The columns of x, y and z in a dataset's file. Empty if only a header can tell.
    """
    named = {name: _column_by_name(table, _RATE, name) for name in "xyz"}
    rates = [column for column in named.values() if column is not None]
    time = time_columns(with_standard_names(table), rates)
    index = named[axis]
    if index is None:
        columns = _columns_by_unit(table) or usual
        columns = _columns_by_position(table, time, note) if columns is None else columns
        if max(columns, default=table.width) >= table.width:
            raise InputError(
                f"{table.path} has no columns of angular rates; name them wx, wy and wz"
            )
        index = columns["xyz".index(axis)]
    unit = _unit_of(table, index) if table.names else ""
    factors = [factor for part, factor in _UNIT_FACTORS.items() if re.search(part, unit)]
    return RateColumn(index, math.prod(factors))


def up_from_gravity(path: Path, usual: tuple[int, ...]) -> Floats | None:
    """The axis (3,) that points up, by the accelerometer; None if that shows no gravity.

    `usual` holds its columns of x, y and z, for a header that does not name them.
    """
    table = open_table(path)
    named = [_column_by_name(table, _ACCELERATION, axis) for axis in "xyz"]
    force = _usual_vector(path, usual if None in named else tuple(filter(None, named)))
    axis = np.abs(force).argmax()
    has_gravity = _gravity_misfit(abs(force[axis])) < _GRAVITY_TOLERANCE
    return np.eye(3)[axis] * np.sign(force[axis]) if has_gravity else None


def _bare(name: str) -> str:
    """A column's name without punctuation, and without the prefix that an export gives it."""
    return re.sub(r"[^\w°]|_", "", re.sub(r"^(field|imu|msg|data)[._/]|^/.*imu\w*[./]", "", name))


def _unit_of(table: Table, column: int) -> str:
    """What the header gives as the unit: in brackets, or at the end of the name."""
    suffix = _UNIT_SUFFIX.search(_bare(table.names[column]))
    return table.units[column] or (suffix[0] if suffix else "")


def _column_by_name(table: Table, quantity: str, axis: str) -> int | None:
    pattern = rf"({quantity}){axis}|{axis}({quantity})"
    if quantity is _RATE:
        pattern += rf"|{_ROTATIONS[axis]}(rate|speed|vel(ocity)?)"
    for column, name in enumerate(table.names):
        if re.fullmatch(pattern, _UNIT_SUFFIX.sub("", _bare(name))):
            return column
    return None


def _columns_by_unit(table: Table) -> tuple[int, ...]:
    """The three columns whose unit is an angle per second; empty unless there are just three."""
    per_second = re.compile(rf"({_DEGREES}|{_RADIANS}).*s|dps|rps")
    columns = [i for i in range(len(table.names)) if per_second.match(_unit_of(table, i))]
    return tuple(columns) if len(columns) == 3 else ()


def _columns_by_position(
    table: Table, time: list[int], note: Callable[[str], None]
) -> tuple[int, ...]:
    """The three columns after the `time`'s, or the next three if those are an accelerometer's.

    Where there is room for only one vector, columns named x, y and z may be in any order.
    """
    start = max(time) + 1 if max(time) + 3 < table.width else 1
    first = tuple(range(start, start + 3))
    second = tuple(range(start + 3, start + 6))
    if second[-1] >= table.width and (named := table.columns("x", "y", "z")):
        return tuple(named)
    if first[-1] >= table.width or max(time) in first:
        raise InputError(
            f"{table.path} has {table.width} columns, and must have time, wx, wy, wz in that "
            "order, or a header that names the rate, as in time,wz"
        )
    if table.names and re.fullmatch(_ORIENTATION, _bare(table.names[start])):
        note(
            f"{table.path.name} is read as angular rates, though its header names an orientation; "
            "if it has rates, name them wx, wy and wz"
        )
    is_named_acceleration = bool(table.names) and bool(
        re.match(rf"({_ACCELERATION})[xyz]|[xyz]acc", _bare(table.names[start]))
    )
    if second[-1] >= table.width:
        if is_named_acceleration:
            raise InputError(f"{table.path} has accelerations, and no columns wx, wy, wz of rates")
        return first

    if is_named_acceleration or _shows_gravity(table.path, first, second):
        note(
            f"columns {start + 1} to {start + 3} of {table.path.name} hold accelerations, so the "
            f"rates are read from columns {start + 4} to {start + 6}; a header with wx, wy and wz "
            "chooses others"
        )
        return second
    return first


def _shows_gravity(path: Path, columns: tuple[int, ...], others: tuple[int, ...]) -> bool:
    """Whether three `columns` show gravity, and three `others` could be rates."""
    length = np.linalg.norm(_usual_vector(path, columns))
    other_length = np.linalg.norm(_usual_vector(path, others))
    # A steady bend can look like gravity too. Beside it stands gravity itself, or zeros.
    limit = min(_GRAVITY_TOLERANCE, _gravity_misfit(other_length))
    return bool(other_length and _gravity_misfit(length) < limit)


def _usual_vector(path: Path, columns: tuple[int, ...]) -> Floats:
    """(3,), the mean of three columns over the first rows; zeros if there are no such."""
    table = open_table(path)
    vectors = []
    if len(columns) == 3 and max(columns) < table.width:
        with suppress(InputError):  # The rows before a damaged one will do.
            for row in islice(table.rows, _GRAVITY_ROWS):
                if not any(map(row.is_missing, columns)):
                    vectors.append([row.number(column) for column in columns])
    return np.mean(vectors, axis=0) if vectors else np.zeros(3)


def _gravity_misfit(length: float | np.floating) -> float:
    return min(abs(float(length) / gravity - 1) for gravity in _GRAVITIES)
