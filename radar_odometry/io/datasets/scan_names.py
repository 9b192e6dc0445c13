"""Works out from the names of a folder's images which are scans, and when each was taken.

The names are read in the first of these forms that puts them at the intervals of a radar:

1. A date and a time, or Unix seconds, each with any fraction.
2. A Unix time as one number, in any unit.
3. A time of day, or the seconds since the start, each with a fraction.
4. Whole milli-, micro- or nanoseconds since the start.

Any other names only number the scans.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timezone
from itertools import pairwise
from pathlib import Path
from statistics import median_high, median_low

from dateutil.parser import isoparse

from radar_odometry.io.formats.table import nanoseconds
from radar_odometry.io.navtech.rotation_rate import PERIOD_TOLERANCE
from radar_odometry.io.paths import group_by_name, number_in

_SECOND = 10**9
_DAY = 86400  # seconds
_UNIX_TIMES = (10**8, 2**63)  # from 1973 in seconds to the limit of 64-bit nanoseconds
_TURN_TIMES = (0.08, 3.0)  # seconds; radars turn from 0.4 to 10 times a second
_SHORTEST_INTERVAL = 0.02  # seconds; the lower limit of radar.sweep_period

_FRACTION = r"(?:(?P<mark>\D{0,6}?)(?P<fraction>\d+))?"
_TWO_DIGITS = r"(\d\d|(?<=\D)\d(?!\d))"
_DATE = re.compile(
    rf"(?<!\d)((?:19|20)\d\d)\D?{_TWO_DIGITS}\D?{_TWO_DIGITS}\D{{0,4}}"
    rf"{_TWO_DIGITS}\D?{_TWO_DIGITS}\D?{_TWO_DIGITS}"
    r"(?:(?!-\d\d:\d\d)(?P<mark>[^\d+]?)(?P<fraction>\d+))?(?P<zone>\+\d\d:?\d\d|-\d\d:\d\d)?"
)
_UNIX_SECONDS = re.compile(rf"(?<![\d.])([1-9]\d{{8,9}})(?!\d){_FRACTION}")
_TIME_OF_DAY = re.compile(
    rf"(?<!\d)(\d\d?[-_:.h]\d\d[-_:.m]\d\d(?!\d)|\d{{6}}(?=[.,])){_FRACTION}\D*$"
)
_DECIMAL = re.compile(r"(?<!\d)(\d{1,8})(?:(?P<mark>[.,])(?P<fraction>\d+)|\D*$)")
_TWO_NUMBERS = re.compile(r"(?<!\d)(\d{1,8})(?P<mark>\D{1,6})(?P<fraction>\d+)\D*$")


@dataclass(frozen=True)
class Stamps:
    """The times in a folder's names."""

    by_file: dict[Path, int]
    """Each scan's stamp in nanoseconds. Images that are named unlike the scans are left out."""
    note: str = ""
    """What was assumed."""
    delay_ns: int = 0
    """What was added to the times in the names, because a stamp of zero means none."""


def read_stamps(paths: list[Path], period: float) -> Stamps:
    """Stamp the scans among `paths`, in natural order, of a radar that turns in about `period`."""
    groups = group_by_name(paths)
    usual = max(groups, key=lambda group: (number_in(group[0]) is not None, len(group)))
    for stamps, longest_interval in _forms(paths, usual, period):
        stamps_ns = sorted(stamps.by_file.values())
        is_of_most = 2 * len(stamps_ns) > len(usual) or 2 * len(stamps_ns) == len(paths)
        if is_of_most and stamps_ns[0] > 0 and stamps_ns[-1] < _UNIX_TIMES[1]:
            steps = [(after - before) / _SECOND for before, after in pairwise(stamps_ns)]
            if not steps or _SHORTEST_INTERVAL <= median_high(steps) <= longest_interval:
                return stamps
    return _count_turns(usual, period)


def _forms(paths: list[Path], usual: list[Path], period: float) -> Iterator[tuple[Stamps, float]]:
    """The names in each form, with the longest usual interval at which that form is believed."""
    date = _DATE.search(usual[0].stem)
    has_zone = date and (date["zone"] or usual[0].stem.lower().endswith("z"))
    note = "" if has_zone else "the dates in the file names are taken to be UTC"
    # Scans picked from a long drive are far apart, but `20190110_143726` may end in a counter.
    is_clock = date and date.end(5) < date.start(6)
    yield Stamps(_read_times(usual, _DATE, _date_seconds), note), _DAY if is_clock else 10.0
    yield Stamps(_read_times(paths, _UNIX_SECONDS, _plain_seconds)), 10.0
    numbers = {path: number for path in paths if (number := number_in(path)) is not None}
    unix = {p: nanoseconds(n) for p, n in numbers.items() if _UNIX_TIMES[0] < n < _UNIX_TIMES[1]}
    yield Stamps(unix), 10.0

    for pattern, seconds_of, longest in (
        (_TIME_OF_DAY, _day_seconds, _TURN_TIMES[1]),
        (_DECIMAL, _plain_seconds, 10.0),
        (_TWO_NUMBERS, _plain_seconds, 0.9),  # The first could count scans.
    ):
        matches = [pattern.search(path.stem) for path in usual]
        if 2 * sum(bool(match and match["fraction"]) for match in matches) >= len(usual) > 1:
            yield _from_start(_read_times(usual, pattern, seconds_of)), longest

    for column in _number_columns(usual):
        for unit_ns in (10**6, 10**3, 1):
            interval = _usual_step(column) * unit_ns / _SECOND
            # A counter may step by hundreds, so milliseconds must fit the expected period.
            is_turn = _TURN_TIMES[0] < interval < _TURN_TIMES[1] and min(column) < 10**12
            if abs(interval / period - 1) < PERIOD_TOLERANCE or (is_turn and unit_ns < 10**6):
                stamps_ns = (number * unit_ns for number in column)
                yield _from_start(dict(zip(usual, stamps_ns, strict=True))), _DAY
    yield Stamps(unix), float("inf")


