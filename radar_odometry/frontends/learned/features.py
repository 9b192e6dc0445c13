"""From the network's maps to keypoints and weighted matches (HERO IV-B).

Odometry and training share this code, so it is differentiable. A position in pixels is a
fractional (column, row) of the full image.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from typing_extensions import Self

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import transform
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.descriptors import DescriptorMap, sample_bilinear
from radar_odometry.frontends.learned.network import Maps
from radar_odometry.frontends.learned.view import View

LOG_INFORMATION_OFFSET = 2.5
"""ln m⁻², added to d1 and d2, so that an untrained network's zeros mean a sigma of 0.29 m."""
_LOG_INFORMATION_RANGE = (-10, 7)  # keeps exp(d) finite in training: sigmas from 43 m to 9 mm
_INFORMATION_A_SCORE = 4 * math.exp(LOG_INFORMATION_OFFSET)  # m⁻²; untrained scores are ½ each
# A weight must have an inverse. Hundreds of wrong matches at this floor still move no fit.
_LEAST_SCORE = 1e-12

# A search so close to the guess makes up to this share of the matches agree with the guess, even
# between two different streets.
_CHANCE_INLIER_SHARE = 0.25
_COARSE_KEYPOINTS = 128  # bounds the time of a search everywhere; noise gives over 500


