"""Decodes radar messages, live or from a bag. A message is recognised by its fields alone."""

import struct
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from radar_odometry.core.arrays import Bytes
from radar_odometry.errors import InputError
from radar_odometry.io.navtech.polar_image import check_size, grey
from radar_odometry.sensors import Sensor

_CHANNELS = {"mono8": 1, "8uc1": 1, "rgb8": 3, "bgr8": 3, "8uc3": 3, "rgba8": 4, "bgra8": 4}


class Kind(Enum):
    """What a message type carries."""

    IMAGE = auto()
    B_SCAN = auto()
    RAY = auto()
    CONFIGURATION = auto()
    TEXT = auto()
    OTHER = auto()


SCAN_KINDS = (Kind.IMAGE, Kind.B_SCAN, Kind.RAY)
_FIELDS = {
    Kind.IMAGE: {"header", "height", "width", "encoding", "step", "data"},
    Kind.B_SCAN: {"b_scan_img", "encoder_values", "timestamps"},
    Kind.RAY: {"azimuth", "ntp_seconds", "ntp_split_seconds", "data"},
    Kind.CONFIGURATION: {"azimuth_samples", "encoder_size", "bin_size", "expected_rotation_rate"},
}


@dataclass(frozen=True, eq=False)
class Ray:
    """One message of the driver's FFT stream."""

    count: int
    """The encoder's count."""
    stamp_ns: int
    power: Bytes


def kind_of(fields: Collection[str]) -> Kind:
    """What a message with these field names carries."""
    if set(fields) == {"data"}:
        return Kind.TEXT
    if {"range_resolution", "EncoderSize", "ExpectedRotationRate"} <= set(fields):
        return Kind.CONFIGURATION
    return next((kind for kind, needed in _FIELDS.items() if needed <= set(fields)), Kind.OTHER)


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
    return int(header.stamp.sec) * 10**9 + int(header.stamp.nanosec) if header else 0


def header_frame(message: Any) -> str:
    """The frame of a scan message of any kind; empty if it names none."""
    header = getattr(getattr(message, "b_scan_img", message), "header", None)
    return str(header.frame_id).lstrip("/") if header else ""


def pixels(image: Any) -> Bytes:
    """(height, width): the grey values of a `sensor_msgs/Image`."""
    height = int(image.height)
    width = int(image.width)
    step = int(image.step)
    check_size(height, width)
    channels = _CHANNELS.get(image.encoding.lower())
    if channels is None:
        raise InputError(f"the image's encoding is '{image.encoding}'; a scan is mono8 or 8UC1")
    data = np.frombuffer(image.data, np.uint8)
    if not width * height or step < width * channels or len(data) < height * step:
        raise InputError(
            f"the image says {width} × {height} pixels in rows of {step} bytes, and holds "
            f"{len(data)} bytes"
        )
    rows = data[: height * step].reshape(height, step)[:, : width * channels]
    return grey(rows.reshape(height, width, channels))


def ray_from(message: Any) -> Ray:
    """The ray in an FFT message. Its `angle` is wrong in most drivers, so the count is used."""
    seconds = _parse_integer(message.ntp_seconds)
    rest = _parse_integer(message.ntp_split_seconds)
    stamp_ns = seconds * 10**9 + rest or header_stamp(message)
    if np.asarray(message.data).dtype != np.uint8:
        raise InputError("the rays have more than 8 bits a bin; use the driver's ordinary FFT data")
    return Ray(_parse_integer(message.azimuth), stamp_ns, np.frombuffer(message.data, np.uint8))


def sensor_from(message: Any) -> Sensor:
    """The radar that a configuration message describes."""
    if hasattr(message, "EncoderSize"):  # the ROS 1 driver
        bin_size = message.range_resolution
        encoder_size = message.EncoderSize
        rate = message.ExpectedRotationRate
    else:
        bin_size = _parse_real(message.bin_size)
        encoder_size = _parse_integer(message.encoder_size)
        rate = _parse_integer(message.expected_rotation_rate)
    # No radar has bins of ten metres, so such a size is in tenths of a millimetre.
    resolution = bin_size / 10_000 if bin_size > 10 else bin_size
    resolution *= _parse_real(getattr(message, "range_gain", 1.0)) or 1.0
    return Sensor(
        range_resolution=resolution,
        # The driver puts bin 0 at the offset itself, and `Sensor` half a bin beyond it.
        range_offset=_parse_real(getattr(message, "range_offset", 0.0)) - resolution / 2,
        encoder_size=encoder_size,
        # A rate over 100 is in millihertz. Without a rate, the usual 4 Hz is assumed.
        sweep_period=1000 / rate if rate > 100 else 1 / (rate or 4),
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
