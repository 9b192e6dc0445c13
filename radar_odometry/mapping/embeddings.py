"""Sums a scan up as one unit vector, so that the cosine of two says how alike their places are."""

import numpy as np

from radar_odometry.core.arrays import Complexes, Floats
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
    spectrum = np.fft.rfft(polar_spectrum(points, scan.scale))[:, 1 : 1 + _SPECTRUM_HARMONICS].T
    parts = [_RING_WEIGHT * _magnitudes(_ring_harmonics(scan)), _magnitudes(spectrum)]
    return unit_vector(np.concatenate(parts)).astype(np.float32)


def _ring_harmonics(scan: Scan) -> Complexes:
    """(harmonics, rings), of the strongest return of each ray in each ring."""
    rings = np.zeros((len(scan.power), _RINGS), np.float32)
    edges = np.searchsorted(scan.ranges, _RING_WIDTH * scan.scale * np.arange(_RINGS + 1))
    (filled,) = np.nonzero(np.diff(edges))
    if len(filled):
        power = power_above_floor(scan)[:, : edges[-1]]
        rings[:, filled] = np.maximum.reduceat(power, edges[filled], axis=1)
    waves = np.exp(-1j * np.outer(np.arange(_RING_HARMONICS), scan.azimuths))
    return waves @ np.sqrt(np.maximum(rings - _MIN_POWER, 0.0))


def _magnitudes(harmonics: Complexes) -> Floats:
    """The magnitudes' roots as a unit vector, less each harmonic's mean, which all places share."""
    roots = np.sqrt(np.abs(harmonics))
    return unit_vector((roots - roots.mean(axis=1, keepdims=True)).ravel())


def unit_vector(vector: Floats) -> Floats:
    """The vector scaled to a length of one. Zeros stay zeros."""
    return vector / (np.linalg.norm(vector) + 1e-12)
