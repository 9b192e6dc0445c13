"""Planar rigid motion, SE(2).

A transform `T_target_source` is a 3 × 3 matrix that maps points of `source` into `target`.
A twist or tangent vector is (x, y, yaw). Functions broadcast over leading axes unless their
docstring gives a single shape. Odometry mostly handles one pose at a time, for which plain floats
are several times faster than arrays.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from radar_odometry.core.arrays import Floats

ORIGIN = np.eye(3)
"""The pose of a frame in itself."""
ORIGIN.flags.writeable = False
_LEFT_TURN = np.array([-1, 1], np.int8)


def wrap(angle: ArrayLike) -> Floats:
    """The same angle in [-pi, pi)."""
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def se2(x: ArrayLike, y: ArrayLike, yaw: ArrayLike) -> Floats:
    """The pose of a frame at (x, y), turned counter-clockwise by `yaw`."""
    if isinstance(x, float) and isinstance(y, float) and isinstance(yaw, float):
        cos, sin = math.cos(yaw), math.sin(yaw)
        return np.array([cos, -sin, x, sin, cos, y, 0.0, 0.0, 1.0]).reshape(3, 3)
    T = np.zeros((*np.broadcast(x, y, yaw).shape, 3, 3))
    T[..., 0, 0] = T[..., 1, 1] = np.cos(yaw)
    T[..., 1, 0] = np.sin(yaw)
    T[..., 0, 1] = -T[..., 1, 0]
    T[..., 0, 2] = x
    T[..., 1, 2] = y
    T[..., 2, 2] = 1.0
    return T


def rotation(yaw: ArrayLike) -> Floats:
    """The 2 × 2 matrix that turns counter-clockwise by `yaw`."""
    return se2(0.0, 0.0, yaw)[..., :2, :2]


def yaw_of(T: Floats) -> Floats:
    """The heading of a pose, in (-pi, pi]."""
    return np.arctan2(T[..., 1, 0], T[..., 0, 0])


def xy_yaw(T: Floats) -> Floats:
    """The coordinates (x, y, yaw) from which `se2` builds `T`."""
    return _joined(*_coordinates(T))


def inverse(T: Floats) -> Floats:
    """`T_b_a` from `T_a_b`."""
    x, y, yaw = _coordinates(T)
    cos, sin = _cos_sin(yaw)
    return se2(-cos * x - sin * y, sin * x - cos * y, -yaw)


def between(T_world_a: Floats, T_world_b: Floats) -> Floats:
    """`T_a_b`: the pose of b as seen from a."""
    return inverse(T_world_a) @ T_world_b


def transform(T: Floats, points: Floats) -> Floats:
    """Points (N, 2) moved by one transform (3, 3), or each by its own (N, 3, 3)."""
    x, y = points[..., 0], points[..., 1]
    return T[..., :2, 0] * x[..., None] + T[..., :2, 1] * y[..., None] + T[..., :2, 2]


def perpendicular(vectors: Floats) -> Floats:
    """Vectors (..., 2) turned left by a right angle."""
    return vectors[..., ::-1] * _LEFT_TURN


def principal_axes(matrix: Floats) -> tuple[Floats, Floats]:
    """The rising eigenvalues (2,) and the axes (2, 2) of a symmetric matrix's first block."""
    (xx, xy), (_, yy) = matrix[:2, :2].tolist()
    mean = (xx + yy) / 2
    radius = math.hypot((xx - yy) / 2, xy)
    return np.array([mean - radius, mean + radius]), rotation(math.atan2(-2 * xy, yy - xx) / 2)


def exp(tangent: Floats) -> Floats:
    """The pose reached by holding the body twist `tangent` for one second."""
    x, y, yaw = tangent.tolist() if tangent.ndim == 1 else np.moveaxis(tangent, -1, 0)
    cos, sin, chord = _half_turn(yaw)
    return se2(chord * (cos * x - sin * y), chord * (sin * x + cos * y), yaw)


def log(T: Floats) -> Floats:
    """The inverse of `exp`."""
    x, y, yaw = _coordinates(T)
    cos, sin, chord = _half_turn(yaw)
    return _joined((cos * x + sin * y) / chord, (cos * y - sin * x) / chord, yaw)


def adjoint(T_a_b: Floats) -> Floats:
    """The 3 × 3 matrix that turns frame b's twist into that of frame a on the same body."""
    return se2(T_a_b[..., 1, 2], -T_a_b[..., 0, 2], yaw_of(T_a_b))


def lever_arm_jacobian(T_world_pivot: Floats, T_world_tip: Floats) -> Floats:
    """(3, 3): how an error (x, y, yaw) of one pose moves another that is rigidly joined to it.

    Both errors are along the world's axes.
    """
    lever = T_world_tip[..., :2, 2] - T_world_pivot[..., :2, 2]
    return se2(-lever[..., 1], lever[..., 0], 0.0)


def path_lengths(positions: Floats) -> Floats:
    """(N,), the distance along positions (N, 2) up to each of them."""
    return np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(positions, axis=0), axis=1))]


def rigid_fit(target: Floats, source: Floats, weights: Floats | None = None) -> Floats:
    """The `T_target_source` (3, 3) with the least weighted squared distance between (N, 2) pairs.

    In the plane the SVD solution reduces to one arctangent, which can never be a reflection.
    """
    weights = np.ones(len(target)) if weights is None else weights
    target_mean = weights @ target / weights.sum()
    source_mean = weights @ source / weights.sum()
    moments = (weights[:, None] * (target - target_mean)).T @ (source - source_mean)
    yaw = np.arctan2(moments[1, 0] - moments[0, 1], moments[0, 0] + moments[1, 1])
    x, y = target_mean - rotation(yaw) @ source_mean
    return se2(x, y, yaw)


def _coordinates(T: Floats) -> tuple[Any, Any, Any]:
    """x, y and yaw, as floats for one pose and as arrays for many."""
    if T.ndim > 2:
        return T[..., 0, 2], T[..., 1, 2], yaw_of(T)
    (cos, _, x), (sin, _, y), _ = T.tolist()
    return x, y, math.atan2(sin, cos)


def _joined(*values: Any) -> Floats:
    return np.array(values) if isinstance(values[-1], float) else np.stack(values, axis=-1)


def _cos_sin(angle: Any) -> tuple[Any, Any]:
    library = math if isinstance(angle, float) else np
    return library.cos(angle), library.sin(angle)


def _half_turn(yaw: Any) -> tuple[Any, Any, Any]:
    """An arc's chord is turned by half of `yaw`. Its cosine, its sine, and the chord's share."""
    cos, sin = _cos_sin(yaw / 2)
    if isinstance(yaw, float):
        return cos, sin, sin / (yaw / 2) if sin else 1.0
    return cos, sin, np.sinc(yaw / (2 * np.pi))
