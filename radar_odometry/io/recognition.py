"""Tells from a path what kind of recording it is."""

from dataclasses import replace
from pathlib import Path

from radar_odometry.errors import InputError
from radar_odometry.io.bags.bag import Bag
from radar_odometry.io.bags.bag_file import is_bag
from radar_odometry.io.bags.splits import join_parts, parts_around, recordings_in
from radar_odometry.io.datasets import mulran
from radar_odometry.io.datasets.image_folder import Dataset, ImageFolder, bare_folder
from radar_odometry.io.datasets.known import RECOGNISERS
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech import colraw
from radar_odometry.io.paths import IMAGE_SUFFIXES, children, find, images_in
from radar_odometry.io.sequence import Sequence

_DEEPEST_IMAGES = 3  # MulRan's are in sensor_data/radar/polar.
_DEEPEST_SEQUENCES = 3  # folder levels; bounded, so that a wrong path does not search a whole disk


def open_recording(path: Path, hints: InputSettings) -> Sequence:
    """The one recording at or below `path`."""
    found, *others = find_recordings(path)
    if others:
        names = ", ".join(recording.name for recording in [found, *others][:5])
        raise InputError(f"{path} holds {1 + len(others)} recordings; choose one, such as {names}")
    if _is_navtech_file(found):
        return _open_navtech_file(found, hints)
    if is_bag(found):
        return Bag(found, hints)
    images = found if found.is_file() else find(found, "radar") or found
    root = images.parent if images.is_file() or images.name.lower() == "radar" else images
    return ImageFolder(_dataset_around(found) or bare_folder(root, images), hints)


def find_recordings(path: Path) -> list[Path]:
    """The recording at `path`, or those in the folders below it: at least one.

    A bag that is split into several files is one path, which names them all and is not on the disk.
    """
    if not path.exists():
        if parts_around(path):
            return [path.absolute()]
        raise InputError(f"{path} does not exist")
    # Not resolved: a link's own name and neighbours tell which dataset it stands for.
    path = path.resolve() if ".." in path.parts else path.absolute()
    if path.is_file() and not is_recording_file(path):
        raise InputError(f"{path} is not a recording; give a folder of scans, a bag or a .colraw")
    found = [path] if path.is_file() or _dataset_around(path) else _search(path, _DEEPEST_SEQUENCES)
    if not found:
        raise InputError(f"{path} holds no radar scans: no images, dataset, bag or .colraw")
    return found


def find_all_recordings(paths: list[Path]) -> list[Path]:
    """The recordings at or below the paths, each once. All parts of a split bag count as one."""
    found = [recording for path in paths for recording in find_recordings(path)]
    return list(dict.fromkeys(join_parts(found)))


def is_recording_file(path: Path) -> bool:
    """Whether the file's name is that of a bag, a scan or one of Navtech's own recordings."""
    return is_bag(path) or _is_navtech_file(path) or path.suffix.lower() in IMAGE_SUFFIXES


def _is_navtech_file(path: Path) -> bool:
    return path.suffix.lower() in (colraw.SUFFIX, ".radar") and path.is_file()


def _open_navtech_file(path: Path, hints: InputSettings) -> Sequence:
    if path.suffix.lower() != colraw.SUFFIX:
        raise InputError(
            f"{path} is in Navtech's newer .radar format, which cannot be read; record it as "
            ".colraw, or play it through Navtech's ROS driver and record a bag"
        )
    return colraw.Colraw(path, hints)


def _search(folder: Path, depth: int) -> list[Path]:
    """Find the recordings in `folder` and up to `depth` levels below it."""
    if is_bag(folder) or _dataset_in(folder):
        return [folder]
    if (radar := find(folder, "radar")) and radar.is_dir() and images_in(radar):
        return [folder]
    bags = recordings_in(folder)
    below = []
    for child in children(folder):
        if child.is_dir() and depth:
            below += _search(child, depth - 1)
        elif child in bags:
            below.append(bags[child])
        elif _is_navtech_file(child):
            below.append(child)
    # The majority decides: a picture beside several sequences is not a recording, and a folder of
    # thumbnails does not hide the scans around it. A run's output folder holds plots, not scans.
    is_run = all((folder / name).exists() for name in ("trajectory.tum", "scans.csv"))
    is_output = is_run or (folder / "summary.tex").exists()
    return [folder] if len(images_in(folder)) > len(below) and not is_output else below


def _dataset_in(root: Path) -> Dataset | None:
    dataset = next(filter(None, (recognise(root) for recognise in RECOGNISERS)), None)
    # CFEAR's downloads keep the dataset's folders, with a bag in place of the images.
    if dataset and dataset.images.is_dir() and not images_in(dataset.images):
        return None if any(map(is_bag, children(dataset.images))) else dataset
    return dataset


def _dataset_around(path: Path) -> Dataset | None:
    """The dataset's sequence, if `path` is its root, one of its scans or a folder between them."""
    folder = path.parent if path.is_file() else path
    # From the outside in, because MulRan's inner folders alone would pass for a sequence.
    for root in [folder, *folder.parents][_DEEPEST_IMAGES::-1]:
        if dataset := _dataset_in(root):
            # MulRan may have both image forms, and the path then chooses.
            native = folder if folder.name.lower() == "polar" else find(folder, "polar")
            if dataset.kind == mulran.KIND and native and not dataset.images.is_relative_to(folder):
                dataset = replace(dataset, images=native)
            if dataset.images.is_relative_to(folder):
                return replace(dataset, images=path) if path.is_file() else dataset
    return None
