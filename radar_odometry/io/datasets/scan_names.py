"""Works out from the names of a folder's images which are scans, and when each was taken.

People name scans by Unix time, by date, by the time since the start, or by a running number. One
name is often ambiguous, but a folder is not: only the right reading puts its scans at the even
intervals of a turning radar.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timezone
from itertools import pairwise
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import numpy as np

from radar_odometry.io.formats.dates import parse_date
from radar_odometry.io.formats.table import nanoseconds
from radar_odometry.io.paths import group_by_name, number_in

_SECOND = 10**9
_DAY = 86400  # seconds
# A number in this range may be a Unix time, from 1973 in seconds to the limit of 64-bit
# nanoseconds.
_UNIX_TIMES = (10**8, 2**63)
_SHORTEST_INTERVAL = 0.02  # seconds; the lower limit of radar.sweep_period
_LONGEST_INTERVAL = 10.0  # seconds; further apart, scans hardly overlap
_TURN_TIMES = (0.08, 1.2)  # seconds; Navtech's radars turn 1 to 10 times a second
_FIRST_UNIX_MILLISECOND = 10**12  # 2001
_PERIOD_TOLERANCE = 0.15  # as in rotation_rate.py

_FRACTION = r"(?:(?P<mark>\D{0,6}?)(?P<fraction>\d+))?"
_TWO_DIGITS = r"(\d\d|(?<=\D)\d(?!\d))"
_DATE = re.compile(
    rf"(?<!\d)((?:19|20)\d\d)\D?{_TWO_DIGITS}\D?{_TWO_DIGITS}\D{{0,4}}"
    rf"{_TWO_DIGITS}\D?{_TWO_DIGITS}\D?{_TWO_DIGITS}"
    r"(?:(?!-\d\d:\d\d)(?P<mark>[^\d+]?)(?P<fraction>\d+))?(?P<zone>\+\d\d:?\d\d|-\d\d:\d\d)?"
)
_TIME_OF_DAY = re.compile(
    rf"(?<!\d)(\d\d?[-_:.h]\d\d[-_:.m]\d\d(?!\d)|\d{{6}}(?!\d)){_FRACTION}\D*$"
)
_UNIX_SECONDS = re.compile(rf"(?<![\d.])(\d{{9,10}})(?!\d){_FRACTION}")
_DECIMAL = re.compile(r"(?<!\d)(\d{1,8})(?:(?P<mark>[.,])(?P<fraction>\d+)|\D*$)")
_TWO_NUMBERS = re.compile(r"(?<!\d)(\d{1,8})(?P<mark>\D{1,6})(?P<fraction>\d+)\D*$")


@dataclass(frozen=True)
class Stamps:
    """One reading of a folder's names."""

    by_file: dict[Path, int]
    """Each scan's stamp in nanoseconds. Images that are named unlike the scans are left out."""
    note: str = ""
    """What was assumed."""
    delay_ns: int = 0
    """What was added to the times in the names, because a stamp of zero means none."""


class _Time(NamedTuple):
    """A time as a name spells it."""

    seconds: int
    fraction: str
    """The digits after the seconds; empty if there are none."""
    has_point: bool
    """Whether a decimal point or comma comes before them."""


def read_stamps(paths: list[Path], period: float) -> Stamps:
    """Stamp the scans among `paths`, which is in natural order and not empty.

    Args:
        paths: A folder's images.
        period: The seconds that one turn is expected to take.
    """
    usual = max(group_by_name(paths), key=lambda group: (_has_digits(group[0]), len(group)))
    # Several scans a second, even of a radar that turns at half the expected rate.
    short = min(3 * period, 0.9)
    dates = _date_reading(usual, period)
    dated = [
        stamps
        for stamps in (dates, *_unix_readings(paths, period))
        if 2 * len(stamps.by_file) > len(usual) or 2 * len(stamps.by_file) == len(paths)
    ]
    # Each reading, the likeliest first, with the longest usual interval at which it is believed.
    readings = [(stamps, _LONGEST_INTERVAL) for stamps in dated]
    if dates in dated and _has_marked_clock(usual[0]):
        readings.append((dates, np.inf))
    for times, longest in (
        (_unwrap_midnight(_parse_times(usual, _TIME_OF_DAY, _seconds_of_day)), short),
        (_parse_times(usual, _DECIMAL, _plain_seconds), _LONGEST_INTERVAL),
        (_parse_times(usual, _TWO_NUMBERS, _plain_seconds), short),
    ):
        if 2 * sum(bool(time.fraction) for time in times.values()) >= len(usual) > 1:
            readings.append((_from_start(_join_fractions(times, period)), longest))
    readings += [(stamps, np.inf) for stamps in _whole_number_readings(usual, period)]
    readings += [(stamps, np.inf) for stamps in dated]  # scans picked from a long drive
    for stamps, longest in readings:
        if _has_interval_up_to(list(stamps.by_file.values()), longest):
            return stamps
    return _count_turns(usual, period)


