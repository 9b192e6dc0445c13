"""Least squares with uncertainties that allow for errors which are correlated in time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from radar_odometry.core.arrays import Floats

SIGMAS = 2.4
"""Standard errors in an uncertainty: Student's t for 95 %, with as many samples as `_BLOCKS`."""
_BLOCKS = 8
_RESAMPLES = 200
_REWEIGHTINGS = 4
_CAUCHY_MEDIANS = 3.0  # times the median residual, at which a window counts half
_DIFFERENCE = 1e-5  # sigmas of the prior; scipy's own step is as fine as the rounding of a stamp


@dataclass(frozen=True)
class Measured:
    """A value, and the half-width of the interval that holds the true one 19 times in 20."""

    value: float
    uncertainty: float

    def times(self, factor: float) -> "Measured":
        """The same in another unit."""
        return Measured(self.value * factor, self.uncertainty * abs(factor))

    def widened(self, bias: float) -> "Measured":
        """Allow for a steady error of up to `bias`, which no residual can show."""
        return Measured(self.value, float(np.hypot(self.uncertainty, bias)))


def block_bootstrap(influences: Floats) -> Floats:
    """(P, P): the covariance of an estimate, by drawing whole stretches of the drive again.

    Args:
        influences: (N, P), how far each datum moves the estimate, in the order of the drive.
    """
    blocks = np.array([block.sum(axis=0) for block in np.array_split(influences, _BLOCKS)])
    draws = np.random.default_rng(0).integers(_BLOCKS, size=(_RESAMPLES, _BLOCKS))
    return np.atleast_2d(np.cov(blocks[draws].sum(axis=1).T)) * _BLOCKS / (_BLOCKS - 1)


def mean_of(values: Floats) -> Measured:
    """The mean of a series whose neighbours are correlated."""
    variance = block_bootstrap((values - values.mean())[:, None] / len(values)).item()
    return Measured(float(values.mean()), SIGMAS * variance**0.5)


def fit_windows(
    residuals: Callable[[Floats], Floats], start: Floats, prior_sigmas: Floats, tolerance: float
) -> tuple[list[Measured], float]:
    """Fit parameters to the changes of a quantity over windows of time, under a Cauchy loss.

    Args:
        residuals: From parameters (P,), each window's residual (N, D), in the order of the drive.
        start: (P,), the first guess, and the mean of the prior.
        prior_sigmas: (P,), which keep a parameter that the drive does not show within reason.
        tolerance: The least noise that a window is taken to have.

    Returns:
        The parameters, and the median length of a window's residual.
    """

    # The solver works in sigmas of the prior, so that all parameters have one scale.
    def whitened(steps: Floats, noises: Floats) -> Floats:
        return np.r_[(residuals(start + steps * prior_sigmas) / noises[:, None]).ravel(), steps]

    def jacobian(steps: Floats, noises: Floats) -> Floats:
        return np.asarray(approx_fprime(steps, whitened, _DIFFERENCE, noises))

    steps = np.zeros(len(start))
    for _ in range(_REWEIGHTINGS):
        lengths = np.linalg.norm(residuals(start + steps * prior_sigmas), axis=1)
        noises = np.hypot(max(np.median(lengths), tolerance), lengths / _CAUCHY_MEDIANS)
        best = least_squares(whitened, steps, jacobian, x_scale="jac", args=(noises,))
        steps = best.x
    covariance = np.linalg.inv(best.jac.T @ best.jac)
    influences = (best.fun[:, None] * best.jac @ covariance)[: -len(steps)]
    # The bootstrap misses what the prior or a single stretch decides.
    variances = np.maximum(np.diag(block_bootstrap(influences)), np.diag(covariance))
    uncertainties = SIGMAS * prior_sigmas * np.sqrt(variances)
    parameters = map(Measured, (start + steps * prior_sigmas).tolist(), uncertainties.tolist())
    return list(parameters), float(np.median(lengths))