@dataclass(frozen=True, eq=False)
class Features:
    """One view's keypoints, with the maps that other views' keypoints are matched into."""

    view: View
    descriptor_map: DescriptorMap
    window_map: DescriptorMap
    """Its finest levels, for the search in a window.

    The coarse levels tell places apart. But they also see shadows, which move with the radar, and
    so they pull a match along a wall towards no motion.
    """
    weight_map: Tensor
    """(3, n, n), the weight decoder's output, which covers the whole view."""
    pixels: Tensor
    """(K, 2), the keypoints."""
    descriptors: Tensor
    """(K, 248), the keypoints' descriptors, of unit length."""

    @classmethod
    def from_maps(cls, view: View, maps: Maps, config: LearnedConfig, drop_uncertain: bool) -> Self:
        """Take one keypoint from each valid cell, and sample its descriptor.

        Args:
            view: The image that the network was given.
            maps: The network's output for it, without a batch axis.
            config: The front end's settings.
            drop_uncertain: Whether to apply the log-determinant filter. Training does not, and
                neither do HERO's authors with their networks.
        """
        # With all logits at zero, the softmax gives each cell's centre.
        logits = maps.detector[0] * float(config.locations)
        stride = view.grid.size // len(logits)
        positions = spatial_softmax(logits, config.cell_size // stride)
        pixels = (positions[torch.from_numpy(view.valid_cells)] + 0.5) * stride - 0.5
        if drop_uncertain and not maps.as_authors and config.weighting in ("matrix", "scalar"):
            outputs = sample_bilinear(maps.weights, pixels, view.grid.size)
            pixels = _filter_by_log_determinant(pixels, outputs, config)
        descriptor_map = DescriptorMap(maps.levels, maps.as_authors)
        window_map = DescriptorMap(maps.levels[: config.window_levels])
        return cls(
            view, descriptor_map, window_map, maps.weights, pixels, descriptor_map.at(pixels)
        )

    def weights_at(self, pixels: Tensor) -> Tensor:
        """Sample the weight decoder's outputs (K, 3) at pixels (K, 2)."""
        return sample_bilinear(self.weight_map, pixels, self.view.grid.size)

    def best(self, count: int, config: LearnedConfig) -> Tensor:
        """The indices of the `count` keypoints with the highest score or log-determinant."""
        outputs = self.weights_at(self.pixels)
        ranks = outputs[:, 0] if config.weighting == "score" else outputs[:, :2].sum(1)
        return ranks.argsort(descending=True, stable=True)[:count]

    def __getitem__(self, rows: Tensor) -> Self:
        """The same maps, with some of the keypoints."""
        return replace(self, pixels=self.pixels[rows], descriptors=self.descriptors[rows])


@dataclass(frozen=True, eq=False)
class SoftMatches:
    """Matches in pixels, through which gradients reach the network."""

    earlier: Tensor
    """(K, 2), where each keypoint was found in the earlier view: HERO's r."""
    later: Tensor
    """(K, 2), the keypoints of the later view: HERO's z."""
    information: Tensor
    """(K, 2, 2), m⁻², along the later view's x and y axes: HERO's W."""
    relative_variance: Tensor
    """(K,), of the softmax: 0 for one sharp peak, about 1 if the whole window looks the same."""
    chance: float = 0.0
    """See `Matches.chance`."""

    def in_metres(self, earlier: View, later: View) -> Matches:
        """Convert to what back ends take: metres in each scan's radar frame, without gradients."""
        R_radar_view = later.T_radar_view[:2, :2]
        return Matches(
            Points.seen_in(earlier.scan, earlier.to_metres(to_numpy(self.earlier))),
            Points.seen_in(later.scan, later.to_metres(to_numpy(self.later))),
            R_radar_view @ to_numpy(self.information) @ R_radar_view.T,
            self.chance,
        )


def spatial_softmax(logits: Tensor, cell_size: int) -> Tensor:
    """Split a map (n, n) into square cells, and take the softmax-weighted mean position in each.

    Returns:
        (cells, 2): (column, row) in the map, with the cells in row-major order.
    """
    cells = len(logits) // cell_size
    by_cell = logits.reshape(cells, cell_size, cells, cell_size).transpose(1, 2)
    probabilities = by_cell.flatten(2).softmax(dim=2).view(cells, cells, cell_size, cell_size)
    coordinates = torch.arange(len(logits), device=logits.device).view(cells, cell_size)
    columns = (probabilities.sum(2) * coordinates[None]).sum(2)
    rows = (probabilities.sum(3) * coordinates[:, None]).sum(2)
    return torch.stack([columns, rows], dim=2).view(-1, 2)


def _filter_by_log_determinant(pixels: Tensor, outputs: Tensor, config: LearnedConfig) -> Tensor:
    """Keep the keypoints whose ln |W| is high enough (HERO IV-D), and always the best few."""
    if len(pixels) <= config.min_keypoints:
        return pixels
    log_determinants = outputs[:, :2].sum(1) + 2 * LOG_INFORMATION_OFFSET
    worst_of_best = log_determinants.topk(config.min_keypoints).values[-1]
    return pixels[log_determinants >= worst_of_best.clamp(max=config.min_log_determinant)]


def cancel_matching_bias(features: Features, config: LearnedConfig) -> Features:
    """Move each keypoint to where its descriptor matches in its own scan.

    Even between identical scans, a softmax's mean lies a little off the keypoint, on average to
    one side, so a radar at rest would seem to creep. This gives both ends of a match that offset.
    """
    pixels, _ = features.window_map.soft_matches(
        features.descriptors, features.pixels, config.window, config.temperature
    )
    return replace(features, pixels=pixels)


def match_near_guess(
    earlier: Features, later: Features, guess: Guess, config: LearnedConfig
) -> SoftMatches:
    """Match each later keypoint in a window around the place that the guess predicts for it.

    The papers search the whole image, which is slow on a CPU. If the guess is too uncertain for
    the wide window, as at a cold start, a coarse search places the windows first.
    """
    xy = later.view.to_metres(to_numpy(later.pixels))
    predicted = earlier.view.to_pixels(transform(guess.T_earlier_later, xy))
    centres = later.pixels.new_tensor(predicted)
    radii = guess.search_radii(xy) / config.resolution
    # The radii grow with range. The nearest third of the keypoints is enough to correct the guess.
    radius = np.interp((len(xy) - 1) / 3, np.arange(len(xy)), np.sort(radii)) if len(xy) else 0.0
    if radius > config.wide_window / 2:
        best = later.best(_COARSE_KEYPOINTS, config)
        later = later[best]
        reach = centres.new_tensor(radii)[best]
        centres = earlier.descriptor_map.coarse_matches(later.descriptors, centres[best], reach)
        return match_in_windows(earlier, later, centres, config.window, config)
    window = config.wide_window if radius > config.window / 4 else config.window
    matches = match_in_windows(earlier, later, centres, window, config)
    return replace(matches, chance=_CHANCE_INLIER_SHARE)


def match_densely(earlier: Features, later: Features, config: LearnedConfig) -> SoftMatches:
    """Match each later keypoint against every pixel of the earlier view, as the papers do."""
    found, relative_variance = earlier.descriptor_map.dense_matches(
        later.descriptors, config.temperature
    )
    information = weigh_matches(earlier, later, found, config)
    return SoftMatches(found, later.pixels, information, relative_variance)


def match_in_windows(
    earlier: Features, later: Features, centres: Tensor, window: int, config: LearnedConfig
) -> SoftMatches:
    """Match each later keypoint in its own window, and weigh it (HERO eq. 9 to 11).

    Args:
        earlier: The scan that is searched.
        later: The scan whose K keypoints are sought.
        centres: (K, 2), pixels of the earlier view. Those outside the image give no match.
        window: The side of each window, in pixels.
        config: The front end's settings.
    """
    in_view = ((centres >= 0) & (centres < earlier.view.grid.size)).all(dim=1)
    later = later[in_view]
    found, relative_variance = earlier.window_map.soft_matches(
        later.descriptors, centres[in_view], window, config.temperature
    )
    information = weigh_matches(earlier, later, found, config)
    return SoftMatches(found, later.pixels, information, relative_variance)


def weigh_matches(
    earlier: Features, later: Features, found: Tensor, config: LearnedConfig
) -> Tensor:
    """Compute the information (K, 2, 2) of the later keypoints, matched at the pixels `found`."""
    if config.weighting == "score":
        scores = match_scores(earlier, later, found)
        return _INFORMATION_A_SCORE * scores[:, None, None] * torch.eye(2, device=scores.device)
    # The other weightings are expressed as HERO's (d1, d2, d3). Unused outputs are multiplied by
    # zero rather than replaced, so that training still has a gradient for them.
    d1, d2, d3 = later.weights_at(later.pixels).unbind(1)
    if config.weighting == "scalar":
        d1 = d2 = (d1 + d2) / 2
    elif config.weighting == "uniform":
        d1 = d2 = 0 * d1
    if config.weighting != "matrix":
        d3 = 0 * d3
    return information_matrices(d1, d2, d3)


def match_scores(earlier: Features, later: Features, found: Tensor) -> Tensor:
    """(K,), from the scores at both ends and their similarity (Under the Radar, algorithm 1)."""
    ends = (later, later.pixels), (earlier, found)
    if earlier.descriptor_map.as_authors:
        # Their code averages over the channels, and does not normalise the match's descriptor.
        similarity = (later.descriptors * earlier.descriptor_map.unnormalised_at(found)).mean(1)
        first, second = (
            sample_bilinear(end.weight_map[:1].sigmoid(), pixels, end.view.grid.size)[:, 0]
            for end, pixels in ends
        )
    else:
        similarity = (later.descriptors * earlier.descriptor_map.at(found)).sum(1)
        first, second = (end.weights_at(pixels)[:, 0].sigmoid() for end, pixels in ends)
    return (first * second * (similarity + 1) / 2).clamp(min=_LEAST_SCORE)


def information_matrices(d1: Tensor, d2: Tensor, d3: Tensor) -> Tensor:
    """Compose L D Lᵀ (K, 2, 2), in m⁻², which is positive definite for any d (HERO eq. 11)."""
    first = (d1.clamp(*_LOG_INFORMATION_RANGE) + LOG_INFORMATION_OFFSET).exp()
    second = (d2.clamp(*_LOG_INFORMATION_RANGE) + LOG_INFORMATION_OFFSET).exp()
    entries = [first, first * d3, first * d3, first * d3**2 + second]
    return torch.stack(entries, dim=1).view(-1, 2, 2)


def to_numpy(tensor: Tensor) -> Floats:
    """Copy a tensor from any device into a float64 array."""
    return tensor.detach().cpu().numpy().astype(np.float64)
