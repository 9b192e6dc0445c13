"""A rolling grid of Gaussians, and the cost of a moving radar's points against it.

Each cell keeps the weighted moments of the points near it, and a Gaussian fitted to them. A point
is compared only with the Gaussian of the cell that it falls in, so no neighbour search is needed.
docs/methods/scan_to_map.md has the equations.

Throughout this file:

- `state` is (x, y, yaw, vx, vy, yaw rate): the mid-sweep pose in the odometry frame, and the twist
  in the radar's frame.
- `noise` is a point's two sigmas: metres in every direction, and radians across its ray.
- (i, j) counts cells from the odometry frame's origin, without bound. (row, column) is where that
  cell is stored, in an array that wraps round.
- A cell's moments and Gaussian are in units of cells, and relative to its centre.
- `age` is the distance travelled, in units of the fade distance.
"""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.jit import compiled

# Cells along each side of the array. At the default 0.7 m they span 358 m, which is more than twice
# the farthest peak. A power of two, so that wrapping is a bit mask.
_SIDE = 512
_KERNEL_VARIANCE = 0.25  # cells²: the variance of the quadratic B-spline in `_kernel`
# Points that spread along an axis nearly as widely as the kernel may be a wall with some speckle.
# An axis gives information only if its variance is less than the kernel's by this share.
_MIN_CONCENTRATION = 0.15
_VARIANCE_FLOOR = 0.002  # cells², 3 cm of sigma by default: keeps one point's information finite
# A fresh cell with this weight counts half. One strong point gives its own cell 0.25 to 0.56.
_HALF_TRUST_WEIGHT = 0.3
_CAUCHY_SCALE = 2.0  # squared sigmas at which a point counts half: the mean for a planar Gaussian
_MAX_AGE = 5.0  # fade distances, after which under 1 % of a cell's weight is left

# A cell is 16 float32, which is one cache line. These are the indices of its fields.
_FIELDS = 16
_CACHE_LINE = 64  # bytes
_WEIGHT, _SUM_X, _SUM_Y, _SUM_XX, _SUM_XY, _SUM_YY = range(6)
_MEAN_X, _MEAN_Y, _INFO_XX, _INFO_XY, _INFO_YY = range(6, 11)
_AGE = 11  # the grid's age when the moments were last faded
_TILE = 12  # which of the places that wrap to this cell it holds; see `_tile_id`
_NEEDS_FIT = 13  # 1 while the moments are newer than the Gaussian

# The columns of `Cloud.rows`.
_RAY_X, _RAY_Y, _RANGE, _TIME, _BETA, _POINT_WEIGHT = range(6)


