"""Tables of numbers, with any separator, decimal mark, title or header that people save."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from itertools import chain, islice, pairwise
from pathlib import Path

from dateutil import parser

from radar_odometry.core.text import read_lines
from radar_odometry.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,4})?")
_DATE = re.compile(r"\d{4}([-/]?\d\d?){2}[T _]\d\d?:\d\d.*")  # Only the year first is unambiguous.
_DAY = re.compile(r"\d{4}([-/]\d\d?){2}")
_QUOTED = re.compile(r'"[^"]*"')
_OPEN_QUOTE = re.compile(r'(^|[,;\t| ])"[^"]*$')
# A spreadsheet opens a file of numbers between spaces as one column, and saves it so.
_ROW_IN_ONE_CELL = re.compile(r'"?((?:[-+.\deE]+ +){2,}[-+.\deE]+)"?[,;]*')
_LONGEST_REMARK = 20  # lines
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
_EPOCH = datetime.fromtimestamp(0, timezone.utc)
_NANOSECONDS_IN = {"seconds": 10**9, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}
_FIRST_UNIX_NS = 10**18  # 2001; a smaller time may count from the start of a recording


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

    def date(self, column: int) -> datetime | None:
        """The date and time in a cell, if it has one."""
        if not _DATE.fullmatch(self.cells[column]):
            return None
        # Some loggers put a third colon before the milliseconds.
        text = re.sub(r"(\d:\d\d:\d\d):", r"\1.", self.cells[column])
        # dateutil would read UTC+2 as POSIX does, which is two hours west.
        text = re.sub(r"(UTC|GMT)(?=[-+])", "", text)
        try:
            return parser.parse(text)
        except (ValueError, OverflowError):
            return None

    def time(self, column: int, nanoseconds_column: int | None = None) -> Decimal:
        """A time in the file's own unit, or in seconds if it is a date or has two columns."""
        if nanoseconds_column is not None:
            return self.exact(column) + self.exact(nanoseconds_column) / 10**9
        if date := self.date(column):
            since_epoch = date.replace(tzinfo=date.tzinfo or timezone.utc) - _EPOCH
            return Decimal(since_epoch // timedelta(microseconds=1)) / 10**6
        return self.exact(column)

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
    lines = _read_records(path)
    above: list[tuple[int, str]] = []
    for number, line in lines:
        separator = _detect_separator(line)
        cells = _split_cells(line, separator)
        if _is_row_of_numbers(cells, separator) and not line.startswith("#"):
            break
        above.append((number, line))
    else:
        has_times = bool(above and re.search(r"\d:\d\d", above[-1][1]))
        remedy = "; write each time after its date, as 2024-01-31 12:00:00" if has_times else ""
        raise InputError(f"{path} holds no rows of numbers{remedy}")

    # Rows that lack most of their values, as before a GPS's first fix, are no header.
    values = 1 + max(index for index, cell in enumerate(cells) if _is_value(cell))
    start = len(above)
    while start and _is_incomplete_row(above[start - 1][1], separator, values):
        start -= 1
    titles = [text for _, text in above[max(start - _HEADER_LINES, 0) : start]]
    names, units = _parse_header(_find_header(titles, separator, values, len(cells)), separator)
    # Text after the last value is a remark, and counts as a column only under a name.
    ends = [i + 1 for i, cell in enumerate(cells) if cell and _MISSING.fullmatch(cell)]
    width = len(names) or max([values, *ends])
    padded = cells + [""] * width
    used = [i for i in range(width) if padded[i] or (names and names[i])]
    body = chain(above[start:], [(number, line)], lines)
    rows = _parse_rows(path, body, separator, used, names, values)
    named = used if names else []
    return Table(path, len(used), [names[i] for i in named], rows, [units[i] for i in named])


def time_unit(time: Decimal, coarsest: str = "seconds") -> tuple[str, int]:
    """The first unit from `coarsest` on in which a time is before 2255, and its nanoseconds.

    Unix times differ in size from one unit to the next, so this finds theirs.
    """
    for name, scale in _NANOSECONDS_IN.items():
        if scale <= _NANOSECONDS_IN[coarsest] and abs(time) * scale < _LARGEST:
            return name, scale
    return "nanoseconds", 1


def nanoseconds(time: Decimal, coarsest: str = "seconds") -> int:
    """A time in its `time_unit`, as nanoseconds."""
    return int(time * time_unit(time, coarsest)[1])


def coarsest_time_unit(first: Decimal, stated: str) -> str:
    """The unit that a header has `stated`, unless the `first` time is Unix's and shows its own."""
    is_unix = nanoseconds(first) >= _FIRST_UNIX_NS
    return stated if stated in _NANOSECONDS_IN and not is_unix else "seconds"


def _read_records(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that hold anything, with their numbers. A quoted cell may span several."""
    lines: Iterator[tuple[int, str]] = enumerate(read_lines(path), start=1)
    ahead: list[tuple[int, str]] = []
    while record := (ahead.pop(0) if ahead else next(lines, None)):
        number, line = record
        if line.count('"') % 2 and _OPEN_QUOTE.search(line.replace('""', "")):
            ahead += islice(lines, _LONGEST_REMARK - len(ahead))
            ends = [index + 1 for index, (_, text) in enumerate(ahead) if text.count('"') % 2]
            if ends:
                line = (line + "".join(text for _, text in ahead[: ends[0]])).replace("\n", " ")
                del ahead[: ends[0]]
        if line.strip(' \t\n,;|"'):
            line = line.strip("\n ").replace("\N{MINUS SIGN}", "-")
            yield number, one_cell[1] if (one_cell := _ROW_IN_ONE_CELL.fullmatch(line)) else line


def _is_value(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in (_NUMBER, _DATE, _DAY))


def _is_row_of_numbers(cells: list[str], separator: str) -> bool:
    """Whether most cells are values, or the first two. A title has spaces, and may have numbers."""
    is_value = [_is_value(cell) for cell in cells]
    starts_with_values = separator != " " and is_value[:2] == [True, True]
    return starts_with_values or sum(is_value) > max(len(cells) / 2, 1)


def _detect_separator(line: str) -> str:
    """The character between cells; a space stands for any run of white space."""
    line = _QUOTED.sub("0", line)
    for separator in ";\t|":
        # The first cell does not end inside a remark, and tabs may only pad columns.
        first = line.partition(separator)[0]
        is_padding = separator == "\t" and re.search(r"\d [-+.\d]+(\s|$)|\t\t\S", line)
        if separator in line and first.count(",") < 2 and not is_padding:
            return separator
    words = line.split()
    spaced = len(words) > 1 and all(_NUMBER.fullmatch(word) for word in words[:3])
    return " " if "," not in line or (spaced and not words[0].endswith(",")) else ","


def _split_all_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [word.strip('"') for word in re.findall(r'(?:"[^"]*")+|\S+', line)]
    elif '"' in line:
        text = line[:100_000].replace("\0", "\ufffd")  # Python 3.10's reader raises at a NUL.
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    if ":" in line:  # A time of day takes its date from the column before it.
        for index, (day, time) in enumerate(pairwise(cells), 1):
            if _DAY.fullmatch(day) and _DATE.fullmatch(f"{day} {time}"):
                cells[index] = f"{day} {time}"
    return cells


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


def _parse_header(line: str, separator: str) -> tuple[list[str], list[str]]:
    """The names, and the unit in brackets after each, in lower case."""
    cells = [cell.lower() for cell in _split_cells(line.lstrip("#% "), separator)]
    names = [re.sub(r"[ -]+", "_", _UNIT.sub("", cell)) for cell in cells]
    return names, ["".join(_UNIT.findall(cell)).strip(" []()") for cell in cells]


def _find_header(above: list[str], separator: str, values: int, width: int) -> str:
    """Find the line of column names among those `above` the numbers; empty if there is none.

    Of the lines that name all `values`, the one with the most distinct cells wins, because a row
    of units repeats some. Where spaces separate the cells, a line wider than the row is a title.
    """
    widest = width if separator == " " else float("inf")
    lines = [(line, _parse_header(line, separator)[0]) for line in reversed(above)]
    fitting = [(line, len(set(names))) for line, names in lines if values <= len(names) <= widest]
    return max(fitting, key=lambda candidate: candidate[1], default=("", 0))[0]


def _parse_rows(
    path: Path,
    lines: Iterator[tuple[int, str]],
    separator: str,
    used: list[int],
    names: list[str],
    values: int,
) -> Iterator[Row]:
    """Parse the lines, and skip comments and repeats of the header.

    `used` holds the indices of the columns that are not empty spacers. A row must have a cell for
    each of the first row's `values`, and may have nothing but a remark beyond the last column.
    """
    width = used[-1] + 1
    spacers = set(range(width)) - set(used)
    decimal_marks: set[str] = set()
    for number, line in lines:
        cells = _split_all_cells(line, separator)
        is_comment = line.startswith("#") and not _SPREADSHEET_ERROR.match(line)
        is_header = not _NUMBER.match(line) and _parse_header(line, separator)[0] == names
        if is_comment or is_header:
            continue
        padded = cells + [""] * width
        row = Row(path, number, [padded[i].replace(",", ".") for i in used])
        others = cells[width:] + [padded[i] for i in spacers]
        if len(cells) < values or any(map(_NUMBER.fullmatch, others)):
            count = len(list(filter(None, cells)))
            raise row.error(f"it has {count} values, and the first row has {len(used)}")
        numbers = " ".join(filter(_NUMBER.fullmatch, cells[:values]))
        decimal_marks.update(mark for mark in ".," if mark in numbers)
        if len(decimal_marks) > 1:
            raise row.error("numbers use both '.' and ','; use one, and no thousands separators")
        yield row
