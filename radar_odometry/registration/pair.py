"""Registers one scan to another, without a map."""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.registration.gauss_newton import Registration, register
from radar_odometry.registration.grid_pyramid import GridPyramid
from radar_odometry.registration.state import GaussianState, state_of

_CELL_SIZE = 1.0  # metres; one scan is too sparse for a finer grid
_NOISE = np.array([0.1, 0.005])  # of a point: metres, and radians across its ray


def loose_covariance(scale: float) -> Floats:
    """(6, 6): a prior far wider than a wide search's error, so that the points decide."""
    return np.diag([2.0 * scale, 2.0 * scale, 0.1, 1.0, 1.0, 1.0]) ** 2


def register_pair(earlier: Cloud, later: Cloud, starts: Floats) -> Registration:
    """The best `T_earlier_later` of two undistorted clouds, from rough ones (K, 3, 3)."""
    grids = GridPyramid(_CELL_SIZE * later.scale, fade_distance=1.0)
    grids.add(earlier, np.zeros(6))
    states = (state_of(T, np.zeros(3)) for T in starts)
    noise = _NOISE * [later.scale, 1]
    prior = loose_covariance(later.scale)
    fits = (register(grids, later, GaussianState(s, prior), s, noise) for s in states)
    return max(fits, key=lambda fit: fit.score)
