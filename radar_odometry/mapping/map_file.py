"""The saved map: a safetensors file, which holds arrays and text and nothing that can run."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from radar_odometry.core.arrays import Floats
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import between, exp, log, se2, xy_yaw
from radar_odometry.errors import InputError
from radar_odometry.mapping.georeference import Georeference
from radar_odometry.mapping.keyframe import DESCRIPTOR_LENGTH, Keyframe, LearnedKeypoints, Map
from radar_odometry.sensors import GEOMETRY

FORMAT = "radar_odometry map"
FORMAT_VERSION = 4
"""Version 2 adds learned keypoints, 3 the driven path, and 4 the arrays of `_OPTIONAL_SHAPES`."""
_ARRAY_NAMES = {"stamps_ns", "poses", "embeddings", "point_counts", "points", "closures"}
_KEYPOINT_ARRAY_NAMES = {"keypoint_counts", "keypoints", "descriptors"}
_PATH_ARRAY_NAMES = {"approach_counts", "approaches"}
_OPTIONAL_SHAPES = {
    "geometry": (len(GEOMETRY),),
    "georeference": (6,),
    "pose_in_truth": (3,),
    "scale": (1,),
}
# In median distances between keyframes. A longer step may be a jump to where mapping resumed.
_MAX_DRIVEN_STEP = 3.0
_LARGEST_SCALE = 1e4  # far beyond any radar's
_ARC_POINTS = 6  # a metre apart, at the default distance between keyframes
_NO_KEYPOINTS = LearnedKeypoints(
    np.empty((0, 3), np.float32), np.empty((0, DESCRIPTOR_LENGTH), np.float16)
)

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
        "approach_counts": np.array([len(keyframe.approach) for keyframe in keyframes], np.int64),
        "approaches": np.concatenate([keyframe.approach for keyframe in keyframes]),
    }
    header = {"format": FORMAT, "format_version": str(FORMAT_VERSION), "embedding": map_.embedding}
    if map_.geometry:
        arrays["geometry"] = np.array([map_.geometry[name] for name in GEOMETRY], np.float64)
    if earth := map_.georeference:
        pose = xy_yaw(earth.T_earth_map)
        arrays["georeference"] = np.array([earth.latitude, earth.longitude, *pose, earth.sigma])
    if map_.scale != 1:
        arrays["scale"] = np.array([map_.scale], np.float64)
    if map_.T_truth_map is not None:
        arrays["pose_in_truth"] = xy_yaw(map_.T_truth_map)
    if map_.keypoint_weights:
        learned = [keyframe.keypoints or _NO_KEYPOINTS for keyframe in keyframes]
        arrays["keypoint_counts"] = np.array([len(each.points) for each in learned], np.int64)
        arrays["keypoints"] = np.concatenate([each.points for each in learned])
        arrays["descriptors"] = np.concatenate([each.descriptors for each in learned])
        header["keypoint_weights"] = map_.keypoint_weights
    arrays = {name: np.ascontiguousarray(values) for name, values in arrays.items()}
    header["sha256"] = checksum(arrays, map_.embedding + map_.keypoint_weights)
    write_atomically(path, save(arrays, header))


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
    keypoint_weights = header.get("keypoint_weights", "")
    if header.get("sha256") != checksum(arrays, embedding + keypoint_weights):
        raise InputError(f"{path} is corrupt: its checksum is wrong; restore a copy")
    has_path = int(header["format_version"]) >= 3
    if not _is_consistent(arrays, bool(keypoint_weights), has_path):
        raise InputError(f"{path} is corrupt: its arrays do not fit together; restore a copy")
    clouds = _split(arrays["points"], arrays["point_counts"])
    learned = _read_keypoints(arrays) if keypoint_weights else [None] * len(clouds)
    poses = se2(*arrays["poses"].T)
    if has_path:
        approaches = _split(arrays["approaches"], arrays["approach_counts"])
    else:
        approaches = _arcs_between(poses)
    stamps_ns = arrays["stamps_ns"].tolist()
    keyframes = map(Keyframe, stamps_ns, clouds, arrays["embeddings"], learned, approaches)
    closures = [(earlier, later) for earlier, later in arrays["closures"].tolist()]
    geometry = dict(zip(GEOMETRY, map(float, arrays.get("geometry", ())), strict=False))
    map_ = Map(embedding, list(keyframes), poses, closures, keypoint_weights, geometry)
    if "georeference" in arrays:
        latitude, longitude, x, y, yaw, sigma = arrays["georeference"].tolist()
        map_.georeference = Georeference(latitude, longitude, se2(x, y, yaw), sigma)
    if "scale" in arrays:
        map_.scale = float(arrays["scale"][0])
    if "pose_in_truth" in arrays:
        map_.T_truth_map = se2(*arrays["pose_in_truth"])
    return map_


def format_version_of(path: Path) -> int:
    """The format of a file that `read_map` accepts."""
    with safe_open(path, "np") as file:
        return int(file.metadata()["format_version"])


def checksum(arrays: Arrays, text: str) -> str:
    """SHA-256 of `text`, then of each array's bytes in the order of their names."""
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name]).data)
    return digest.hexdigest()


