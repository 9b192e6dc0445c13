"""Finds which bag files in a folder are the parts of one split recording.

Names alone cannot tell, since `run_1.bag` and `run_2.bag` may be two drives. Files are parts if
their names differ only in a part number and a date, and each starts when the one before it ends.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from radar_odometry.errors import InputError
from radar_odometry.io.bags.bag_file import BagFile, is_bag
from radar_odometry.io.paths import children

# ROS 1 marks the file that it is writing with .active, and rosbag2 a compressed one with .zstd.
_FILE_NAME = re.compile(r"(.*)\.(bag|mcap|db3)(?:\.active|\.zstd)?")
_DATE = re.compile(r"[0-9]{4}(?:[-_T][0-9]{2}){5}")
# In order of preference: 3_drive_<date> of newer ROS 2 releases, drive_3, and drive-part3.
_PART_NUMBERS = (r"([0-9]+)_.*_@+$", r"(?:.*[^0-9a-z])?([0-9]+)", r"(?:.*[^0-9])?([0-9]+)")
# A recorder changes files between two messages. A person takes longer to start a new recording.
_LONGEST_GAP_NS = 3 * 10**9
_LONGEST_OVERLAP_NS = 10**9  # messages are not written in exactly the order of their times


@dataclass(frozen=True)
class Part:
    """A bag file with a number in its name."""

    path: Path
    series: str
    """The name without its date and its number."""
    date: str
    number: int
    digits: tuple[int, int]
    """Where the number starts and ends in the name."""


def recordings_in(folder: Path) -> dict[Path, Path]:
    """Find the recordings among a folder's bag files.

    Returns:
        For the first file of each recording, the path that opens all of it.
    """
    files = _bag_files(folder)
    recordings: dict[Path, Path] = {}
    seen: set[Path] = set()
    for file in filter(is_bag, files):
        if file not in seen:
            parts = _parts_around(file, files)
            seen.update(part.path for part in parts)
            recordings[file] = whole_path(parts) if parts else file
    return recordings


def parts_around(path: Path) -> list[Part]:
    """The parts of the split recording that `path` names or belongs to; empty if there is none."""
    if path.is_dir() or not is_bag(path) or not path.parent.is_dir():
        return []
    files = _bag_files(path.parent)
    if path.exists():
        return _parts_around(path, files)
    for file, whole in recordings_in(path.parent).items():
        if whole == path:
            return _parts_around(file, files)
    return []


def join_parts(paths: list[Path]) -> list[Path]:
    """Replace the files of a split recording by its `whole_path`, if they are all in `paths`."""
    named = set(paths)
    wholes: dict[Path, Path] = {}
    for path in paths:
        parts = [] if path in wholes else parts_around(path)
        if all(part.path in named for part in parts):
            wholes |= {part.path: whole_path(parts) for part in parts}
    return [wholes.get(path, path) for path in paths]


def whole_path(parts: list[Part]) -> Path:
    """The path that stands for all the parts, such as `drive_0-11.bag`. It is not on the disk."""
    first = parts[0]
    name = first.path.name
    start, end = first.digits
    return first.path.with_name(f"{name[:start]}{first.number}-{parts[-1].number}{name[end:]}")


def _bag_files(folder: Path) -> list[Path]:
    """The folder's bag files, less the copies that ROS's tools and `unzstd` leave behind."""
    files = [
        path for path in children(folder) if _FILE_NAME.fullmatch(path.name) and path.is_file()
    ]
    copies = set()
    for path in files:
        copies.add(f"{path.stem}.orig{path.suffix}")
        copies.add(f"{path.name}.zstd")
        copies.add(f"{path.name}.active")
    return [path for path in files if path.name not in copies]


def _parts_around(path: Path, files: list[Path]) -> list[Part]:
    """Walk both ways from one file, so that only its neighbours are opened."""
    this = _parse(path)
    if this is None or path not in files:
        return []
    series = [part for part in map(_parse, files) if part and part.series == this.series]
    series.sort(key=lambda part: (part.date, part.number))
    counts_from_zero = any(part.number == 0 for part in series)
    first = series.index(this)
    last = first
    while first > 0 and _continues(series[first - 1], series[first], counts_from_zero):
        first -= 1
    while last + 1 < len(series) and _continues(series[last], series[last + 1], counts_from_zero):
        last += 1
    return series[first : last + 1] if last > first else []


def _parse(path: Path) -> Part | None:
    """Take a file's name apart; None if it has no part number."""
    name = _FILE_NAME.fullmatch(path.name)
    if not name:
        return None
    stem, storage = name.groups()
    undated = _DATE.sub(lambda date: "@" * len(date[0]), stem)
    for pattern in _PART_NUMBERS:
        if number := re.match(pattern, undated, re.IGNORECASE):
            start, end = number.span(1)
            series = f"{undated[:start]}#{undated[end:]}.{storage}"
            return Part(path, series, "".join(_DATE.findall(stem)), int(number[1]), (start, end))
    return None


def _continues(earlier: Part, later: Part, counts_from_zero: bool) -> bool:
    """Whether `later` is the next part of the same recording.

    `counts_from_zero` says that the series has a part 0, as a recorder's does.
    """
    # rosbag2 names its files for their folder, and puts only one recording there.
    is_rosbag2_folder = counts_from_zero and later.series in (
        f"{later.path.parent.name}_#.mcap",
        f"{later.path.parent.name}_#.db3",
    )
    step = later.number - earlier.number
    if step < 1 or (step > 1 and not is_rosbag2_folder):
        return False
    before = _time_span(earlier.path)
    after = _time_span(later.path)
    if before is None or after is None:
        return counts_from_zero
    gap_ns = after[0] - before[1]
    is_adjacent = -_LONGEST_OVERLAP_NS < gap_ns < _LONGEST_GAP_NS
    return after[1] > before[1] and (is_adjacent or is_rosbag2_folder)


def _time_span(path: Path) -> tuple[int, int] | None:
    """The times of the first and the last message; None if the file is empty or damaged."""
    status = path.stat()
    return _read_time_span(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4096)
def _read_time_span(path: Path, *_version: int) -> tuple[int, int] | None:
    """Cached, because a large ROS 1 bag takes seconds to open."""
    try:
        file = BagFile(path)
    except InputError:
        return None
    return (file.start_ns, file.end_ns) if file.counts else None
