"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from radar_odometry.errors import InputError


def read_text(path: Path) -> str:
    """The file's text with plain line ends, whether it is UTF-8, UTF-16 or a Windows code page."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    # Numbers and names are ASCII in every code page; only titles and comments can lose a letter.
    text = raw.decode(_encoding(raw), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"
