"""From the network's maps to keypoints and matches. Odometry and training share all of it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import transform
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.descriptors import DescriptorMap, sampled
from radar_odometry.frontends.learned.network import Maps
from radar_odometry.frontends.learned.view import View

_UNIT_INFORMATION = 2.5  # ln m⁻²: an output of zero means a sigma of 0.29 m
_MIN_KEPT = 60  # the log-determinant filter always leaves this many of the best keypoints
_FINE_WINDOW, _NEAR_WINDOW = 12, 24  # pixels
_NEAR_CHANCE = 0.25  # so small a search finds this many "inliers" even in another street


@dataclass(frozen=True, eq=False)
class Features:
    """One view's keypoints, with the maps that other views' keypoints are matched into."""

    view: View
    descriptor_map: DescriptorMap
    weight_map: Tensor
    """(3, n, n), over the whole view."""
    pixels: Tensor
    """(K, 2)."""
    descriptors: Tensor
    """(K, 248)."""

    @classmethod
    def of(cls, view: View, maps: Maps, config: LearnedConfig, filtered: bool) -> Self:
        """From one image's maps. `filtered` applies the log-determinant filter."""
        logits, weight_map = maps.detector[0], maps.weights
        stride = view.grid.size // len(logits)
        places = spatial_softmax(logits * float(config.locations), config.cell_size // stride)
        pixels = (places[torch.from_numpy(view.valid_cells)] + 0.5) * stride - 0.5
        if filtered and config.weighting in ("matrix", "scalar") and len(pixels) > _MIN_KEPT:
            outputs = sampled(weight_map, pixels, view.grid.size)
            determinants = outputs[:, :2].sum(1) + 2 * _UNIT_INFORMATION
            lowest_kept = determinants.topk(_MIN_KEPT).values[-1]
            pixels = pixels[determinants >= lowest_kept.clamp(max=config.min_log_determinant)]
        descriptor_map = DescriptorMap(maps.levels)
        return cls(view, descriptor_map, weight_map, pixels, descriptor_map.at(pixels))

    def self_matched(self, config: LearnedConfig) -> Self:
        """With each keypoint moved to where its descriptor matches in its own map.

        A softmax's mean lies a little off the keypoint, on average to one side. With the same
        offset at both ends of a match, a radar that stands does not creep.
        """
        pixels, _ = self.descriptor_map.soft_matches(
            self.descriptors, self.pixels, _FINE_WINDOW, config.temperature
        )
        return replace(self, pixels=pixels)

    def weights_at(self, pixels: Tensor) -> Tensor:
        """(K, 3) outputs of the weight decoder."""
        return sampled(self.weight_map, pixels, self.view.grid.size)


@dataclass(frozen=True, eq=False)
class SoftMatches:
    """Matches in pixels, through which gradients reach the network."""

    earlier: Tensor
    later: Tensor
    information: Tensor
    """(K, 2, 2), m⁻², along the later view's x and y axes."""
    vagueness: Tensor
    """(K,), from 0 for a single clear place to about 1 if the whole window looks the same."""
    chance: float = 0.0

    def in_metres(self, earlier: View, later: View) -> Matches:
        """The plain values that back ends take."""
        turn = later.T_radar_view[:2, :2]
        return Matches(
            Points.seen_in(earlier.scan, earlier.to_metres(_array(self.earlier))),
            Points.seen_in(later.scan, later.to_metres(_array(self.later))),
            turn @ _array(self.information) @ turn.T,
            self.chance,
        )


def spatial_softmax(logits: Tensor, cell_size: int) -> Tensor:
    """(cells, 2): the expected (column, row) in each cell of a square map, row by row."""
    cells = len(logits) // cell_size
    by_cell = logits.reshape(cells, cell_size, cells, cell_size).transpose(1, 2)
    odds = by_cell.flatten(2).softmax(dim=2).view(cells, cells, cell_size, cell_size)
    lines = torch.arange(len(logits), device=logits.device).view(cells, cell_size)
    columns, rows = (odds.sum(2) * lines[None]).sum(2), (odds.sum(3) * lines[:, None]).sum(2)
    return torch.stack([columns, rows], dim=2).view(-1, 2)


def guided_matches(
    earlier: Features, later: Features, guess: Guess, config: LearnedConfig
) -> SoftMatches:
    """Search near where the guess puts each keypoint, or coarse to fine if it is too unsure."""
    xy = later.view.to_metres(_array(later.pixels))
    centres = later.pixels.new_tensor(earlier.view.to_pixels(transform(guess.T_earlier_later, xy)))
    radii = later.pixels.new_tensor(guess.search_radii(xy) / config.resolution)
    # The nearest third of the keypoints is enough to correct the guess.
    needed = float(radii.quantile(1 / 3)) if len(radii) else 0.0
    if needed > _NEAR_WINDOW / 2:
        centres = earlier.descriptor_map.coarse_matches(later.descriptors, centres, radii)
        return matches_around(earlier, later, centres, _FINE_WINDOW, config)
    window = _NEAR_WINDOW if needed > _FINE_WINDOW / 4 else _FINE_WINDOW
    return replace(matches_around(earlier, later, centres, window, config), chance=_NEAR_CHANCE)


def matches_around(
    earlier: Features, later: Features, centres: Tensor, window: int, config: LearnedConfig
) -> SoftMatches:
    """Each later keypoint's match within `window` pixels around its centre, if that is in view."""
    seen = ((centres >= 0) & (centres < earlier.view.grid.size)).all(dim=1)
    pixels, descriptors = later.pixels[seen], later.descriptors[seen]
    found, vagueness = earlier.descriptor_map.soft_matches(
        descriptors, centres[seen], window, config.temperature
    )
    d1, d2, d3 = later.weights_at(pixels).unbind(1)
    if config.weighting == "score":
        similarity = (descriptors * earlier.descriptor_map.at(found)).sum(1)
        score = d1.sigmoid() * earlier.weights_at(found)[:, 0].sigmoid() * (similarity + 1) / 2
        d1 = d2 = (4 * score + 1e-4).log()
    elif config.weighting != "matrix":
        d1 = d2 = (d1 + d2) / 2 * float(config.weighting == "scalar")
    d3 = d3 * float(config.weighting == "matrix")
    return SoftMatches(found, pixels, information_matrices(d1, d2, d3), vagueness)


def information_matrices(d1: Tensor, d2: Tensor, d3: Tensor) -> Tensor:
    """(K, 2, 2): L D Lᵀ, positive definite for any outputs (HERO eq. 11)."""
    first, second = ((d.clamp(-10, 7) + _UNIT_INFORMATION).exp() for d in (d1, d2))
    entries = [first, first * d3, first * d3, first * d3**2 + second]
    return torch.stack(entries, dim=1).view(-1, 2, 2)


def _array(tensor: Tensor) -> Floats:
    return tensor.detach().cpu().numpy().astype(np.float64)
