"""Navtech's own recordings, `.colraw`: the radar's Colossus messages, each in a record.

A record is its content's length, a type, the recorder's ticks, and the content. That is one whole
message, or else the raw deflate stream of another record.
"""

import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, NamedTuple

import numpy as np

from radar_odometry.errors import InputError
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech.decoder import Decoder
from radar_odometry.io.navtech.driver import Kind, Ray
from radar_odometry.io.navtech.sweep import USUAL_RAYS, Sweep
from radar_odometry.io.sequence import Sequence
from radar_odometry.scan import Scan

SUFFIX = ".colraw"

_RECORD = struct.Struct("<IBII")  # length, type, and the ticks' high and low word
_MESSAGE = struct.Struct(">16sBBI")  # signature, version, type and the payload's length
_SIGNATURE = bytes.fromhex("0001030307070f0f1f1f3f3f7f7ffefe")
_CONFIGURATION = struct.Struct(">2xH2xHH2xff")
_CONFIGURATION_FIELDS = "bin_size encoder_size expected_rotation_rate range_gain range_offset"
_RAY = struct.Struct(">H2xH")  # where the samples start, and the encoder's count
_RAY_TIME = struct.Struct("<II")  # seconds and nanoseconds: these alone are little-endian

_CONFIGURATION_TYPE = 10
_SAMPLE_TYPES = {30: "u1", 31: "<u2"}
_COMPRESSED_TYPE = 255
_LARGEST_RECORD = 1_000_000  # bytes; Navtech's own software refuses a longer message
# A length within that limit, and a type that holds something of use.
_RECORD_START = re.compile(rb"(?=..[\x00-\x0f]\x00[\x0a\x1e\x1f\xff])", re.DOTALL)
_SEARCH_BLOCK = 2**16  # bytes
_TICK_NS = 100
_FIRST_TICK_NS = 10**9  # A stamp of zero would mean none.


class _Record(NamedTuple):
    type: int
    elapsed_ns: int
    payload: bytes
    end: int
    """The place in the file after the record."""


