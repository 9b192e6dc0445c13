"""Gives each ray its chirp, in a stream of scans that do not state it.

The Doppler shift moves an echo nearer on an up-chirp and farther on a down-chirp, so a moving radar
that alternates them draws each wall as a zigzag. One scan's zigzag cannot tell driving forwards
from reversing with the opposite chirps. The scan before can, since it shows how the scene moved.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from radar_odometry.core.arrays import Complexes, Floats, Ints
from radar_odometry.doppler.closing_speeds import closing_speeds
from radar_odometry.doppler.velocity import clearest_velocity
from radar_odometry.scan import Scan
from radar_odometry.sensors import Sensor

DETECTED_NOTE = (
    "neighbouring rays zigzag, so the radar's chirps alternate; each ray's Doppler shift is "
    "corrected with its own sign (source.chirps)"
)
SUSPECTED_NOTE = (
    "every other ray is noisier, as where chirps alternate; they are taken to alternate once the "
    "radar moves and neighbouring rays zigzag (source.chirps)"
)

CERTAIN_STRENGTH = 3.0
"""One scan with this shows that the chirps alternate. Noise gives up to 1.8, and a real drive 1."""

_VISIBLE_STRENGTH = 2.0  # a weaker zigzag may be chance, and then gives no velocity
_SEARCH_INTERVAL = 4  # scans, so that an ordinary radar pays little for the search
_MAX_TURNS_APART = 4  # beyond this, a constant velocity no longer joins two scans
_MAX_ROTATION = np.radians(15)  # between two scans: 60°/s
_LEAST_CELL = 0.3  # metres, of the image in which two scans are compared
_MOST_POINTS = 400  # that are looked up in it
_CHANCE = 2.0  # standard deviations of evidence that count for nothing
# A fast radar cannot reverse between two scans, so it takes more evidence to say that it has.
_MAX_CONFIDENCE_PER_SPEED = 2.0  # standard deviations for each m/s
# Counts between the levels of odd and even rays: 1.5 on Road Trip's radar, and under 0.3 on
# Oxford's, MulRan's and RADIATE's.
_MIN_STRIPE = 0.7
_MIN_STRIPED_SHARE = 0.75  # of the rays; chance gives a half


@dataclass(frozen=True, eq=False)
class Zigzag:
    """What one scan shows of alternating chirps."""

    signs: Floats
    """(rays,), +1 and -1 in turn, in the order of measurement and allowing for lost rays."""
    velocity: Floats
    """(2,), m/s, if `signs` are the rays' chirps. If they are the opposite, so is the velocity."""
    strength: float
    """In standard deviations of chance."""
    echoes: Complexes
    """(N,), x + iy in metres, free of the Doppler shift."""


def alternation(scan: Scan) -> Zigzag:
    """Measure the zigzag between neighbouring rays. The scan's own `chirps` are not used."""
    order = np.argsort(scan.times, kind="stable")
    signs = np.empty(len(order))
    signs[order] = 1.0 - 2.0 * (_ray_numbers(scan.azimuths[order]) % 2)
    sensor = replace(scan.sensor, doppler_beta=scan.sensor.doppler_beta or Sensor.doppler_beta)
    rows, speeds, ranges = closing_speeds(replace(scan, chirps=signs, sensor=sensor))
    velocity, strength = clearest_velocity(scan.azimuths[rows], speeds)
    return Zigzag(signs, velocity, strength, ranges * np.exp(1j * scan.azimuths[rows]))


