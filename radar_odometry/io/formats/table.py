"""Tables of numbers, with any separator, decimal mark, title or header that people save."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain
from pathlib import Path

from radar_odometry.core.text import read_lines
from radar_odometry.errors import InputError

TIME_COLUMN = "timestamp|time|t|stamp|gpstime|timestamp_ns|time_s"
"""The names that a column of times may have, for `Table.columns`."""

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,4})?")
# What programs and spreadsheets, in any language, put where they have no number.
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|[A-Z/0]+!)([,;\t |]|$)")  # starts no comment
_MISSING = re.compile(
    r"|[-+]?(nan(\(\w*\))?|inf(inity)?|1[.,]#\w+)|#.*|err(or)?(:\d+)?|<?n[/.]?a\.?>?|nat|null|nil"
    r"|none|no[ _-]?(fix|data)|invalid|missing|undefined|[-\N{EN DASH}\N{EM DASH}?*.]+",
    re.IGNORECASE,
)
_LARGEST = 9 * 10**18  # Nanoseconds up to this fit into 64 bits.
_HEADER_LINES = 5  # above the numbers: room for the names, their units and a few comments
_UNIT = re.compile(r"\s*[\[(].*")
# Unix times up to the year 2255 differ in size from one unit to the next.
_TIME_UNITS = (("seconds", 10**9), ("milliseconds", 10**6), ("microseconds", 10**3))


@dataclass(frozen=True)
class Row:
    """One line's cells, with decimal points."""

    path: Path
    line: int
    cells: list[str]

    def number(self, column: int) -> float:
        """The finite number in a cell."""
        return float(self.exact(column))

    def exact(self, column: int) -> Decimal:
        """The number in a cell with all its digits, which a float would lose from a time."""
        cell = self.cells[column]
        number = Decimal(cell) if _NUMBER.fullmatch(cell) else None
        if number is None or not -_LARGEST < number < _LARGEST:
            problem = "not a number" if number is None else "too large for a time or a length"
            raise self.error(f"column {column + 1} holds {cell[:40]!r}, which is {problem}")
        return number

    def is_missing(self, column: int) -> bool:
        """Whether a cell is empty, or says that it has no value, as `NaN` and `#DIV/0!` do."""
        return bool(_MISSING.fullmatch(self.cells[column]))

    def error(self, problem: str) -> InputError:
        """An error that names this line."""
        return InputError(f"{self.path}, line {self.line}: {problem}")


@dataclass(frozen=True)
class Table:
    """A file being read. `rows` can be gone through once, and holds one line at a time."""

    path: Path
    width: int
    names: list[str]
    """The header in lower case, without units; empty if there is none."""
    rows: Iterator[Row]
    units: list[str] = field(default_factory=list)
    """For each name, what the header has in brackets after it, in lower case; often empty."""

    def columns(self, *wanted: str) -> list[int] | None:
        """The indices of named columns, or None unless all are there. `a|b` accepts either name."""
        found = [[self.names.index(n) for n in w.split("|") if n in self.names] for w in wanted]
        return [places[0] for places in found] if all(found) else None


def open_table(path: Path) -> Table:
    """Open a table, and find its separator and header from the first line of numbers."""
    lines = (
        (number, line.strip("\n ").replace("\N{MINUS SIGN}", "-"))
        for number, line in enumerate(read_lines(path), start=1)
        if line.strip(' \t\n,;|"')
    )
    above: list[tuple[int, str]] = []
    for number, line in lines:
        separator = _detect_separator(line)
        cells = _split_cells(line, separator)
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        if numbers >= 2 and 2 * numbers > len(cells) and not line.startswith("#"):
            break
        above.append((number, line))
    else:
        raise InputError(f"{path} holds no rows of numbers")

    # Rows that lack most of their values, as before a GPS's first fix, are no header.
    start = len(above)
    while start and _is_incomplete_row(above[start - 1][1], separator, len(cells)):
        start -= 1
    titles = [text for _, text in above[max(start - _HEADER_LINES, 0) : start]]
    header = _find_header(titles, separator, len(cells))
    names = _parse_names(header, separator)
    units = _parse_units(header, separator)
    padded = _split_all_cells(line, separator)[: max(len(cells), len(names))]
    used = [i for i, cell in enumerate(padded) if cell or (names and names[i])]
    body = chain(above[start:], [(number, line)], lines)
    rows = _parse_rows(path, body, separator, used, names, len(cells))
    named = used if names else []
    return Table(path, len(used), [names[i] for i in named], rows, [units[i] for i in named])


