"""The rows of a trajectory file as numbers at increasing times."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import numpy as np

from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats.dates import parse_date
from radar_odometry.io.formats.table import Row, time_unit
from radar_odometry.io.truth_checks.source import Source

_EPOCH = datetime.fromtimestamp(0, timezone.utc)


@dataclass(frozen=True, eq=False)
class Samples:
    """Some columns' `values` (N, K) at `stamps_ns` (N,), and the `rows` that they came from."""

    rows: list[Row]
    stamps_ns: Ints
    values: Floats
    notes: tuple[str, ...] = ()

    @property
    def source(self) -> Source:
        """The file's name, and the line of each stamp."""
        lines = (row.line for row in self.rows)
        return Source(
            self.rows[0].path.name, dict(zip(self.stamps_ns.tolist(), lines, strict=True))
        )

    def with_notes(self, *notes: str) -> "Samples":
        """A copy that also has these notes."""
        return replace(self, notes=(*self.notes, *notes))

    def without(self, unwanted: Bools, reason: str) -> "Samples":
        """Leave out the `unwanted` (N,) rows, with a note. `reason` follows "rows that"."""
        if not unwanted.any():
            return self
        note = _note_left_out([self.rows[i] for i in np.flatnonzero(unwanted)], self.rows, reason)
        kept = np.flatnonzero(~unwanted)
        rows = [self.rows[i] for i in kept]
        return Samples(rows, self.stamps_ns[kept], self.values[kept], (*self.notes, note))

    def trajectory(self, poses: Floats) -> Trajectory:
        """The poses (N, 3, 3) with these stamps and notes."""
        return Trajectory(self.stamps_ns, poses, notes=self.notes)


def read_samples(
    rows: list[Row], time: list[int], columns: list[int], expected_unit: str = ""
) -> Samples:
    """Read `columns`, sorted by time and with each time once. Rows that lack a value are noted.

    Args:
        rows: The file's rows.
        time: The index of the time column, or those of the seconds and the nanoseconds.
        columns: The indices of the values.
        expected_unit: The format's unit of time, if it has one. A note names any other.
    """
    name = rows[0].path.name
    notes = []
    complete: list[Row] = []
    incomplete: list[Row] = []
    for row in rows:
        lacks_value = any(row.is_missing(column) for column in (*time, *columns))
        (incomplete if lacks_value or _is_huge_fill(row, columns) else complete).append(row)
    if incomplete:
        notes.append(_note_left_out(incomplete, rows, "lack a value"))

    times = [_time_of(row, time) for row in complete]
    unit, scale = _common_time_unit(times, complete, time[0])
    stamps_ns, kept = np.unique([int(value * scale) for value in times], return_index=True)
    if 2 * len(kept) <= len(complete):
        raise complete[-1].error(
            f"its time, {complete[-1].cells[time[0]]}, is one of only {len(kept)} in "
            f"{len(complete)} rows; if a spreadsheet has rounded them, export all digits"
        )
    date = _date_in(complete[0].cells[time[0]])
    if date and not date.tzinfo:
        notes.append(f"the dates in {name} have no time zone, and were read as UTC")
    if expected_unit not in ("", unit):
        notes.append(f"the times in {name} are in {unit}, not {expected_unit}; converted")
    values = read_numbers(complete, columns)[kept]
    return Samples([complete[i] for i in kept], stamps_ns, values, tuple(notes))


def read_numbers(rows: list[Row], columns: list[int]) -> Floats:
    """(N, K): the numbers in these columns, all of which must be there."""
    return np.array([[row.number(column) for column in columns] for row in rows])


def _common_time_unit(times: list[Decimal], rows: list[Row], column: int) -> tuple[str, int]:
    """The `time_unit` of the largest time. One wild time must not set it for all the others."""
    order = sorted(range(len(times)), key=lambda index: abs(times[index]))
    largest = abs(times[order[-1]])
    usual = abs(times[order[len(order) * 9 // 10]])
    if largest > 5 * usual and time_unit(largest) != time_unit(usual):
        row = rows[order[-1]]
        raise row.error(
            f"its time, {row.cells[column]}, is far from the others; correct it or delete it"
        )
    return time_unit(largest)


def _is_huge_fill(row: Row, columns: list[int]) -> bool:
    """Whether the first two values are one huge number, such as the largest float."""
    first, second = (row.cells[column] for column in columns[:2])
    with suppress(ValueError):
        return first == second and abs(float(first)) > 1e15
    return False


def _time_of(row: Row, time: list[int]) -> Decimal:
    """A row's time in the file's own unit, or in seconds if it is a date or has two columns."""
    if len(time) == 2:
        return row.exact(time[0]) + row.exact(time[1]) / 10**9
    date = _date_in(row.cells[time[0]])
    if date is None:
        return row.exact(time[0])
    since_epoch = date.replace(tzinfo=date.tzinfo or timezone.utc) - _EPOCH
    return Decimal(since_epoch // timedelta(microseconds=1)) / 10**6


def _date_in(cell: str) -> datetime | None:
    """The date and time in a cell, if it has one with the year first."""
    with suppress(ValueError):
        if ":" in cell:
            return parse_date(cell.replace("/", "-"))
    return None


def _note_left_out(left_out: list[Row], rows: list[Row], reason: str) -> str:
    """Say which rows are left out, or raise `InputError` if that is all of them."""
    path = rows[0].path
    if len(left_out) == len(rows):
        raise InputError(f"{path} has only rows that {reason}; give a file with positions")
    return (
        f"{path.name}: rows that {reason} are left out: {len(left_out)} of {len(rows)}, the first "
        f"at line {left_out[0].line}"
    )