def _split(rows: NDArray[Any], counts: NDArray[Any]) -> list[NDArray[Any]]:
    return np.split(rows, np.cumsum(counts)[:-1])


def _read_keypoints(arrays: Arrays) -> list[LearnedKeypoints | None]:
    points = _split(arrays["keypoints"], arrays["keypoint_counts"])
    descriptors = _split(arrays["descriptors"], arrays["keypoint_counts"])
    learned = map(LearnedKeypoints, points, descriptors)
    return [each if len(each.points) else None for each in learned]


def _arcs_between(poses: Floats) -> list[Floats]:
    """Each keyframe's `approach` in a map that has none: an arc from the keyframe before it."""
    steps_back = log(between(poses[1:], poses[:-1]))
    lengths = np.hypot(steps_back[:, 0], steps_back[:, 1])
    if len(lengths):
        steps_back[lengths > _MAX_DRIVEN_STEP * np.median(lengths)] = 0.0
    steps_back = np.concatenate([np.zeros((1, 3)), steps_back])
    shares = np.linspace(1.0, 0.0, _ARC_POINTS)[:, None]
    return list(exp(shares * steps_back[:, None])[..., :2, 2].astype(np.float32))


def _check_header(path: Path, header: Mapping[str, str]) -> None:
    if header.get("format") != FORMAT:
        raise InputError(f"{path} is not a {FORMAT}; make one with 'run --mapping'")
    if header.get("format_version", "") not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path} has map format {header.get('format_version')}, and this release reads "
            f"formats up to {FORMAT_VERSION}; upgrade radar_odometry"
        )


def _is_consistent(arrays: Arrays, has_keypoints: bool, has_path: bool) -> bool:
    """Whether the arrays have the names, types, shapes and index ranges of a map."""
    optional = {name: shape for name, shape in _OPTIONAL_SHAPES.items() if name in arrays}
    names = _ARRAY_NAMES | set(optional)
    if has_keypoints:
        names |= _KEYPOINT_ARRAY_NAMES
    if has_path:
        names |= _PATH_ARRAY_NAMES
    if set(arrays) != names or not all(np.isfinite(array).all() for array in arrays.values()):
        return False
    counts = arrays["point_counts"]
    closures = arrays["closures"]
    layout: dict[str, tuple[type, tuple[int, ...]]] = {
        "stamps_ns": (np.int64, (counts.size,)),
        "poses": (np.float64, (counts.size, 3)),
        "embeddings": (np.float32, (counts.size, *arrays["embeddings"].shape[-1:])),
        "point_counts": (np.int64, (counts.size,)),
        "points": (np.float32, (counts.sum(), 3)),
        "closures": (np.int64, (closures.size // 2, 2)),
        **{name: (np.float64, shape) for name, shape in optional.items()},
    }
    if has_keypoints:
        keypoint_counts = arrays["keypoint_counts"]
        if (keypoint_counts < 0).any():
            return False
        layout["keypoint_counts"] = (np.int64, (counts.size,))
        layout["keypoints"] = (np.float32, (keypoint_counts.sum(), 3))
        layout["descriptors"] = (np.float16, (keypoint_counts.sum(), DESCRIPTOR_LENGTH))
    if has_path:
        approach_counts = arrays["approach_counts"]
        if (approach_counts < 1).any():
            return False
        layout["approach_counts"] = (np.int64, (counts.size,))
        layout["approaches"] = (np.float32, (approach_counts.sum(), 2))
    if any((arrays[name].dtype, arrays[name].shape) != wanted for name, wanted in layout.items()):
        return False
    if "scale" in arrays and not 1 <= arrays["scale"][0] <= _LARGEST_SCALE:
        return False
    are_keyframes = ((closures >= 0) & (closures < counts.size)).all()
    return bool(counts.size and counts.min() > 0 and are_keyframes)
