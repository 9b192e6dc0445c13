"""Reads the checkpoints that HERO's authors publish, for HERO and for Under the Radar.

Such a file is a torch pickle. It is read by torch's restricted unpickler, which builds tensors,
numbers and containers, and calls nothing else that the file names.
"""

import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.torch_version import TorchVersion

from radar_odometry.errors import InputError
from radar_odometry.frontends.learned.features import LOG_INFORMATION_OFFSET
from radar_odometry.frontends.learned.layers import CHANNELS
from radar_odometry.frontends.learned.network import KeypointNetwork

SUFFIXES = (".pt", ".pth")
_SAFE_TORCH = "2.6"  # Before it, a crafted file could get round the restrictions (CVE-2025-32434).
_NORMALISATION = ("weight", "bias", "running_mean", "running_var")


def read_authors_network(path: Path, weighting: str) -> tuple[KeypointNetwork, str]:
    """Convert an authors' checkpoint into our network.

    Args:
        path: The `.pt` file.
        weighting: The setting `learned.weighting`. A head with one output is HERO's scalar weight
            if this is `scalar`, and otherwise Under the Radar's score.

    Returns:
        The network, and the weighting that it was trained for.
    """
    theirs = _read_state(path)
    network = KeypointNetwork(detector_stride=1, weight_stride=1, architecture="authors")
    ours = network.state_dict()
    try:
        ours |= _convert_block(theirs, "inc", "encoder.0")
        for level in range(1, len(CHANNELS)):
            ours |= _convert_block(theirs, f"down{level}.maxpool_conv.1", f"encoder.{level}")
            skip = CHANNELS[-1 - level]
            for source, target in (("pts", "detector"), ("score", "weights")):
                block = f"{target}.blocks.{level - 1}"
                ours |= _convert_block(theirs, f"up{level}_{source}.conv", block, skip)
        for name in ("weight", "bias"):
            ours[f"detector.head.{name}"] = theirs[f"outc_pts.conv.{name}"]
        head, trained_for = _convert_weight_head(theirs, weighting)
        network.load_state_dict(ours | head)
    except KeyError as error:
        raise InputError(
            f"{path} is not a checkpoint of HERO's network: it has no unet.{error.args[0]}"
        ) from error
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} holds a network of another size; only a first feature dimension of "
            f"{CHANNELS[0]}, with one input channel, can be read"
        ) from error
    return network, trained_for


def _read_state(path: Path) -> dict[str, Tensor]:
    """The U-Net's tensors, by their names after `unet.`."""
    if not path.is_file():
        raise InputError(f"there is no weights file at {path}")
    if TorchVersion(torch.__version__) < _SAFE_TORCH:
        raise InputError(f"reading {path} safely needs torch {_SAFE_TORCH} or later; upgrade torch")
    try:
        with warnings.catch_warnings(), torch.serialization.safe_globals(_numpy_numbers()):
            warnings.simplefilter("ignore")  # Torch remarks on the protocols of older pickles.
            content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # A damaged pickle can raise almost anything.
        raise InputError(
            f"{path} is damaged, or holds more than tensors and numbers; pickled code is never "
            "run, so save the state dictionary alone"
        ) from error
    if isinstance(content, dict):
        content = content.get("model_state_dict", content)
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no state dictionary")
    state = {
        str(key).partition("unet.")[2]: tensor.float()
        for key, tensor in content.items()
        if isinstance(tensor, Tensor)
    }
    if not all(tensor.isfinite().all() for tensor in state.values()):
        raise InputError(f"{path} holds weights that are not finite; use another checkpoint")
    return state


def _numpy_numbers() -> list:
    """What a pickle needs to build a numpy number, such as a score saved with the weights."""
    build_scalar = np.float64(0).__reduce__()[0]
    names = [f"numpy.{core}.multiarray.scalar" for core in ("core", "_core")]
    types = [type(np.dtype(kind)) for kind in (np.float32, np.float64, np.int64)]
    return [*((build_scalar, name) for name in names), np.dtype, *types]


def _convert_block(
    theirs: dict[str, Tensor], source: str, target: str, skip_channels: int = 0
) -> dict[str, Tensor]:
    """Rename one block's tensors. `skip_channels` come first in their input, and last in ours."""
    block = {}
    for i in (0, 3):
        convolution = f"{source}.double_conv.{i}"
        block[f"{target}.{i}.weight"] = theirs[f"{convolution}.weight"]
        for name in _NORMALISATION:
            block[f"{target}.{i + 1}.{name}"] = theirs[f"{source}.double_conv.{i + 1}.{name}"]
        # Our convolutions have no bias, since the normalisation's mean can hold it.
        mean = f"{target}.{i + 1}.running_mean"
        block[mean] = block[mean] - theirs[f"{convolution}.bias"]
    block[f"{target}.0.weight"] = block[f"{target}.0.weight"].roll(-skip_channels, dims=1)
    return block


def _convert_weight_head(
    theirs: dict[str, Tensor], weighting: str
) -> tuple[dict[str, Tensor], str]:
    """Give the head our outputs (d1, d2, d3), and say which weighting it is for."""
    weight = theirs["outc_score.conv.weight"]
    bias = theirs["outc_score.conv.bias"]
    if len(bias) == 3:
        # Theirs are (d3, d1, d2), along axes whose y points right, which negates d3.
        trained_for = "matrix"
        mixing = torch.tensor([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [-1.0, 0.0, 0.0]])
    else:
        trained_for = "scalar" if weighting == "scalar" else "score"
        mixing = torch.tensor([[1.0], [1.0], [0.0]])
    offset = 0.0 if trained_for == "score" else LOG_INFORMATION_OFFSET
    head = {
        "weights.head.weight": torch.tensordot(mixing, weight, dims=1),
        "weights.head.bias": mixing @ bias - torch.tensor([offset, offset, 0.0]),
    }
    return head, trained_for
