"""Text files as editors and spreadsheets save them."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from radar_odometry.errors import InputError


def read_lines(path: Path) -> Iterator[str]:
    """The file's lines, each ending in a plain newline, from UTF-8, UTF-16 or a code page."""
    try:
        with path.open("rb") as file:
            encoding = _encoding(file.read(4))
        # Numbers and names are ASCII in every code page; only a title can lose a letter.
        with path.open(encoding=encoding, errors="replace") as lines:
            for line in lines:
                yield line.lstrip("\ufeff").replace("\N{NO-BREAK SPACE}", " ")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def read_text(path: Path) -> str:
    """All of `read_lines`."""
    return "".join(read_lines(path))


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8"
