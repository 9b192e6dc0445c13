"""Finds files in folders that people have copied, renamed and added to."""

import re
from decimal import Decimal
from pathlib import Path

from radar_odometry.errors import InputError

IMAGE_SUFFIXES = (".png",)


def children(folder: Path) -> list[Path]:
    """The entries that are not hidden, with numbers in their names ordered as numbers."""
    try:
        entries = [path for path in folder.iterdir() if not path.name.startswith((".", "__"))]
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from error
    return sorted(entries, key=_natural_order)


def find(folder: Path, *candidates: str) -> Path | None:
    """The first of the relative paths that exists, in any letter case."""
    for candidate in candidates:
        path: Path | None = folder
        for part in candidate.split("/"):
            path = _child(path, part) if path and path.is_dir() else None
        if path:
            return path
    return None


def images_in(folder: Path) -> list[Path]:
    """The folder's PNG files."""
    return [path for path in children(folder) if path.suffix.lower() in IMAGE_SUFFIXES]


def number_in(path: Path) -> Decimal | None:
    """The longest number in the file's name, or the last of equally long ones; None if none.

    Only a Unix time in seconds, with 9 or 10 digits before the point, may have decimals.
    """
    numbers = re.findall(r"[0-9]{9,10}\.[0-9]+|[0-9]+", path.stem)
    return Decimal(max(reversed(numbers), key=len)) if numbers else None


def _child(folder: Path, name: str) -> Path | None:
    if (folder / name).exists():
        return folder / name
    try:
        return next((p for p in folder.iterdir() if p.name.lower() == name.lower()), None)
    except OSError:
        return None


def _natural_order(path: Path) -> list[str | int]:
    """A sort key by which `scan_2` comes before `scan_10`."""
    parts = re.split(r"([0-9]+)", path.stem.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
