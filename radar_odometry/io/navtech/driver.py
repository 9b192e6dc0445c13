"""Decodes radar messages, live or from a bag. A message is recognised by its fields alone."""

import re
import struct
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from radar_odometry.errors import InputError
from radar_odometry.io.formats.image_files import decode_image
from radar_odometry.io.navtech.polar_image import METADATA_COLUMNS, check_size, grey
from radar_odometry.sensors import Sensor

# The encodings of `sensor_msgs/Image`: such as mono16 or bgr8, and such as 32FC1.
_NAMED_ENCODING = re.compile(r"(mono|rgb|bgr|rgba|bgra)(8|16)")
_OPENCV_ENCODING = re.compile(r"(8u|16u|16s|32s|32f|64f)(?:c([134]?))?")
_NUMPY_TYPES = {"8u": "u1", "16u": "u2", "16s": "i2", "32s": "i4", "32f": "f4", "64f": "f8"}
_USUAL_RATE = 4.0  # Hz


class Kind(Enum):
    """What a message type carries."""

    IMAGE = auto()
    COMPRESSED_IMAGE = auto()
    B_SCAN = auto()
    SWEEP = auto()
    RAY = auto()
    CONFIGURATION = auto()
    TEXT = auto()
    OTHER = auto()


SCAN_KINDS = (Kind.IMAGE, Kind.COMPRESSED_IMAGE, Kind.B_SCAN, Kind.SWEEP, Kind.RAY)
_FIELDS = {
    Kind.IMAGE: {"header", "height", "width", "encoding", "step", "data"},
    Kind.COMPRESSED_IMAGE: {"header", "format", "data"},
    Kind.B_SCAN: {"b_scan_img", "encoder_values", "timestamps"},
    Kind.SWEEP: {"image", "encoder_values", "timestamps", "host_stamps", "range_resolution"},
    Kind.RAY: {"azimuth", "ntp_seconds", "ntp_split_seconds", "data"},
    Kind.CONFIGURATION: {"azimuth_samples", "encoder_size", "bin_size", "expected_rotation_rate"},
}
_ROS1_FIELDS = {
    Kind.RAY: {"header", "azimuth", "sweepCounter", "data"},
    Kind.CONFIGURATION: {"range_resolution", "EncoderSize", "ExpectedRotationRate"},
}


@dataclass(frozen=True, eq=False)
class Ray:
    """One message of the driver's FFT stream."""

    count: int
    """The encoder's count."""
    stamp_ns: int
    power: np.ndarray
    """(bins,), of 8 bits, or of 16 in the high-precision stream."""


def kind_of(fields: Collection[str]) -> Kind:
    """What a message with these field names carries."""
    if set(fields) == {"data"}:
        return Kind.TEXT
    known = [*_FIELDS.items(), *_ROS1_FIELDS.items()]
    return next((kind for kind, needed in known if needed <= set(fields)), Kind.OTHER)


def not_a_scan(topic: str, type_name: str) -> InputError:
    """The error for a topic of another type."""
    points = "; detections lack the raw power that odometry needs" if "Point" in type_name else ""
    return InputError(
        f"{topic} carries {type_name}, not polar scans{points}; use the radar's polar image, "
        "b-scan or FFT topic"
    )


def header_stamp(message: Any) -> int:
    """Nanoseconds; 0 for a message without a header."""
    header = getattr(message, "header", None)
    return time_ns(header.stamp) if header else 0


def time_ns(time: Any) -> int:
    """A `builtin_interfaces/Time` in nanoseconds."""
    return int(time.sec) * 10**9 + int(time.nanosec)


def header_frame(message: Any) -> str:
    """The frame of a scan message of any kind; empty if it names none."""
    header = getattr(getattr(message, "b_scan_img", message), "header", None)
    return str(header.frame_id).lstrip("/") if header else ""


def pixels(image: Any) -> np.ndarray:
    """(height, width): the grey values of an `Image` or a `CompressedImage`, in their own type."""
    if hasattr(image, "format"):
        return decode_image(bytes(image.data))
    height = int(image.height)
    width = int(image.width)
    step = int(image.step)
    numpy_type, channels = _parse_encoding(image.encoding)
    dtype = np.dtype((">" if getattr(image, "is_bigendian", False) else "<") + numpy_type)
    check_size(height, width, channels * dtype.itemsize)
    row_bytes = width * channels * dtype.itemsize
    data = np.frombuffer(image.data, np.uint8)
    if not width * height or step < row_bytes or len(data) < height * step:
        raise InputError(
            f"the image says {width} × {height} pixels of {image.encoding} in rows of {step} "
            f"bytes, and holds {len(data)} bytes"
        )
    rows = data[: height * step].reshape(height, step)[:, :row_bytes]
    return grey(rows.view(dtype).reshape(height, width, channels))


