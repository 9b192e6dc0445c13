"""Least squares with uncertainties that allow for errors which are correlated in time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import least_squares, minimize

from radar_odometry.core.arrays import Floats

_SIGMAS = 2.0  # an uncertainty holds the true value 19 times in 20
_WANDER_SECONDS = 30.0  # for which a GPS's error, or a sideways slip, lasts
_OUTLIER_MEDIANS = 8.0  # times the median residual, which is over five sigmas
_VARIANCE_RANGE = (-12.0, 5.0)  # natural logarithm of a variance over the mean squared residual


@dataclass(frozen=True)
class Measured:
    """A value, and the half-width of the interval that holds the true one 19 times in 20."""

    value: float
    uncertainty: float

    def widened(self, bias: float) -> "Measured":
        """Allow for a steady error of up to `bias`, which no residual can show."""
        return Measured(self.value, float(np.hypot(self.uncertainty, bias)))


@dataclass(frozen=True)
class Solution:
    """The parameters of a fit, and what it leaves."""

    parameters: list[Measured]
    misfit: float
    """The median length of a window's residual."""


def fit_windows(
    residuals: Callable[[Floats], Floats],
    windows: Floats,
    start: Floats,
    prior_sigmas: Floats,
    tolerance: float,
) -> Solution:
    """Fit parameters to the changes of a quantity over windows of time.

    A robust fit finds the outliers. The noise of the other windows is then estimated by restricted
    maximum likelihood, and generalised least squares gives the result. Taking the windows as
    independent would make the uncertainties several times too small.

    Args:
        residuals: From parameters (P,), each window's residual (N, D).
        windows: (N, 2), the seconds at which each starts and ends.
        start: (P,), the first guess, and the mean of the prior.
        prior_sigmas: (P,), which keep a parameter that the drive does not show within reason.
        tolerance: A residual up to this length is never an outlier.
    """

    # The solver works in sigmas of the prior, so that all parameters have one scale.
    def in_sigmas(steps: Floats) -> Floats:
        return residuals(start + steps * prior_sigmas)

    robust = least_squares(
        lambda steps: np.r_[in_sigmas(steps).ravel() / tolerance, steps / 10],
        np.zeros(len(start)),
        loss="cauchy",
        x_scale="jac",
    )
    lengths = np.linalg.norm(in_sigmas(robust.x), axis=1)
    kept = lengths <= max(_OUTLIER_MEDIANS * np.median(lengths), tolerance)
    count = int(kept.sum())
    jacobian = (
        np.stack(
            [
                in_sigmas(robust.x + step) - in_sigmas(robust.x - step)
                for step in 1e-4 * np.eye(len(start))
            ],
            axis=-1,
        )[kept]
        / 2e-4
    )
    root = _noise_root(windows[kept], in_sigmas(robust.x)[kept], jacobian, robust.x)

    def whitened(steps: Floats) -> Floats:
        errors = solve_triangular(root, in_sigmas(steps)[kept].reshape(count, -1), lower=True)
        return np.r_[errors.ravel(), steps]

    best = least_squares(whitened, robust.x, x_scale="jac")
    sigmas = prior_sigmas * np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    values = start + best.x * prior_sigmas
    parameters = [
        Measured(float(v), _SIGMAS * float(s)) for v, s in zip(values, sigmas, strict=True)
    ]
    return Solution(parameters, float(np.median(np.linalg.norm(in_sigmas(best.x), axis=1))))


def _noise_root(windows: Floats, errors: Floats, jacobian: Floats, steps: Floats) -> Floats:
    """(N, N): the Cholesky factor of the covariance that best explains the residuals.

    Args:
        windows: (N, 2), seconds.
        errors: (N, D), the residuals. The D columns are independent and share the covariance.
        jacobian: (N, D, P), by the parameters.
        steps: (P,), the parameters, whose prior is a standard normal.
    """
    count, dimensions, size = jacobian.shape
    scale = max(float(np.mean(errors**2)), 1e-12)
    kernels = scale * _noise_kernels(windows)
    columns = np.concatenate([jacobian, errors[..., None]], axis=-1).reshape(count, -1)

    def root_for(log_variances: Floats) -> Floats:
        return np.linalg.cholesky(np.tensordot(np.exp(log_variances), kernels, 1))

    def cost(log_variances: Floats) -> float:
        root = root_for(log_variances)
        white = solve_triangular(root, columns, lower=True).reshape(count * dimensions, size + 1)
        white = np.r_[white, np.c_[np.eye(size), steps]]
        information = cho_factor(white[:, :-1].T @ white[:, :-1])
        left = white[:, -1] - white[:, :-1] @ cho_solve(information, white[:, :-1].T @ white[:, -1])
        log_volume = (
            dimensions * np.log(np.diag(root)).sum() + np.log(np.diag(information[0])).sum()
        )
        return float(left @ left / 2 + log_volume)

    bounds = [_VARIANCE_RANGE] * len(kernels)
    best = minimize(cost, np.full(len(kernels), -1.5), bounds=bounds, options={"ftol": 1e-4})
    return root_for(best.x)


def _noise_kernels(windows: Floats) -> Floats:
    """(4, N, N): the covariances of four kinds of noise between the windows (N, 2).

    The quantity itself has white noise, and a wander that returns, as a GPS's position has. Its
    changes have white noise, and a bias that wanders, as odometry's steps have.
    """
    seconds = windows[:, 1] - windows[:, 0]
    middles = windows.mean(axis=1)
    apart = np.abs(windows[:, None, :, None] - windows[None, :, None, :])
    later_minus_earlier = np.array([[1, -1], [-1, 1]])
    jitter = ((apart < 1e-6) * later_minus_earlier).sum(axis=(2, 3))
    wander = (np.exp(-apart / _WANDER_SECONDS) * later_minus_earlier).sum(axis=(2, 3))
    bias = np.outer(seconds, seconds) * np.exp(
        -np.abs(middles[:, None] - middles) / _WANDER_SECONDS
    )
    kernels = np.array([jitter, wander, np.diag(seconds), bias])
    return kernels / np.median(np.diagonal(kernels, axis1=1, axis2=2), axis=1)[:, None, None]