def _date_reading(paths: list[Path], period: float) -> Stamps:
    """Read the names as dates, each with its time of day."""
    has_zone = (first := _DATE.search(paths[0].stem)) and first["zone"]
    is_utc = has_zone or paths[0].stem.lower().endswith("z")
    note = "" if is_utc else "the dates in the file names are taken to be UTC"
    return Stamps(_join_fractions(_parse_times(paths, _DATE, _seconds_of_date), period), note)


def _has_marked_clock(path: Path) -> bool:
    """Whether a date's time is spelled like `14-37-26`. `143726` may be a counter instead."""
    date = _DATE.search(path.stem)
    return date is not None and date.end(5) < date.start(6)


def _unix_readings(paths: list[Path], period: float) -> Iterator[Stamps]:
    """Read the names as Unix times: as seconds and their fraction, then as one number."""
    seconds = _parse_times(paths, _UNIX_SECONDS, _plain_seconds)
    numbers = {path: number for path in paths if (number := number_in(path)) is not None}
    unix = {p: nanoseconds(n) for p, n in numbers.items() if _UNIX_TIMES[0] < n < _UNIX_TIMES[1]}
    yield Stamps(_join_fractions({p: t for p, t in seconds.items() if p in unix}, period))
    yield Stamps(unix)


def _whole_number_readings(paths: list[Path], period: float) -> Iterator[Stamps]:
    """Read each number in the names as milli-, micro- or nanoseconds, if it steps by a turn.

    A counter may step by hundreds, so milliseconds must fit the expected period. Nothing counts
    in the steps of the smaller units, so they may be of a radar that turns at another rate.
    """
    for numbers in _number_columns(paths):
        step = median_low(np.diff(sorted(numbers)).tolist() or [0])
        for unit_ns in (10**6, 10**3, 1):
            interval = step * unit_ns / _SECOND
            is_other_rate = unit_ns < 10**6 and _TURN_TIMES[0] < interval < _TURN_TIMES[1]
            is_expected = abs(interval / period - 1) < _PERIOD_TOLERANCE
            if is_expected or (is_other_rate and min(numbers) < _FIRST_UNIX_MILLISECOND):
                yield _from_start({p: n * unit_ns for p, n in zip(paths, numbers, strict=True)})


def _count_turns(paths: list[Path], period: float) -> Stamps:
    """Stamp the files one period apart, from one second on. A missing number leaves a gap."""
    counters = [numbers for numbers in _number_columns(paths) if len(set(numbers)) == len(paths)]
    numbers = counters[-1] if counters else list(range(len(paths)))
    step = median_low(np.diff(sorted(numbers)).tolist() or [1])
    turns = (np.array(numbers) - min(numbers)) / step
    stamps_ns = [_SECOND + round(turn * period * _SECOND) for turn in turns.tolist()]
    note = (
        f"the file names hold no times: unless the rays do, scans are {period:g} s apart "
        "(radar.sweep_period)"
    )
    return Stamps(dict(zip(paths, stamps_ns, strict=True)), note)


def _number_columns(paths: list[Path]) -> list[list[int]]:
    """The first number of every name, the second, and so on, for names that are spelled alike."""
    rows = [[int(digits) for digits in re.findall(r"[0-9]+", path.stem)] for path in paths]
    return [list(column) for column in zip(*rows, strict=False) if max(column) < _UNIX_TIMES[1]]


def _parse_times(
    paths: list[Path], pattern: re.Pattern[str], parse: Callable[[re.Match[str]], int]
) -> dict[Path, _Time]:
    """The times in the names that `pattern` fits. `parse` gives a match's whole seconds."""
    times = {}
    for path in paths:
        if match := pattern.search(path.stem):
            try:
                seconds = parse(match)
            except ValueError:  # One impossible date or hour shows that these are other numbers.
                return {}
            times[path] = _Time(seconds, match["fraction"] or "", match["mark"] in (".", ","))
    return times


def _plain_seconds(match: re.Match[str]) -> int:
    return int(match[1])


