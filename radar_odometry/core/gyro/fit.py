"""Finds the scale and the delay with which a gyro's turns best explain the radar's."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.readings import Readings

MIN_STEPS = 8
"""The fewest steps that are fitted: three unknowns, an outlier, and some to show the scatter."""

_OUTLIER_SHARE = 0.02  # of the steps; twice what any method mismatches on a real drive
_MAX_ITERATIONS = 8  # one or two suffice within `_DELAY_STEP` of the answer
_DELAY_STEP = 0.25  # seconds; a vehicle's yaw rate takes longer than this to change
_SEARCHED_DELAYS = np.arange(-40.0, 40.1, _DELAY_STEP)  # TAI is 37 s ahead of UTC
_SEARCHED_STEPS = 120  # at most, spread over all; it bounds the search's cost
_MIN_SEARCHED_STEPS = 40  # ten seconds; a shorter stretch looks like too many others
_WELL_EXPLAINED = 0.95  # of the variance; no other delay is searched for then


@dataclass(frozen=True, eq=False)
class RadarTurns:
    """N steps between scans, as the radar alone measured them."""

    starts_ns: Ints
    ends_ns: Ints
    rates: Floats
    """(N,), the mean yaw rate of each, in rad/s."""
    weights: Floats
    """(N,), in proportion to the inverse of each rate's variance."""

    def __getitem__(self, which: slice) -> "RadarTurns":
        return RadarTurns(
            self.starts_ns[which], self.ends_ns[which], self.rates[which], self.weights[which]
        )

    def gyro_rates(self, readings: Readings, delay: float | Floats) -> Floats:
        """(N,), the gyro's mean rates `delay` seconds later, or NaN. (K, N) for (K, 1) delays."""
        delay_ns = np.rint(np.multiply(delay, 1e9)).astype(np.int64)
        turns = readings.integrals(self.starts_ns + delay_ns, self.ends_ns + delay_ns)
        return turns / ((self.ends_ns - self.starts_ns) * 1e-9)


@dataclass(frozen=True)
class GyroFit:
    """The model: radar's rate at time t = `gain` * gyro's rate at (t + `delay`) + a constant."""

    gain: float
    gain_sigma: float
    delay: float
    """Seconds: the gyro's stamp minus the radar's for the same instant."""
    delay_sigma: float
    explained: float
    """The share of the variance of the radar's rates that the model explains."""


def fit_gyro(radar: RadarTurns, readings: Readings, turning_rate: float) -> GyroFit | None:
    """Fit the model near no delay, and at any other delay that explains the radar far better.

    Args:
        radar: The radar's turns.
        readings: The gyro's.
        turning_rate: In rad/s. Rates that vary less than this are not searched for a delay.

    Returns:
        The fit, or None if the readings cover too few steps, or either rate never changes.
    """
    near = _refine(radar, readings, 0.0)
    unexplained = 1 - near.explained if near else 1.0
    if unexplained < 1 - _WELL_EXPLAINED or radar.rates.std() < turning_rate:
        return near
    delay = _search_delay(radar, readings)
    far = None if delay is None else _refine(radar, readings, delay)
    # Any bend is much like any other, so a far delay must explain nearly everything.
    if far and 1 - far.explained < min(unexplained / 2, 2 * (1 - _WELL_EXPLAINED)):
        return far
    return near


def _search_delay(radar: RadarTurns, readings: Readings) -> float | None:
    """The delay at which the rates correlate least by chance; None if they overlap too little."""
    stride = 1 + len(radar.rates) // _SEARCHED_STEPS
    radar = radar[::stride]
    gyro_rates = radar.gyro_rates(readings, _SEARCHED_DELAYS[:, None])
    is_covered = np.isfinite(gyro_rates)
    counts = is_covered.sum(axis=1)
    spare_steps = counts * stride - _MIN_SEARCHED_STEPS
    if spare_steps.max() <= 0:
        return None

    def centred(rates: Floats) -> Floats:
        covered = np.where(is_covered, rates, 0.0)
        means = covered.sum(axis=1) / np.maximum(counts, 1)
        return (covered - means[:, None]) * is_covered

    x = centred(gyro_rates)
    y = centred(radar.rates)
    norms = (x**2).sum(axis=1) * (y**2).sum(axis=1)
    explained = (x * y).sum(axis=1) ** 2 / np.maximum(norms, np.finfo(float).tiny)
    log_likelihoods = -spare_steps * np.log1p(-explained.clip(max=0.999))
    return float(_SEARCHED_DELAYS[np.argmax(log_likelihoods)])


def _refine(radar: RadarTurns, readings: Readings, delay: float) -> GyroFit | None:
    """Fit by Gauss-Newton from `delay`, leaving out the steps that fit worst."""
    fit = None
    for _ in range(_MAX_ITERATIONS):
        offsets = np.array([[-0.5], [0.0], [0.5]]) * _DELAY_STEP
        before, rates, after = radar.gyro_rates(readings, delay + offsets)
        design = np.c_[rates, (after - before) / _DELAY_STEP, np.ones(len(rates))]
        is_covered = np.isfinite(design).all(axis=1)
        if is_covered.sum() < MIN_STEPS:
            break
        solution = _trimmed_least_squares(
            design[is_covered], radar.rates[is_covered], radar.weights[is_covered]
        )
        if solution is None:
            break
        (gain, slope, _), sigmas, explained = solution
        # The rate's derivative has the coefficient `gain` * (the error in `delay`).
        delay += float(np.clip(slope / gain, -_DELAY_STEP, _DELAY_STEP))
        fit = GyroFit(gain, sigmas[0], delay, sigmas[1] / abs(gain), explained)
        if abs(slope) < sigmas[1]:
            break
    return fit


def _trimmed_least_squares(
    design: Floats, values: Floats, weights: Floats
) -> tuple[Floats, Floats, float] | None:
    """The coefficients, their sigmas and the explained share of the variance; None if singular."""
    roots = np.sqrt(weights)
    design = design * roots[:, None]
    values = values * roots
    residuals = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    kept = np.argsort(np.abs(residuals))[: int((1 - _OUTLIER_SHARE) * len(values))]
    design = design[kept]
    values = values[kept]
    roots = roots[kept]

    coefficients, squared_error, rank, _ = np.linalg.lstsq(design, values, rcond=1e-9)
    variation = np.sum((values - roots * (roots @ values) / (roots @ roots)) ** 2)
    if rank < design.shape[1] or not variation or not coefficients[0]:
        return None
    # A jackknife, since a few steps in one sharp bend may decide the fit, and have larger errors.
    inverse = np.linalg.pinv(design)
    leverages = np.minimum((design * inverse.T).sum(axis=1), 0.99)
    left_out = (values - design @ coefficients) / (1 - leverages)
    errors = np.maximum(np.abs(left_out), np.sqrt(squared_error[0] / (len(values) - rank)))
    sigmas = np.linalg.norm(inverse * errors, axis=1)
    return coefficients, sigmas, float(1 - squared_error[0] / variation)
