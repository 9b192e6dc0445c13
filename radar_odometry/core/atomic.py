"""Writes a file, or a line of one, so that it is never left half written."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from radar_odometry.errors import InputError


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file's content. A kill or a full disk leaves the old file whole.

    A symbolic link's target is written, and a file keeps its mode.
    """
    target = Path(os.path.realpath(path))
    partial = _partial_of(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            with suppress(OSError):  # The file may be new, or on a disk that has no modes.
                shutil.copymode(target, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise _unwritable(path, error) from error


def check_writable(path: Path) -> None:
    """Raise `InputError` now if a file is read-only, or if `write_atomically` would fail later."""
    target = Path(os.path.realpath(path))
    try:
        existing = next(each for each in (target, *target.parents) if each.exists())
        folder = existing.parent if existing == target else existing
        if existing == target and target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: {folder} is not a folder")
        # The mode is read as well, since root may write anything.
        for each in (existing, folder):
            if not (os.access(each, os.W_OK) and each.stat().st_mode & 0o222):
                raise InputError(f"cannot write {path}: {each} is read-only")
        trial = _partial_of(folder / target.name)
        trial.touch()
        trial.unlink()
    except OSError as error:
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


def _partial_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}")
