"""The blocks and the two kinds of decoder that the network is made of."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_eval

CHANNELS = (8, 16, 32, 64, 128)
"""The channels of each encoder level. Stacked, they are the 248 channels of a descriptor."""


class Block(nn.Sequential):
    """`depth` times: 3 × 3 convolution, batch normalisation, ReLU.

    With `replicate`, the image's edge is padded with its own values and not with zeros.
    """

    def __init__(self, inputs: int, outputs: int, depth: int = 2, replicate: bool = False) -> None:
        super().__init__()
        for channels in (inputs, *[outputs] * (depth - 1)):
            convolution = nn.Conv2d(channels, outputs, 3, padding=1, bias=False)
            convolution.padding_mode = "replicate" if replicate else "zeros"
            nn.init.kaiming_normal_(convolution.weight, nonlinearity="relu")
            self.extend([convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)])

    def fold_normalisation(self) -> None:
        """Merge each normalisation into its convolution, which is faster but cannot train."""
        for i in range(0, len(self), 3):
            convolution = self[i]
            normalisation = self[i + 1]
            assert isinstance(convolution, nn.Conv2d) and isinstance(normalisation, nn.BatchNorm2d)
            self[i] = fuse_conv_bn_eval(convolution, normalisation)
            self[i + 1] = nn.Identity()


class UNetDecoder(nn.Module):
    """The papers' decoder: at each level it upsamples, appends the encoder's level, and convolves.

    Args:
        outputs: The channels of the result.
        stride: The pixels in one cell of the result.
        as_authors: Whether to pad and upsample as the code of HERO's authors does.
    """

    def __init__(self, outputs: int, stride: int, as_authors: bool) -> None:
        super().__init__()
        channels = CHANNELS[stride.bit_length() - 1 :]
        self._align_corners = as_authors
        self.blocks = nn.ModuleList(
            Block(a + b, b, replicate=as_authors) for a, b in pairwise(reversed(channels))
        )
        self.head = nn.Conv2d(channels[0], outputs, 1)

    def forward(self, levels: list[Tensor]) -> Tensor:
        x = levels[-1]
        for block, finer in zip(self.blocks, levels[-2::-1], strict=False):
            x = block(torch.cat([_double(x, self._align_corners), finer], 1))
        return self.head(x)


class LightDecoder(nn.Module):
    """Projects each level onto a few channels, sums them from coarse to fine, and convolves once.

    This is a feature pyramid (Lin et al., 2017). It does a fortieth of the work of `UNetDecoder`.

    Args:
        outputs: The channels of the result.
        stride: The pixels in one cell of the result.
    """

    def __init__(self, outputs: int, stride: int) -> None:
        super().__init__()
        channels = CHANNELS[stride.bit_length() - 1 :]
        width = channels[0] // 2
        self.projections = nn.ModuleList(nn.Conv2d(c, width, 1) for c in reversed(channels))
        self.block = Block(width, width, depth=1)
        self.head = nn.Conv2d(width, outputs, 1)

    def speed_up_projections(self) -> None:
        """Dilate the 1 × 1 kernels, which changes no result.

        On one thread, torch hands a 1 × 1 convolution to oneDNN only if it is dilated or strided.
        Its own takes up to five times as long.
        """
        for projection in self.projections:
            assert isinstance(projection, nn.Conv2d)
            projection.dilation = (2, 2)

    def forward(self, levels: list[Tensor]) -> Tensor:
        x = self.projections[0](levels[-1])
        for projection, finer in zip(list(self.projections)[1:], levels[-2::-1], strict=False):
            x = projection(finer).add_(_double(x))
        return self.head(self.block(x.relu_()))


def max_pool(x: Tensor) -> Tensor:
    """2 × 2 max-pooling. Torch's own also finds the indices, which only training needs."""
    if x.requires_grad:
        return functional.max_pool2d(x, 2)
    rows = torch.maximum(x[:, :, ::2], x[:, :, 1::2])
    return torch.maximum(rows[..., ::2], rows[..., 1::2])


def _double(x: Tensor, align_corners: bool = False) -> Tensor:
    return functional.interpolate(x, scale_factor=2, mode="bilinear", align_corners=align_corners)
