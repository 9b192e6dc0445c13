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
"""Of the encoder's levels. Together they are the 248 channels of a descriptor."""


class Maps(NamedTuple):
    """The network's output for a batch of B images of H × W pixels."""

    detector: Tensor
    """(B, 1, H / stride, W / stride), logits of where each cell's keypoint lies."""
    weights: Tensor
    """(B, 3, H / stride, W / stride): HERO's (d1, d2, d3), or a score's logit in channel 0."""
    levels: list[Tensor]
    """(B, C, H / 2^i, W / 2^i) for each encoder level i."""

    def unbatched(self) -> list["Maps"]:
        """Each image's maps, without the batch axis and still with channels last in memory."""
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
            convolution, normalisation = self[i], self[i + 1]
            assert isinstance(convolution, nn.Conv2d) and isinstance(normalisation, nn.BatchNorm2d)
            self[i], self[i + 1] = fuse_conv_bn_eval(convolution, normalisation), nn.Identity()


class Decoder(nn.Module):
    """From the coarsest level up to that of `stride` pixels, joining each level on the way."""

    def __init__(self, outputs: int, stride: int) -> None:
        super().__init__()
        channels = CHANNELS[stride.bit_length() - 1 :]
        self.blocks = nn.ModuleList(Block(a + b, b) for a, b in pairwise(reversed(channels)))
        self.head = nn.Conv2d(channels[0], outputs, 1)

    def forward(self, levels: list[Tensor]) -> Tensor:
        x = levels[-1]
        for block, finer in zip(self.blocks, levels[-2::-1], strict=False):
            x = block(
                torch.cat([functional.interpolate(x, scale_factor=2, mode="bilinear"), finer], 1)
            )
        return self.head(x)


class KeypointNetwork(nn.Module):
    """Images (B, 1, H, W) to `Maps`."""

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
            self.detector, self.weights = Decoder(1, detector_stride), Decoder(3, weight_stride)
        nn.init.zeros_(self.weights.head.weight)
        self.weights.head.bias = nn.Parameter(torch.zeros(3))

    def forward(self, images: Tensor) -> Maps:
        levels = [self.encoder[0](images.contiguous(memory_format=torch.channels_last))]
        for block in self.encoder[1:]:
            levels.append(block(_pooled(levels[-1])))
        detector, weights = self.detector(levels), self.weights(levels)
        return Maps(detector.float(), weights.float(), [level.float() for level in levels])

    def start_from(self, other: "KeypointNetwork") -> None:
        """Take every layer that both have. A decoder of another stride keeps its own head."""
        own = self.state_dict()
        fitting = {
            key: tensor
            for key, tensor in other.state_dict().items()
            if key in own and own[key].shape == tensor.shape
        }
        self.load_state_dict(fitting, strict=False)

    def frozen(self, device: torch.device, dtype: torch.dtype) -> "KeypointNetwork":
        """This network, changed in place into its fastest form for inference."""
        self.eval()
        for module in list(self.modules()):
            if isinstance(module, Block):
                module.fold_normalisation()
        return self.requires_grad_(False).deskew_points(device, dtype)

    def deskew_points(
        self, device: torch.device, dtype: torch.dtype = torch.float32
    ) -> "KeypointNetwork":
        """On `device`, with channels last, which halves the time on a CPU."""
        return self.to(device, dtype, memory_format=torch.channels_last)  # type: ignore[call-overload]


def _pooled(x: Tensor) -> Tensor:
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
