"""Recognises alternating chirps from the image, for sources that do not state each ray's chirp.

The Doppler shift moves an echo nearer on an up-chirp and farther on a down-chirp. A moving radar
that alternates them therefore draws each wall as a zigzag, `2 * doppler_beta * closing speed` deep.
A radar at rest draws none, and needs no correction either.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import fft

from radar_odometry.core.arrays import Complexes, Floats, Ints
from radar_odometry.scan import MIN_RAYS, Scan

CERTAIN_STRENGTH = 6.0
"""One scan with a zigzag of this strength shows that the chirps alternate."""

_MAX_RANGE = 80.0  # metres; neighbouring rays share few echoes beyond it
_CELL = 0.15  # metres, about the width of an echo
_BACKGROUND_LENGTH = 4.0  # metres, over which the level around an echo is taken
_MAX_DEPTH = 4.5  # metres: 45 m/s, with the usual doppler_beta
_SECTOR_RAYS = 8  # 7° on Navtech's radars, over which the closing speed changes little
# Counts between the levels of odd and even rays: 1.5 on Road Trip's radar, and under 0.3 on
# Oxford's, MulRan's and RADIATE's.
_MIN_STRIPE = 0.7
_MIN_STRIPED_SHARE = 0.75  # of the rays; chance gives a half
_SUBCELLS = 6  # steps in a cell, so that the zigzag of walking pace is found


@dataclass(frozen=True, eq=False)
class Zigzag:
    """What one scan shows of alternating chirps."""

    strength: float
    """In standard deviations of chance. Mere noise gives up to 5, and 400 rays at most 14."""
    shift: Floats
    """(2,), metres: `doppler_beta` times the radar's velocity, if `signs` are the rays' chirps.
    If the chirps are the opposite of `signs`, so is the velocity."""
    signs: Floats
    """(rays,), +1 and -1 in turn, in the order of measurement and allowing for lost rays."""


def alternation(scan: Scan) -> Zigzag:
    """Measure the zigzag between neighbouring rays. The scan's own `chirps` are not used.

    Each ray is correlated with the next, and the velocity is found that best lines them all up. A
    ray then votes for it if it fits both neighbours better with that velocity than with the
    opposite one, and against it in the reverse case. A slanted wall, which shifts the two
    neighbours to opposite sides, casts no vote.

    Over several scans, take the largest strength or count the strong scans. Do not take the mean,
    since a scan at rest is weak on every radar.
    """
    order = np.argsort(scan.times, kind="stable")
    azimuths = scan.azimuths[order]
    ordered_signs = 1.0 - 2.0 * (_ray_numbers(azimuths) % 2)
    signs = np.empty(len(order))
    signs[order] = ordered_signs
    echoes, ranges = echo_image(scan, signs)
    if len(ranges) < MIN_RAYS:
        return Zigzag(0.0, np.zeros(2), signs)

    cell = float(ranges[1] - ranges[0])
    length = 2 * fft.next_fast_len((len(ranges) + int(_MAX_DEPTH / cell)) // 2 + 2, real=True)
    spectra = _pair_spectra(echoes[order], ordered_signs, length)
    directions = np.column_stack([np.cos(azimuths), np.sin(azimuths)])
    directions = (directions[:-1] + directions[1:]) / 2
    depth = _find_depth(spectra, directions, _MAX_DEPTH / cell)

    # Each pair's correlation at its own lag, less that at the opposite lag.
    phases = np.outer(directions @ depth, 2 * np.pi * fft.rfftfreq(length)).astype(np.float32)
    gains = -(spectra.imag * np.sin(phases)).sum(axis=1, dtype=np.float64)
    before, after = gains[: len(gains) // 2 * 2].reshape(-1, 2).T
    votes = (np.sign(before) + np.sign(after)) * np.sqrt(np.minimum(abs(before), abs(after)))
    strength = votes.sum() / max(float(np.linalg.norm(votes)), 1e-6)
    return Zigzag(max(float(strength), 0.0), depth * cell / 2, signs)


def is_striped(scan: Scan, signs: Floats) -> bool:
    """Whether the rays of one of `signs` (rays,) are noisier than their neighbours.

    Boreas Road Trip's alternating radar shows this even at rest. It is a hint, and no proof.
    """
    order = np.argsort(scan.times, kind="stable")
    levels = scan.power[:, scan.power.shape[1] // 4 :].mean(axis=1)[order]
    stripes = signs[order][1:-1] * (levels[1:-1] - (levels[:-2] + levels[2:]) / 2)
    usual = np.median(stripes)
    return bool(abs(usual) > _MIN_STRIPE and np.mean(stripes * usual > 0) > _MIN_STRIPED_SHARE)


def _ray_numbers(azimuths: Floats) -> Ints:
    """(rays,): each ray's number in the sweep, counting the rays that were lost before it."""
    steps = np.abs(np.diff(np.unwrap(azimuths)))
    usual = max(float(np.median(steps)), 1e-6)
    return np.cumsum(np.r_[0, np.maximum(np.rint(steps / usual), 1)]).astype(np.int64)


