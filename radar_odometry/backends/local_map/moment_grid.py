"""A rolling grid of Gaussians, and the cost of a moving radar's points against it.

A state is the mid-sweep pose in the odometry frame and the twist: (x, y, yaw, vx, vy, yaw rate).
"""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.jit import compiled

_SIDE = 512  # cells; a place wraps round to the cell of one that is long out of sight
_EVEN_SPREAD = 0.25  # cells²: the variance of evenly spread points under the kernel
_FLAT = 0.15  # an axis whose variance is within this share of the even spread says nothing
_FIRM = 0.3  # the weight at which a cell is half trusted
_CAUCHY = 2.0  # squared sigmas
_FORGOTTEN = 5.0  # fade distances

# A cell is 16 floats, which is one cache line: its moments, their Gaussian, and bookkeeping.
_WEIGHT, _X, _Y, _XX, _XY, _YY = range(6)
_MEAN_X, _MEAN_Y, _INFO_XX, _INFO_XY, _INFO_YY = range(6, 11)
_AGE, _OWNER, _STALE = range(11, 14)


class MomentGrid:
    """Each cell holds the weighted first and second moments of the points around its centre.

    `noise` is always a point's sigmas: metres in every direction, and radians across its ray.
    """

    def __init__(self, cell_size: float, fade_distance: float) -> None:
        self.cell_size = cell_size
        self._fade_distance = fade_distance
        self._cells = _empty_cells()
        self._age = 0.0  # travel so far, in fade distances

    def clear(self) -> None:
        """Let everything fade at once."""
        self._age += 2 * _FORGOTTEN

    def add(self, cloud: Cloud, state: Floats, travelled: float = 0.0) -> None:
        """Take in a cloud seen from `state`, `travelled` metres after the last one."""
        self._age += travelled / self._fade_distance
        _add(self._cells, self._age, self.cell_size, cloud.rows, state)

    def agreement(self, cloud: Cloud, state: Floats, noise: Floats) -> Floats:
        """(N,): from 0 for a point that the map knows nothing of to 1 for a perfect fit."""
        agreement, _ = _compared(
            self._cells, self._age, self.cell_size, cloud.rows, state, noise, False
        )
        return agreement

    def linearised(self, cloud: Cloud, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The Gauss-Newton Hessian (6, 6) and gradient (6,) of the cloud's Cauchy cost."""
        _, terms = _compared(self._cells, self._age, self.cell_size, cloud.rows, state, noise, True)
        products = terms.T @ terms
        return products[:6, :6], products[:6, 6]


def _empty_cells() -> Floats:
    """(side, side, 16) of float32, with each cell at the start of a cache line."""
    spare = np.zeros((_SIDE**2 + 1) * 16, np.float32)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + _SIDE**2 * 16].reshape(_SIDE, _SIDE, 16)


@compiled
def deskew_points(rows: Floats, state: Floats) -> Floats:
    """(N, 4): each point of a cloud relative to the mid-sweep position, and its ray's direction.

    Both are along the odometry frame's axes. Each ray starts where the radar was at its time.
    """
    cos, sin, vx, vy = np.cos(state[2]), np.sin(state[2]), state[3], state[4]
    result = np.empty((len(rows), 4))
    for n in range(len(rows)):
        own_x, own_y, time = rows[n, 0], rows[n, 1], rows[n, 3]
        distance = rows[n, 2] + rows[n, 4] * (own_x * vx + own_y * vy)
        turn = time * state[5]  # small enough for short series
        c, s = 1 - turn**2 * (1 / 2 - turn**2 / 24), turn * (1 - turn**2 * (1 / 6 - turn**2 / 120))
        chord_c, chord_s = time * (1 - turn**2 / 6), time * turn / 2
        ux, uy = c * own_x - s * own_y, s * own_x + c * own_y
        x, y = (
            chord_c * vx - chord_s * vy + distance * ux,
            chord_s * vx + chord_c * vy + distance * uy,
        )
        result[n, 0], result[n, 1] = cos * x - sin * y, sin * x + cos * y
        result[n, 2], result[n, 3] = cos * ux - sin * uy, sin * ux + cos * uy
    return result