def _read_times(
    paths: list[Path], pattern: re.Pattern[str], seconds_of: Callable[[re.Match[str]], int]
) -> dict[Path, int]:
    """The nanoseconds in the names that `pattern` fits; empty if its numbers are no times."""
    matches = {path: match for path in paths if (match := pattern.search(path.stem))}
    try:
        seconds = [seconds_of(match) for match in matches.values()]
    except ValueError:  # One impossible date or hour shows that these are other numbers.
        return {}
    if pattern is _TIME_OF_DAY:  # A drive may cross midnight.
        latest = max(seconds)
        seconds = [second + _DAY * (latest - second > _DAY / 2) for second in seconds]
    fractions = [match["fraction"] or "" for match in matches.values()]
    has_point = any(match["mark"] in (".", ",") for match in matches.values())
    counts = [int(fraction) for fraction in fractions if fraction]
    is_one_second = len(set(seconds)) == 1 and len(counts) > 1
    # Digits that step by one count files, as in `14-37-26_0001` or `run2_17`.
    step = median_low([after - before for before, after in pairwise(counts)] or [0])
    if (is_one_second or not has_point) and step == 1:
        return {}
    parts_ns = _fractions_ns(fractions, has_point)
    return {p: s * _SECOND + ns for p, s, ns in zip(matches, seconds, parts_ns, strict=True)}


def _fractions_ns(fractions: list[str], has_point: bool) -> list[int]:
    """Read the digits after the seconds as decimals, unless they have lost their leading zeros.

    Whole milli-, micro- or nanoseconds that have lost them never start with a zero. Decimals of
    several lengths never end in one, and are seldom nine digits long.
    """
    longest = max(map(len, fractions), default=0)
    digits = [fraction for fraction in fractions if len(fraction) > 1]
    has_leading_zero = any(fraction.startswith("0") for fraction in digits)
    has_trailing_zero = any(fraction.endswith("0") for fraction in digits)
    is_whole = longest in (3, 6, 9) and (not has_point or has_trailing_zero or longest == 9)
    width = longest if is_whole and not has_leading_zero else 0
    return [int(f"{fraction.zfill(width):0<9}"[:9]) for fraction in fractions]


def _plain_seconds(match: re.Match[str]) -> int:
    return int(match[1])


def _date_seconds(match: re.Match[str]) -> int:
    text = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*match.groups()[:6])
    date = isoparse(text + (match["zone"] or ""))
    return round(date.replace(tzinfo=date.tzinfo or timezone.utc).timestamp())


def _day_seconds(match: re.Match[str]) -> int:
    clock = datetime.strptime(re.sub(r"\D", "", match[1]).zfill(6), "%H%M%S")
    return 3600 * clock.hour + 60 * clock.minute + clock.second


def _from_start(stamps_ns: dict[Path, int]) -> Stamps:
    """Stamps from times without a date. Half a second leaves room for the first sweep."""
    note = "the file names are read as times without a date"
    if min(stamps_ns.values(), default=0) >= _SECOND // 2:
        return Stamps(stamps_ns, note)
    delayed = {path: stamp_ns + _SECOND for path, stamp_ns in stamps_ns.items()}
    return Stamps(delayed, f"{note}, and 1 s is added so that no stamp is zero", _SECOND)


def _count_turns(paths: list[Path], period: float) -> Stamps:
    """Stamp the files one period apart, from one second on. A missing number leaves a gap."""
    counters = [numbers for numbers in _number_columns(paths) if len(set(numbers)) == len(paths)]
    numbers = counters[-1] if counters else list(range(len(paths)))
    first = min(numbers)
    step_ns = period * _SECOND / (_usual_step(numbers) or 1)
    stamps_ns = [_SECOND + round((number - first) * step_ns) for number in numbers]
    note = (
        f"the file names hold no times: unless the rays do, scans are {period:g} s apart "
        "(radar.sweep_period)"
    )
    return Stamps(dict(zip(paths, stamps_ns, strict=True)), note)


def _number_columns(paths: list[Path]) -> list[list[int]]:
    """The first number of every name, the second, and so on, for names that are spelled alike."""
    rows = [[int(digits) for digits in re.findall(r"[0-9]+", path.stem)] for path in paths]
    return [list(column) for column in zip(*rows, strict=False) if max(column) < _UNIX_TIMES[1]]


def _usual_step(numbers: list[int]) -> int:
    return median_low([after - before for before, after in pairwise(sorted(numbers))] or [0])
