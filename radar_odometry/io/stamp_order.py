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

# Stamps more turns apart than this have a scan missing between them: halfway between 1 and 2.
_GAP_TURNS = 1.5
_TICK_NS = 1000  # separates equal stamps; the Oxford format stores whole microseconds
_REMEMBERED_SCANS = 4096  # for finding duplicates: 17 minutes at 4 Hz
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
    stamps_ns: deque[int] = deque(maxlen=2)
    shift_ns = 0
    for current, following in pairwise(chain(_skip_duplicates(scans, skip), [None])):
        assert current is not None
        label, scan = current
        stamp_ns = scan.stamp_ns + shift_ns
        next_ns = following[1].stamp_ns + shift_ns if following else None
        period_ns = round(np.ptp(scan.times) * 1e6) * 1000

        if _belongs_in_last_gap(stamp_ns, stamps_ns, period_ns):
            skip(label, InputError(_OUT_OF_ORDER))
            continue
        last_ns = stamps_ns[-1] if stamps_ns else None
        if (repaired_ns := _replace_outlier(last_ns, stamp_ns, next_ns, period_ns)) is not None:
            note(f"{label} has a stray stamp, {(stamp_ns - repaired_ns) / 1e9:+.1f} s off; mended")
            stamp_ns = repaired_ns
        elif last_ns is not None and 0 <= last_ns - stamp_ns < period_ns / 100:
            # Scans that arrive in a burst may get one stamp.
            stamp_ns = last_ns + _TICK_NS
        elif last_ns is not None and stamp_ns < last_ns:
            if next_ns is None or next_ns < stamp_ns:
                skip(label, InputError(_OUT_OF_ORDER))
                continue
            # The next scan follows on from this one, so the clock itself was set back.
            step_ns = last_ns + period_ns - stamp_ns
            note(f"the clock steps {step_ns / 1e9:.1f} s back at {label}; later stamps move on")
            shift_ns += step_ns
            stamp_ns += step_ns

        stamps_ns.append(stamp_ns)
        yield scan if stamp_ns == scan.stamp_ns else replace(scan, stamp_ns=stamp_ns)


def _belongs_in_last_gap(stamp_ns: int, last_two_ns: deque[int], period_ns: int) -> bool:
    """Whether a scan was recorded out of order: it belongs in a gap between the last two."""
    if len(last_two_ns) < 2:
        return False
    before_ns, last_ns = last_two_ns
    return (
        before_ns < stamp_ns < last_ns - period_ns / 2
        and last_ns - before_ns > _GAP_TURNS * period_ns
    )


def _replace_outlier(
    last_ns: int | None, stamp_ns: int, next_ns: int | None, period_ns: int
) -> int | None:
    """Replace a single outlying stamp, if the stamps before and after it leave a gap for a scan.

    Returns:
        The stamp that fills the gap, or None if `stamp_ns` is not such an outlier.
    """
    if next_ns is None:
        return None
    if last_ns is None:
        return next_ns - period_ns if stamp_ns > next_ns + _GAP_TURNS * period_ns else None
    is_outside = stamp_ns > next_ns or stamp_ns < last_ns - period_ns / 100
    return (
        last_ns + period_ns if is_outside and next_ns - last_ns > _GAP_TURNS * period_ns else None
    )


def _skip_duplicates(
    scans: Iterable[Labelled], skip: Callable[[str, InputError], None]
) -> Iterator[Labelled]:
    """Skip scans that were recorded twice, which would look like a clock that steps back."""
    seen: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_SCANS)
    for label, scan in scans:
        fingerprint = (scan.stamp_ns, zlib.crc32(scan.power[len(scan.power) // 2].data))
        if fingerprint in seen:
            skip(label, InputError(_OUT_OF_ORDER))
        else:
            seen.append(fingerprint)
            yield label, scan
