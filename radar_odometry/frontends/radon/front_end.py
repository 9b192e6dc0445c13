"""R³O's registration of two scans (IV-C1 and IV-D)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.core.geometry import ORIGIN, yaw_of
from radar_odometry.core.image_match import ImageMatch, TranslationEstimate, YawEstimate
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.radon.config import RadonConfig
from radar_odometry.frontends.radon.correlation import ImageCorrelator, SliceCorrelator
from radar_odometry.frontends.radon.echoes import Echoes
from radar_odometry.frontends.radon.robust import biweight, mad_inliers
from radar_odometry.frontends.radon.slices import ANGLES, RadonSlices
from radar_odometry.scan import Scan

_MIN_ECHOES = 20
_MIN_PROMINENCE = 12.0  # noise and unrelated places reach about 7
_MIN_SCALE = np.radians(0.005)
_ANGLE_STEP = np.pi / ANGLES
_MARGIN = 3.0  # samples added to a search radius, so that it holds a whole peak
_PEAK_ERROR = 4.5  # times the sigma that independent phase errors would give


@dataclass(frozen=True, eq=False)
class Spectra:
    """One scan's `ScanImage`: all that is computed once, however many scans it is compared with."""

    front_end: "Radon"
    echoes: Echoes
    twist: Floats
    slices: Complexes
    band: Complexes

    def redrawn(self, twist: Floats) -> "Spectra":
        """The same scan, corrected for another twist."""
        return self.front_end.spectra(self.echoes, twist)


class Radon:
    """Describes scans by their spectra and registers them."""

    def __init__(self, config: RadonConfig) -> None:
        self._config = config
        harmonics = int(config.rotation_cutoff * (ANGLES // 2 - 1)) + 1
        self._radon = RadonSlices(config.image_size, config.slices, harmonics)
        self._slices = SliceCorrelator(ANGLES, harmonics)
        self._images = ImageCorrelator(config.image_size, config.translation_cutoff)

    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Spectra | None:
        """The scan's spectra, or None if next to nothing rises above its noise."""
        config = self._config
        reach = config.image_size * config.resolution / 2
        echoes = Echoes.strongest(
            scan, config.strongest, config.threshold, reach, config.resolution / 2
        ).with_road_dimmed(config.road_half_width)
        return self.spectra(echoes, twist) if len(echoes) >= _MIN_ECHOES else None

    def spectra(self, echoes: Echoes, twist: Floats) -> Spectra:
        """The description of echoes that were measured while moving at `twist`."""
        slices = self._radon.harmonics(self._magnitude(echoes, twist))
        return Spectra(self, echoes, twist, slices, self._band(echoes, twist, 0.0))

    def match(self, earlier: Spectra, later: Spectra, guess: Guess) -> ImageMatch:
        """The turn between two scans, and the means to find the shift."""
        turn = self._turn(earlier, later, guess)
        return ImageMatch(turn, partial(self._shift, earlier, later, guess))

    def _turn(self, earlier: Spectra, later: Spectra, guess: Guess) -> YawEstimate:
        """Equations 14 to 16. The guess settles the half turn that a spectrum leaves open."""
        candidates = _ANGLE_STEP * self._slices.shifts(
            earlier.slices * later.slices.conj(),
            float(yaw_of(guess.T_earlier_later)) / _ANGLE_STEP,
            3 * guess.yaw_sigma / _ANGLE_STEP + _MARGIN,
        )
        inliers = np.ones(len(candidates), dtype=bool)
        if self._config.outlier_removal:
            inliers = mad_inliers(candidates, self._config.outlier_threshold)
        yaw, scale = biweight(candidates[inliers])
        return YawEstimate(yaw, max(scale, _MIN_SCALE), candidates, inliers)

    def _shift(
        self, earlier: Spectra, later: Spectra, guess: Guess, yaw: float
    ) -> TranslationEstimate | None:
        pixel = self._config.resolution
        turned = self._band(later.echoes, later.twist, yaw)
        peak = self._images.peak(
            earlier.band * turned.conj(),
            guess.T_earlier_later[:2, 2] / pixel,
            3 * guess.translation_sigma / pixel + _MARGIN,
        )
        if peak.prominence < _MIN_PROMINENCE:
            return None
        return TranslationEstimate(pixel * peak.shift, (_PEAK_ERROR * pixel) ** 2 * peak.covariance)

    def _band(self, echoes: Echoes, twist: Floats, yaw: float) -> Complexes:
        size, pixel = self._config.image_size, self._config.resolution
        return self._images.band(echoes.image(twist, yaw, size, pixel))

    def _magnitude(self, echoes: Echoes, twist: Floats) -> Floats:
        """The half spectrum of the image at half its resolution, padded back to its size.

        A magnitude has twice the detail of the spectrum that it is taken of. Without padding it
        would alias into a pattern that stays with the pixel grid and draws every turn to zero.
        """
        size, pixel = self._config.image_size, self._config.resolution
        image = echoes.image(twist, 0.0, size // 2, 2 * pixel)
        return np.abs(fft.fft(fft.rfft(image, size), size, axis=0))
