"""The weights file: safetensors, with a format version and the settings that it was trained for."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from radar_odometry.errors import InputError
from radar_odometry.frontends.learned import authors
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.network import KeypointNetwork

FORMAT_VERSION = 2
"""Version 1 lacks the entries of `_VERSION_1`, since it knew no other values for them."""
_VERSION_1 = {"architecture": "unet", "subtract_floor": "True"}
SHIPPED = Path(__file__).parents[2] / "weights"
UNTRAINED = "untrained"

# For each weighting that a network was trained with, the weightings that it can run with.
_USABLE_WEIGHTINGS = {
    "matrix": ("matrix", "scalar", "uniform"),
    "scalar": ("scalar", "uniform"),
    "score": ("score", "uniform"),
    "uniform": ("uniform",),
}


def load_network(config: LearnedConfig) -> KeypointNetwork:
    """Load the network that `config.weights` names, and refuse one trained for other settings."""
    if config.weights == UNTRAINED:
        return KeypointNetwork(architecture="light")
    network, trained_for = read_network(config.weights, config.weighting)
    if trained_for["subtract_floor"] != str(config.subtract_floor):
        raise InputError(
            f"the weights {config.weights} were trained with learned.subtract_floor="
            f"{trained_for['subtract_floor'].lower()}; set that, or choose a method that has it: "
            "it is false in the _paper methods alone"
        )
    # The authors' files do not record their resolution.
    if float(trained_for.get("resolution", config.resolution)) != config.resolution:
        raise InputError(
            f"the weights {config.weights} were trained at {trained_for['resolution']} m a pixel, "
            f"not {config.resolution}; set learned.resolution to that, or train at yours"
        )
    usable = _USABLE_WEIGHTINGS[trained_for["weighting"]]
    if config.weighting not in usable:
        raise InputError(
            f"the weights {config.weights} cannot give weighting '{config.weighting}'; set "
            f"learned.weighting to {' or '.join(usable)}"
        )
    return network


def read_network(name: str, weighting: str = "") -> tuple[KeypointNetwork, dict[str, str]]:
    """Read a network and its metadata.

    Args:
        name: A path, or the name of shipped weights.
        weighting: The weighting that is wanted, which an authors' file does not always show.
    """
    shipped = SHIPPED / f"{name}.safetensors"
    path = shipped if shipped.is_file() else Path(name).expanduser()
    if path.suffix.lower() in authors.SUFFIXES and not _is_safetensors(path):
        network, trained_for = authors.read_authors_network(path, weighting)
        seen_poses = str(trained_for == "score")
        return network, {
            "weighting": trained_for,
            "subtract_floor": "False",
            "seen_poses": seen_poses,
        }
    tensors, metadata = read_tensors(path, "weights")
    metadata = _VERSION_1 | metadata
    detector_stride = int(metadata.get("detector_stride", 1))
    weight_stride = int(metadata.get("weight_stride", 1))
    network = KeypointNetwork(0, detector_stride, weight_stride, metadata["architecture"])
    expected = {key: tensor.shape for key, tensor in network.state_dict().items()}
    if {key: tensor.shape for key, tensor in tensors.items()} != expected:
        raise InputError(f"{path} holds weights for another network; make them with 'train'")
    network.load_state_dict(tensors)
    return network, metadata


def weights_bytes(
    network: KeypointNetwork, config: LearnedConfig, notes: Mapping[str, str]
) -> bytes:
    """The content of a weights file. `notes` say how it was trained."""
    keys = ("resolution", "cell_size", "weighting", "subtract_floor")
    inputs = {key: str(getattr(config, key)) for key in keys}
    strides = {key: str(stride) for key, stride in network.strides.items()}
    metadata = {**notes, **inputs, **strides, "architecture": network.architecture}
    return tensor_bytes(network.state_dict(), "weights", metadata)


def tensor_bytes(tensors: Mapping[str, Tensor], kind: str, metadata: Mapping[str, str]) -> bytes:
    """Serialise as safetensors, with a checksum, a version and a `kind`: weights or checkpoint."""
    plain = {key: tensor.detach().cpu().contiguous() for key, tensor in tensors.items()}
    header = {**metadata, "format": f"radar_odometry {kind}", "format_version": str(FORMAT_VERSION)}
    return save(plain, header | {"sha256": _checksum(plain, header)})


def read_tensors(path: Path, kind: str) -> tuple[dict[str, Tensor], dict[str, str]]:
    """The inverse of `tensor_bytes`. Nothing in the file is ever executed."""
    if not path.is_file():
        raise InputError(f"there is no {kind} file at {path}")
    try:
        with safe_open(path, "pt") as file:
            metadata = dict(file.metadata() or {})
            tensors = {key: file.get_tensor(key).clone() for key in file.keys()}  # noqa: SIM118
    except (SafetensorError, OSError) as error:
        raise InputError(
            f"{path} is not a whole safetensors file ({error}); pickles are never loaded"
        ) from error
    if metadata.get("format") != f"radar_odometry {kind}":
        raise InputError(f"{path} is not a radar_odometry {kind} file; make one with 'train'")
    if metadata.get("format_version") not in [str(v + 1) for v in range(FORMAT_VERSION)]:
        raise InputError(
            f"{path} has {kind} format {metadata.get('format_version')}, and this release reads "
            f"formats up to {FORMAT_VERSION}; upgrade radar_odometry"
        )
    if metadata.pop("sha256", None) != _checksum(tensors, metadata):
        raise InputError(f"{path} is corrupt: its checksum is wrong; restore it from a copy")
    return tensors, metadata


def _is_safetensors(path: Path) -> bool:
    """Whether the file begins as safetensors do: with a length of eight bytes, then JSON."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(10)[8:] == b'{"'


def _checksum(tensors: Mapping[str, Tensor], metadata: Mapping[str, str]) -> str:
    digest = hashlib.sha256(json.dumps(metadata, sort_keys=True).encode())
    for key in sorted(tensors):
        digest.update(tensors[key].numpy().tobytes())
    return digest.hexdigest()
