"""Scans that come twice, and the rising stamps that a recording promises its reader.

Nothing here decides when a sweep happened. `timing/sweep_clock.py` does, from the recorded stamps.
"""

import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import TypeVar

import numpy as np

from radar_odometry.errors import InputError
from radar_odometry.scan import Scan

Item = TypeVar("Item")

TICK_NS = 1000
"""Separates equal stamps. The Oxford format stores whole microseconds."""
MOST_STRAYS = 2
"""More stamps than this in a row that are far off mean that the clock has stepped."""

_REMEMBERED_SCANS = 4096  # 17 minutes at 4 Hz
_OUT_OF_ORDER = "it is a duplicate, or older than the scan before it"


class SeenScans:
    """Knows a recent scan again, by its recorded stamp and one of its rays."""

    def __init__(self) -> None:
        self._fingerprints: dict[tuple[int, int], None] = {}

    def __contains__(self, scan: Scan) -> bool:
        return _fingerprint(scan) in self._fingerprints

    def add(self, scan: Scan) -> None:
        """Remember a scan."""
        self._fingerprints[_fingerprint(scan)] = None
        if len(self._fingerprints) > _REMEMBERED_SCANS:
            del self._fingerprints[next(iter(self._fingerprints))]


def with_following(items: Iterable[Item], count: int) -> Iterator[tuple[Item, deque[Item]]]:
    """Each item, with the `count` that follow it, or as many as are left."""
    remaining = iter(items)
    following = deque(islice(remaining, count))
    while following:
        following.extend(islice(remaining, 1))
        yield following.popleft(), following


def in_order(
    scans: Iterable[tuple[str, Scan]],
    skip: Callable[[str, InputError], None],
    note: Callable[[str], None],
) -> Iterator[Scan]:
    """The scans in the order recorded, with rising stamps. Each keeps its `stamp_shift_ns`.

    Args:
        scans: Each scan, with a label by which the user can find it.
        skip: Told the label and the cause for each scan that is left out.
        note: Told of each stamp that is moved far.
    """
    before_ns = None
    last_ns = None
    shift_ns = 0
    for (label, scan), following in with_following(_once_each(scans, skip), MOST_STRAYS):
        period_ns = round(np.ptp(scan.times) * 1e6) * TICK_NS or TICK_NS
        if last_ns is not None and scan.stamp_ns > last_ns:
            shift_ns = 0
        stamp_ns = scan.stamp_ns + shift_ns
        later_ns = [other.stamp_ns + shift_ns for _, other in following]
        if last_ns is None:
            if later_ns and min(later_ns) + period_ns < stamp_ns == max(stamp_ns, *later_ns):
                stamp_ns = min(later_ns) - (1 + later_ns.index(min(later_ns))) * period_ns
        elif before_ns is not None and lies_in_gap(stamp_ns, before_ns, last_ns, period_ns):
            skip(label, InputError(_OUT_OF_ORDER))
            continue
        elif _is_ahead(stamp_ns, last_ns, later_ns, period_ns):
            stamp_ns = last_ns + period_ns
        elif stamp_ns < last_ns - period_ns / 2:
            shift_ns += last_ns + period_ns - stamp_ns
            stamp_ns = last_ns + period_ns
        else:
            stamp_ns = max(stamp_ns, last_ns + TICK_NS)  # A burst of scans may get one stamp.

        moved_ns = stamp_ns - scan.stamp_ns
        if abs(moved_ns) > period_ns / 2:
            note(f"stamps that are out of line are moved by {moved_ns / 1e9:+.1f} s to keep rising")
        before_ns = last_ns
        last_ns = stamp_ns
        yield replace(scan, stamp_ns=stamp_ns, stamp_shift_ns=moved_ns) if moved_ns else scan


def lies_in_gap(stamp_ns: int, start_ns: int, end_ns: int, period_ns: float) -> bool:
    """Whether a scan that comes out of order belongs between two others that leave room for it."""
    return start_ns + period_ns / 2 < stamp_ns < end_ns - period_ns / 2


def _is_ahead(stamp_ns: int, last_ns: int, later_ns: list[int], period_ns: int) -> bool:
    """Whether the scans after this one go on from `last_ns`, and leave it a turn before them."""
    return any(
        last_ns + (turns + 0.5) * period_ns < other_ns < stamp_ns - period_ns / 2
        for turns, other_ns in enumerate(later_ns, 1)
    )


def _once_each(
    scans: Iterable[tuple[str, Scan]], skip: Callable[[str, InputError], None]
) -> Iterator[tuple[str, Scan]]:
    seen = SeenScans()
    for label, scan in scans:
        if scan in seen:
            skip(label, InputError(_OUT_OF_ORDER))
        else:
            seen.add(scan)
            yield label, scan


def _fingerprint(scan: Scan) -> tuple[int, int]:
    return scan.recorded_ns, zlib.crc32(scan.power[len(scan.power) // 2].data)
