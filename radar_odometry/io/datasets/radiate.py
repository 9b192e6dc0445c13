"""The RADIATE dataset, whose files are numbered, with their times in an index beside them."""

import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import numpy as np

from radar_odometry.core.text import read_lines
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.datasets.gyro_log import GyroLog, Note
from radar_odometry.io.datasets.image_folder import Dataset
from radar_odometry.io.formats.fixes import Fixes
from radar_odometry.io.formats.table import nanoseconds, open_table
from radar_odometry.io.formats.tracks import east_north, is_fix, poses_along
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.paths import children, find, number_in

_INDEX_LINE = re.compile(r"(?i)frame\W+([0-9]{1,18})\W+time\W+([0-9]{1,18})(?:[.,]([0-9]*))?\W*")
_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]{1,2})?")
_UP_IN_IMU = np.array([0.0, 0.0, -1.0])  # Its z rate is negative in the GPS's left turns.


def recognise(root: Path) -> Dataset | None:
    """The sequence in this folder, if it is one of RADIATE's."""
    images = find(root, "Navtech_Polar")
    if not images:
        return None
    gps = find(root, "GPS_IMU_Twist")
    return Dataset(
        "RADIATE",
        root,
        images,
        "radiate",
        truth=gps,
        read_truth=_read_gps_track,
        gyro=GyroLog(gps, lambda: _UP_IN_IMU, _read_rates) if gps else None,
        index=_read_index(images),
        gnss=gps,
        read_gnss=_read_fixes,
    )


def _read_index(folder: Path) -> dict[int, int]:
    """The stamp of each of the folder's frames, from the text file of the same name."""
    path = find(folder.parent, f"{folder.name}.txt")
    if path is None:
        raise InputError(f"{folder}.txt is missing; it holds the time of each file in {folder}")
    times = {}
    for number, line in enumerate(read_lines(path), start=1):
        if entry := _INDEX_LINE.fullmatch(line.strip('" \t\n')):
            times[int(entry[1])] = (entry[2], entry[3] or "0")
        elif re.match(r"\W*frame\W+[0-9]", line, re.IGNORECASE):
            raise InputError(f"{path}, line {number}: expected 'Frame: NUMBER Time: SECONDS'")
    if not times:
        raise InputError(f"{path} has no line of the form 'Frame: NUMBER Time: SECONDS'")
    frames = sorted(times)
    return dict(zip(frames, _parse_stamps([times[frame] for frame in frames]), strict=True))


def _parse_stamps(times: list[tuple[str, str]]) -> list[int]:
    """Nanoseconds, from the digits before and after each time's decimal point.

    RADIATE leaves out the leading zeros of the nanoseconds, so `636.25327499` is 636.025327499 s.
    An index from another program has ordinary decimals. Both readings are tried, and the one with
    the more even intervals is returned.
    """
    decimals = [nanoseconds(Decimal(f"{whole}.{rest}")) for whole, rest in times]
    if max(len(rest) for _, rest in times) != 9:
        return decimals
    padded = [nanoseconds(Decimal(f"{whole}.{rest:0>9}")) for whole, rest in times]
    return min(padded, decimals, key=lambda stamps: np.abs(np.diff(stamps, 2)).sum(dtype=float))


def _list_records(folder: Path) -> list[tuple[int, Path]]:
    """The stamp and the file of each GPS and IMU record, in order.

    The recorder saves most of its 20 records a second twice, under one stamp. One copy is listed.
    """
    index = _read_index(folder)
    records = {}
    for path in children(folder):
        number = number_in(path)
        if number is not None and int(number) in index and path.suffix.lower() == ".txt":
            records[index[int(number)]] = path
    if not records:
        raise InputError(f"{folder} holds none of the files that its index lists")
    return sorted(records.items())


def _read_gps_track(folder: Path) -> Trajectory:
    """The positions of the GPS antenna."""
    fixes = _read_fixes(folder)
    poses = poses_along(east_north(fixes.degrees))
    return Trajectory(fixes.stamps_ns, poses, has_headings=False, notes=fixes.notes)


def _read_fixes(folder: Path) -> Fixes:
    """The GPS's fixes. A few records without a fix are left out."""
    fixes = {}
    errors = []
    for stamp_ns, path in _list_records(folder):
        try:
            fixes[stamp_ns] = _read_fix(path)
        except InputError as error:
            errors.append(error)
    if len(errors) >= len(fixes):
        raise errors[0]
    notes = (f"{len(errors)} GPS records are left out: {errors[0]}",) if errors else ()
    return Fixes(np.array(list(fixes)), np.array(list(fixes.values())), notes=notes)


def _read_fix(path: Path) -> tuple[float, float]:
    """The latitude and longitude in a record's first line."""
    table = open_table(path)
    # A damaged first line would pass for a header, and the covariance below it for a fix.
    row = next(table.rows)
    if table.names or table.width != 3 or row.is_missing(0):
        raise InputError(f"{path} must start with a line of latitude, longitude, altitude")
    degrees = (row.number(0), row.number(1))
    if not is_fix(np.array([degrees])).all():
        raise InputError(f"{path} has no fix, in degrees of latitude and longitude")
    return degrees


def _read_rates(folder: Path, axis: str, unit: str, note: Note) -> Iterator[Reading]:
    """The IMU's rates about one axis: the line after the quaternion in each record.

    The records name no unit, so `unit` changes nothing here.
    """
    for stamp_ns, path in _list_records(folder):
        lines = [numbers for line in read_lines(path) if (numbers := _numbers_in(line))]
        for quaternion, rates in pairwise(lines):
            if len(quaternion) == 4 and len(rates) == 3:
                yield stamp_ns, rates["xyz".index(axis)]
                break
        else:
            note(f"records of {folder.name} that have no angular rates are skipped")


def _numbers_in(line: str) -> list[float]:
    """The numbers in a line of a record. Where something else separates them, commas are points."""
    text = line.strip().replace("\N{MINUS SIGN}", "-")
    if "." not in text and re.search(r'[0-9]"?[;\t |]|[0-9]","', text):
        text = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", text)
    return [float(number) for number in _NUMBER.findall(text)]