def time_unit(largest: Decimal) -> tuple[str, int]:
    """The name of the unit that a Unix time of this size is in, and its nanoseconds."""
    units = (unit for unit in _TIME_UNITS if abs(largest) * unit[1] < _LARGEST)
    return next(units, ("nanoseconds", 1))


def nanoseconds(time: Decimal) -> int:
    """A Unix time in any unit, as nanoseconds."""
    return int(time * time_unit(time)[1])


def _detect_separator(line: str) -> str:
    """The character between cells; a space stands for any run of white space."""
    for separator in ";\t|":
        if separator in line and not (separator == "\t" and re.search(r"\d \S|\t\t\S", line)):
            return separator
    words = line.split()
    spaced = len(words) > 1 and all(_NUMBER.fullmatch(word.strip('"')) for word in words)
    return " " if "," not in line or (spaced and not words[0].endswith(",")) else ","


def _split_all_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [word.strip('"') for word in line.split()]
    elif '"' in line:
        text = line[:100_000].replace("\0", "\ufffd")  # Python 3.10's reader raises at a NUL.
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _split_cells(line: str, separator: str) -> list[str]:
    """The cells up to the last that is not empty."""
    cells = _split_all_cells(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_incomplete_row(line: str, separator: str, width: int) -> bool:
    """Whether a line is a row of the table in which words or gaps stand for some numbers."""
    cells = _split_all_cells(line, separator)
    values = [cell for cell in cells if not _MISSING.fullmatch(cell)]
    if len(cells) < width or line.startswith("# "):
        return False
    # Any title has words between spaces, and may start with a number. `#DIV/0!` starts no comment.
    if separator == " " or line.startswith("#"):
        return len(cells) == width and all(_NUMBER.fullmatch(value) for value in values)
    return not values or (values[0] == cells[0] and bool(_NUMBER.match(cells[0])))


def _parse_units(line: str, separator: str) -> list[str]:
    brackets = (_UNIT.search(cell) for cell in _split_cells(line.lstrip("#% "), separator))
    return [bracket[0].strip(" []()").lower() if bracket else "" for bracket in brackets]


def _parse_names(line: str, separator: str) -> list[str]:
    cells = _split_cells(line.lstrip("#% "), separator)
    return [re.sub(r"[ -]+", "_", _UNIT.sub("", cell).lower()) for cell in cells]


def _find_header(above: list[str], separator: str, width: int) -> str:
    """Find the line of column names among those `above` the numbers; empty if there is none.

    Of the lines as wide as the table, the one with the most distinct cells wins, because a row of
    units repeats some.
    """
    lines = [(line, _parse_names(line, separator)) for line in above]
    # A header may be wider than the first row, whose last cells may be empty. Not so if spaces
    # separate the cells, where any long title would then count as a header.
    fitting = [
        (line, len(set(names)))
        for line, names in lines
        if len(names) == width or (len(names) > width and separator != " ")
    ]
    return max(reversed(fitting), key=lambda candidate: candidate[1], default=("", 0))[0]


def _parse_rows(
    path: Path,
    lines: Iterator[tuple[int, str]],
    separator: str,
    used: list[int],
    names: list[str],
    first_width: int,
) -> Iterator[Row]:
    """Parse the lines, and skip comments and repeats of the header.

    `used` holds the indices of the columns that are not empty spacers. A row may end in empty
    cells, if it has as many cells as the first row has values, `first_width`.
    """
    width = used[-1] + 1
    spacers = set(range(used[-1])) - set(used)
    decimal_marks: set[str] = set()
    for number, line in lines:
        if line.startswith("#") and not _SPREADSHEET_ERROR.match(line):
            continue
        cells = _split_cells(line, separator)
        if (
            names
            and cells
            and not _NUMBER.match(cells[0])
            and _parse_names(line, separator) == names
        ):
            continue
        if len(cells) < width and len(_split_all_cells(line, separator)) >= first_width:
            cells += [""] * (width - len(cells))
        kept = [cell for i, cell in enumerate(cells) if cell or i not in spacers]
        row = Row(path, number, [cell.replace(",", ".") for cell in kept])
        if len(cells) != width or len(kept) != len(used):
            raise row.error(f"it has {len(kept)} values, and the first row has {len(used)}")
        joined = " ".join(cell for cell in cells if _NUMBER.match(cell))
        decimal_marks.update(mark for mark in ".," if mark in joined)
        if len(decimal_marks) > 1:
            raise row.error("numbers use both '.' and ','; use one, and no thousands separators")
        yield row
