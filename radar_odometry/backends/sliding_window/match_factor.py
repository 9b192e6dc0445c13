"""The factor that the matches between two scans add to the window's graph."""

from typing import Any

import numpy as np

from radar_odometry.backends.sliding_window.config import SlidingWindowConfig
from radar_odometry.core.arrays import Complexes, Floats
from radar_odometry.core.gtsam_library import V, X, gtsam
from radar_odometry.core.jit import compiled
from radar_odometry.core.matches import Matches, Points


def measurement_factor(
    i: int, j: int, matches: Matches, twists: tuple[Floats, Floats], config: SlidingWindowConfig
) -> gtsam.CustomFactor:
    """Make one robust factor of all matches between two scans (HERO eq. 7 and 8, and IV-D).

    One factor for each match would be slow, since GTSAM calls back into Python for each. GTSAM's
    robust kernels act on a whole factor, so the Geman-McClure cost is built into the residual: a
    whitened error r becomes r / sqrt(1 + |r|² / c²). The term ln |W| of eq. 7 does not depend on
    the states, and matters only in training.

    Args:
        i: The earlier scan's index in the window.
        j: The later scan's index.
        matches: The matches between them.
        twists: The two scans' initial twists. Undistortion is linearised there, once; a solve
            changes them so little that this is exact to a millimetre.
        config: Gives c², and the factor on the matches' covariances.
    """
    twist_i, twist_j = twists
    information = np.array(matches.information, np.float64, order="C")
    earlier = linearise(matches.earlier, twist_i)
    later = linearise(matches.later, twist_j)

    def evaluate(_: gtsam.CustomFactor, values: gtsam.Values, jacobians: Any) -> Any:
        """Return the residuals (2 N,), and fill in one Jacobian (2 N, 3) for each key if asked."""
        T_j_i = values.atPose2(X(j)).between(values.atPose2(X(i)))
        residuals, derivatives = _robust_residuals(
            earlier,
            later,
            information,
            complex(T_j_i.x(), T_j_i.y()),
            T_j_i.theta(),
            values.atVector(V(i)) - twist_i,
            values.atVector(V(j)) - twist_j,
            float(config.robust_width),
        )
        if jacobians is not None:
            for k in range(4):
                jacobians[k] = derivatives[3 * k : 3 * k + 3].T
        return residuals

    noise = gtsam.noiseModel.Isotropic.Variance(2 * len(matches), config.correlation)
    return gtsam.CustomFactor(noise, [X(i), V(i), X(j), V(j)], evaluate)


def linearise(points: Points, twist: Floats) -> Complexes:
    """(N, 4), as x + iy: each point `undistorted`, then its derivatives by the twist."""
    rows = np.column_stack([points.xy, points.times, points.betas]).astype(np.float64)
    return _linearise_rows(rows, complex(twist[0], twist[1]), float(twist[2]))


@compiled
def _linearise_rows(rows: Floats, velocity: complex, yaw_rate: float) -> Complexes:
    """`linearise`, for rows (N, 4) of x, y, time and beta. Derivatives take arcs as chords."""
    result = np.empty((len(rows), 4), np.complex128)
    for n in range(len(rows)):
        point = complex(rows[n, 0], rows[n, 1])
        time = rows[n, 2]
        ray = point * (1 / (abs(point) + 1e-12))
        by_closing = rows[n, 3] * ray
        angle = 0.5 * time * yaw_rate
        half_turn = np.exp(1j * angle)
        turn = half_turn * half_turn
        chord = half_turn.imag / angle if angle else 1.0
        shift = time * chord * half_turn * velocity
        placed = turn * (point + by_closing * (ray.conjugate() * velocity).real) + shift
        result[n, 0] = placed
        result[n, 1] = time * half_turn + turn * by_closing * ray.real
        result[n, 2] = 1j * time * half_turn + turn * by_closing * ray.imag
        result[n, 3] = 1j * time * (placed - 0.5 * shift)
    return result


@compiled
def _robust_residuals(
    earlier: Complexes,
    later: Complexes,
    information: Floats,
    shift: complex,
    yaw: float,
    earlier_change: Floats,
    later_change: Floats,
    width: float,
) -> tuple[Floats, Floats]:
    """Compute the residuals (2 N,), and their derivatives (12, 2 N) by X(i), V(i), X(j) and V(j).

    Vectors are complex numbers, so a rotation is a product, and 1j turns left by a right angle.

    Args:
        earlier: (N, 4), from `linearise`.
        later: (N, 4), likewise.
        information: (N, 2, 2), each match's W.
        shift: The translation of the earlier scan in the later one's frame.
        yaw: Its rotation.
        earlier_change: (3,), the earlier twist less the one at which it was linearised.
        later_change: (3,), likewise.
        width: The cost's c².
    """
    residuals = np.empty(2 * len(earlier))
    derivatives = np.empty((12, 2 * len(earlier)))
    by_keys = np.empty(12, np.complex128)
    turn = np.exp(1j * yaw)
    for n in range(len(earlier)):
        source = earlier[n, 0]
        target = later[n, 0]
        for k in range(3):
            source += earlier[n, k + 1] * earlier_change[k]
            target += later[n, k + 1] * later_change[k]
            by_keys[3 + k] = turn * earlier[n, k + 1]
            by_keys[9 + k] = -later[n, k + 1]
        predicted = turn * source + shift
        by_keys[0] = turn
        by_keys[1] = 1j * turn
        by_keys[2] = 1j * turn * source
        by_keys[6] = -1
        by_keys[7] = -1j
        by_keys[8] = -1j * predicted

        # The Cholesky factor [[a, b], [0, c]] of W whitens the error.
        a = np.sqrt(information[n, 0, 0])
        b = information[n, 0, 1] / a
        c = np.sqrt(max(information[n, 1, 1] - b * b, 0.0))
        error = predicted - target
        x = a * error.real + b * error.imag
        y = c * error.imag
        denominator = width + x * x + y * y
        scale = np.sqrt(width / denominator)
        residuals[2 * n] = scale * x
        residuals[2 * n + 1] = scale * y
        for k in range(12):
            dx = a * by_keys[k].real + b * by_keys[k].imag
            dy = c * by_keys[k].imag
            along = (x * dx + y * dy) / denominator
            derivatives[k, 2 * n] = scale * (dx - x * along)
            derivatives[k, 2 * n + 1] = scale * (dy - y * along)
    return residuals, derivatives
