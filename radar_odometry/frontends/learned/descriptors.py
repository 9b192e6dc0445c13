"""Matching against the dense descriptor map, without building it (HERO eq. 9 and 10).

In the papers, all encoder levels are bilinearly upsampled to the image's size and stacked, which
gives each pixel a descriptor of 248 channels. Upsampling is linear, so a dot product with that map
equals the sum of the upsampled dot products with each level. That takes a hundredth of the work.

Shapes: K queries, windows of W × W pixels, and levels of n × n cells with C channels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

from radar_odometry.core.arrays import Floats
from radar_odometry.frontends.learned.dense_search import dense_moments
from radar_odometry.frontends.learned.window_search import descriptor_lengths, window_matches

COARSE_STRIDE = 4
"""Pixels in a cell of the coarse search: a third of the window that then refines its match."""
_DENSE_CHUNK = 8  # queries whose similarities with every pixel are in memory at once
_CORNERS = ((0, 0), (1, 0), (0, 1), (1, 1))


@dataclass(frozen=True, eq=False)
class DescriptorMap:
    """The encoder levels (C, n, n) of one image, finest first. Pixels are (column, row)."""

    levels: list[Tensor]
    as_authors: bool = False
    """Interpolate between the enlarged map's pixels, as HERO's authors do, not in each level."""

    @property
    def size(self) -> int:
        """Pixels along the image's side."""
        return self.levels[0].shape[-1]

    def at(self, pixels: Tensor) -> Tensor:
        """Sample unit descriptors (K, 248) at fractional pixels (K, 2)."""
        return functional.normalize(self.unnormalised_at(pixels), dim=1)

    def unnormalised_at(self, pixels: Tensor) -> Tensor:
        """Sample descriptors (K, 248) at fractional pixels (K, 2), as the encoder gives them."""
        if not self.as_authors:
            return self._sample_levels(pixels)
        corners = pixels.detach().floor() + pixels.new_tensor(_CORNERS)[:, None]
        shares = _bilinear_weights(pixels, corners).prod(dim=2, keepdim=True)
        around = self._sample_levels(corners.flatten(0, 1)).unflatten(0, corners.shape[:2])
        return (shares * around).sum(dim=0)

    def _sample_levels(self, pixels: Tensor) -> Tensor:
        grid = _sampling_grid(pixels, self.size)
        return torch.cat([_sample(level, grid) for level in self.levels], dim=1)

    def soft_matches(
        self, queries: Tensor, centres: Tensor, window: int, temperature: float
    ) -> tuple[Tensor, Tensor]:
        """Find each query as the softmax-weighted mean of the pixels in its window (HERO eq. 10).

        Args:
            queries: (K, 248), descriptors from another scan. If this map lacks the coarser levels,
                their channels are left out.
            centres: (K, 2), pixels. A window that would cross the image's edge is moved inside.
            window: The side of each window, in pixels.
            temperature: The factor on the cosine similarities; a higher one sharpens the softmax.

        Returns:
            The matches (K, 2) in pixels, and each softmax's variance (K,) over a flat one's.
        """
        window = min(window, self.size)
        corners = (centres - (window - 1) / 2).round().long().clamp(0, self.size - window)
        channels = [len(level) for level in self.levels]
        parts = functional.normalize(queries[:, : sum(channels)], dim=1).split(channels, dim=1)
        needs_torch = torch.is_grad_enabled() or not queries.is_cpu
        search = self._search_with_torch if needs_torch else self._search_with_numba
        means, variances = search(parts, corners, window, temperature)
        flat_variance = window**2 / 6  # W² / 12 along each of two axes
        return means, variances / flat_variance

    def dense_matches(self, queries: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
        """Do as `soft_matches`, with the whole image as every query's window.

        The similarities of 400 queries with 640 × 640 pixels fill 650 MB, and training would keep
        several such arrays for each pair of scans. So they are computed for a few queries at a
        time, and again for the gradients.
        """
        if torch.is_grad_enabled() or not queries.is_cpu:
            lengths = self._lengths
            chunks = [
                checkpoint(self._search_densely, chunk, lengths, temperature, use_reentrant=False)
                for chunk in queries.split(_DENSE_CHUNK)
            ]
            moments = torch.cat(chunks)
        else:
            levels, array_lengths = self._arrays
            moments = torch.from_numpy(
                dense_moments(levels, array_lengths, queries.detach().numpy(), temperature)
            )
        return moments[:, :2], moments[:, 2] / (self.size**2 / 6)

    def _search_densely(self, queries: Tensor, lengths: Tensor, temperature: float) -> Tensor:
        """(K, 3): each softmax's mean column and row, and its variance summed over both."""
        parts = queries.split([len(level) for level in self.levels], dim=1)
        finest, *coarser = (
            torch.tensordot(part, level, dims=1)
            for part, level in zip(parts, self.levels, strict=True)
        )
        dots = finest + sum(
            functional.interpolate(each[:, None], self.size, mode="bilinear")[:, 0]
            for each in coarser
        )
        coordinates = torch.arange(self.size, device=queries.device)
        means, variances = _softmax_moments(dots * (temperature / lengths), coordinates)
        return torch.column_stack([means, variances])

    def _search_with_numba(
        self, parts: Sequence[Tensor], corners: Tensor, window: int, temperature: float
    ) -> tuple[Tensor, Tensor]:
        """Search on a CPU, without gradients. The results are those of `_search_with_torch`."""
        levels, lengths = self._arrays
        queries = [part.detach().contiguous().numpy() for part in parts]
        means, variances = window_matches(
            levels, lengths, queries, corners.contiguous().numpy(), window, temperature
        )
        return torch.from_numpy(means), torch.from_numpy(variances)

    def _search_with_torch(
        self, parts: Sequence[Tensor], corners: Tensor, window: int, temperature: float
    ) -> tuple[Tensor, Tensor]:
        """Return each softmax's mean (K, 2) and variance (K,), with gradients.

        `parts` holds the queries' channels (K, C) for each level, and `corners` (K, 2) each
        window's top left pixel.
        """
        # (K, 2, W): the columns and the rows that each window covers.
        coordinates = corners[:, :, None] + torch.arange(window, device=corners.device)
        columns, rows = coordinates.unbind(1)
        dots = sum(
            self._dots(level, part, coordinates)
            for level, part in zip(self.levels, parts, strict=True)
        )
        lengths = _gather_cells(self._lengths[None], rows, columns).view(-1, window, window)
        return _softmax_moments(temperature * dots / lengths, coordinates)

    def coarse_similarities(self, queries: Tensor) -> Tensor:
        """(K, n, n): the cosines of unit descriptors (K, 248) with cells of `COARSE_STRIDE`."""
        side = self.size // COARSE_STRIDE
        cells = torch.cat([_resize(level, side) for level in self.levels], dim=2).flatten(0, 1)
        return (queries @ functional.normalize(cells, dim=1).T).view(-1, side, side)

    @torch.no_grad()
    def coarse_matches(self, queries: Tensor, centres: Tensor, radii: Tensor) -> Tensor:
        """Find the most similar place for each query, on a downsampled map.

        Args:
            queries: (K, 248), unit descriptors from another scan.
            centres: (K, 2), the pixels to search around.
            radii: (K,), how far to search, in pixels.

        Returns:
            (K, 2) pixels, accurate to `COARSE_STRIDE`.
        """
        side = self.size // COARSE_STRIDE
        similarity = self.coarse_similarities(queries)
        coordinates = (torch.arange(side, device=queries.device) + 0.5) * COARSE_STRIDE - 0.5
        across, down = ((coordinates - centres[:, :, None]) ** 2).unbind(1)
        outside = (
            down[:, :, None] + across[:, None, :] > (radii[:, None, None] + COARSE_STRIDE) ** 2
        )
        # No cosine is as low as -2.
        best = similarity.masked_fill_(outside, -2.0).flatten(1).argmax(dim=1)
        return torch.stack([coordinates[best % side], coordinates[best // side]], dim=1)

    def _dots(self, level: Tensor, queries: Tensor, coordinates: Tensor) -> Tensor:
        """Dot each query with one upsampled level, over its window: (K, W, W)."""
        side = level.shape[-1]
        stride = self.size // side
        if stride == 1:
            span = coordinates.shape[2]
            cells = coordinates
        else:
            positions = ((coordinates + 0.5) / stride - 0.5).clamp(0, side - 1)
            # The most cells that a window can touch.
            span = (coordinates.shape[2] - 2) // stride + 3
            cells = positions[:, :, :1].long() + torch.arange(span, device=coordinates.device)
        columns, rows = cells.clamp(max=side - 1).unbind(1)
        dots = (queries[:, None] @ _gather_cells(level, rows, columns).mT).view(-1, span, span)
        if stride == 1:
            return dots
        across, down = _bilinear_weights(positions[..., None], cells[:, :, None]).unbind(1)
        return down @ dots @ across.mT

    @cached_property
    def _arrays(self) -> tuple[list[Floats], Floats]:
        """The levels, as (n, n, C), and each descriptor's length."""
        levels = [level.detach().permute(1, 2, 0).contiguous().numpy() for level in self.levels]
        return levels, descriptor_lengths(levels)

    @cached_property
    def _lengths(self) -> Tensor:
        """(size, size): the length of each pixel's descriptor, which turns dots into cosines.

        An interpolated vector's squared length follows from the dot products of the four cells
        around it, so here too only scalars are upsampled: first along rows, then between them.
        """
        squares = _neighbour_dots(self.levels[0], 0, 0)
        for level in self.levels[1:]:
            side = level.shape[-1]
            own = _neighbour_dots(level, 0, 0).T
            across = _neighbour_dots(level, 0, 1).T
            down = _neighbour_dots(level, 0, side).T
            diagonal = (_neighbour_dots(level, 0, side + 1) + _neighbour_dots(level, 1, side)).T / 2
            in_row = _upsample_squares(own, across, self.size).T
            with_next_row = _upsample_squares(down, diagonal, self.size).T
            squares = squares + _upsample_squares(in_row, with_next_row, self.size)
        return (squares + 1e-12).sqrt()


def sample_bilinear(image: Tensor, pixels: Tensor, size: int) -> Tensor:
    """Interpolate a map (C, n, n) at pixels (K, 2) of an image of side `size`, giving (K, C)."""
    return _sample(image, _sampling_grid(pixels, size))


def _sampling_grid(pixels: Tensor, size: int) -> Tensor:
    return ((pixels + 0.5) * (2 / size) - 1)[None, None]


def _sample(image: Tensor, grid: Tensor) -> Tensor:
    samples = functional.grid_sample(image[None], grid, padding_mode="border", align_corners=False)
    return samples[0, :, 0].T


def _resize(image: Tensor, side: int) -> Tensor:
    """(side, side, C): a map (C, n, n) resampled with its channels last, which is much faster."""
    batch = image.permute(1, 2, 0)[None].permute(0, 3, 1, 2)
    return functional.interpolate(batch, side, mode="bilinear")[0].permute(1, 2, 0)


def _softmax_moments(logits: Tensor, coordinates: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean (K, 2) and the variance (K,) of each softmax over a window (K, W, W).

    `coordinates` holds the columns and the rows of the windows, and broadcasts to (K, 2, W).
    """
    probabilities = logits.flatten(1).softmax(dim=1).view_as(logits)
    marginals = torch.stack([probabilities.sum(1), probabilities.sum(2)], dim=1)
    means = (marginals * coordinates).sum(2)
    variances = (marginals * (coordinates - means[:, :, None]) ** 2).sum((1, 2))
    return means, variances


def _gather_cells(image: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """(K, R * S, C): the cells of an image (C, n, n) where rows (K, R) cross columns (K, S)."""
    flat = image.permute(1, 2, 0).reshape(-1, len(image))
    indices = (rows[:, :, None] * image.shape[-1] + columns[:, None, :]).flatten(1)
    return flat.index_select(0, indices.flatten()).view(*indices.shape, len(image))


def _bilinear_weights(positions: Tensor, cells: Tensor) -> Tensor:
    """The bilinear weight of each cell at each place."""
    return (1 - (positions - cells).abs()).clamp(min=0)


def _neighbour_dots(image: Tensor, first: int, second: int) -> Tensor:
    """For each cell i in row-major order, dot cell i + `first` with cell i + `second`: (n, n).

    Where an offset runs over the image's edge the value is meaningless, and is never used.
    """
    flat = image.permute(1, 2, 0).reshape(-1, len(image))
    dots = (flat[first : first + len(flat) - second] * flat[second:]) @ flat.new_ones(len(image))
    return functional.pad(dots, (0, second)).view(image.shape[1:])


def _upsample_squares(squares: Tensor, with_next: Tensor, size: int) -> Tensor:
    """(size, m): |a + t (b − a)|² between neighbouring rows a and b, from a·a and a·b (n, m)."""
    rows, shares = _upsampling_table(len(squares), size, squares.device)
    terms = torch.cat([squares, with_next]).contiguous()
    return functional.embedding_bag(rows, terms, per_sample_weights=shares, mode="sum")


@lru_cache(maxsize=32)
def _upsampling_table(side: int, size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Tabulate |a + t (b − a)|² = (1 − t)² a·a + t² b·b + 2 t (1 − t) a·b for each upsampled row.

    Returns:
        The rows (size, 3) that hold the three dot products, and their coefficients (size, 3).
    """
    positions = ((torch.arange(size, device=device) + 0.5) * (side / size) - 0.5).clamp(0, side - 1)
    rows = positions.long().clamp(max=side - 2)
    t = positions - rows
    shares = torch.stack([(1 - t) ** 2, t**2, 2 * t * (1 - t)], dim=1)
    return torch.stack([rows, rows + 1, rows + side], dim=1), shares
