"""The dense descriptor map, which is never built.

A descriptor is all encoder levels, bilinearly enlarged to the image and stacked. Enlarging is
linear, so a dot product with the map is the sum of the enlarged dot products with each level.
That takes a hundredth of the work.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import torch
from torch import Tensor
from torch.nn import functional

_COARSE_STRIDE = 4


@dataclass(frozen=True, eq=False)
class DescriptorMap:
    """The encoder levels (C, n, n) of one image, finest first. Pixels are (column, row)."""

    levels: list[Tensor]

    @property
    def size(self) -> int:
        """Pixels along the image's side."""
        return self.levels[0].shape[-1]

    def at(self, pixels: Tensor) -> Tensor:
        """(K, 248) unit descriptors at fractional pixels (K, 2)."""
        parts = [sampled(level, pixels, self.size) for level in self.levels]
        return functional.normalize(torch.cat(parts, dim=1), dim=1)

    def soft_matches(
        self, queries: Tensor, centres: Tensor, window: int, temperature: float
    ) -> Tensor:
        """(K, 2): HERO's equation 10, over a square of `window` pixels around each centre."""
        window = min(window, self.size)
        corners = (centres - (window - 1) / 2).round().long().clamp(0, self.size - window)
        lines = corners[:, :, None] + torch.arange(window, device=corners.device)
        columns, rows = lines.unbind(1)
        parts = queries.split([len(level) for level in self.levels], dim=1)
        dots = sum(
            self._dots(level, part, lines) for level, part in zip(self.levels, parts, strict=True)
        )
        lengths = _cells(self._lengths[None], rows, columns).view(-1, window, window)
        odds = (temperature * dots / lengths).flatten(1).softmax(dim=1).view_as(lengths)
        return torch.stack([(odds.sum(1) * columns).sum(1), (odds.sum(2) * rows).sum(1)], dim=1)

    @torch.no_grad()
    def coarse_matches(self, queries: Tensor, centres: Tensor, radii: Tensor) -> Tensor:
        """(K, 2): the most similar place within each radius, to the nearest few pixels."""
        side = self.size // _COARSE_STRIDE
        coarse = torch.cat(
            [functional.interpolate(level[None], side, mode="bilinear")[0] for level in self.levels]
        )
        similarity = (queries @ functional.normalize(coarse.flatten(1), dim=0)).view(-1, side, side)
        line = (torch.arange(side, device=queries.device) + 0.5) * _COARSE_STRIDE - 0.5
        across, down = ((line - centres[:, :, None]) ** 2).unbind(1)
        outside = (
            down[:, :, None] + across[:, None, :] > (radii[:, None, None] + _COARSE_STRIDE) ** 2
        )
        best = similarity.masked_fill_(outside, -2.0).flatten(1).argmax(dim=1)
        return torch.stack([line[best % side], line[best // side]], dim=1)

    def _dots(self, level: Tensor, queries: Tensor, lines: Tensor) -> Tensor:
        """(K, W, W): each query's dot products with one enlarged level, on `lines` (K, 2, W)."""
        side, stride = level.shape[-1], self.size // level.shape[-1]
        if stride == 1:
            span, cells = lines.shape[2], lines
        else:
            places = ((lines + 0.5) / stride - 0.5).clamp(0, side - 1)
            span = (lines.shape[2] - 2) // stride + 3
            cells = places[:, :, :1].long() + torch.arange(span, device=lines.device)
        columns, rows = cells.clamp(max=side - 1).unbind(1)
        dots = (queries[:, None] @ _cells(level, rows, columns).mT).view(-1, span, span)
        if stride == 1:
            return dots
        across, down = _tent(places[..., None], cells[:, :, None]).unbind(1)
        return down @ dots @ across.mT

    @cached_property
    def _lengths(self) -> Tensor:
        """(size, size): each descriptor's length, from dot products of neighbouring cells."""
        squares = self.levels[0].square().sum(0)
        for f in self.levels[1:]:
            same, next_to = _enlarging_products(f.shape[-1], self.size, f.device)
            across = (f[:, :, :-1] * f[:, :, 1:]).sum(0)
            down = (f[:, :-1] * f[:, 1:]).sum(0)
            diagonal = (f[:, :-1, :-1] * f[:, 1:, 1:] + f[:, :-1, 1:] * f[:, 1:, :-1]).sum(0)
            squares = squares + same @ (f.square().sum(0) @ same.T + 2 * across @ next_to.T)
            squares = squares + 2 * next_to @ (down @ same.T + diagonal @ next_to.T)
        return (squares + 1e-12).sqrt()


def sampled(image: Tensor, pixels: Tensor, size: int) -> Tensor:
    """(K, C): an image (C, n, n) read bilinearly at pixels (K, 2) of the full `size`."""
    side = image.shape[-1]
    places = ((pixels + 0.5) * (side / size) - 0.5).clamp(0, side - 1)
    cells = places.detach().long()[:, :, None].clamp(max=side - 2) + torch.arange(
        2, device=image.device
    )
    beyond = places - cells[:, :, 0]
    across, down = torch.stack([1 - beyond, beyond], dim=2).unbind(1)
    shares = (down[:, :, None] * across[:, None, :]).flatten(1)
    return (shares[:, :, None] * _cells(image, cells[:, 1], cells[:, 0])).sum(1)


def _cells(image: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """(K, R * S, C): the cells of an image (C, n, n) where rows (K, R) cross columns (K, S)."""
    flat = image.permute(1, 2, 0).reshape(-1, len(image))
    indices = (rows[:, :, None] * image.shape[-1] + columns[:, None, :]).flatten(1)
    return flat.index_select(0, indices.flatten()).view(*indices.shape, len(image))


def _tent(places: Tensor, cells: Tensor) -> Tensor:
    """The bilinear weight of each cell at each place."""
    return (1 - (places - cells).abs()).clamp(min=0)


@lru_cache(maxsize=16)
def _enlarging_products(side: int, size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """For each pixel, every cell's weight squared, and times the next cell's weight."""
    places = ((torch.arange(size, device=device) + 0.5) * (side / size) - 0.5).clamp(0, side - 1)
    weights = _tent(places[:, None], torch.arange(side, device=device))
    return weights**2, weights[:, :-1] * weights[:, 1:]
