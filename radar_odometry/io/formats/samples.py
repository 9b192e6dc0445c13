"""The rows of a trajectory file as numbers at increasing times."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.errors import InputError
from radar_odometry.io.formats.pose_columns import time_columns
from radar_odometry.io.formats.table import Row, Table, coarsest_time_unit, time_unit

_METRES = {"cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
# `NavSatFix`'s status of -1, and a fix type or a count of satellites of 0.
_NO_FIX = {"status": r"-1(\.0*)?", "fix": r"0+(\.0*)?"}
_NEGATIVE_HEMISPHERES = {"latitude": ("s", "south"), "longitude": ("w", "west")}
_HUGE = re.compile(r"[-+]?(\d[.\d]*[eE]\+?([2-9]\d|\d{3})|\d{20,}\.?\d*)")  # as the largest float


@dataclass(frozen=True, eq=False)
class Samples:
    """Some columns' `values` (N, K) at `stamps_ns` (N,), and the `rows` that they came from."""

    rows: list[Row]
    stamps_ns: Ints
    values: Floats
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The file's name."""
        return self.rows[0].path.name

    def with_values(self, values: Floats, note: str = "") -> "Samples":
        """A copy with other values (N, K), and a note on how they were converted."""
        return replace(self, values=values, notes=(*self.notes, note) if note else self.notes)

    def refuse(self, is_wrong: Bools, problem: str) -> None:
        """Raise `InputError` with the line of the first row that `is_wrong` (N,), if any."""
        if is_wrong.any():
            raise self.rows[is_wrong.argmax()].error(problem)

    def without(self, unwanted: Bools, reason: str) -> "Samples":
        """Leave out the `unwanted` (N,) rows, with a note. `reason` follows "rows that"."""
        if not unwanted.any():
            return self
        rows, note = _leave_out(self.rows, unwanted, reason)
        return Samples(rows, self.stamps_ns[~unwanted], self.values[~unwanted], (*self.notes, note))


def read_samples(
    rows: list[Row],
    time: list[int],
    columns: list[int],
    expected_unit: str = "",
    stated_unit: str = "",
) -> Samples:
    """Read `columns`, sorted by time and with each time once. Rows that lack a value are noted.

    Args:
        rows: The file's rows.
        time: The index of the time column, or those of the seconds and the nanoseconds.
        columns: The indices of the values.
        expected_unit: The format's unit of time, if it has one. A note names any other.
        stated_unit: The header's unit of time, if it gives one.
    """
    name = rows[0].path.name
    notes = []
    lacks_value = [
        any(map(row.is_missing, (*time, *columns)))
        or all(_HUGE.fullmatch(row.cells[column]) for column in columns[:2])
        for row in rows
    ]
    if any(lacks_value):
        rows, note = _leave_out(rows, np.array(lacks_value), "lack a value")
        notes.append(note)

    times = [row.time(*time) for row in rows]
    unit, scale = _common_time_unit(times, rows, time[0], stated_unit)
    stamps_ns, kept = np.unique([int(value * scale) for value in times], return_index=True)
    if 2 * len(kept) <= len(rows):
        raise rows[-1].error(
            f"its time, {rows[-1].cells[time[0]]}, is one of only {len(kept)} in "
            f"{len(rows)} rows; if a spreadsheet has rounded them, export all digits"
        )
    if (date := rows[0].date(time[0])) and not date.tzinfo:
        notes.append(f"the dates in {name} have no time zone, and were read as UTC")
    if expected_unit not in ("", unit):
        notes.append(f"the times in {name} are in {unit}, not {expected_unit}; converted")
    values = read_numbers(rows, columns)[kept]
    return Samples([rows[i] for i in kept], stamps_ns, values, tuple(notes))


def read_named(
    table: Table, rows: list[Row], columns: list[int], expected_unit: str = ""
) -> Samples:
    """Read `columns` of a table with standard names: in metres, and without rows marked no fix."""
    time = time_columns(table, columns)
    samples = read_samples(rows, time, columns, expected_unit, table.units[time[0]])
    factors = np.array([_METRES.get(table.units[column], 1.0) for column in columns])
    if (factors != 1).any():
        note = f"the positions in {samples.name} are in {table.units[columns[0]]}; converted"
        samples = samples.with_values(samples.values * factors, note)
    for index, column in enumerate(columns):
        if letters := _NEGATIVE_HEMISPHERES.get(table.names[column]):
            is_negative = [_hemisphere(row, column) in letters for row in samples.rows]
            samples.values[is_negative, index] = -np.abs(samples.values[is_negative, index])
    for name, no_fix in _NO_FIX.items():
        for column in table.columns(name) or ():
            marked = np.array([bool(re.fullmatch(no_fix, r.cells[column])) for r in samples.rows])
            if not marked.all():  # A column that nobody fills in has one value throughout.
                samples = samples.without(marked, "are marked as having no fix")
    return samples


def read_numbers(rows: list[Row], columns: list[int]) -> Floats:
    """(N, K): the numbers in these columns, all of which must be there."""
    return np.array([[row.number(column) for column in columns] for row in rows])


def _hemisphere(row: Row, column: int) -> str:
    """The cell after a latitude or a longitude, where loggers that follow NMEA put its side."""
    return "".join(row.cells[column + 1 : column + 2]).lower()


def _common_time_unit(
    times: list[Decimal], rows: list[Row], column: int, stated_unit: str
) -> tuple[str, int]:
    """The `time_unit` of the largest time. One wild time must not set it for all the others."""
    order = sorted(range(len(times)), key=lambda index: abs(times[index]))
    largest = abs(times[order[-1]])
    usual = abs(times[order[len(order) * 9 // 10]])
    coarsest = coarsest_time_unit(times[0], stated_unit)
    unit = time_unit(largest, coarsest)
    if largest > 5 * usual and unit != time_unit(usual, coarsest):
        row = rows[order[-1]]
        raise row.error(
            f"its time, {row.cells[column]}, is far from the others; correct it or delete it"
        )
    return unit


def _leave_out(rows: list[Row], unwanted: Bools, reason: str) -> tuple[list[Row], str]:
    """The other rows and a note, or `InputError` if none remains."""
    path = rows[0].path
    if unwanted.all():
        raise InputError(f"{path} has only rows that {reason}; give a file with positions")
    note = (
        f"{path.name}: rows that {reason} are left out: {unwanted.sum()} of {len(rows)}, the first "
        f"at line {rows[unwanted.argmax()].line}"
    )
    return [rows[index] for index in np.flatnonzero(~unwanted)], note
