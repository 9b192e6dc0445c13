"""The factor that the motion prior adds to the window's graph. GTSAM has one from 4.3 on only."""

from typing import Any

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.gtsam_library import V, X, gtsam
from radar_odometry.core.jit import compiled

_WHITE = gtsam.noiseModel.Unit.Create(6)


def motion_factor(i: int, j: int, interval: float, density: Floats) -> gtsam.CustomFactor:
    """Make the white-noise-on-acceleration prior between two scans (HERO eq. 5).

    Args:
        i: The earlier scan's index in the window.
        j: The later scan's index.
        interval: The seconds between them.
        density: (3,), the diagonal of Qc.
    """
    keys = [X(i), V(i), X(j), V(j)]

    def evaluate(_: gtsam.CustomFactor, values: gtsam.Values, jacobians: Any) -> Any:
        """Return the residuals (6,), and fill in one Jacobian (6, 3) for each key if asked."""
        T_i_j = values.atPose2(keys[0]).between(values.atPose2(keys[2]))
        rows = _whitened_errors(
            complex(T_i_j.x(), T_i_j.y()),
            T_i_j.theta(),
            values.atVector(keys[1]),
            values.atVector(keys[3]),
            interval,
            density,
        )
        if jacobians is not None:
            for k in range(4):
                jacobians[k] = rows[3 * k : 3 * k + 3].T
        return rows[12]

    return gtsam.CustomFactor(_WHITE, keys, evaluate)


@compiled
def _whitened_errors(
    shift: complex, yaw: float, earlier: Floats, later: Floats, interval: float, density: Floats
) -> Floats:
    """Compute (13, 6): the errors' derivatives by X(i), V(i), X(j) and V(j), then the errors.

    With ξ the logarithm of the step between the scans, the errors are ξ − interval × earlier and
    dξ/dt − earlier, where the later twist gives dξ/dt. Vectors are complex numbers, in which ξ's
    translation is g × shift, with g = c − 1j × yaw / 2 and c = (yaw / 2) / tan(yaw / 2).

    Args:
        shift: The translation of the later scan in the earlier one's frame.
        yaw: Its rotation.
        earlier: (3,), the earlier scan's twist.
        later: (3,), the later one's.
        interval: The seconds between the scans.
        density: (3,), the diagonal of Qc.
    """
    # c and its first two derivatives by the yaw. Near zero, the closed forms lose their digits.
    if abs(yaw) < 0.01:
        c = 1 - yaw * yaw / 12
        dc = -yaw / 6 * (1 + yaw * yaw / 30)
        ddc = -(1 + yaw * yaw / 10) / 6
    else:
        c = yaw / 2 / np.tan(yaw / 2)
        dc = (c - c * c) / yaw - yaw / 4
        ddc = -2 * c * dc / yaw - 0.5
    g = c - 0.5j * yaw
    dg = dc - 0.5j
    turn = np.exp(1j * yaw)
    velocity = complex(later[0], later[1])
    rate_by_yaw = dg.conjugate() * velocity + ddc * shift * later[2]

    # How the shift and the yaw change with the (x, y, yaw) of X(i), and then of X(j).
    shift_by_pose = (-1 + 0j, -1j, -1j * shift, turn, 1j * turn, 0j)
    yaw_by_pose = (0.0, 0.0, -1.0, 0.0, 0.0, 1.0)
    # Each row holds the translation and the yaw of the pose's error, then of the twist's.
    rows = np.zeros((13, 4), np.complex128)
    for k in range(6):
        row = k if k < 3 else k + 3
        rows[row, 0] = g * shift_by_pose[k] + dg * shift * yaw_by_pose[k]
        rows[row, 1] = yaw_by_pose[k]
        rows[row, 2] = dg * later[2] * shift_by_pose[k] + rate_by_yaw * yaw_by_pose[k]
    for row, column, unit in ((3, 0, 1 + 0j), (4, 0, 1j), (5, 1, 1 + 0j)):
        rows[row, column] = -interval * unit
        rows[row, column + 2] = -unit
    rows[9, 2] = g.conjugate()
    rows[10, 2] = 1j * g.conjugate()
    rows[11, 2] = dg * shift
    rows[11, 3] = 1
    rows[12, 0] = g * shift - interval * complex(earlier[0], earlier[1])
    rows[12, 1] = yaw - interval * earlier[2]
    rows[12, 2] = g.conjugate() * velocity + dg * shift * later[2] - complex(earlier[0], earlier[1])
    rows[12, 3] = later[2] - earlier[2]

    # On each axis, the Cholesky factor of the prior's information whitens the two errors.
    whitened = np.empty((13, 6))
    for row in range(13):
        pose = (rows[row, 0].real, rows[row, 0].imag, rows[row, 1].real)
        twist = (rows[row, 2].real, rows[row, 2].imag, rows[row, 3].real)
        for axis in range(3):
            sigma = np.sqrt(interval * density[axis])
            whitened[row, axis] = np.sqrt(12.0) * (pose[axis] / interval - twist[axis] / 2) / sigma
            whitened[row, axis + 3] = twist[axis] / sigma
    return whitened
