"""The U-Net with one encoder and two decoders (HERO figure 3)."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_eval

from radar_odometry.errors import InputError
from radar_odometry.frontends.learned.config import DETECTOR_STRIDE, WEIGHT_STRIDE

CHANNELS = (8, 16, 32, 64, 128)
"""The channels of each encoder level. Stacked, they are the 248 channels of a descriptor."""


class Maps(NamedTuple):
    """The network's output for a batch of B images of H × W pixels."""

    detector: Tensor
    """(B, 1, H / stride, W / stride), logits of where each cell's keypoint lies."""
    weights: Tensor
    """(B, 3, H / stride, W / stride): HERO's (d1, d2, d3), or a score's logit in channel 0."""
    levels: list[Tensor]
    """(B, C, H / 2^i, W / 2^i) for each encoder level i."""

    def unbatch(self) -> list["Maps"]:
        """Split into each image's maps. Channels stay last in memory, which the matcher needs."""
        parts = [
            [image.permute(2, 0, 1) for image in batch.permute(0, 2, 3, 1).unbind()]
            for batch in (self.detector, self.weights, *self.levels)
        ]
        return [
            Maps(detector, weights, levels)
            for detector, weights, *levels in zip(*parts, strict=True)
        ]


class Block(nn.Sequential):
    """Twice: 3 × 3 convolution, batch normalisation, ReLU."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        for channels in (inputs, outputs):
            convolution = nn.Conv2d(channels, outputs, 3, padding=1, bias=False)
            nn.init.kaiming_normal_(convolution.weight, nonlinearity="relu")
            self.extend([convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)])

    def fold_normalisation(self) -> None:
        """Merge each normalisation into its convolution, which is faster but cannot train."""
        for i in (0, 3):
            convolution = self[i]
            normalisation = self[i + 1]
            assert isinstance(convolution, nn.Conv2d) and isinstance(normalisation, nn.BatchNorm2d)
            self[i] = fuse_conv_bn_eval(convolution, normalisation)
            self[i + 1] = nn.Identity()


class Decoder(nn.Module):
    """Upsamples the coarsest level to cells of `stride` pixels, with skip connections."""

    def __init__(self, outputs: int, stride: int) -> None:
        super().__init__()
        channels = CHANNELS[stride.bit_length() - 1 :]
        self.blocks = nn.ModuleList(Block(a + b, b) for a, b in pairwise(reversed(channels)))
        self.head = nn.Conv2d(channels[0], outputs, 1)

    def forward(self, levels: list[Tensor]) -> Tensor:
        x = levels[-1]
        for block, finer in zip(self.blocks, levels[-2::-1], strict=False):
            upsampled = functional.interpolate(x, scale_factor=2, mode="bilinear")
            x = block(torch.cat([upsampled, finer], 1))
        return self.head(x)


class KeypointNetwork(nn.Module):
    """Turns images (B, 1, H, W) into `Maps`. H and W must be multiples of 16.

    Args:
        seed: Fixes the initial weights, without touching torch's global random state.
        detector_stride: Pixels in one cell of the detector's output.
        weight_stride: Pixels in one cell of the weight decoder's output.
    """

    def __init__(
        self,
        seed: int = 0,
        detector_stride: int = DETECTOR_STRIDE,
        weight_stride: int = WEIGHT_STRIDE,
    ) -> None:
        super().__init__()
        self.strides = {"detector_stride": detector_stride, "weight_stride": weight_stride}
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.encoder = nn.ModuleList(Block(a, b) for a, b in pairwise((1, *CHANNELS)))
            self.detector = Decoder(1, detector_stride)
            self.weights = Decoder(3, weight_stride)
        # Training starts with the same weight for every match.
        nn.init.zeros_(self.weights.head.weight)
        self.weights.head.bias = nn.Parameter(torch.zeros(3))

    def forward(self, images: Tensor) -> Maps:
        levels = [self.encoder[0](images.contiguous(memory_format=torch.channels_last))]
        for block in self.encoder[1:]:
            levels.append(block(_max_pool(levels[-1])))
        detector = self.detector(levels)
        weights = self.weights(levels)
        return Maps(detector.float(), weights.float(), [level.float() for level in levels])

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
        self.requires_grad_(False)
        self.move_to(device, dtype)

    def move_to(self, device: torch.device, dtype: torch.dtype = torch.float32) -> None:
        """Move the weights to `device`, with channels last, which halves the time on a CPU."""
        self.to(device, dtype, memory_format=torch.channels_last)  # type: ignore[call-overload]


def _max_pool(x: Tensor) -> Tensor:
    """2 × 2 max-pooling. Torch's own also finds the indices, which only training needs."""
    if x.requires_grad:
        return functional.max_pool2d(x, 2)
    rows = torch.maximum(x[:, :, ::2], x[:, :, 1::2])
    return torch.maximum(rows[..., ::2], rows[..., 1::2])


def chosen_device(name: str) -> torch.device:
    """The device for the setting `learned.device`."""
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("learned.device is cuda, but torch finds no CUDA device; set it to auto")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


def has_fast_bfloat16(device: torch.device) -> bool:
    """Whether this is a CPU with bfloat16 instructions. Emulated, it is slower than float32."""
    probes = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return device.type == "cpu" and any(getattr(torch.cpu, probe, bool)() for probe in probes)