@compiled
def _owner(i: int, j: int) -> int:
    """Tells apart the places that share a cell."""
    return 1 + (((i // _SIDE) & 0x7FF) << 11 | (j // _SIDE) & 0x7FF)


@compiled
def _kernel(offset: float, step: int) -> float:
    """A quadratic B-spline: the share of cell -1, 0 or 1 in a point at `offset` in cell 0."""
    return 0.75 - offset**2 if step == 0 else 0.5 * (0.5 + step * offset) ** 2


@compiled
def _add(cells: Floats, age: float, cell_size: float, rows: Floats, state: Floats) -> None:
    points, now = deskew_points(rows, state), np.float32(age)
    touched, count = np.empty((9 * len(rows), 2), np.int32), 0
    for n in range(len(rows)):
        at_x, at_y = (state[0] + points[n, 0]) / cell_size, (state[1] + points[n, 1]) / cell_size
        home_i, home_j = int(np.floor(at_x)), int(np.floor(at_y))
        for i in range(home_i - 1, home_i + 2):
            for j in range(home_j - 1, home_j + 2):
                a, b = i & (_SIDE - 1), j & (_SIDE - 1)
                if not cells[a, b, _STALE]:
                    faded = now - cells[a, b, _AGE]
                    kept = (
                        np.exp(-faded)
                        if faded < _FORGOTTEN and cells[a, b, _OWNER] == _owner(i, j)
                        else 0
                    )
                    for moment in range(6):
                        cells[a, b, moment] *= kept
                    cells[a, b, _AGE], cells[a, b, _OWNER], cells[a, b, _STALE] = (
                        now,
                        _owner(i, j),
                        1,
                    )
                    touched[count, 0], touched[count, 1], count = a, b, count + 1
                w = (
                    rows[n, 5]
                    * _kernel(at_x - home_i - 0.5, i - home_i)
                    * _kernel(at_y - home_j - 0.5, j - home_j)
                )
                x, y = at_x - i - 0.5, at_y - j - 0.5
                cells[a, b, _WEIGHT] += w
                cells[a, b, _X] += w * x
                cells[a, b, _Y] += w * y
                cells[a, b, _XX] += w * x * x
                cells[a, b, _XY] += w * x * y
                cells[a, b, _YY] += w * y * y
    for n in range(count):
        _fit_gaussian(cells, touched[n, 0], touched[n, 1])


@compiled
def _fit_gaussian(cells: Floats, a: int, b: int) -> None:
    """Set a cell's mean and information, in cell units, from its moments.

    The kernel makes even a straight wall look like a blob at the cell's centre, which would hold
    the radar back. Dividing the kernel out leaves no information along the wall.
    """
    scale = 1 / (cells[a, b, _WEIGHT] + 1e-9)
    x, y = scale * cells[a, b, _X], scale * cells[a, b, _Y]
    xx, xy, yy = (
        scale * cells[a, b, _XX] - x * x,
        scale * cells[a, b, _XY] - x * y,
        scale * cells[a, b, _YY] - y * y,
    )
    half_gap = np.sqrt(0.25 * (xx - yy) ** 2 + xy * xy) + 1e-9
    mean_x = mean_y = info_xx = info_xy = info_yy = 0.0
    for sign in (0.5, -0.5):
        # The projector onto one principal axis, and the variance along it.
        pxx, pxy = 0.5 + sign * (xx - yy) / (2 * half_gap), sign * xy / half_gap
        variance = 0.5 * (xx + yy) + 2 * sign * half_gap + 0.002
        share = 1 - variance / _EVEN_SPREAD
        if share > _FLAT:
            information = (share - _FLAT) / ((1 - _FLAT) * variance)
            mean_x += (pxx * x + pxy * y) / share
            mean_y += (pxy * x + (1 - pxx) * y) / share
            info_xx += information * pxx
            info_xy += information * pxy
            info_yy += information * (1 - pxx)
    for field, value in enumerate((mean_x, mean_y, info_xx, info_xy, info_yy), _MEAN_X):
        cells[a, b, field] = value
    cells[a, b, _STALE] = 0


@compiled
def _compared(
    cells: Floats,
    age: float,
    cell_size: float,
    rows: Floats,
    state: Floats,
    noise: Floats,
    differentiate: bool,
) -> tuple[Floats, Floats]:
    """Each point's agreement, and two whitened rows of (Jacobian, error) for each that has any."""
    points, agreement = deskew_points(rows, state), np.zeros(len(rows))
    terms, count = np.empty((2 * len(rows) * differentiate, 7)), 0
    cos, sin, along = np.cos(state[2]), np.sin(state[2]), (noise[0] / cell_size) ** 2
    for n in range(len(rows)):
        px, py, ux, uy = points[n, 0], points[n, 1], points[n, 2], points[n, 3]
        x, y = (state[0] + px) / cell_size, (state[1] + py) / cell_size
        i, j = int(np.floor(x)), int(np.floor(y))
        a, b = i & (_SIDE - 1), j & (_SIDE - 1)
        xx, xy, yy, faded = (
            cells[a, b, _INFO_XX],
            cells[a, b, _INFO_XY],
            cells[a, b, _INFO_YY],
            age - cells[a, b, _AGE],
        )
        if xx + yy == 0 or faded > _FORGOTTEN or cells[a, b, _OWNER] != _owner(i, j):
            continue
        ex, ey = x - i - 0.5 - cells[a, b, _MEAN_X], y - j - 0.5 - cells[a, b, _MEAN_Y]

        # W = (Λ⁻¹ + B)⁻¹ for the cell's information Λ, which may be singular, and the beam's B.
        wider = (noise[1] * rows[n, 2] / cell_size) ** 2
        bxx, bxy, byy = along + wider * uy * uy, -wider * ux * uy, along + wider * ux * ux
        both = max(xx * yy - xy * xy, 0.0)
        scale = 1 / (1 + xx * bxx + 2 * xy * bxy + yy * byy + both * along * (along + wider))
        wxx, wxy, wyy = (
            (xx + both * byy) * scale,
            (xy - both * bxy) * scale,
            (yy + both * bxx) * scale,
        )

        squared = wxx * ex * ex + 2 * wxy * ex * ey + wyy * ey * ey
        doubt = _FIRM * (1 + faded + 0.5 * faded**2)
        agreement[n] = cells[a, b, _WEIGHT] / (
            (cells[a, b, _WEIGHT] + doubt) * (1 + squared / _CAUCHY)
        )
        if not differentiate:
            continue
        root_determinant = np.sqrt(max(wxx * wyy - wxy * wxy, 0.0))
        root = np.sqrt(rows[n, 5] * agreement[n] / (wxx + wyy + 2 * root_determinant)) / cell_size
        time, shift_x, shift_y = rows[n, 3], rows[n, 4] * rows[n, 0], rows[n, 4] * rows[n, 1]
        for kx, ky in ((wxx + root_determinant, wxy + 0.0), (wxy + 0.0, wyy + root_determinant)):
            kx, ky = root * kx, root * ky  # a row of the square root of W
            radial, turning = kx * ux + ky * uy, ky * px - kx * py
            terms[count, 0], terms[count, 1], terms[count, 2] = kx, ky, turning
            terms[count, 3] = time * (kx * cos + ky * sin) + shift_x * radial
            terms[count, 4] = time * (ky * cos - kx * sin) + shift_y * radial
            terms[count, 5], terms[count, 6] = time * turning, (kx * ex + ky * ey) * cell_size
            count += 1
    return agreement, terms[:count]
