"""The U-Net with one encoder and two decoders (HERO figure 3)."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from radar_odometry.errors import InputError
from radar_odometry.frontends.learned.config import DETECTOR_STRIDE, WEIGHT_STRIDE
from radar_odometry.frontends.learned.layers import (
    CHANNELS,
    Block,
    LightDecoder,
    UNetDecoder,
    max_pool,
)

_LARGEST_KEPT_BLOCK = 31 * 2**20  # bytes; glibc does not adapt to blocks over 32 MiB


class Maps(NamedTuple):
    """The network's output for a batch of B images of H × W pixels."""

    detector: Tensor
    """(B, 1, H / stride, W / stride), logits of where each cell's keypoint lies."""
    weights: Tensor
    """(B, 3, H / stride, W / stride): HERO's (d1, d2, d3), or a score's logit in channel 0."""
    levels: list[Tensor]
    """(B, C, H / 2^i, W / 2^i) for each encoder level i."""
    as_authors: bool = False
    """Whether the network is that of HERO's authors, and so is used as their code uses it."""

    def unbatch(self) -> list["Maps"]:
        """Split into each image's maps. Channels stay last in memory, which the matcher needs."""
        parts = [
            [image.permute(2, 0, 1) for image in batch.permute(0, 2, 3, 1).unbind()]
            for batch in (self.detector, self.weights, *self.levels)
        ]
        return [
            Maps(detector, weights, levels, self.as_authors)
            for detector, weights, *levels in zip(*parts, strict=True)
        ]


class KeypointNetwork(nn.Module):
    """Turns images (B, 1, H, W) into `Maps`. H and W must be multiples of 16.

    Args:
        seed: Fixes the initial weights, without touching torch's global random state.
        detector_stride: Pixels in one cell of the detector's output.
        weight_stride: Pixels in one cell of the weight decoder's output.
        architecture: `unet` has the papers' decoders, and `light` much faster ones. `authors` is
            `unet` as the code of HERO's authors pads and upsamples it.
    """

    def __init__(
        self,
        seed: int = 0,
        detector_stride: int = DETECTOR_STRIDE,
        weight_stride: int = WEIGHT_STRIDE,
        architecture: str = "unet",
    ) -> None:
        super().__init__()
        self.strides = {"detector_stride": detector_stride, "weight_stride": weight_stride}
        self.architecture = architecture
        as_authors = architecture == "authors"

        def decoder(outputs: int, stride: int) -> LightDecoder | UNetDecoder:
            if architecture == "light":
                return LightDecoder(outputs, stride)
            return UNetDecoder(outputs, stride, as_authors)

        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.encoder = nn.ModuleList(
                Block(a, b, replicate=as_authors) for a, b in pairwise((1, *CHANNELS))
            )
            self.detector = decoder(1, detector_stride)
            self.weights = decoder(3, weight_stride)
        # Training starts with the same weight for every match.
        nn.init.zeros_(self.weights.head.weight)
        self.weights.head.bias = nn.Parameter(torch.zeros(3))

    def forward(self, images: Tensor) -> Maps:
        levels = [self.encoder[0](images.contiguous(memory_format=torch.channels_last))]
        for block in self.encoder[1:]:
            levels.append(block(max_pool(levels[-1])))
        detector = self.detector(levels)
        weights = self.weights(levels)
        levels = [level.float() for level in levels]
        return Maps(detector.float(), weights.float(), levels, self.architecture == "authors")

    def start_from(self, other: "KeypointNetwork") -> None:
        """Copy every tensor of `other` that has the same name and shape here."""
        own = self.state_dict()
        fitting = {
            key: tensor
            for key, tensor in other.state_dict().items()
            if key in own and own[key].shape == tensor.shape
        }
        self.load_state_dict(fitting, strict=False)

    def freeze(self, device: torch.device, dtype: torch.dtype) -> None:
        """Change this network into its fastest form for inference. It cannot be trained again."""
        self.eval()
        for module in list(self.modules()):
            if isinstance(module, Block):
                module.fold_normalisation()
            elif isinstance(module, LightDecoder) and device.type == "cpu":
                module.speed_up_projections()
        self.requires_grad_(False)
        self.move_to(device, dtype)

    def move_to(self, device: torch.device, dtype: torch.dtype = torch.float32) -> None:
        """Move the weights to `device`, with channels last, which halves the time on a CPU."""
        self.to(device, dtype, memory_format=torch.channels_last)  # type: ignore[call-overload]


def keep_freed_memory() -> None:
    """Keep the C library from handing the network's buffers back to the system after each image.

    Fetching those pages again takes a quarter of the light network's time. glibc keeps up to twice
    the size of the largest block that it has seen freed, so this frees a large one. It is never
    written to, and so costs no memory itself.
    """
    np.empty(_LARGEST_KEPT_BLOCK, np.uint8)


def chosen_device(name: str) -> torch.device:
    """The device for the setting `learned.device`."""
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("learned.device is cuda, but torch finds no CUDA device; set it to auto")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


def has_fast_bfloat16(device: torch.device) -> bool:
    """Whether this is a CPU with bfloat16 instructions. Emulated, it is slower than float32."""
    probes = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return device.type == "cpu" and any(getattr(torch.cpu, probe, bool)() for probe in probes)
