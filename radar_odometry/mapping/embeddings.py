"""Sums a scan up as one unit vector, so that the cosine of two says how alike their places are."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_odometry.arrays import Floats
from radar_odometry.config import Config
from radar_odometry.parts import require_torch
from radar_odometry.preprocessing.noise import power_above_floor
from radar_odometry.scan import Scan

_RINGS, _RING_WIDTH = 20, 6.0  # metres
_HARMONICS = 12
_FAINT = 20  # counts above the noise floor

# The lowest that gave no wrong place on the validation drive; the benchmark finds them anew.
FULL_PRECISION = {"polar": 0.0, "dense": 0.0, "keypoints": 0.0}


@dataclass(frozen=True)
class Embedder:
    """Vectors can be compared only if their embedders have the same name."""

    name: str
    embed: Callable[[Scan, Floats], Floats]
    """From a scan and the radar's twist."""
    min_similarity: float


def new_embedder(config: Config) -> Embedder:
    """The one that `config.mapping` names."""
    kind = config.mapping.embedding
    threshold = config.mapping.min_similarity or FULL_PRECISION[kind]
    if kind == "polar":
        return Embedder(kind, lambda scan, _: polar_embedding(scan), threshold)
    require_torch()
    from radar_odometry.frontends.learned.front_end import Learned
    from radar_odometry.mapping.pooling import pooled_descriptors

    network = Learned(config.learned)
    return Embedder(
        f"{kind}, by the weights {Path(config.learned.weights).name}",
        lambda scan, twist: pooled_descriptors(network.describe(scan, twist), kind),
        threshold,
    )


def polar_embedding(scan: Scan) -> Floats:
    """(240,): how strong each range ring's first harmonics are. A turn changes only their phase."""
    rings = np.zeros((len(scan.power), _RINGS), np.float32)
    edges = np.searchsorted(scan.ranges, _RING_WIDTH * np.arange(_RINGS + 1))
    (filled,) = np.nonzero(np.diff(edges))
    if len(filled):
        power = power_above_floor(scan)[:, : edges[-1]]
        rings[:, filled] = np.maximum.reduceat(power, edges[filled], axis=1)
    waves = np.exp(-1j * np.outer(np.arange(_HARMONICS), scan.azimuths))
    strengths = np.sqrt(np.abs(waves @ np.sqrt(np.maximum(rings - _FAINT, 0.0))))
    centred = (strengths - strengths.mean(axis=1, keepdims=True)).ravel()
    return (centred / (np.linalg.norm(centred) + 1e-12)).astype(np.float32)
