"""Checks a gyro against the radar's own turns while odometry runs, and names what is wrong."""

import math
from collections import deque

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.gyro.buffer import GyroBuffer
from radar_odometry.core.gyro.coverage import GyroCoverage
from radar_odometry.core.gyro.fit import MIN_STEPS, GyroFit, RadarTurns, fit_gyro

_HISTORY = 480  # steps: two minutes at 4 Hz, which seldom pass without a bend
_STEPS_PER_CHECK = 4
_SIGMAS = 5.0  # the check is repeated every second, and must not fail a good gyro by chance
_TURNING_RATE = 0.02  # rad/s; a change of rate that every method can tell from its noise
_SCALE_TOLERANCE = 0.05  # a cheap gyro, uncalibrated and mounted 15° askew, is within this
_DELAY_TOLERANCE = 0.02  # seconds; the scans' own recovered times are good to half of this
_MIN_EXPLAINED = 0.8  # of the radar's variance, for a fit's scale and delay to be believed
_SMOOTH = 0.7  # correlation of neighbouring differences; that of the radar's errors is below 0.3
_DEGREES = math.degrees(1.0)


class GyroCheck:
    """Sets a faulty gyro aside, and confirms a sound one.

    A verdict stands until later turns give another, however long the straight between them.

    Args:
        gyro: The gyro.
        bias_sigma: Of the gyro's bias, in rad/s.
        time_offset: The setting `source.gyro_time_offset`, which the readings already have in them.
    """

    def __init__(self, gyro: GyroBuffer, bias_sigma: float, time_offset: float) -> None:
        self._gyro = gyro
        self._bias_sigma = bias_sigma
        self._time_offset = time_offset
        self._coverage = GyroCoverage(gyro.readings, time_offset)
        self._steps: deque[tuple[int, int, float, float]] = deque(maxlen=_HISTORY)
        self._step_count = 0
        self._disagreement = ""

    @property
    def fault(self) -> str:
        """Why the gyro is unused, and the remedy. Empty if it is used, or there is none."""
        if self._disagreement:
            return f"the gyro is set aside: {self._disagreement}"
        return self._coverage.fault

    def forget_steps(self) -> None:
        """Forget the radar's turns, whose stamps mean nothing once the clock has stepped."""
        self._steps.clear()

    def add_step(self, start_ns: int, end_ns: int, angle: float, variance: float) -> None:
        """Take in the turn between two scans, in radians, as the radar alone measured it."""
        if not self._gyro.readings.count:
            return
        self._coverage.add_step(start_ns, end_ns)
        self._steps.append((start_ns, end_ns, angle, variance))
        self._step_count += 1
        if self._step_count % _STEPS_PER_CHECK == 0 and len(self._steps) >= MIN_STEPS:
            self._compare(self._radar_turns())
            self._gyro.is_set_aside = bool(self._disagreement)

    def _radar_turns(self) -> RadarTurns:
        starts_ns, ends_ns, angles, variances = map(np.array, zip(*self._steps, strict=True))
        seconds = (ends_ns - starts_ns) * 1e-9
        rate_variances = variances / seconds**2
        # The median keeps a few overconfident steps from deciding the fit.
        weights = 1 / (rate_variances + np.median(rate_variances) + np.finfo(float).eps)
        return RadarTurns(starts_ns, ends_ns, angles / seconds, weights)

    def _compare(self, radar: RadarTurns) -> None:
        """Renew the verdict, as far as these turns allow one."""
        fit = fit_gyro(radar, self._gyro.readings, _TURNING_RATE)
        if fit and abs(fit.gain) < _SIGMAS * fit.gain_sigma:
            fit = None
        if fit and fit.explained > _MIN_EXPLAINED and (faults := self._faults_of(fit)):
            self._disagreement = "; and ".join(faults)
            return

        gyro_rates = radar.gyro_rates(self._gyro.readings, 0.0)
        is_covered = np.isfinite(gyro_rates)
        if is_covered.sum() < MIN_STEPS:
            return
        if fault := self._unexplained_fault(radar.rates[is_covered], gyro_rates[is_covered]):
            self._disagreement = fault
        elif fit:
            self._confirm(fit)

    def _confirm(self, fit: GyroFit) -> None:
        """Confirm a gyro in which no fault shows, if none can hide."""
        is_in_scale = abs(fit.gain - 1) + fit.gain_sigma < _SCALE_TOLERANCE
        is_in_time = abs(fit.delay) + fit.delay_sigma < _DELAY_TOLERANCE
        if is_in_scale and is_in_time and fit.explained > _MIN_EXPLAINED:
            self._disagreement = ""
            self._gyro.is_confirmed = True

    def _faults_of(self, fit: GyroFit) -> list[str]:
        """What is wrong with the sign, the scale and the clock of a gyro that follows the radar."""
        faults = [_INVERTED] if fit.gain < 0 else []
        # Noise in the gyro lowers the fitted gain, at most by the factor `explained`.
        lowest = abs(fit.gain) - _SIGMAS * fit.gain_sigma
        highest = abs(fit.gain) / fit.explained + _SIGMAS * fit.gain_sigma
        if lowest > 1 + _SCALE_TOLERANCE or highest < 1 - _SCALE_TOLERANCE:
            faults.append(_scale_fault(1 / abs(fit.gain)))
        if abs(fit.delay) > max(_DELAY_TOLERANCE + fit.delay_sigma, _SIGMAS * fit.delay_sigma):
            faults.append(
                f"its clock is {abs(fit.delay):.3f} s {'ahead of' if fit.delay > 0 else 'behind'} "
                f"the radar's; set source.gyro_time_offset to {self._time_offset + fit.delay:.3f}"
            )
        return faults

    def _unexplained_fault(self, radar_rates: Floats, gyro_rates: Floats) -> str:
        """Name a difference between the rates (N,) that is neither noise nor an ordinary bias."""
        differences = gyro_rates - radar_rates
        offset = float(np.median(differences))
        # A median of three removes the radar's single mismatches.
        varying = np.median([differences[:-2], differences[1:-1], differences[2:]], axis=0) - offset
        lasting_variance = float(np.mean(varying[2:] * varying[:-2]))
        allowed = _TURNING_RATE + _SCALE_TOLERANCE * radar_rates.std()
        if lasting_variance > max(allowed**2, _SMOOTH * float(np.mean(varying**2))):
            return _STUCK if gyro_rates.std() < radar_rates.std() / 4 else _UNRELATED

        radar_rate = float(np.median(radar_rates))
        bias_limit = _SIGMAS * math.hypot(self._bias_sigma, varying.std() / len(varying) ** 0.5)
        if abs(offset) < bias_limit + _TURNING_RATE + _SCALE_TOLERANCE * abs(radar_rate):
            return ""
        if abs(radar_rate) > _TURNING_RATE:
            # In a steady bend only the ratio shows, and it names the two common faults.
            ratio = (radar_rate + offset) / radar_rate
            faults = [_INVERTED] if ratio < 0 else []
            if _is_near(abs(ratio), _DEGREES):
                return "; and ".join([*faults, _scale_fault(abs(ratio))])
            if _is_near(ratio, -1.0):
                return _INVERTED
        return (
            f"it reads {radar_rate + offset:.3f} where the radar turns at {radar_rate:.3f} rad/s; "
            "check source.gyro_unit (deg/s?) and source.gyro_axis, or raise motion.gyro_bias"
        )


_INVERTED = (
    "it turns the opposite way to the radar; if the gyro is inverted, reverse source.gyro_axis, "
    "and if the path is a mirror image, change source.clockwise or source.z_down"
)
_STUCK = (
    "it does not show the radar's turns; it is stuck, or source.gyro_axis is not the axis that "
    "points up"
)
_UNRELATED = (
    "its turns are not the radar's; check its clock (source.gyro_time_offset), source.gyro_axis "
    "and source.gyro_unit, the order of its file's columns, and whether it stuck on the way"
)


def _scale_fault(ratio: float) -> str:
    """The cause and the remedy for a gyro that reads `ratio` times the radar's rate."""
    if _is_near(ratio, _DEGREES):
        return "its rates are in degrees a second; set source.gyro_unit to deg/s"
    if _is_near(ratio, 1 / _DEGREES):
        return "its rates are in radians, and were taken for degrees; set source.gyro_unit to rad/s"
    return (
        f"its rates are {ratio:.3g} times the radar's; check its scale, source.gyro_unit, and "
        "that source.gyro_axis points straight up"
    )


def _is_near(ratio: float, expected: float) -> bool:
    return abs(ratio / expected - 1) < 0.25
