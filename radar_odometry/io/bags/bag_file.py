"""The messages in a ROS 1 bag or a ROS 2 bag, MCAP or SQLite, without ROS."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from radar_odometry.errors import InputError
from radar_odometry.io.navtech.driver import Kind, kind_of
from radar_odometry.io.navtech.driver_types import DEFINITIONS, LAYOUTS_OF

_OWN_PACKAGE = "navtech_layouts/msg/"
_ZSTD_MAGIC = bytes.fromhex("28b52ffd")


def is_bag(path: Path) -> bool:
    """Whether the path is a bag's file, or a ROS 2 bag's folder with its `metadata.yaml`."""
    if not path.is_dir():
        return path.name.endswith((".bag", ".mcap", ".db3", ".mcap.zstd", ".db3.zstd"))
    metadata = path / "metadata.yaml"
    # A recorder that is killed leaves the file out, or empty.
    has_metadata = metadata.exists() and metadata.stat().st_size > 0
    return has_metadata and any(
        ".mcap" in child.suffixes or ".db3" in child.suffixes for child in path.iterdir()
    )


@cache
def known_types() -> Typestore:
    """ROS 2 Jazzy's standard messages and the driver's, for bags that define none."""
    types = get_typestore(Stores.ROS2_JAZZY)
    for name, definition in DEFINITIONS.items():
        types.register(get_types_from_msg(definition, _OWN_PACKAGE + name))
    return types


class BagFile:
    """A bag's topics and messages.

    Each call of `messages` opens the file again, so several iterations can run at once.

    Attributes:
        types: The name of the message type of each topic that has messages.
        kinds: What each of those topics carries.
        counts: The number of messages on each.
        start_ns: When the first message was recorded.
        end_ns: When the last one was.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.types: dict[str, str] = {}
        self.kinds: dict[str, Kind] = {}
        self.counts: dict[str, int] = {}
        with self._reader() as reader:
            self.start_ns = reader.start_time
            self.end_ns = reader.end_time
            for connection in filter(lambda c: c.msgcount, reader.connections):
                topic = connection.topic
                layouts = _layouts(reader, connection.msgtype)
                fields = reader.typestore.fielddefs[layouts[0]][1] if layouts else []
                self.types[topic] = connection.msgtype
                self.kinds[topic] = kind_of([name for name, _ in fields])
                self.counts[topic] = self.counts.get(topic, 0) + connection.msgcount

    def messages(self, *topics: str) -> Iterator[tuple[str, int, Any]]:
        """Yield (topic, nanoseconds of recording, message) in order. A damaged message is None."""
        with self._reader() as reader:
            connections = [c for c in reader.connections if c.topic in topics]
            layouts = {c.topic: _layouts(reader, c.msgtype) for c in connections}
            for connection, time_ns, raw in reader.messages(connections) if connections else ():
                yield (
                    connection.topic,
                    time_ns,
                    _deserialize(reader, raw, layouts[connection.topic]),
                )

    @contextmanager
    def _reader(self) -> Iterator[AnyReader]:
        try:
            with (
                _decompressed(self.path) as path,
                AnyReader([path], default_typestore=known_types()) as reader,
            ):
                yield reader
        # A damaged file surfaces as an error of rosbags, SQLite, zstd, lz4, bz2 or struct.
        except Exception as error:
            cause = " ".join(str(error).split()) or type(error).__name__
            raise InputError(
                f"cannot read the bag {self.path}: {cause.rstrip('.')}; if its recording was cut "
                "off, repair it with `ros2 bag reindex`, `mcap recover` or `rosbag reindex`"
            ) from error


def _zstd() -> Any:
    """The standard library's Zstandard module, or the backport that rosbags installs."""
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


@contextmanager
def _decompressed(path: Path) -> Iterator[Path]:
    """The path itself, or a temporary plain copy of a file that rosbag2 has compressed whole."""
    if path.is_dir() or path.suffix != ".zstd":
        yield path
        return
    with TemporaryDirectory() as folder:
        plain = Path(folder) / path.stem
        with _zstd().open(path, "rb") as source, plain.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield plain


def _layouts(reader: AnyReader, type_name: str) -> list[str]:
    """The types to try: the bag's own definition, then the driver's layouts of that name."""
    guesses = [_OWN_PACKAGE + name for name in LAYOUTS_OF.get(type_name.rpartition("/")[2], ())]
    return [name for name in (type_name, *guesses) if name in reader.typestore.fielddefs]


def _deserialize(reader: AnyReader, raw: bytes, layouts: list[str]) -> Any:
    """Deserialise with the first layout that fits; None if none does."""
    for layout in layouts:
        with suppress(Exception):  # Bytes of another layout fail in many ways.
            # Only metadata.yaml says that each message is compressed, and it may be missing.
            is_compressed = reader.is2 and raw[:4] == _ZSTD_MAGIC
            return reader.deserialize(_zstd().decompress(raw) if is_compressed else raw, layout)
    return None
