"""Embeddings that are pooled from the network's descriptors (Under the Radar III-C)."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from radar_odometry.core.arrays import Floats
from radar_odometry.frontends.learned.features import to_numpy
from radar_odometry.frontends.learned.layers import CHANNELS
from radar_odometry.mapping.embeddings import unit_vector
from radar_odometry.mapping.network import LearnedScan

# These define the pooling in rings, so a change would make saved maps unusable.
_RINGS = 12
_RING_WIDTH = 5.6  # metres; about the distance between keyframes
_HARMONICS = 5  # only the low ones, since fine detail changes within a few metres
# Of the encoder, with cells of half a ring. Alone, it recalls as much as all five levels do.
_LEVEL = 3
_LEVEL_CHANNELS = slice(sum(CHANNELS[:_LEVEL]), sum(CHANNELS[: _LEVEL + 1]))
_RINGS_LENGTH = _HARMONICS * _RINGS * CHANNELS[_LEVEL]


def pooled_embedding(scan: LearnedScan | None, kind: str, pooling: str) -> Floats:
    """Pool a scan's descriptors into a unit vector, or give zeros if it has none.

    Args:
        scan: The described scan.
        kind: `dense` pools the whole image's descriptors, and `keypoints` those of the keypoints.
        pooling: `rings`, the paper's `max`, or the first release's `max_v1`, which takes each
            level's maximum without enlarging it.
    """
    if scan is None:
        return np.zeros(_RINGS_LENGTH if pooling == "rings" else sum(CHANNELS), np.float32)
    features = scan.features
    levels = features.descriptor_map.levels
    size = features.descriptor_map.size
    if pooling == "rings":
        if kind == "dense":
            pixels, descriptors = _cells(levels[_LEVEL], size)
        else:
            pixels = features.pixels
            descriptors = features.descriptors[:, _LEVEL_CHANNELS]
        xy = features.view.to_metres(to_numpy(pixels))
        unit_descriptors = to_numpy(functional.normalize(descriptors, dim=1))
        pooled = pool_in_rings(xy, unit_descriptors, scan.scores_at(pixels)).ravel()
    elif kind == "keypoints":
        pooled = to_numpy(features.descriptors.amax(dim=0))
    elif pooling == "max_v1":
        pooled = to_numpy(torch.cat([level.amax(dim=(1, 2)) for level in levels]))
    else:
        pooled = to_numpy(torch.cat([_enlarged_maxima(level, size) for level in levels]))
    return unit_vector(pooled).astype(np.float32)


def pool_in_rings(xy: Floats, descriptors: Floats, scores: Floats) -> Floats:
    """The magnitudes of each channel's Fourier harmonics around each range ring.

    Unlike a maximum over the image, they keep where things are. A turn of the radar changes only
    the harmonics' phases.

    Args:
        xy: (N, 2), metres in the radar's frame.
        descriptors: (N, C), of unit length.
        scores: (N,), each one's weight.

    Returns:
        (harmonics, rings, C).
    """
    # A point is shared between the two nearest rings, so that a small shift changes little.
    rings = np.hypot(*xy.T) / _RING_WIDTH - 0.5
    shares = np.maximum(1 - np.abs(rings - np.arange(_RINGS)[:, None]), 0.0) * scores
    angles = np.outer(np.arange(_HARMONICS), np.arctan2(xy[:, 1], xy[:, 0]))
    centred = descriptors - descriptors.mean(axis=0)
    real, imaginary = ((wave(angles)[:, None] * shares) @ centred for wave in (np.cos, np.sin))
    roots = np.sqrt(np.hypot(real, imaginary))
    # All places share which channels are strong, and which rings.
    roots -= roots.mean(axis=1, keepdims=True)
    roots -= roots.mean(axis=2, keepdims=True)
    return roots


def _cells(level: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The centre (N, 2) of each of a level's cells, in pixels, and its channels (N, C)."""
    side = level.shape[-1]
    line = (torch.arange(side, device=level.device) + 0.5) * (size / side) - 0.5
    return torch.cartesian_prod(line, line).flip(1), level.flatten(1).T


def _enlarged_maxima(level: Tensor, size: int) -> Tensor:
    """(C,): each channel's maximum if a level (C, n, n) were enlarged bilinearly to `size`.

    Between four cells' centres the enlarged map is bilinear, so its maximum there is at a pixel
    next to one of them. Those lie half a pixel off the centre along each axis.
    """
    if level.shape[-1] == size:
        return level.amax(dim=(1, 2))
    half_pixel = level.shape[-1] / size / 2
    padded = functional.pad(level, (1, 1, 1, 1), mode="replicate")
    rows = torch.cat(
        [padded[:, 1:-1].lerp(n, half_pixel) for n in (padded[:, :-2], padded[:, 2:])], 1
    )
    higher_neighbours = torch.maximum(rows[..., :-2], rows[..., 2:])
    return rows[..., 1:-1].lerp(higher_neighbours, half_pixel).amax(dim=(1, 2))
