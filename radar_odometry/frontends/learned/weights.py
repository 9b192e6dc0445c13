"""The weights file: safetensors, with a format version and the settings that it was trained for."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from radar_odometry.errors import InputError
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.network import KeypointNetwork

FORMAT_VERSION = 1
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
        return KeypointNetwork()
    network, trained_for = read_network(config.weights)
    if float(trained_for["resolution"]) != config.resolution:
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


def read_network(name: str) -> tuple[KeypointNetwork, dict[str, str]]:
    """Read a network and its metadata. `name` is a path, or the name of shipped weights."""
    shipped = SHIPPED / f"{name}.safetensors"
    path = shipped if shipped.is_file() else Path(name).expanduser()
    tensors, metadata = read_tensors(path, "weights")
    strides = (int(metadata.get(key, 1)) for key in ("detector_stride", "weight_stride"))
    network = KeypointNetwork(0, *strides)
    expected = {key: tensor.shape for key, tensor in network.state_dict().items()}
    if {key: tensor.shape for key, tensor in tensors.items()} != expected:
        raise InputError(f"{path} holds weights for another network; make them with 'train'")
    network.load_state_dict(tensors)
    return network, metadata


def weights_bytes(
    network: KeypointNetwork, config: LearnedConfig, notes: Mapping[str, str]
) -> bytes:
    """The content of a weights file. `notes` say how it was trained."""
    inputs = {key: str(getattr(config, key)) for key in ("resolution", "cell_size", "weighting")}
    strides = {key: str(stride) for key, stride in network.strides.items()}
    return tensor_bytes(network.state_dict(), "weights", {**notes, **inputs, **strides})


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
    if metadata.get("format_version") != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has {kind} format {metadata.get('format_version')}, and this release reads "
            f"format {FORMAT_VERSION}; upgrade radar_odometry"
        )
    if metadata.pop("sha256", None) != _checksum(tensors, metadata):
        raise InputError(f"{path} is corrupt: its checksum is wrong; restore it from a copy")
    return tensors, metadata


def _checksum(tensors: Mapping[str, Tensor], metadata: Mapping[str, str]) -> str:
    digest = hashlib.sha256(json.dumps(metadata, sort_keys=True).encode())
    for key in sorted(tensors):
        digest.update(tensors[key].numpy().tobytes())
    return digest.hexdigest()
