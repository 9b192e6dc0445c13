"""Converts pixels of more than 8 bits to the radar's own counts of half a decibel.

No image states its scale. It is read from the values of a recording's first scan, and then held.
"""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Bytes, Floats
from radar_odometry.errors import InputError
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.scan import COUNTS_PER_NEPER

# In counts, of real scans from five Navtech radars.
_USUAL_FLOOR = 25.0  # the median; 6 to 26
_USUAL_PEAK = 120.0  # the 99.99th percentile above the median; 109 to 127
_USUAL_ROUGHNESS = 9.5  # the mean difference between neighbouring rays; 7.5 to 12
# The peak above the median, in interquartile ranges: about 7 in decibels, and hundreds if linear.
_LINEAR_PEAK = 40.0
_MIN_LEVELS = 16  # distinct values; a scan with fewer is blank, and says nothing of its scale
_MAX_SAMPLES = 200_000
_COUNTS_PER_UNIT = {"counts": 1.0, "decibels": 2.0, "power": 1.0, "amplitude": 2.0}
_LINEAR_UNITS = ("power", "amplitude")


@dataclass(frozen=True)
class _Conversion:
    """counts = gain * level + offset. The level is the pixel, or 20 log10 of it if linear."""

    is_linear: bool
    gain: float
    offset: float

    def __str__(self) -> str:
        level = "20 log10(pixel)" if self.is_linear else "pixel"
        factor = f"× {self.gain:.4g}" if self.gain >= 1 else f"/ {1 / self.gain:.4g}"
        offset = f" {'+' if self.offset > 0 else '-'} {abs(self.offset):.4g}" if self.offset else ""
        return f"{level} {factor}{offset}"


class PowerScale:
    """The scale of one recording's pixels."""

    def __init__(self, layout: SourceConfig) -> None:
        self._unit = layout.power_unit
        self._scale = layout.power_scale
        self._conversions: dict[str, _Conversion] = {}
        """By the name of the pixels' type."""
        self.notes: list[str] = []
        """What was assumed, as sentences for the user."""

    def to_counts(self, image: np.ndarray) -> Bytes:
        """Convert an image (H, W) of any real type. An 8-bit one is in counts already.

        Values beyond the 8 bits saturate, and NaN becomes 0.
        """
        if image.dtype == np.uint8:
            return image
        name = image.dtype.name
        with np.errstate(all="ignore"):
            if name not in self._conversions:
                if not np.nanmax(image, initial=0) and not np.nanmin(image, initial=0):
                    return np.zeros(image.shape, np.uint8)
                self._conversions[name] = self._choose(image)
                self.notes.append(
                    f"{name} pixels are read as half decibels = {self._conversions[name]}; if that "
                    "is wrong, set source.power_unit and source.power_scale"
                )
            conversion = self._conversions[name]
            levels = _levels(image.astype(np.float32), conversion.is_linear)
            counts = np.rint(levels * conversion.gain + conversion.offset)
            return np.fmin(np.fmax(counts, 0), 255).astype(np.uint8)

    def _choose(self, image: np.ndarray) -> _Conversion:
        """Find the conversion from the settings, and from the image where they leave it open."""
        rays = image if len(image) <= image.shape[1] else image.T
        sample: Floats = rays[:, :: max(1, image.size // _MAX_SAMPLES)].astype(np.float64)
        values = sample[np.isfinite(sample)]
        is_given = self._unit != "auto" or self._scale > 0
        is_linear = self._unit in _LINEAR_UNITS
        if not is_given:
            if len(np.unique(values)) < _MIN_LEVELS:
                raise InputError(
                    f"its {image.dtype.name} pixels are too alike to show their scale; set "
                    "source.power_unit and source.power_scale"
                )
            is_linear = not _step_between(values) and _looks_linear(values)
        sample = _levels(sample, is_linear)
        levels = sample[np.isfinite(sample)]
        if not len(levels):
            raise InputError(f"no pixel is positive, so source.power_unit is not {self._unit}")

        if is_given:
            gain = _COUNTS_PER_UNIT.get(self._unit, 1.0)
            gain /= 1.0 if is_linear else self._scale or 1.0
        elif step := _step_between(levels):
            gain = 1 / step
        else:
            is_normalised = not is_linear and levels.min() >= 0 and levels.max() <= 1
            gain = _gain_from_contrast(sample, 255.0 if is_normalised else 1.0)
        return _Conversion(is_linear, gain, _offset_into_range(gain * levels))


def _levels(pixels: Floats, is_linear: bool) -> Floats:
    return np.log(pixels) * float(COUNTS_PER_NEPER) if is_linear else pixels


def _step_between(values: Floats) -> float:
    """The step between `values` (N,), if they are 8-bit counts on another scale; otherwise 0."""
    gaps = np.diff(np.unique(values))
    if not 0 < len(gaps) <= 255:
        return 0.0
    steps = np.rint(gaps / np.median(gaps))
    step = float(gaps.sum() / steps.sum())
    is_even = np.abs(gaps / step - steps).max() < 0.25
    return step if is_even and steps.sum() <= 255 else 0.0


def _looks_linear(values: Floats) -> bool:
    """Whether the strongest of `values` (N,) dwarf the noise, as they do before a logarithm."""
    low, median, high, peak = np.percentile(values[values > values.min()], [25, 50, 75, 99.99])
    return bool(values.min() >= 0 and peak - median > _LINEAR_PEAK * (high - low))


def _gain_from_contrast(levels: Floats, base: float) -> float:
    """`base` times the power of two that gives `levels` (rays, bins) a real scan's contrast."""
    differences = np.abs(np.diff(levels, axis=0))
    differences = differences[np.isfinite(differences)]
    median, peak = np.percentile(levels[np.isfinite(levels)], [50, 99.99])
    contrast = differences.mean() * (peak - median) if differences.size else 0.0
    if not 0 < contrast < np.inf:
        return base
    # The geometric mean of two estimates: an empty scene lowers the peak, and smoothing the noise.
    gain = np.sqrt(_USUAL_ROUGHNESS * _USUAL_PEAK / contrast)
    return base * float(2 ** np.rint(np.log2(gain / base)))


def _offset_into_range(counts: Floats) -> float:
    """What to add to `counts` (N,): 0 if they fit 8 bits, or else what gives a usual floor."""
    median, peak = np.percentile(counts, [50, 99.99])
    if median > -0.5 and peak < 255.5:
        return 0.0
    return round(float(_USUAL_FLOOR - median), 3)
