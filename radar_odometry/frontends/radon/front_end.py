"""R³O's registration of two scans (IV-C1 and IV-D)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.core.geometry import ORIGIN, yaw_of
from radar_odometry.core.image_match import ImageMatch, TranslationEstimate, YawEstimate
from radar_odometry.core.motion import Guess
from radar_odometry.core.threads import one_blas_thread
from radar_odometry.frontends.radon.config import RadonConfig
from radar_odometry.frontends.radon.correlation import ImageCorrelator, SliceCorrelator
from radar_odometry.frontends.radon.echoes import Echoes
from radar_odometry.frontends.radon.fourier import half_spectrum
from radar_odometry.frontends.radon.robust import biweight, mad_inliers
from radar_odometry.frontends.radon.sampling import rotate_image, sampled_image
from radar_odometry.frontends.radon.slices import ANGLES, LineSums, RadonSlices
from radar_odometry.preprocessing.cartesian import Grid
from radar_odometry.scan import Scan

_MIN_ECHOES = 20  # far fewer than any real scene gives, so that only blank scans are refused
_MIN_SCALE = np.radians(0.005)  # about one step of the upsampled correlation
_ANGLE_STEP = np.pi / ANGLES
_SEARCH_MARGIN = 3.0  # samples added to a search radius, so that it holds a whole peak
# An empirical factor on the translation's sigma. `Peak.covariance` takes the phase errors of all
# frequencies to be independent, which they are not.
_PEAK_SIGMA_FACTOR = 4.5


@dataclass(frozen=True, eq=False)
class Spectra:
    """One scan's `ScanImage`: all that is computed once, however many scans it is compared with."""

    front_end: "Radon"
    echoes: Echoes
    dimmed: Echoes
    """The same with the road dimmed, for the translation."""
    twist: Floats
    """(3,), the twist whose distortion was undone."""
    image: Floats
    """(size, size), the Cartesian image of `dimmed`."""
    slices: Complexes
    """(slices, harmonics): the Fourier series of each Radon slice, for the rotation."""
    band: Complexes
    """The phases of the image's low frequencies, for the translation."""

    def with_twist(self, twist: Floats) -> "Spectra":
        """The same scan, corrected for another twist."""
        if not self.echoes.depends_on_twist:
            return replace(self, twist=twist)
        return self.front_end.spectra(self.echoes, twist)


class Radon:
    """Describes scans by their spectra and registers them."""

    def __init__(self, config: RadonConfig) -> None:
        self._config = config
        harmonics = int(config.rotation_cutoff * (ANGLES // 2 - 1)) + 1
        slices = LineSums if config.line_sums else RadonSlices
        self._grid = Grid(config.image_size, config.resolution)
        self._radon: LineSums | RadonSlices = slices(config.image_size, config.slices, harmonics)
        self._slice_correlator = SliceCorrelator(ANGLES, harmonics)
        self._image_correlator = ImageCorrelator(config.image_size, config.translation_cutoff)

    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Spectra | None:
        """Filter a scan and compute its spectra, corrected for the predicted `twist` (3,).

        Returns None if almost nothing rises above the noise. The pose is not used.
        """
        echoes = self._filter(scan)
        return self.spectra(echoes, twist) if len(echoes) >= _MIN_ECHOES else None

    @one_blas_thread()
    def spectra(self, echoes: Echoes, twist: Floats) -> Spectra:
        """The description of echoes that were measured while moving at `twist`."""
        size = self._grid.size
        dimmed = echoes.with_road_dimmed(self._config.road_half_width)
        image = self._draw(dimmed, twist, self._grid)
        for_rotation = image
        if self._config.padding:
            # A magnitude has twice the detail of the spectrum that it is taken of. Without padding
            # it aliases into a pattern that stays with the pixel grid and draws every turn to zero.
            coarse = Grid(size // 2, 2 * self._grid.resolution)
            for_rotation = self._draw(echoes, twist, coarse)
        magnitude = np.abs(half_spectrum(for_rotation, size, size // 2 + 1))
        slices = self._radon.harmonics(magnitude)
        band = self._image_correlator.band(image)
        return Spectra(self, echoes, dimmed, twist, image, slices, band)

    def match(self, earlier: Spectra, later: Spectra, guess: Guess) -> ImageMatch:
        """Estimate the rotation between two scans, and prepare the search for the translation."""
        rotation = self._estimate_rotation(earlier, later, guess)
        return ImageMatch(rotation, partial(self._estimate_translation, earlier, later, guess))

    @one_blas_thread()
    def _estimate_rotation(self, earlier: Spectra, later: Spectra, guess: Guess) -> YawEstimate:
        """Correlate each pair of slices (eq. 14), and average the candidates (eq. 15 and 16).

        A magnitude spectrum repeats after 180°, so the solution nearest to the guess is taken.
        """
        candidates = _ANGLE_STEP * self._slice_correlator.shifts(
            earlier.slices * later.slices.conj(),
            float(yaw_of(guess.T_earlier_later)) / _ANGLE_STEP,
            3 * guess.yaw_sigma / _ANGLE_STEP + _SEARCH_MARGIN,
        )
        inliers = np.ones(len(candidates), dtype=bool)
        if self._config.outlier_removal:
            inliers = mad_inliers(candidates, self._config.outlier_threshold)
        yaw, scale = biweight(candidates[inliers])
        return YawEstimate(yaw, max(scale, _MIN_SCALE), candidates, inliers)

    @one_blas_thread()
    def _estimate_translation(
        self, earlier: Spectra, later: Spectra, guess: Guess, yaw: float
    ) -> TranslationEstimate | None:
        """Undo the later image's `yaw`, and phase-correlate the two images (IV-D)."""
        resolution = self._config.resolution
        turned = self._image_correlator.band(self._turn(later, yaw))
        peak = self._image_correlator.peak(
            earlier.band * turned.conj(),
            guess.T_earlier_later[:2, 2] / resolution,
            3 * guess.translation_sigma / resolution + _SEARCH_MARGIN,
        )
        if peak is None:
            return None
        covariance = (_PEAK_SIGMA_FACTOR * resolution) ** 2 * peak.covariance
        return TranslationEstimate(resolution * peak.shift, covariance)

    def _filter(self, scan: Scan) -> Echoes:
        """The scan's strongest echoes, with the weights that the settings give them."""
        config = self._config
        reach = config.image_size * config.resolution / 2
        if config.subtract_floor:
            piece_length = config.resolution / 2 if config.average_bins else 0.0
            echoes = Echoes.strongest(scan, config.strongest, config.threshold, reach, piece_length)
        else:
            echoes = Echoes.strongest_raw(scan, config.strongest, config.threshold, reach)
        return echoes.with_edge_faded(reach, config.fade)

    def _draw(self, echoes: Echoes, twist: Floats, grid: Grid) -> Floats:
        """The Cartesian image of echoes that were measured while moving at `twist`."""
        if self._config.average_bins:
            return echoes.image(twist, 0.0, grid.size, grid.resolution)
        return sampled_image(echoes, twist, grid)

    def _turn(self, spectra: Spectra, yaw: float) -> Floats:
        """A scan's image, turned about the radar by `yaw` radians."""
        if self._config.average_bins:
            return spectra.dimmed.image(spectra.twist, yaw, self._grid.size, self._grid.resolution)
        return rotate_image(spectra.image, yaw)
