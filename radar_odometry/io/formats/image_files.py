"""PNG, JPEG and TIFF images, whose size and completeness are checked before they are decoded."""

import struct
import zlib
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from radar_odometry.core.arrays import Bytes
from radar_odometry.errors import InputError
from radar_odometry.io.navtech.polar_image import check_size, grey

_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"  # Its width and height follow.
_JPEG_START = b"\xff\xd8\xff"
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # either byte order; + is BigTIFF
_STARTS = (_PNG_START, _JPEG_START, *_TIFF_STARTS)

_JPEG_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_SCAN_MARKER = 0xDA
_JPEG_END = b"\xff\xd9"

_TIFF_INTEGERS = {1: "B", 3: "H", 4: "I", 16: "Q"}  # by the number of the field's type
_TIFF_WIDTH = 256
_TIFF_HEIGHT = 257
_TIFF_BITS = 258
_TIFF_CHANNELS = 277
_TIFF_TILE_WIDTH = 322
_TIFF_TILE_HEIGHT = 323

# OpenCV 4.11, the last for numpy 1, has `setLogLevel` at the top level, and no names for levels.
_LOGGING: Any = getattr(cv2.utils, "logging", cv2)
_SILENT = 0


def read_image(path: Path) -> np.ndarray:
    """(H, W): the file's grey values, in its own type. An error does not name the file."""
    try:
        with path.open("rb") as file:
            data = file.read(len(_PNG_START))
            if data.startswith(_STARTS):
                data += file.read()
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from error
    return decode_image(data)


def decode_image(data: bytes) -> np.ndarray:
    """(H, W): the grey values in an image file's bytes, which alone tell its format."""
    try:
        if data.startswith(_PNG_START):
            _check_png(data)
        elif data.startswith(_JPEG_START):
            _check_jpeg(data)
        elif data.startswith(_TIFF_STARTS):
            _check_tiff(data)
        else:
            raise InputError("it is not a PNG, JPEG or TIFF image")
    except (struct.error, OverflowError) as error:
        raise InputError("it is truncated") from error
    # OpenCV would print its own errors, and a warning for each TIFF tag that it does not know.
    log_level = _LOGGING.setLogLevel(_SILENT)
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        image = None
    finally:
        _LOGGING.setLogLevel(log_level)
    if image is None:
        raise InputError("its pixels are corrupt")
    return grey(np.asarray(image))


def write_png(path: Path, image: Bytes) -> None:
    """Save a grey image. Unlike `cv2.imwrite`, it raises when the disk is full."""
    path.write_bytes(cv2.imencode(".png", image)[1].tobytes())


def _check_png(data: bytes) -> None:
    """Check the size, and each chunk's length and checksum, which OpenCV may pass over."""
    width, height = struct.unpack_from(">II", data, len(_PNG_START))
    check_size(height, width)
    bits, colour_type = struct.unpack_from("BB", data, len(_PNG_START) + 8)
    check_size(height, width, max(bits // 8, 1) * (4 if colour_type else 1))
    start = 8
    kind = b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, start)
        end = start + 8 + length
        (checksum,) = struct.unpack_from(">I", data, end)
        if zlib.crc32(memoryview(data)[start + 4 : end]) != checksum:
            raise InputError("it is corrupt: a checksum is wrong")
        start = end + 4


def _check_jpeg(data: bytes) -> None:
    """Check the size, and that the end is there. OpenCV would fill a missing part with grey."""
    start = 2
    marker = 0
    while marker != _JPEG_SCAN_MARKER:
        lead, marker, length = struct.unpack_from(">BBH", data, start)
        if lead != 0xFF or marker < 0xC0 or 0xD0 <= marker <= 0xD9:
            raise InputError("it is corrupt: its header is damaged")
        if marker in _JPEG_FRAME_MARKERS:
            check_size(*struct.unpack_from(">HH", data, start + 5))
        start += 1 if marker == 0xFF else 2 + length  # 0xFF is padding
    if data.find(_JPEG_END, start) < 0:
        raise InputError("it is truncated")


def _check_tiff(data: bytes) -> None:
    """Check the size of the first page, and that no second scan follows it."""
    order = "<" if data.startswith(b"II") else ">"
    pointer = "Q" if b"+" in data[:4] else "I"
    (start,) = struct.unpack_from(order + pointer, data, struct.calcsize(order + pointer))
    tags, following = _tiff_page(data, start, order, pointer)
    size = (tags.get(_TIFF_HEIGHT, 0), tags.get(_TIFF_WIDTH, 0))
    if not all(size):
        raise InputError("it is corrupt: its header gives no size")
    pixel_bytes = max(tags.get(_TIFF_BITS, 8) // 8, 1) * tags.get(_TIFF_CHANNELS, 1)
    check_size(*size, pixel_bytes)
    check_size(tags.get(_TIFF_TILE_HEIGHT, 0), tags.get(_TIFF_TILE_WIDTH, 0), pixel_bytes)
    if following:
        tags, _ = _tiff_page(data, following, order, pointer)
        if tags.get(_TIFF_WIDTH) == size[1]:  # A smaller page is a thumbnail.
            raise InputError("it has several pages; save each scan as a file of its own")


def _tiff_page(data: bytes, start: int, order: str, pointer: str) -> tuple[dict[int, int], int]:
    """The first value of each integer tag of the page at `start`, and the next page's start."""
    counter = struct.Struct(order + ("Q" if pointer == "Q" else "H"))
    address = struct.Struct(order + pointer)
    entry = struct.Struct(f"{order}HH{pointer}{address.size}s")
    (entries,) = counter.unpack_from(data, start)
    end = start + counter.size + entries * entry.size
    (following,) = address.unpack_from(data, end)
    tags: dict[int, int] = {}
    for tag, kind, count, field in entry.iter_unpack(data[start + counter.size : end]):
        number = struct.Struct(order + _TIFF_INTEGERS.get(kind, "B"))
        if kind not in _TIFF_INTEGERS:
            value = 0
        elif count * number.size <= address.size:
            (value,) = number.unpack_from(field)
        else:
            (value,) = number.unpack_from(data, *address.unpack(field))
        tags.setdefault(tag, value)  # Of a repeated tag, the decoder takes the first.
    return tags, following
