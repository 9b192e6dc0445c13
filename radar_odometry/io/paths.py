"""Finds files in folders that people have copied, renamed and added to."""

import re
from decimal import Decimal
from pathlib import Path

from radar_odometry.errors import InputError
from radar_odometry.io.formats.image_files import read_image

_PNG = (".png",)
_OTHER_FORMATS = ((".tif", ".tiff"), (".jpg", ".jpeg"))  # the lossless one first
IMAGE_SUFFIXES = sum(_OTHER_FORMATS, _PNG)

_SAMPLES = 3  # Decoding is slow, so only this many kinds of name, and files of each, are looked at.
_USUAL_RAYS = range(396, 402)  # Navtech's 400, or nearly so where rays were lost
_WIDEST_PHOTO = 2.0  # long side over short side; cameras have from 1 to 16:9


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


def files_with_suffix(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The folder's entries that end in one of the lower-case `suffixes`, in any letter case."""
    return [path for path in children(folder) if path.suffix.lower() in suffixes]


def images_in(folder: Path) -> list[Path]:
    """The folder's images that may be scans, all of one format.

    These are its PNG files, unless TIFF or JPEG files look like polar scans and the PNG files do
    not. So photos, a camera's folder, and JPEG copies of the scans are passed over.
    """
    images = files_with_suffix(folder, IMAGE_SUFFIXES)
    pngs = [path for path in images if path.suffix.lower() in _PNG]
    for suffixes in _OTHER_FORMATS:
        others = [path for path in images if path.suffix.lower() in suffixes]
        scans = _without_photos(others) if len(others) > len(pngs) else []
        if len(scans) > len(pngs) and not _without_photos(pngs):
            return scans
    return pngs


def group_by_name(paths: list[Path]) -> list[list[Path]]:
    """Group the files whose names differ only in their numbers and their letter case."""
    groups: dict[str, list[Path]] = {}
    for path in paths:
        pattern = re.sub(r"[0-9]+([.,][0-9]+)*", "0", path.stem.lower())
        groups.setdefault(pattern, []).append(path)
    return list(groups.values())


def number_in(path: Path) -> Decimal | None:
    """The longest number in the file's name, or the last of equally long ones; None if none.

    Only a Unix time in seconds, with 9 or 10 digits before the point, may have decimals.
    """
    numbers = re.findall(r"[0-9]{9,10}\.[0-9]+|[0-9]+", path.stem)
    return Decimal(max(reversed(numbers), key=len)) if numbers else None


def _without_photos(paths: list[Path]) -> list[Path]:
    """Leave out the files named like ones that are no scans; empty if none looks like a scan."""
    groups = sorted(group_by_name(paths), key=len, reverse=True)[:_SAMPLES]
    photos = [
        group
        for group in groups
        if not any(map(_looks_polar, group[:: len(group) // _SAMPLES + 1]))
    ]
    left_out = {path for group in photos for path in group}
    return [path for path in paths if path not in left_out] if len(photos) < len(groups) else []


def _looks_polar(path: Path) -> bool:
    """Whether the image is grey, and shaped like a polar scan and unlike a camera's picture."""
    try:
        short, long = sorted(read_image(path).shape[:2])
    except InputError:
        return False
    has_usual_rays = short in _USUAL_RAYS or long in _USUAL_RAYS
    return (has_usual_rays and short != long) or long > _WIDEST_PHOTO * short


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
