"""Sums a scan up as one unit vector, so that the cosine of two says how alike their places are."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_odometry.config import Config
from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.frontends.learned import require_torch
from radar_odometry.mapping.spectrum import polar_spectrum
from radar_odometry.preprocessing.noise import power_above_floor
from radar_odometry.scan import Scan

# These define the polar embedding, so a change would make saved maps unusable.
_RINGS = 20  # out to 120 m
_RING_WIDTH = 6.0  # metres; about the distance between keyframes
_RING_HARMONICS = 12  # only the low ones, since fine detail changes within a few metres
_SPECTRUM_HARMONICS = 8  # likewise
_MIN_POWER = 20  # counts above the noise floor, taken off so that speckle adds little
_RING_WEIGHT = 0.6  # the spectrum's is 1, because it changes less with the lane

# Cosines above which the validation drive had no wrong place: tools/benchmark/mapping_places.py.
FULL_PRECISION = {"dense": 0.9977, "keypoints": 0.9911}


@dataclass(frozen=True)
class Embedder:
    """Computes embeddings. Two can be compared only if their embedders have the same name."""

    name: str
    embed: Callable[[Scan, Floats, Floats], Floats]
    """From a scan, the radar's twist and the scan's `deskewed_peaks`."""
    min_similarity: float
    """The least cosine at which a keyframe is a candidate for a loop closure."""


def new_embedder(config: Config) -> Embedder:
    """The embedder that `mapping.embedding` names."""
    kind = config.mapping.embedding
    # `polar` has no threshold, since one would reject most places seen from the other lane.
    threshold = config.mapping.min_similarity or FULL_PRECISION.get(kind, 0.0)
    if kind == "polar":
        return Embedder(kind, lambda scan, _, points: polar_embedding(scan, points), threshold)
    require_torch()
    from radar_odometry.frontends.learned.front_end import Learned
    from radar_odometry.mapping.pooling import pooled_descriptors

    network = Learned(config.learned)
    return Embedder(
        f"{kind}, by the weights {Path(config.learned.weights).name}",
        lambda scan, twist, _: pooled_descriptors(network.describe(scan, twist), kind),
        threshold,
    )


def polar_embedding(scan: Scan, points: Floats) -> Floats:
    """An embedding that needs no network, and does not depend on the radar's heading.

    It holds the magnitudes of Fourier harmonics over the azimuth, of which a rotation changes only
    the phases. Those of the scan's range rings tell nearby places apart. Those of its peaks'
    `polar_spectrum` stay the same from the other lane.

    Args:
        scan: The polar scan.
        points: (N, 3), its `deskewed_peaks`.

    Returns:
        (752,), a unit vector.
    """
    spectrum = np.fft.rfft(polar_spectrum(points))[:, 1 : 1 + _SPECTRUM_HARMONICS].T
    parts = [_RING_WEIGHT * _magnitudes(_ring_harmonics(scan)), _magnitudes(spectrum)]
    return _unit(np.concatenate(parts)).astype(np.float32)


def _ring_harmonics(scan: Scan) -> Complexes:
    """(harmonics, rings), of the strongest return of each ray in each ring."""
    rings = np.zeros((len(scan.power), _RINGS), np.float32)
    edges = np.searchsorted(scan.ranges, _RING_WIDTH * np.arange(_RINGS + 1))
    (filled,) = np.nonzero(np.diff(edges))
    if len(filled):
        power = power_above_floor(scan)[:, : edges[-1]]
        rings[:, filled] = np.maximum.reduceat(power, edges[filled], axis=1)
    waves = np.exp(-1j * np.outer(np.arange(_RING_HARMONICS), scan.azimuths))
    return waves @ np.sqrt(np.maximum(rings - _MIN_POWER, 0.0))


def _magnitudes(harmonics: Complexes) -> Floats:
    """The magnitudes' roots as a unit vector, less each harmonic's mean, which all places share."""
    roots = np.sqrt(np.abs(harmonics))
    return _unit((roots - roots.mean(axis=1, keepdims=True)).ravel())


def _unit(vector: Floats) -> Floats:
    return vector / (np.linalg.norm(vector) + 1e-12)
