"""What a drive shows of one setting, and the rule for when a measured number is written."""

import math
from dataclasses import dataclass

from radar_odometry.calibration.correlation import SensorFit
from radar_odometry.calibration.fitting import Measured
from radar_odometry.config import SETTINGS
from radar_odometry.core.settings import Value

PERIOD = "radar.sweep_period"
RESOLUTION = "radar.range_resolution"
RANGE_OFFSET = "radar.range_offset"
DOPPLER_BETA = "radar.doppler_beta"
MIN_RANGE = "radar.min_range"
CHIRPS = "source.chirps"
ZERO_AZIMUTH = "source.zero_azimuth"
CLOCKWISE = "source.clockwise"
Z_DOWN = "source.z_down"
GYRO_AXIS = "source.gyro_axis"
GYRO_UNIT = "source.gyro_unit"
GYRO_OFFSET = "source.gyro_time_offset"
TRUTH_OFFSET = "source.truth_time_offset"

_PLAINLY_WRONG = 3.0  # uncertainties between a present value and a rough measurement


@dataclass(frozen=True)
class Finding:
    """What the drive says about one setting."""

    key: str
    value: Value | None
    """What to write; None if the drive does not show it."""
    reason: str
    """The evidence for the value, or else what is missing and which drive would supply it."""
    measured: Measured | None = None
    """The estimate behind a number, in the setting's unit."""


def judge_number(
    key: str,
    measured: Measured,
    present: float | None,
    limit: float,
    remedy: str,
    keep: bool = True,
) -> Finding:
    """Decide whether a measurement replaces the present value, confirms it, or is too rough.

    Args:
        key: The setting.
        measured: In the setting's unit.
        present: The value that a run would use now; None if it has none.
        limit: The largest uncertainty that is of use.
        remedy: Which drive would give a smaller one.
        keep: Keep a value that the drive confirms, since a data sheet is the more exact.
    """
    text = describe(key, measured)
    low, high = SETTINGS[key].limits or (-math.inf, math.inf)
    if not low <= measured.value <= high:
        return Finding(key, None, f"measured {text}, which is not between {low:g} and {high:g}")
    difference = 0.0 if present is None else abs(measured.value - present)
    if measured.uncertainty > max(limit, difference / _PLAINLY_WRONG):
        return Finding(key, None, f"measured only roughly, as {text}; {remedy}", measured)
    if keep and present is not None and difference <= measured.uncertainty:
        return Finding(key, present, f"measured {text}, which confirms it", measured)
    value = round(measured.value, _decimals(measured)) + 0.0  # The sum turns -0.0 into 0.0.
    before = "" if present is None else f"; it was {present:.10g}"
    return Finding(key, value, f"measured {text}{before}", measured)


def judge_offset(key: str, fit: SensorFit, present: float, limit: float, remedy: str) -> Finding:
    """`judge_number` for the offset of another sensor's clock."""
    if fit.offset is None:
        return Finding(key, None, f"a delay does not show at a steady velocity; {remedy}")
    if not fit.is_unique:
        reason = f"{describe(key, fit.offset)} fits, but so does another offset"
        return Finding(key, None, f"{reason}; drive through turns that are not all alike")
    return judge_number(key, fit.offset, present, limit, remedy)


def describe(key: str, measured: Measured) -> str:
    """A measurement with its unit, such as `0.04380 ± 0.00012 m`."""
    decimals = _decimals(measured)
    value = round(measured.value, decimals) + 0.0
    return f"{value:.{decimals}f} ± {measured.uncertainty:.{decimals}f} {SETTINGS[key].unit}"


def _decimals(measured: Measured) -> int:
    """Enough for two digits of the uncertainty."""
    return max(1 - math.floor(math.log10(max(measured.uncertainty, 1e-8))), 0)