def echo_image(scan: Scan, signs: Floats) -> tuple[Floats, Floats]:
    """The counts by which echoes stand out (rays, cells), and each cell's range (cells,).

    `signs` (rays,) are those of a `Zigzag`.
    """
    bins = scan.bins_within(_MAX_RANGE)
    factor = max(1, round(_CELL / scan.sensor.range_resolution))
    cells = (bins.stop - bins.start) // factor
    ranges = scan.range_at(bins.start + factor * np.arange(cells) + (factor - 1) / 2)
    power = scan.power[:, bins.start : bins.start + cells * factor].astype(np.float32)
    if not cells:
        return power, ranges
    power = np.asarray(cv2.resize(power, (cells, len(power)), interpolation=cv2.INTER_AREA))
    # The noise floor and the radar's own rings never shift, but differ between the two chirps.
    for rays in (signs > 0, signs < 0):
        power[rays] -= power[rays].sum(axis=0) / max(rays.sum(), 1)
    width = int(_BACKGROUND_LENGTH / (factor * scan.sensor.range_resolution)) | 1
    power -= cv2.blur(power, (width, 1))
    return np.maximum(power - power.std(), 0), ranges


def _pair_spectra(echoes: Floats, signs: Floats, length: int) -> Complexes:
    """(rays - 1, length / 2 + 1): the spectrum of each ray's correlation with the next.

    A positive lag means that the ray of sign -1 has the echo farther away. Two rays of one sign,
    between which a ray was lost, give zero.
    """
    norms = np.linalg.norm(echoes, axis=1, keepdims=True)
    rays = fft.rfft(echoes / np.maximum(norms, 1.0), length)
    spectra: Complexes = rays[1:] * rays[:-1].conj()
    spectra.imag *= signs[:-1, None]
    spectra[signs[1:] == signs[:-1]] = 0
    return spectra


def _find_depth(spectra: Complexes, directions: Floats, limit: float) -> Floats:
    """(2,), cells: the vector whose components along `directions` are the best lags of `spectra`.

    It is searched on a grid of whole cells up to `limit`, and then on a finer one.
    """
    starts = np.arange(0, len(spectra), _SECTOR_RAYS)
    length = 2 * (spectra.shape[1] - 1) * _SUBCELLS
    correlations = fft.irfft(np.add.reduceat(spectra, starts), length)
    sectors = np.add.reduceat(directions, starts) / np.diff(starts, append=len(spectra))[:, None]
    best = np.zeros(2)
    for steps in (np.arange(-int(limit), int(limit) + 1), np.linspace(-1, 1, 2 * _SUBCELLS + 1)):
        candidates = best + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        lags = np.rint(candidates @ sectors.T * _SUBCELLS).astype(np.intp)
        best = candidates[correlations[np.arange(len(starts)), lags].sum(axis=1).argmax()]
    return best