def b_scan_power(message: Any) -> np.ndarray:
    """(rays, bins): the image of a `RadarBScanMsg`, without the Oxford format's metadata.

    FoMo's SDK leaves the metadata in each row, and one version does not count it in `width` and
    `step`. It is recognised by its encoder counts, which the message also has as a field.
    """
    image = message.b_scan_img
    counts = np.asarray(message.encoder_values)
    data = np.frombuffer(image.data, np.uint8)
    rays = len(counts)
    if counts.any() and len(data) % rays == 0 and len(data) > rays * METADATA_COLUMNS:
        rows = data.reshape(rays, -1)
        counts_in_rows = np.ascontiguousarray(rows[:, 8:10]).view("<u2")[:, 0]
        if np.array_equal(counts_in_rows, counts):
            check_size(*rows.shape)
            return rows[:, METADATA_COLUMNS:]
    return pixels(image)


def ray_from(message: Any) -> Ray:
    """The ray in an FFT message. Its `angle` is wrong in most drivers, so the count is used."""
    seconds = _parse_integer(getattr(message, "ntp_seconds", 0))
    rest = _parse_integer(getattr(message, "ntp_split_seconds", 0))
    stamp_ns = seconds * 10**9 + rest or header_stamp(message)
    return Ray(_parse_integer(message.azimuth), stamp_ns, np.asarray(message.data))


def stated_fields(message: Any) -> tuple[str, ...]:
    """The fields of `Sensor`, besides the bin size, that a configuration message gives."""
    has_offset = np.size(getattr(message, "range_offset", ())) > 0
    is_stated = {
        "range_offset": has_offset,
        "encoder_size": True,
        "sweep_period": _rotation_rate(message) > 0,
    }
    return tuple(name for name in is_stated if is_stated[name])


def sensor_from(message: Any) -> Sensor:
    """The radar that a configuration message describes."""
    if hasattr(message, "EncoderSize"):  # the ROS 1 driver
        bin_size = message.range_resolution
        encoder_size = message.EncoderSize
    else:
        bin_size = _parse_real(message.bin_size)
        encoder_size = _parse_integer(message.encoder_size)
    # No radar has bins of ten metres, so such a size is in tenths of a millimetre.
    resolution = bin_size / 10_000 if bin_size > 10 else bin_size
    resolution *= _parse_real(getattr(message, "range_gain", 1.0)) or 1.0
    return Sensor(
        range_resolution=resolution,
        # The driver puts bin 0 at the offset itself, and `Sensor` half a bin beyond it.
        range_offset=_parse_real(getattr(message, "range_offset", 0.0)) - resolution / 2,
        encoder_size=encoder_size,
        sweep_period=1 / (_rotation_rate(message) or _USUAL_RATE),
    )


def _rotation_rate(message: Any) -> float:
    """The turns a second in a configuration message; 0 if it gives none."""
    is_ros1 = hasattr(message, "ExpectedRotationRate")
    field = message.ExpectedRotationRate if is_ros1 else message.expected_rotation_rate
    rate = _parse_integer(field)
    return rate / 1000 if rate > 100 else rate  # A rate over 100 is in millihertz.


def _parse_encoding(encoding: str) -> tuple[str, int]:
    """An image's encoding as a numpy type without its byte order, and the number of channels."""
    if named := _NAMED_ENCODING.fullmatch(encoding.lower()):
        return _NUMPY_TYPES[f"{named[2]}u"], 1 if named[1] == "mono" else len(named[1])
    if generic := _OPENCV_ENCODING.fullmatch(encoding.lower()):
        return _NUMPY_TYPES[generic[1]], int(generic[2] or 1)
    raise InputError(
        f"the image's encoding is '{encoding}'; a scan is grey, such as mono8, mono16 or 32FC1"
    )


def _parse_integer(field: Any) -> int:
    """A plain number, or the older drivers' big-endian bytes."""
    if not hasattr(field, "__len__"):
        return int(field)
    if not 0 < len(field) <= 4:
        raise InputError(f"a whole number in the driver's message has {len(field)} bytes")
    return int.from_bytes(bytes(field), "big")


def _parse_real(field: Any) -> float:
    """A plain number, or the older drivers' little-endian double."""
    if not hasattr(field, "__len__"):
        return float(field)
    if len(field) not in (0, 8):
        raise InputError(f"a real number in the driver's message has {len(field)} bytes, not 8")
    return float(struct.unpack("<d", bytes(field))[0]) if len(field) else 0.0
