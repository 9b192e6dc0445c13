"""Writes a file, or a line of one, so that it is never left half written."""

import os
from contextlib import suppress
from pathlib import Path

from radar_odometry.errors import InputError


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file's content. A kill or a full disk leaves the old file whole."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise _unwritable(path, error) from error


def append_line(path: Path, line: str) -> None:
    """Append one line. A kill or a full disk leaves the file with whole lines only."""
    try:
        with path.open("ab", buffering=0) as file:
            length = file.tell()
            rest = line.encode()
            try:
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                file.truncate(length)
                raise
    except OSError as error:
        raise _unwritable(path, error) from error


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}")
