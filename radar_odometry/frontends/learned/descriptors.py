"""The dense descriptor map, which is never built.

A descriptor is all encoder levels, bilinearly enlarged to the image and stacked. Enlarging is
linear, so a dot product with the map is the sum of the enlarged dot products with each level.
That takes a hundredth of the work.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import torch
from torch import Tensor
from torch.nn import functional

from radar_odometry.core.arrays import Floats
from radar_odometry.frontends.learned.window_search import descriptor_lengths, window_matches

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
    ) -> tuple[Tensor, Tensor]:
        """HERO's equation 10, over a square of `window` pixels around each centre.

        Returns the matches (K, 2), and each softmax's variance (K,) as a share of a flat one's.
        """
        window = min(window, self.size)
        corners = (centres - (window - 1) / 2).round().long().clamp(0, self.size - window)
        parts = queries.split([len(level) for level in self.levels], dim=1)
        needs_torch = torch.is_grad_enabled() or not queries.is_cpu
        search = self._searched_in_torch if needs_torch else self._searched_in_loops
        means, variances = search(parts, corners, window, temperature)
        return means, variances / (window**2 / 6)

    def _searched_in_loops(
        self, parts: Sequence[Tensor], corners: Tensor, window: int, temperature: float
    ) -> tuple[Tensor, Tensor]:
        queries = [part.detach().contiguous().numpy() for part in parts]
        means, variances = window_matches(
            *self._arrays, queries, corners.contiguous().numpy(), window, temperature
        )
        return torch.from_numpy(means), torch.from_numpy(variances)

    def _searched_in_torch(
        self, parts: Sequence[Tensor], corners: Tensor, window: int, temperature: float
    ) -> tuple[Tensor, Tensor]:
        lines = corners[:, :, None] + torch.arange(window, device=corners.device)
        columns, rows = lines.unbind(1)
        dots = sum(
            self._dots(level, part, lines) for level, part in zip(self.levels, parts, strict=True)
        )
        lengths = _cells(self._lengths[None], rows, columns).view(-1, window, window)
        odds = (temperature * dots / lengths).flatten(1).softmax(dim=1).view_as(lengths)
        by_axis = torch.stack([odds.sum(1), odds.sum(2)], dim=1)
        means = (by_axis * lines).sum(2)
        return means, (by_axis * (lines - means[:, :, None]) ** 2).sum((1, 2))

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
    def _arrays(self) -> tuple[list[Floats], Floats]:
        """The levels, as (n, n, C), and each descriptor's length."""
        levels = [level.detach().permute(1, 2, 0).contiguous().numpy() for level in self.levels]
        return levels, descriptor_lengths(levels)

    @cached_property
    def _lengths(self) -> Tensor:
        """(size, size): each descriptor's length, from dot products of neighbouring cells."""
        squares = _neighbour_dots(self.levels[0], 0, 0)
        for f in self.levels[1:]:
            side = f.shape[-1]
            own, across, down = (_neighbour_dots(f, 0, step).T for step in (0, 1, side))
            diagonal = (_neighbour_dots(f, 0, side + 1) + _neighbour_dots(f, 1, side)).T / 2
            in_row = _enlarged_squares(own, across, self.size).T
            with_next_row = _enlarged_squares(down, diagonal, self.size).T
            squares = squares + _enlarged_squares(in_row, with_next_row, self.size)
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


def _neighbour_dots(image: Tensor, first: int, second: int) -> Tensor:
    """(n, n): the dot product of the cells `first` and `second` places on from each, row by row.

    Where a place runs over the image's edge the value is meaningless, and is never used.
    """
    flat = image.permute(1, 2, 0).reshape(-1, len(image))
    dots = (flat[first : first + len(flat) - second] * flat[second:]) @ flat.new_ones(len(image))
    return functional.pad(dots, (0, second)).view(image.shape[1:])


def _enlarged_squares(squares: Tensor, with_next: Tensor, size: int) -> Tensor:
    """(size, m): |a + t (b − a)|² between neighbouring rows a and b, from a·a and a·b (n, m)."""
    rows, shares = _blend(len(squares), size, squares.device)
    terms = torch.cat([squares, with_next]).contiguous()
    return functional.embedding_bag(rows, terms, per_sample_weights=shares, mode="sum")


@lru_cache(maxsize=32)
def _blend(side: int, size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """(size, 3) twice: the rows of a·a, b·b and a·b in each enlarged row, and their shares."""
    places = ((torch.arange(size, device=device) + 0.5) * (side / size) - 0.5).clamp(0, side - 1)
    rows = places.long().clamp(max=side - 2)
    t = places - rows
    shares = torch.stack([(1 - t) ** 2, t**2, 2 * t * (1 - t)], dim=1)
    return torch.stack([rows, rows + 1, rows + side], dim=1), shares
