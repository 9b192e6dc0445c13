"""Gives each ray its chirp, in a stream of scans that do not state it.

One scan's zigzag cannot tell driving forwards from reversing with the opposite chirps. The scan
before it can, since it shows which way the surroundings have moved.
"""

from dataclasses import replace

import cv2
import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.io.navtech.chirps import (
    CERTAIN_STRENGTH,
    Zigzag,
    alternation,
    echo_image,
    is_striped,
)
from radar_odometry.scan import Scan

DETECTED_NOTE = (
    "neighbouring rays zigzag, so the radar's chirps alternate; each ray's Doppler shift is "
    "corrected with its own sign (source.chirps)"
)
SUSPECTED_NOTE = (
    "every other ray is noisier, as where chirps alternate; they are taken to alternate once the "
    "radar moves and neighbouring rays zigzag (source.chirps)"
)

_VISIBLE_STRENGTH = 3.5  # a weaker zigzag may be chance, and then gives no velocity
_SEARCH_INTERVAL = 4  # scans, so that an ordinary radar pays little for the search
_MAX_TURNS_APART = 4  # beyond this, a constant velocity no longer joins two scans
_MAX_ROTATION = np.radians(15)  # between two scans: 60°/s
_RANGE_BANDS = 3  # of each ray, whose strongest echoes are looked up in the scan before
_CHANCE = 2.0  # standard deviations of evidence that count for nothing
# A fast radar cannot reverse between two scans, so it takes more evidence to say that it has.
_MAX_CONFIDENCE_PER_SPEED = 2.0  # standard deviations for each m/s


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
        has_stripes = is_striped(scan, zigzag.signs)
        if zigzag.strength >= CERTAIN_STRENGTH or (is_visible and has_stripes):
            self.alternates = True
            self.notes.append(DETECTED_NOTE)
        elif has_stripes and not self.notes:
            self.notes.append(SUSPECTED_NOTE)
        self._scans_to_skip = 0 if is_visible or has_stripes else _SEARCH_INTERVAL - 1
        return zigzag

    def _update_polarity(self, scan: Scan, zigzag: Zigzag) -> None:
        """Choose between the zigzag's velocity and its opposite."""
        velocity = zigzag.shift / scan.sensor.doppler_beta
        speed = float(np.linalg.norm(velocity))
        confidence = float(self._travel @ velocity) / speed
        if self._previous:
            previous, previous_zigzag = self._previous
            period = scan.sensor.sweep_period
            # Whole turns, since stamps may be late.
            turns = max(1, round((scan.stamp_ns - previous.stamp_ns) * 1e-9 / period))
            if turns <= _MAX_TURNS_APART:
                earlier = (previous, previous_zigzag or alternation(previous))
                evidence = _travel_evidence(*earlier, scan, zigzag, velocity * turns * period)
                confidence += evidence - float(np.clip(evidence, -_CHANCE, _CHANCE))
        self._polarity = 1.0 if confidence >= 0 else -1.0
        confidence = min(max(abs(confidence), 1.0), _MAX_CONFIDENCE_PER_SPEED * speed)
        self._travel = self._polarity * confidence * velocity / speed


def _travel_evidence(
    previous: Scan, previous_zigzag: Zigzag, scan: Scan, zigzag: Zigzag, step: Floats
) -> float:
    """How much better the scans fit if the radar moved by `step` (2,), in metres, than by `-step`.

    The result is in standard deviations of chance. The Doppler corrections are the same either
    way, since the chirps and the velocity change sign together.
    """
    image, ranges = echo_image(previous, previous_zigzag.signs)
    if len(ranges) < 2:
        return 0.0
    cell = ranges[1] - ranges[0]
    # Blurred, since an error in doppler_beta scales the step.
    image = np.asarray(cv2.blur(image, (int(0.3 * np.linalg.norm(step) / cell) | 1, 1)))
    corrections = _doppler_corrections(previous, previous_zigzag)
    rows, ring = previous.ring()
    borders = (ring[:-1] + ring[1:]) / 2
    rotations = np.arange(-_MAX_ROTATION, _MAX_ROTATION, 2 * np.pi / len(image))
    points = _strongest_echoes(scan, zigzag)

    fits = []
    for moved in (points + step, points - step):
        bearings = np.arctan2(moved[:, 1], moved[:, 0]) + rotations[:, None]
        rays = rows[np.searchsorted(borders, bearings % (2 * np.pi))]
        measured = np.linalg.norm(moved, axis=1) - corrections[rays]
        cells = np.rint((measured - ranges[0]) / cell).astype(np.intp)
        found = np.sqrt(image[rays, cells.clip(0, len(ranges) - 1)].clip(0))
        fits.append(found[found.sum(axis=1).argmax()])
    gains = fits[0] - fits[1]
    return float(gains.sum() / max(float(np.linalg.norm(gains)), 1e-6))


def _strongest_echoes(scan: Scan, zigzag: Zigzag) -> Floats:
    """(N, 2), metres: a few echoes of each ray, with the Doppler shift taken out."""
    image, ranges = echo_image(scan, zigzag.signs)
    width = len(ranges) // _RANGE_BANDS
    bands = image[:, : width * _RANGE_BANDS].reshape(len(image), _RANGE_BANDS, width)
    cells = bands.argmax(axis=2) + width * np.arange(_RANGE_BANDS)
    distances = ranges[cells] + _doppler_corrections(scan, zigzag)[:, None]
    directions = np.column_stack([np.cos(scan.azimuths), np.sin(scan.azimuths)])
    return (distances[:, :, None] * directions[:, None, :]).reshape(-1, 2)


def _doppler_corrections(scan: Scan, zigzag: Zigzag) -> Floats:
    """(rays,), the metres to add to each ray's ranges."""
    along_rays = zigzag.shift @ [np.cos(scan.azimuths), np.sin(scan.azimuths)]
    return zigzag.signs * along_rays
