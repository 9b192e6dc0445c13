"""The saved map: a safetensors file, which holds arrays and text and nothing that can run."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import se2, xy_yaw
from radar_odometry.errors import InputError
from radar_odometry.mapping.keyframe import Keyframe, Map

FORMAT = "radar_odometry map"
FORMAT_VERSION = 1
_ARRAY_NAMES = {"stamps_ns", "poses", "embeddings", "point_counts", "points", "closures"}

Arrays = Mapping[str, NDArray[Any]]


def write_map(path: Path, map_: Map) -> None:
    """Write the map atomically, so that a crash leaves any old file whole."""
    if not map_:
        raise InputError(f"nothing to write to {path}: no scan has been mapped yet")
    keyframes = map_.keyframes
    arrays = {
        "stamps_ns": np.array([keyframe.stamp_ns for keyframe in keyframes], np.int64),
        "poses": xy_yaw(map_.poses),
        "embeddings": np.array([keyframe.embedding for keyframe in keyframes], np.float32),
        "point_counts": np.array([len(keyframe.points) for keyframe in keyframes], np.int64),
        "points": np.concatenate([keyframe.points for keyframe in keyframes]),
        "closures": np.array(map_.closures, np.int64).reshape(-1, 2),
    }
    arrays = {name: np.ascontiguousarray(values) for name, values in arrays.items()}
    header = {"format": FORMAT, "format_version": str(FORMAT_VERSION), "embedding": map_.embedding}
    write_atomically(path, save(arrays, header | {"sha256": checksum(arrays, map_.embedding)}))


def read_map(path: Path) -> Map:
    """The inverse of `write_map`. Any other file raises an `InputError` that names it."""
    if not path.is_file():
        raise InputError(f"there is no map file at {path}; make one with 'run --mapping'")
    try:
        with safe_open(path, "np") as file:
            header = file.metadata() or {}
            _check_header(path, header)
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except (SafetensorError, TypeError) as error:
        raise InputError(f"{path} is corrupt, or not a map ({error}); restore a copy") from error
    embedding = header.get("embedding", "")
    if header.get("sha256") != checksum(arrays, embedding):
        raise InputError(f"{path} is corrupt: its checksum is wrong; restore a copy")
    if not _is_consistent(arrays):
        raise InputError(f"{path} is corrupt: its arrays do not fit together; restore a copy")
    clouds = np.split(arrays["points"], np.cumsum(arrays["point_counts"])[:-1])
    keyframes = map(Keyframe, arrays["stamps_ns"].tolist(), clouds, arrays["embeddings"])
    closures = [(earlier, later) for earlier, later in arrays["closures"].tolist()]
    return Map(embedding, list(keyframes), se2(*arrays["poses"].T), closures)


def checksum(arrays: Arrays, embedding: str) -> str:
    """SHA-256 of the embedding's name, then of each array's bytes in the order of their names."""
    digest = hashlib.sha256(embedding.encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def _check_header(path: Path, header: Mapping[str, str]) -> None:
    if header.get("format") != FORMAT:
        raise InputError(f"{path} is not a {FORMAT}; make one with 'run --mapping'")
    if header.get("format_version") != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has map format {header.get('format_version')}, and this release reads format "
            f"{FORMAT_VERSION}; upgrade radar_odometry"
        )


def _is_consistent(arrays: Arrays) -> bool:
    """Whether the arrays have the names, types, shapes and index ranges of a map."""
    if set(arrays) != _ARRAY_NAMES or not all(
        np.isfinite(array).all() for array in arrays.values()
    ):
        return False
    counts = arrays["point_counts"]
    closures = arrays["closures"]
    layout = {
        "stamps_ns": (np.int64, (counts.size,)),
        "poses": (np.float64, (counts.size, 3)),
        "embeddings": (np.float32, (counts.size, *arrays["embeddings"].shape[-1:])),
        "point_counts": (np.int64, (counts.size,)),
        "points": (np.float32, (counts.sum(), 3)),
        "closures": (np.int64, (closures.size // 2, 2)),
    }
    if any((arrays[name].dtype, arrays[name].shape) != wanted for name, wanted in layout.items()):
        return False
    are_keyframes = ((closures >= 0) & (closures < counts.size)).all()
    return bool(counts.size and counts.min() > 0 and are_keyframes)