class MomentGrid:
    """A map in the odometry frame, whose points fade as the radar travels.

    Args:
        cell_size: The side of a cell, in metres.
        fade_distance: The travel over which a point's weight falls to 1/e, in metres.
    """

    def __init__(self, cell_size: float, fade_distance: float) -> None:
        self.cell_size = cell_size
        self._fade_distance = fade_distance
        self._cells = _allocate_cells()
        self._age = 0.0

    def clear(self) -> None:
        """Forget every point. Ageing them all is much faster than zeroing the array."""
        self._age += 2 * _MAX_AGE

    def add(self, cloud: Cloud, state: Floats, travelled: float = 0.0) -> None:
        """Insert a cloud seen from `state` (6,), `travelled` metres after the last one."""
        self._age += travelled / self._fade_distance
        _add_points(self._cells, self._age, self.cell_size, cloud.rows, state)

    def agreement(self, cloud: Cloud, state: Floats, noise: Floats) -> Floats:
        """(N,): from 0 for a point that the map knows nothing of to 1 for a perfect fit."""
        agreement, _ = _compare_points(
            self._cells, self._age, self.cell_size, cloud.rows, state, noise, False
        )
        return agreement

    def linearise(self, cloud: Cloud, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Linearise the cloud's Cauchy cost at `state`.

        Returns:
            The Gauss-Newton Hessian (6, 6) and the gradient (6,), by the state.
        """
        _, system = _compare_points(
            self._cells, self._age, self.cell_size, cloud.rows, state, noise, True
        )
        products = system.T @ system  # [J e]ᵀ[J e] holds both JᵀJ and Jᵀe
        return products[:6, :6], products[:6, 6]


def _allocate_cells() -> Floats:
    """(side, side, fields) of zeros, with each cell at the start of a cache line."""
    size = _SIDE**2 * _FIELDS
    padded = np.zeros(size + _FIELDS, np.float32)
    start = -padded.ctypes.data % _CACHE_LINE // padded.itemsize
    return padded[start : start + size].reshape(_SIDE, _SIDE, _FIELDS)


@compiled
def _rotate(cos: float, sin: float, x: float, y: float) -> tuple[float, float]:
    return cos * x - sin * y, sin * x + cos * y


@compiled
def deskew_points(rows: Floats, state: Floats) -> Floats:
    """Undo each point's Doppler shift, and start its ray where the radar was at the ray's time.

    Args:
        rows: (N, 6), a `Cloud.rows`.
        state: (6,). Its position is not used.

    Returns:
        (N, 4): the point's offset (x, y) from the mid-sweep position in metres, and its ray's unit
        direction (x, y). Both are along the odometry frame's axes.
    """
    cos_yaw = np.cos(state[2])
    sin_yaw = np.sin(state[2])
    vx, vy, yaw_rate = state[3], state[4], state[5]
    points = np.empty((len(rows), 4))
    for n in range(len(rows)):
        time = rows[n, _TIME]
        closing_speed = rows[n, _RAY_X] * vx + rows[n, _RAY_Y] * vy
        true_range = rows[n, _RANGE] + rows[n, _BETA] * closing_speed

        # The ray's frame in the mid-sweep frame is exp(time * twist). The turn in half a sweep is
        # small, so Taylor series stand in for the slower sine and cosine.
        turn = time * yaw_rate
        cos_turn = 1 - turn**2 * (1 / 2 - turn**2 / 24)
        sin_turn = turn * (1 - turn**2 * (1 / 6 - turn**2 / 120))
        start_x, start_y = _rotate(time * (1 - turn**2 / 6), time * turn / 2, vx, vy)
        ray_x, ray_y = _rotate(cos_turn, sin_turn, rows[n, _RAY_X], rows[n, _RAY_Y])

        x = start_x + true_range * ray_x
        y = start_y + true_range * ray_y
        points[n, 0], points[n, 1] = _rotate(cos_yaw, sin_yaw, x, y)
        points[n, 2], points[n, 3] = _rotate(cos_yaw, sin_yaw, ray_x, ray_y)
    return points


@compiled
def _tile_id(i: int, j: int) -> int:
    """Number the array-sized tile of the plane that cell (i, j) lies in.

    Each axis gets 11 bits, so that a float32 holds the number exactly. 0 marks an unused cell.
    """
    return 1 + (((i // _SIDE) & 0x7FF) << 11 | (j // _SIDE) & 0x7FF)


@compiled
def _kernel(offset: float, step: int) -> float:
    """A quadratic B-spline: the share of a point's weight that one cell gets, along one axis.

    Args:
        offset: The point's distance from the centre of its own cell, from -0.5 to 0.5 cells.
        step: 0 for the point's own cell, and -1 or 1 for a neighbour.
    """
    return 0.75 - offset**2 if step == 0 else 0.5 * (0.5 + step * offset) ** 2


@compiled
def _add_points(cells: Floats, age: float, cell_size: float, rows: Floats, state: Floats) -> None:
    """Add each point to the moments of the 3 × 3 cells around it, and refit their Gaussians."""
    points = deskew_points(rows, state)
    now = np.float32(age)
    changed = np.empty((9 * len(rows), 2), np.int32)
    count = 0
    for n in range(len(rows)):
        x = (state[0] + points[n, 0]) / cell_size
        y = (state[1] + points[n, 1]) / cell_size
        own_i = int(np.floor(x))
        own_j = int(np.floor(y))
        for i in range(own_i - 1, own_i + 2):
            for j in range(own_j - 1, own_j + 2):
                row = i & (_SIDE - 1)
                column = j & (_SIDE - 1)
                if not cells[row, column, _NEEDS_FIT]:
                    # The cloud's first point in this cell. Cells fade only when they are written.
                    cell_age = now - cells[row, column, _AGE]
                    is_live = cell_age < _MAX_AGE and cells[row, column, _TILE] == _tile_id(i, j)
                    fade = np.exp(-cell_age) if is_live else 0
                    for moment in range(_SUM_YY + 1):
                        cells[row, column, moment] *= fade
                    cells[row, column, _AGE] = now
                    cells[row, column, _TILE] = _tile_id(i, j)
                    cells[row, column, _NEEDS_FIT] = 1
                    changed[count, 0] = row
                    changed[count, 1] = column
                    count += 1
                share_x = _kernel(x - own_i - 0.5, i - own_i)
                share_y = _kernel(y - own_j - 0.5, j - own_j)
                weight = rows[n, _POINT_WEIGHT] * share_x * share_y
                dx = x - i - 0.5
                dy = y - j - 0.5
                cells[row, column, _WEIGHT] += weight
                cells[row, column, _SUM_X] += weight * dx
                cells[row, column, _SUM_Y] += weight * dy
                cells[row, column, _SUM_XX] += weight * dx * dx
                cells[row, column, _SUM_XY] += weight * dx * dy
                cells[row, column, _SUM_YY] += weight * dy * dy
    for n in range(count):
        _fit_gaussian(cells, changed[n, 0], changed[n, 1])


@compiled
def _fit_gaussian(cells: Floats, row: int, column: int) -> None:
    """Set a cell's mean and information matrix from its moments.

    The moments describe the points times the kernel, so even a straight wall looks like a blob at
    the cell's centre. Such blobs would pull each scan towards the last, and so bias the speed
    towards zero. Along each principal axis the kernel is therefore divided out, as one Gaussian
    from another. That leaves no information along a wall.
    """
    scale = 1 / (cells[row, column, _WEIGHT] + 1e-9)
    centroid_x = scale * cells[row, column, _SUM_X]
    centroid_y = scale * cells[row, column, _SUM_Y]
    cov_xx = scale * cells[row, column, _SUM_XX] - centroid_x * centroid_x
    cov_xy = scale * cells[row, column, _SUM_XY] - centroid_x * centroid_y
    cov_yy = scale * cells[row, column, _SUM_YY] - centroid_y * centroid_y
    # The covariance's eigenvalues are half its trace, plus and minus this.
    half_gap = np.sqrt(0.25 * (cov_xx - cov_yy) ** 2 + cov_xy * cov_xy) + 1e-9

    mean_x = mean_y = 0.0
    info_xx = info_xy = info_yy = 0.0
    for sign in (1.0, -1.0):  # the major axis, then the minor
        variance = 0.5 * (cov_xx + cov_yy) + sign * half_gap + _VARIANCE_FLOOR
        concentration = 1 - variance / _KERNEL_VARIANCE  # near 1 for a pole, 0 along a wall
        if concentration > _MIN_CONCENTRATION:
            # The outer product of the axis's unit vector, which projects onto that axis.
            axis_xx = 0.5 + sign * (cov_xx - cov_yy) / (4 * half_gap)
            axis_xy = sign * cov_xy / (2 * half_gap)
            axis_yy = 1 - axis_xx
            # Plain division gives concentration / variance. This reaches zero at the threshold.
            information = (concentration - _MIN_CONCENTRATION) / (
                (1 - _MIN_CONCENTRATION) * variance
            )
            mean_x += (axis_xx * centroid_x + axis_xy * centroid_y) / concentration
            mean_y += (axis_xy * centroid_x + axis_yy * centroid_y) / concentration
            info_xx += information * axis_xx
            info_xy += information * axis_xy
            info_yy += information * axis_yy
    cells[row, column, _MEAN_X] = mean_x
    cells[row, column, _MEAN_Y] = mean_y
    cells[row, column, _INFO_XX] = info_xx
    cells[row, column, _INFO_XY] = info_xy
    cells[row, column, _INFO_YY] = info_yy
    cells[row, column, _NEEDS_FIT] = 0


@compiled
def _error_information(
    cell_information: tuple[float, float, float],
    ray: tuple[float, float],
    isotropic: float,
    across: float,
) -> tuple[float, float, float]:
    """W = (Λ⁻¹ + B)⁻¹, as (xx, xy, yy), for a cell's information Λ and a point's covariance B.

    Λ is singular along a wall, so the formula is expanded into one that does not invert it.

    Args:
        cell_information: Λ, as (xx, xy, yy).
        ray: The unit direction of the point's ray.
        isotropic: The point's variance in every direction, in cells².
        across: Its further variance across the ray, in cells².
    """
    xx, xy, yy = cell_information
    ray_x, ray_y = ray
    beam_xx = isotropic + across * ray_y * ray_y
    beam_xy = -across * ray_x * ray_y
    beam_yy = isotropic + across * ray_x * ray_x
    determinant = max(xx * yy - xy * xy, 0.0)
    trace = xx * beam_xx + 2 * xy * beam_xy + yy * beam_yy  # of ΛB
    scale = 1 / (1 + trace + determinant * isotropic * (isotropic + across))
    return (
        (xx + determinant * beam_yy) * scale,
        (xy - determinant * beam_xy) * scale,
        (yy + determinant * beam_xx) * scale,
    )


@compiled
def _compare_points(
    cells: Floats,
    age: float,
    cell_size: float,
    rows: Floats,
    state: Floats,
    noise: Floats,
    differentiate: bool,
) -> tuple[Floats, Floats]:
    """Compare each point with the Gaussian of the cell that it falls in.

    Returns:
        The agreement (N,): the trust in the point's cell, times the point's Cauchy weight.
        The whitened least-squares system (M, 7), which is empty unless `differentiate`. A point
        with any agreement adds two rows, each of six derivatives by the state and then the error.
    """
    points = deskew_points(rows, state)
    agreement = np.zeros(len(rows))
    system = np.empty((2 * len(rows) if differentiate else 0, 7))
    count = 0
    cos_yaw = np.cos(state[2])
    sin_yaw = np.sin(state[2])
    isotropic = (noise[0] / cell_size) ** 2
    for n in range(len(rows)):
        offset_x, offset_y = points[n, 0], points[n, 1]
        ray_x, ray_y = points[n, 2], points[n, 3]
        x = (state[0] + offset_x) / cell_size
        y = (state[1] + offset_y) / cell_size
        i = int(np.floor(x))
        j = int(np.floor(y))
        row = i & (_SIDE - 1)
        column = j & (_SIDE - 1)
        info_xx = cells[row, column, _INFO_XX]
        info_xy = cells[row, column, _INFO_XY]
        info_yy = cells[row, column, _INFO_YY]
        cell_age = age - cells[row, column, _AGE]
        is_blank = info_xx + info_yy == 0
        if is_blank or cell_age > _MAX_AGE or cells[row, column, _TILE] != _tile_id(i, j):
            continue

        error_x = x - i - 0.5 - cells[row, column, _MEAN_X]
        error_y = y - j - 0.5 - cells[row, column, _MEAN_Y]
        across = (noise[1] * rows[n, _RANGE] / cell_size) ** 2
        w_xx, w_xy, w_yy = _error_information(
            (info_xx, info_xy, info_yy), (ray_x, ray_y), isotropic, across
        )
        squared_sigmas = w_xx * error_x**2 + 2 * w_xy * error_x * error_y + w_yy * error_y**2
        # The stored weight has not faded since it was written. Raising the half-trust weight by
        # exp(cell_age) has the same effect, and three terms of that series are cheaper.
        half_trust = _HALF_TRUST_WEIGHT * (1 + cell_age + 0.5 * cell_age**2)
        weight = cells[row, column, _WEIGHT]
        agreement[n] = weight / ((weight + half_trust) * (1 + squared_sigmas / _CAUCHY_SCALE))
        if not differentiate:
            continue

        # Whiten by the square root of W, which is (W + sI) / √(trace W + 2s) for s = √(det W).
        s = np.sqrt(max(w_xx * w_yy - w_xy * w_xy, 0.0))
        scale = np.sqrt(rows[n, _POINT_WEIGHT] * agreement[n] / (w_xx + w_yy + 2 * s)) / cell_size
        time = rows[n, _TIME]
        range_by_vx = rows[n, _BETA] * rows[n, _RAY_X]
        range_by_vy = rows[n, _BETA] * rows[n, _RAY_Y]
        for root_x, root_y in ((w_xx + s, w_xy), (w_xy, w_yy + s)):
            by_x = scale * root_x
            by_y = scale * root_y
            by_yaw = by_y * offset_x - by_x * offset_y
            by_range = by_x * ray_x + by_y * ray_y
            system[count, 0] = by_x
            system[count, 1] = by_y
            system[count, 2] = by_yaw
            # The velocity moves the start of the ray, and changes the Doppler correction.
            system[count, 3] = time * (by_x * cos_yaw + by_y * sin_yaw) + range_by_vx * by_range
            system[count, 4] = time * (by_y * cos_yaw - by_x * sin_yaw) + range_by_vy * by_range
            system[count, 5] = time * by_yaw
            system[count, 6] = (by_x * error_x + by_y * error_y) * cell_size
            count += 1
    return agreement, system[:count]