class Colraw(Sequence):
    """The whole turns in a `.colraw` file, which is read one record at a time."""

    def __init__(self, path: Path, hints: InputSettings) -> None:
        super().__init__(path.stem, "Navtech recording", hints)
        self._path = path
        decoder = Decoder(hints)
        try:
            for record in islice(_read_records(path, self.note), 1):
                if record.type == _CONFIGURATION_TYPE:
                    decoder.describe(Kind.CONFIGURATION, _parse_configuration(record))
            self.sensor = decoder.sensor()
        except InputError as error:
            raise InputError("; ".join([f"{path}: {error}", *self.notes])) from error
        self.notes.append(hints.sensor_note("the recording's configuration"))

    def __len__(self) -> int:
        return self._estimated_turns

    @cached_property
    def _estimated_turns(self) -> int:
        ends = [record.end for record in islice(_read_records(self._path, self.note), USUAL_RAYS)]
        return max(1, self._path.stat().st_size * len(ends) // (USUAL_RAYS * ends[-1]))

    def _read(self) -> Iterator[tuple[str, Scan | InputError]]:
        decoder = Decoder(self.hints)
        return decoder.scans(self._sweeps(decoder), self.note)

    def _sweeps(self, decoder: Decoder) -> Iterator[tuple[str, Sweep | InputError]]:
        for record in _read_records(self._path, self._note_damage):
            label = f"the turn before byte {record.end}"
            try:
                if record.type == _CONFIGURATION_TYPE:
                    decoder.describe(Kind.CONFIGURATION, _parse_configuration(record))
                elif record.type in _SAMPLE_TYPES:
                    sweep = decoder.add_ray(self._parse_ray(record))
                    if sweep:
                        yield label, sweep
            except InputError as error:
                self._note_damage(f"the record before byte {record.end} is left out: {error}")
        if sweep := decoder.last_sweep():
            yield "the last turn", sweep

    def _parse_ray(self, record: _Record) -> Ray:
        payload = record.payload
        try:
            start, count = _RAY.unpack_from(payload)
            seconds, nanoseconds = _RAY_TIME.unpack_from(payload, _RAY.size)
            power = np.frombuffer(payload, _SAMPLE_TYPES[record.type], offset=start)
        except (struct.error, ValueError) as error:
            raise InputError("its ray is cut short") from error
        if start < _RAY.size + _RAY_TIME.size or nanoseconds >= 10**9:
            raise InputError("its ray's header is damaged")
        if seconds or nanoseconds:
            return Ray(count, seconds * 10**9 + nanoseconds, power)
        self.note("the radar's clock was never set, so times are the recorder's, from 1 s on")
        return Ray(count, _FIRST_TICK_NS + record.elapsed_ns, power)


def _parse_configuration(record: _Record) -> SimpleNamespace:
    """The configuration, with the fields of the ROS driver's message."""
    if len(record.payload) < _CONFIGURATION.size:
        raise InputError("its configuration is cut short")
    values = _CONFIGURATION.unpack_from(record.payload)
    return SimpleNamespace(**dict(zip(_CONFIGURATION_FIELDS.split(), values, strict=True)))


def _read_records(path: Path, note: Callable[[str], None]) -> Iterator[_Record]:
    """Each whole record. After a damaged one, reading goes on at the next that is whole."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            start = 0
            while start < size or not size:
                try:
                    record: _Record | None = _read_record(file, start)
                except InputError as error:
                    # A file of another kind is not searched to its end.
                    record = _find_record(file, start + 1, size if start else _LARGEST_RECORD)
                    if not record and not start:
                        raise InputError(f"it is no .colraw file: at its start, {error}") from None
                    rest = "reading goes on at the next whole one" if record else "none follows"
                    note(f"{path.name} is damaged: at byte {start}, {error}; {rest}")
                if record is None:
                    return
                yield record
                start = record.end
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _find_record(file: BinaryIO, start: int, end: int) -> _Record | None:
    """The first whole record that starts between two places in the file."""
    for block in range(start, end, _SEARCH_BLOCK):
        file.seek(block)
        for candidate in _RECORD_START.finditer(file.read(_SEARCH_BLOCK + _RECORD.size)):
            with suppress(InputError):
                return _read_record(file, block + candidate.start())
    return None


def _read_record(file: BinaryIO, start: int) -> _Record:
    file.seek(start)
    length, kind, elapsed_ns = _parse_header(file.read(_RECORD.size))
    content = file.read(length)
    end = start + _RECORD.size + length
    if kind == _COMPRESSED_TYPE and len(content) == length:
        inner = _inflate(content)
        length, kind, elapsed_ns = _parse_header(inner)
        content = inner[_RECORD.size :]
    if len(content) != length or length < _MESSAGE.size:
        raise InputError("a record is cut short")
    signature, _, message_kind, payload_length = _MESSAGE.unpack_from(content)
    if (signature, message_kind, payload_length) != (_SIGNATURE, kind, length - _MESSAGE.size):
        raise InputError("a record holds no message of the radar")
    return _Record(kind, elapsed_ns, content[_MESSAGE.size :], end)


def _parse_header(data: bytes) -> tuple[int, int, int]:
    """A record's length, its type, and the recorder's time in nanoseconds."""
    if len(data) < _RECORD.size:
        raise InputError("a record is cut short")
    length, kind, high, low = _RECORD.unpack_from(data)
    if length > _LARGEST_RECORD:
        raise InputError(f"a record claims {length} bytes, more than any message has")
    elapsed_ns = (high << 32 | low) * _TICK_NS
    if elapsed_ns >= 2**62:
        raise InputError("a record's time is beyond any clock's")
    return length, kind, elapsed_ns


def _inflate(content: bytes) -> bytes:
    stream = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        inner = stream.decompress(content, _LARGEST_RECORD)
    except zlib.error as error:
        raise InputError("a compressed record is corrupt") from error
    if len(inner) == _LARGEST_RECORD:
        raise InputError(f"a record inflates to over {len(inner)} bytes, more than any message has")
    if not stream.eof or stream.unused_data:
        raise InputError("a compressed record is corrupt")
    return inner
