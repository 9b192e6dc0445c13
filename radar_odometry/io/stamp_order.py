"""Gives a recording's scans rising stamps. `timing/` then works out when each sweep happened."""

import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from radar_odometry.errors import InputError
from radar_odometry.scan import Scan

Labelled = tuple[str, Scan]

_STRAY_NS = 10**9  # a stamp that is off by less belongs to a message that was overtaken
_LONELY_NS = 60 * 10**9
_REMEMBERED_SCANS = 4096  # a quarter of an hour
_OUT_OF_ORDER = "it is a duplicate, or older than the scan before it"


def in_order(
    scans: Iterable[Labelled], skip: Callable[[str, InputError], None], note: Callable[[str], None]
) -> Iterator[Scan]:
    """The scans in the order recorded, each later than the last. It reads one scan ahead.

    Args:
        scans: Each scan, with a label by which the user can find it.
        skip: Told the label and the cause for each scan that is left out.
        note: Told of each stamp that is changed.
    """
    last_ns = None
    shift_ns = 0
    count = 0
    for current, following in pairwise(chain(_without_repeats(scans, skip), [None])):
        assert current is not None
        label, scan = current
        stamp_ns = scan.stamp_ns + shift_ns
        next_ns = following[1].stamp_ns + shift_ns if following else None
        period_ns = round(np.ptp(scan.times) * 1e6) * 1000

        if last_ns is not None and next_ns is not None and stamp_ns < next_ns <= last_ns:
            step_ns = last_ns + period_ns - stamp_ns
            note(
                f"the clock steps {step_ns / 1e9:.1f} s back at {label}; later stamps are moved on"
            )
            shift_ns += step_ns
            stamp_ns += step_ns
        elif (mended_ns := _mended_stray(last_ns, stamp_ns, next_ns, period_ns)) is not None:
            note(f"{label} has a stray stamp, {(stamp_ns - mended_ns) / 1e9:+.1f} s off; mended")
            stamp_ns = mended_ns

        if last_ns is not None and stamp_ns <= last_ns:
            skip(label, InputError(_OUT_OF_ORDER))
        elif next_ns is None and count > 1 and stamp_ns - (last_ns or 0) > _LONELY_NS:
            # A file with a stray time in its name is sorted to the end.
            skip(label, InputError("it has a stray stamp, over a minute after every other scan's"))
        else:
            last_ns = stamp_ns
            count += 1
            yield scan if stamp_ns == scan.stamp_ns else replace(scan, stamp_ns=stamp_ns)


def _mended_stray(
    last_ns: int | None, stamp_ns: int, next_ns: int | None, period_ns: int
) -> int | None:
    """A stamp between its neighbours, for one that is far from both. None if it is no stray."""
    if next_ns is None:
        return None
    is_ahead = stamp_ns > next_ns + _STRAY_NS
    if last_ns is None:
        return next_ns - period_ns if is_ahead else None
    if is_ahead and next_ns > last_ns:
        return min(last_ns + period_ns, (last_ns + next_ns) // 2)
    has_room = next_ns - last_ns > 1.5 * period_ns
    return last_ns + period_ns if has_room and stamp_ns < last_ns - _STRAY_NS else None


def _without_repeats(
    scans: Iterable[Labelled], skip: Callable[[str, InputError], None]
) -> Iterator[Labelled]:
    """Leaves out scans that were recorded twice, which would pass for a clock that steps back."""
    seen: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_SCANS)
    for label, scan in scans:
        fingerprint = (scan.stamp_ns, zlib.crc32(scan.power[len(scan.power) // 2].data))
        if fingerprint in seen:
            skip(label, InputError(_OUT_OF_ORDER))
        else:
            seen.append(fingerprint)
            yield label, scan
