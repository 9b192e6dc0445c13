"""PNG files, checked before they are decoded."""

import struct
import zlib
from pathlib import Path

import cv2
import numpy as np

from radar_odometry.core.arrays import Bytes
from radar_odometry.errors import InputError
from radar_odometry.io.navtech.polar_image import check_size, grey

_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"  # Every PNG starts so; its width and height follow.


def read_image(path: Path) -> Bytes:
    """(H, W): the file's grey values. An error does not name the file; the caller does."""
    try:
        with path.open("rb") as file:
            head = file.read(len(_START) + 8)
            if not head.startswith(_START) or len(head) < len(_START) + 8:
                raise InputError("it is not a PNG image")
            width, height = struct.unpack_from(">II", head, len(_START))
            check_size(height, width)
            data = head + file.read()
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from error
    _check_chunks(memoryview(data))
    image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if image is None:
        raise InputError("its pixels are corrupt")
    if image.dtype != np.uint8:
        raise InputError("it has 16 bits a pixel; save scans with the radar's 8 bits")
    return grey(np.asarray(image, np.uint8))


def write_png(path: Path, image: Bytes) -> None:
    """Save a grey image. Unlike `cv2.imwrite`, it raises when the disk is full."""
    path.write_bytes(cv2.imencode(".png", image)[1].tobytes())


def _check_chunks(data: memoryview) -> None:
    """Check each chunk's length and checksum. OpenCV would print its own error, or miss it."""
    start = 8
    while start + 12 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, start)
        end = start + 8 + length
        if end + 4 > len(data):
            break
        if zlib.crc32(data[start + 4 : end]) != int.from_bytes(data[end : end + 4]):
            raise InputError("it is corrupt: a checksum is wrong")
        if kind == b"IEND":
            return
        start = end + 4
    raise InputError("it is truncated")