class ChirpDetector:
    """Detects alternating chirps in consecutive scans, and tracks which rays are the up-chirps.

    Args:
        mode: The setting `source.chirps`.
    """

    def __init__(self, mode: str = "auto") -> None:
        self._mode = mode
        self.alternates = mode == "alternating"
        """Whether the chirps are known to alternate. Once true, it stays true."""
        self.notes: list[str] = []
        """What was detected, as sentences for the user."""
        self._scans_to_skip = 0
        self._previous: tuple[Scan, Zigzag | None] | None = None
        self._polarity = 1.0
        """The chirp of the rays whose `Zigzag.signs` are +1."""
        self._travel = np.array([1.0, 0.0])
        """(2,): the direction of travel, times the confidence in it. At first, weakly forwards."""

    def label(self, scan: Scan) -> Scan:
        """Take in the next scan, and return it with its chirps. Stated ones are kept."""
        if self._mode == "same":
            return replace(scan, chirps=np.ones(len(scan.chirps)))
        if (scan.chirps < 0).any():
            return scan
        zigzag = alternation(scan) if self.alternates else self._search(scan)
        if zigzag and self.alternates:
            if zigzag.strength >= _VISIBLE_STRENGTH and scan.sensor.doppler_beta:
                self._update_polarity(scan, zigzag)
            scan = replace(scan, chirps=self._polarity * zigzag.signs)
        self._previous = (scan, zigzag)
        return scan

    def _search(self, scan: Scan) -> Zigzag | None:
        """Look for a zigzag and update `alternates`; None if this scan is passed over."""
        if self._scans_to_skip:
            self._scans_to_skip -= 1
            return None
        zigzag = alternation(scan)
        is_visible = zigzag.strength >= _VISIBLE_STRENGTH
        has_stripes = _is_striped(scan, zigzag.signs)
        if zigzag.strength >= CERTAIN_STRENGTH or (is_visible and has_stripes):
            self.alternates = True
            self.notes.append(DETECTED_NOTE)
        elif has_stripes and not self.notes:
            self.notes.append(SUSPECTED_NOTE)
        self._scans_to_skip = 0 if is_visible or has_stripes else _SEARCH_INTERVAL - 1
        return zigzag

    def _update_polarity(self, scan: Scan, zigzag: Zigzag) -> None:
        """Choose between the zigzag's velocity and its opposite."""
        velocity = zigzag.velocity
        speed = max(float(np.linalg.norm(velocity)), 1e-6)
        confidence = float(self._travel @ velocity) / speed
        if self._previous:
            previous, previous_zigzag = self._previous
            period = scan.sensor.sweep_period
            # Whole turns, since stamps may be late.
            turns = max(1, round((scan.stamp_ns - previous.stamp_ns) * 1e-9 / period))
            if turns <= _MAX_TURNS_APART:
                earlier = previous_zigzag or alternation(previous)
                step = complex(*velocity) * turns * period
                evidence = _travel_evidence(earlier.echoes, zigzag.echoes, step)
                confidence += evidence - float(np.clip(evidence, -_CHANCE, _CHANCE))
        self._polarity = 1.0 if confidence >= 0 else -1.0
        confidence = min(max(abs(confidence), 1.0), _MAX_CONFIDENCE_PER_SPEED * speed)
        self._travel = self._polarity * confidence * velocity / speed


def _is_striped(scan: Scan, signs: Floats) -> bool:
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


def _travel_evidence(earlier: Complexes, later: Complexes, step: complex) -> float:
    """How much better two scans' echoes fit if the radar moved by `step` than by `-step`.

    The result is in standard deviations of chance.
    """
    if not len(earlier):
        return 0.0
    cell = max(_LEAST_CELL, 0.15 * abs(step))  # An error in doppler_beta scales the step.
    half = int(np.abs(earlier).max() / cell) + 4

    def cells(points: Complexes) -> tuple[Ints, ...]:
        axes = (points.real, points.imag)
        return tuple(np.clip(np.rint(a / cell), -half, half).astype(np.intp) + half for a in axes)

    image = np.zeros((2 * half + 1, 2 * half + 1), np.float32)
    image[cells(earlier)] = 1.0
    closeness = np.sqrt(cv2.GaussianBlur(image, (5, 5), 1.0))
    turns = np.exp(1j * np.arange(-_MAX_ROTATION, _MAX_ROTATION, 0.01))[:, None]
    later = later[:: len(later) // _MOST_POINTS + 1]
    fits = (closeness[cells(turns * (later + move))] for move in (step, -step))
    forwards, backwards = (fit[fit.sum(axis=1).argmax()] for fit in fits)
    gains = forwards - backwards
    return float(gains.sum() / max(float(np.linalg.norm(gains)), 1e-6))
