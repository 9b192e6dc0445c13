"""Finds the column of a gyro's table that holds the rate about one axis, and its unit."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from radar_odometry.errors import InputError
from radar_odometry.io.formats.table import Table, open_table

_RATE = r"w|g|omega|ω|(raw)?gyro?(scope)?(rate|raw)?|ang(ular)?(vel(ocity)?|rate|speed)?|rate"
_RATE += r"|rot(ation)?(rate|vel(ocity)?)|wrss"  # The last is EuRoC's w_RS_S.
_ACCELERATION = r"(lin(ear)?)?(a|acc|accel(eration|erometer)?)"
_ROTATIONS = {"x": "roll", "y": "pitch", "z": "yaw"}
_DEGREES = r"deg|°|º|dps"
_RADIANS = r"rad|rps"
_UNIT_SUFFIX = re.compile(r"((deg(ree)?s?|rad(ian)?s?|°|º)(per|p)?(s|sec|second)?|dps)$")
_GRAVITIES = (9.81, 1.0)  # in m/s² and in g
_GRAVITY_TOLERANCE = 0.15  # hard braking adds this much
_GRAVITY_ROWS = 200  # a second or two, over which vibration averages out


@dataclass(frozen=True)
class RateColumn:
    """Where a table has the rates about one axis."""

    index: int
    is_in_degrees: bool
    """Whether the header says so."""


def find_rate_column(table: Table, axis: str, note: Callable[[str], None]) -> RateColumn:
    """Find the rates about "x", "y" or "z": by name, else by unit, else by position.

    Args:
        table: The file. Its rows are left unread.
        axis: One of the gyro's own axes.
        note: Takes a sentence for the user, if the rates are not where they usually are.
    """
    index = _column_by_name(table, axis)
    if index is None:
        columns = _columns_by_unit(table) or _columns_by_position(table, note)
        index = columns["xyz".index(axis)]
    return RateColumn(index, bool(table.names and re.search(_DEGREES, _unit_of(table, index))))


def _bare(name: str) -> str:
    """A column's name without punctuation, and without the prefix that an export gives it."""
    return re.sub(r"[^\w°]|_", "", re.sub(r"^(field|imu|msg|data)[._/]|^/.*imu\w*[./]", "", name))


def _unit_of(table: Table, column: int) -> str:
    """What the header gives as the unit: in brackets, or at the end of the name."""
    suffix = _UNIT_SUFFIX.search(_bare(table.names[column]))
    return table.units[column] or (suffix[0] if suffix else "")


def _column_by_name(table: Table, axis: str) -> int | None:
    pattern = rf"({_RATE}){axis}|{axis}({_RATE})|{_ROTATIONS[axis]}(rate|speed|vel(ocity)?)"
    for column, name in enumerate(table.names):
        if re.fullmatch(pattern, _UNIT_SUFFIX.sub("", _bare(name))):
            return column
    return None


def _columns_by_unit(table: Table) -> list[int]:
    """The three columns whose unit is an angle per second; empty unless there are just three."""
    per_second = re.compile(rf"({_DEGREES}|{_RADIANS}).*s|dps|rps")
    columns = [i for i in range(len(table.names)) if per_second.match(_unit_of(table, i))]
    return columns if len(columns) == 3 else []


def _columns_by_position(table: Table, note: Callable[[str], None]) -> list[int]:
    """The three columns after the time, or the next three if those are an accelerometer's."""
    if table.width < 4:
        raise InputError(
            f"{table.path} must have the columns time, wx, wy, wz, and has {table.width}; a single "
            "rate needs a header that names it, as in time,wz"
        )
    first, second = [1, 2, 3], [4, 5, 6]
    is_named_acceleration = bool(table.names) and bool(
        re.match(rf"({_ACCELERATION})[xyz]|[xyz]acc", _bare(table.names[1]))
    )
    if table.width <= second[-1]:
        if is_named_acceleration:
            raise InputError(f"{table.path} has accelerations, and no columns wx, wy, wz of rates")
        return first

    if is_named_acceleration or _starts_with_gravity(table, first + second):
        note(
            f"columns 2 to 4 of {table.path.name} hold accelerations, so the rates are read from "
            "columns 5 to 7; a header with wx, wy and wz chooses others"
        )
        return second
    return first


def _starts_with_gravity(table: Table, columns: list[int]) -> bool:
    """Whether the first three of six columns show gravity, and the others could be rates."""
    vectors = []
    for row in islice(open_table(table.path).rows, _GRAVITY_ROWS):
        with suppress(InputError):
            vectors.append([row.number(column) for column in columns])
    if not vectors:
        return False
    first, second = np.median(np.linalg.norm(np.reshape(vectors, (-1, 2, 3)), axis=2), axis=0)
    # A steady bend can look like gravity too. Beside it stands gravity itself, or zeros.
    misfits = np.abs(np.array([[first], [second]]) / _GRAVITIES - 1).min(axis=1)
    return bool(misfits[0] < min(_GRAVITY_TOLERANCE, misfits[1]) and np.array(vectors)[:, 3:].any())
