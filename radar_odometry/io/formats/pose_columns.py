"""Finds the columns of a trajectory in a table's header, however they are spelled."""

import re
from collections.abc import Collection
from dataclasses import replace

from radar_odometry.errors import InputError
from radar_odometry.io.formats.table import Table

_UNITS = {
    "m": r"m|met(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "km": r"km|kilomet(er|re)s?",
    "ft": r"ft|feet",
    "deg": r"deg|degrees?|dd|°",
    "rad": r"rad|radians?",
    "seconds": r"s|sec(ond)?s?",
    "milliseconds": r"ms|millisec(ond)?s?",
    "microseconds": r"[u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]s|microsec(ond)?s?",
    "nanoseconds": r"ns|nanosec(ond)?s?",
}
# Words that say whose value a column holds, or that are part of a message's path, as in
# `field.pose.pose.position.x`.
_QUALIFIERS = re.compile(
    r"field|pose|transform|translation|position|pos|p|gps|gnss|ins|rtk|gt|true|truth|ref|utm|enu"
    r"|local|map|world|ecef|wgs84|decimal|angle"
)
_NAMES = {
    "header_stamp": r"headerstamp",
    "time": r"(unix|utc|ros|epoch)?(time|timestamp|t|stamp)(utc|unix)?|unix|utc|epoch|datetime",
    "seconds": r"(header)?(stamp)?sec(ond)?s?",
    "nanoseconds": r"(header)?(stamp)?(nano|n)secs?",
    "x": r"[tp]?x",
    "y": r"[tp]?y",
    "z": r"[tp]?z",
    **{f"q{axis}": rf"(q|quat|quaternion|orientation|rotation|rot){axis}" for axis in "xyzw"},
    "east": r"e|east|easting",
    "north": r"n|north|northing",
    "latitude": r"lat|latitude",
    "longitude": r"lon|long|lng|longitude",
    "yaw": r"yaw|theta|psi",
    "heading": r"heading|hdg|azimuth|bearing|compass(heading)?",
    "status": r"(status)?status",
    "fix": r"fix(type|quality)?|quality|(num|n)?sat(ellite)?s",
}


def with_standard_names(table: Table) -> Table:
    """The table with each known column under its key in `_NAMES`, and its unit under `_UNITS`'s.

    Other names stay as they are, and other units become empty.
    """
    names = []
    units = []
    for name, bracketed in zip(table.names, table.units, strict=True):
        words = re.findall(r"[^\W_]+|°", re.sub(r"_rs(_r)?_", "_", name))  # EuRoC's frames
        unit = _key_of(bracketed, _UNITS)
        is_part_of_stamp = _key_of("".join(words), _NAMES) in ("seconds", "nanoseconds")
        if len(words) > 1 and not is_part_of_stamp and _key_of(words[-1], _UNITS):
            unit = _key_of(words.pop(), _UNITS)
        stem = "".join(word for word in words if not _QUALIFIERS.fullmatch(word))
        names.append(_key_of(stem.removeprefix("gps"), _NAMES) or name)
        units.append(unit)
    return replace(table, names=names, units=units)


def time_columns(table: Table, value_columns: Collection[int] = ()) -> list[int]:
    """Of a table with standard names: the time's column, or those of its seconds and nanoseconds.

    A message's own stamp comes before the time at which it was recorded, in an export of a topic.
    If no name is a time's, it is the first column, unless that is one of the `value_columns`.
    """
    named = table.columns("seconds", "nanoseconds") or table.columns("header_stamp|time|seconds")
    if not named and 0 in value_columns:
        raise InputError(f"{table.path} has no column of times; add one, named time")
    return named or [0]


def _key_of(text: str, patterns: dict[str, str]) -> str:
    return next((key for key, pattern in patterns.items() if re.fullmatch(pattern, text)), "")
