"""Polar images in memory, with or without the Oxford format's metadata.

That format has one row for each ray: its time (int64), its encoder count (uint16), both
little-endian, one flag byte, and then the power of each bin.
"""

import numpy as np

from radar_odometry.core.arrays import Bytes
from radar_odometry.errors import InputError
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.io.navtech.power_scale import PowerScale
from radar_odometry.io.navtech.sweep import USUAL_RAYS, Sweep
from radar_odometry.scan import MIN_RAYS, Scan

METADATA_COLUMNS = 11  # 8 bytes of time, 2 of encoder count and 1 flag
# Limits on the shorter and the longer side: several times a real scan's, and 128 MiB in all.
_LONGEST_SIDES = (4096, 32768)
_MAX_BYTES = 2**29  # the largest image, with four bytes a pixel
# Standard deviations over the rays, in counts. A byte that runs through all its values has 74.
_BUSY_COLUMN = 45
_STEADY_COLUMN = 30
_MAX_FLICKERS = 10  # changes by one in the two highest bytes of the time, which should have none

PACKET_COUNTER_NOTE = (
    "bytes 8 and 9 of each ray count packets and are no encoder: rays are taken to be evenly spaced"
)
LOSSY_NOTE = (
    "lossy compression, such as JPEG, has destroyed the rays' times and angles: the 11 columns of "
    "metadata are left out, and rays are taken to be evenly spaced; PNG keeps them"
)


def check_size(height: int, width: int, pixel_bytes: int = 1) -> None:
    """Refuse an image that no radar makes, before any memory is spent on it."""
    if min(height, width) > _LONGEST_SIDES[0] or max(height, width) > _LONGEST_SIDES[1]:
        limit = f"{_LONGEST_SIDES[0]} × {_LONGEST_SIDES[1]}"
    elif height * width * pixel_bytes > _MAX_BYTES:
        limit = f"{_MAX_BYTES >> 20} MiB"
    else:
        return
    raise InputError(
        f"an image of {width} × {height} pixels is too large to be a polar scan; "
        f"the limit is {limit}"
    )


def grey(image: np.ndarray) -> np.ndarray:
    """(H, W) from (H, W) or (H, W, channels), if the colour channels are copies of one."""
    if image.ndim == 2:
        return image
    if image.shape[2] >= 3 and (image[..., 1:3] != image[..., :1]).any():
        raise InputError("the image is in colour; a polar scan holds the radar's power, in grey")
    return image[..., 0]


def sweep_from_image(
    image: np.ndarray,
    stamp_ns: int,
    stamp_marks: str,
    rays: str = "auto",
    scale: PowerScale | None = None,
) -> Sweep:
    """Read a sweep from a grey image, with the Oxford format's metadata if it has any.

    Args:
        image: (H, W) of any real type, with the rays in rows or in columns.
        stamp_ns: The source's stamp; 0 if it has none.
        stamp_marks: The ray whose time that is: "first", "middle" or "last".
        rays: "rows", "columns" or "auto"; used only for an image without metadata.
        scale: The recording's scale for pixels of more than 8 bits; None to use this image's own.
    """
    scale = scale or PowerScale(SourceConfig())
    image = scale.to_counts(image)
    notes = tuple(scale.notes)
    for rows in (image, image.T):
        if min(rows.shape) < MIN_RAYS:
            continue
        stamps = np.ascontiguousarray(rows[:, :8]).view("<i8")[:, 0]
        counts = np.ascontiguousarray(rows[:, 8:10]).view("<u2")[:, 0]
        power = rows[:, METADATA_COLUMNS:]
        is_readable = _is_metadata(counts[counts > 0].astype(np.int64), stamps[counts > 0])
        if _is_lossy_metadata(rows, is_readable):
            return Sweep(power, stamp_ns, stamp_marks, notes=(*notes, LOSSY_NOTE))
        if is_readable:
            is_counter = bool(np.median(np.diff(counts[counts > 0])) == 1)
            notes += (PACKET_COUNTER_NOTE,) if is_counter else ()
            flags = rows[:, 10]
            return Sweep(power, stamp_ns, stamp_marks, counts, stamps, flags, is_counter, notes)
    in_rows = _rays_are_rows(*image.shape) if rays == "auto" else rays == "rows"
    return Sweep(image if in_rows else image.T, stamp_ns, stamp_marks, notes=notes)


def oxford_image(scan: Scan, time_unit_ns: int) -> Bytes:
    """(rays, 11 + bins): the scan in the Oxford format, with times in the given unit."""
    size = scan.sensor.encoder_size
    stamps_ns = scan.stamp_ns + np.rint(scan.times * 1e9).astype(np.int64)
    stamps = ((stamps_ns + time_unit_ns // 2) // time_unit_ns).astype("<i8")
    counts = (np.rint(-scan.azimuths / (2 * np.pi) * size) % size).astype("<u2")
    flags = np.where(scan.chirps > 0, 255, 0).astype(np.uint8)
    metadata = [column[:, None].view(np.uint8) for column in (stamps, counts, flags)]
    return np.hstack([*metadata, scan.power])


def _is_metadata(counts: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether the bytes read as `counts` and `stamps` are metadata, and not power.

    Most counts must step evenly in one direction, and most times must lie within 4 s of their
    median if they are nanoseconds. The rest may be damaged.
    """
    if len(counts) < MIN_RAYS:
        return False
    steps = np.diff(counts)
    usual = np.median(steps)
    even = usual != 0 and np.mean(np.abs(steps - usual) < abs(usual)) > 0.6
    near = np.abs(stamps.astype(np.float64) - float(np.sort(stamps)[len(stamps) // 2])) < 4e9
    return bool(even and near.mean() > 0.8)


def _is_lossy_metadata(rows: Bytes, is_readable: bool) -> bool:
    """Whether `rows` (rays, 11 + bins) start with metadata that lossy compression has changed.

    Mild compression leaves it readable but wrong, and makes the time's highest bytes flicker.
    After strong compression, the low bytes of the time and of the count still run through all
    values, with the time's steady high bytes between them. No echoes look like that.
    """
    columns = rows[:, :METADATA_COLUMNS].astype(np.int16)
    if is_readable:
        return bool((np.abs(np.diff(columns[:, 6:8], axis=0)) == 1).sum() > _MAX_FLICKERS)
    spreads = columns.std(axis=0)
    is_busy = min(spreads[:3].max(), spreads[8]) > _BUSY_COLUMN
    return bool(is_busy and np.median(spreads[5:8]) < _STEADY_COLUMN)


def _rays_are_rows(height: int, width: int) -> bool:
    if height == width:
        raise InputError(
            f"a square image of {width} pixels is probably Cartesian, and only polar scans can "
            "be used; if it is polar, set source.rays to rows or columns"
        )
    return height == USUAL_RAYS or (width != USUAL_RAYS and height < width)