def _seconds_of_date(match: re.Match[str]) -> int:
    text = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*match.groups()[:6])
    date = parse_date(text + (match["zone"] or ""))
    return round(date.replace(tzinfo=date.tzinfo or timezone.utc).timestamp())


def _seconds_of_day(match: re.Match[str]) -> int:
    clock = datetime.strptime(re.sub(r"\D", "", match[1]).zfill(6), "%H%M%S")
    return 3600 * clock.hour + 60 * clock.minute + clock.second


def _unwrap_midnight(times: dict[Path, _Time]) -> dict[Path, _Time]:
    """Move the times after midnight to the next day, in a drive that crosses it."""
    latest = max((time.seconds for time in times.values()), default=0)
    return {
        path: time._replace(seconds=time.seconds + _DAY * (latest - time.seconds > _DAY / 2))
        for path, time in times.items()
    }


def _join_fractions(times: dict[Path, _Time], period: float) -> dict[Path, int]:
    """Join the seconds and the digits after them into nanoseconds; empty if they are no fraction.

    The digits are decimals, or else whole milli-, micro- or nanoseconds that have lost their
    leading zeros. Unless their zeros tell which, the reading with the more even intervals wins.
    """
    if not times or _are_counted(list(times.values()), period):
        return {}
    longest = max(len(time.fraction) for time in times.values())
    width = 3 * -(-longest // 3)
    decimals = {p: t.seconds * _SECOND + int(f"{t.fraction:0<9}"[:9]) for p, t in times.items()}
    if width > 9:
        return decimals
    unpadded = {
        path: time.seconds * _SECOND + int(time.fraction or 0) * 10 ** (9 - width)
        for path, time in times.items()
    }
    fractions = [time.fraction for time in times.values()]
    if any(re.match("0[0-9]", fraction) for fraction in fractions):
        return decimals
    # Decimals keep their trailing zeros only where all have one length.
    if longest == width and any(re.search("[0-9]0$", f) and len(f) < width for f in fractions):
        return unpadded
    has_points = any(time.has_point for time in times.values())
    readings = [decimals, unpadded] if has_points else [unpadded, decimals]
    return min(readings, key=lambda stamps: _unevenness(stamps.values()))


def _are_counted(times: list[_Time], period: float) -> bool:
    """Whether the digits after the seconds count files, as in `14-37-26_0001` or `run2_17`."""
    has_points = any(time.has_point for time in times)
    is_one_second = len({time.seconds for time in times}) == 1
    if has_points and not is_one_second:
        return False
    if not has_points and is_one_second and (len(times) - 1) * period > 1:
        return True
    numbers = [number for _, number in sorted((t.seconds, int(t.fraction or 0)) for t in times)]
    return 2 * sum(after - before == 1 for before, after in pairwise(numbers)) >= len(numbers)


def _unevenness(stamps_ns: Iterable[int]) -> float:
    """How far the intervals lie from whole multiples of their median, as a mean share of it."""
    intervals = np.diff(sorted(stamps_ns)).astype(float)
    if not len(intervals):
        return 0.0
    turns = intervals / max(np.median(intervals), _SHORTEST_INTERVAL * _SECOND)
    # Many lost scans are less likely than few, so each counts a little.
    return float(np.mean(np.abs(turns - np.maximum(np.rint(turns), 1)) + 0.01 * turns))


def _has_interval_up_to(stamps_ns: list[int], longest: float) -> bool:
    """Whether the stamps could be those of scans that are usually at most `longest` s apart."""
    distinct = sorted(set(stamps_ns))
    if 2 * len(distinct) < len(stamps_ns) + (len(stamps_ns) != 2):
        return False
    if distinct[0] <= 0 or distinct[-1] >= _UNIX_TIMES[1]:
        return False
    intervals = [(after - before) / _SECOND for before, after in pairwise(distinct)]
    return not intervals or _SHORTEST_INTERVAL <= median_low(intervals) <= longest


def _from_start(stamps_ns: dict[Path, int]) -> Stamps:
    """Stamps from times without a date. Half a second leaves room for the first sweep."""
    note = "the file names are read as times without a date"
    if min(stamps_ns.values(), default=0) >= _SECOND // 2:
        return Stamps(stamps_ns, note)
    delayed = {path: stamp_ns + _SECOND for path, stamp_ns in stamps_ns.items()}
    return Stamps(delayed, f"{note}, and 1 s is added so that no stamp is zero", _SECOND)


def _has_digits(path: Path) -> bool:
    return number_in(path) is not None
