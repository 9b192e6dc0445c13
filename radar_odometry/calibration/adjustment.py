"""One adjustment of the poses, the landmarks and the radar's geometry together.

With the right geometry, a landmark stays in one place while the radar drives past it. Each of the
errors moves it along a curve of its own, which no change of the poses can straighten. Landmarks and
poses are eliminated (a Schur complement) in stretches that share nothing but the geometry.

A geometry is (6,), the values of `sensors.GEOMETRY`. Points in the plane are complex numbers.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from radar_odometry.calibration.fitting import block_bootstrap
from radar_odometry.core.arrays import Complexes, Floats, Ints
from radar_odometry.core.geometry import path_lengths, xy_yaw
from radar_odometry.sensors import azimuth_harmonics

# A scan's unknowns are x, y, yaw, and a yaw rate within its sweep beyond that of the path. The
# last takes up rays that were lost and closed up, which would pass for an error once a turn.
_SCAN_SIGMAS = np.array([10.0, 10.0, 1.0, 0.1])
_FIXED_POSE = np.array([1e8, 1e8, 1e8, 0.0])  # the information that holds a stretch's first pose
_GEOMETRY_SIGMAS = np.array([1.0, 0.1, 1.0, 1.0, 1.0, 1.0])  # of one step

# These three are in units of a landmark's size.
_CELL = 0.7
_REACH = 2.5  # within which a peak belongs to a landmark
_RANGE_SIGMA = 0.17
_AZIMUTH_SIGMA = np.radians(0.15)
_LEAST_WEIGHT = 4.0  # of a landmark's peaks; a strong one has 1
_LEAST_SIGHTINGS = 6
_CAUCHY_SCALE = 4.0  # squared sigmas at which a sighting counts half

# Peaks are grouped where the present geometry puts them, which holds each step back, by a half on a
# real drive. This makes up for most of that, and stays stable where nothing holds a step back.
_STEP_GAIN = 1.5
_MOST_STEPS = 16


@dataclass(eq=False)
class Stretch:
    """N scans in a row. The adjustment changes `states`."""

    states: Floats
    """(N, 4), each scan's unknowns."""
    twists: Floats
    """(N, 3), from odometry."""
    peaks: Floats
    """(M, 5): azimuth and range with no correction, time after mid-sweep, chirp and weight."""
    scans: Ints
    """(M,), the scan of each peak."""

    @classmethod
    def of(cls, poses: Floats, twists: Floats, peaks: list[Floats]) -> "Stretch":
        """From each scan's pose, twist and peaks."""
        scans = np.repeat(np.arange(len(peaks)), [len(rows) for rows in peaks])
        return cls(np.c_[xy_yaw(poses), np.zeros(len(poses))], twists, np.vstack(peaks), scans)


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What the scans show of the geometry."""

    geometry: Floats
    covariance: Floats
    """(6, 6)."""
    heading_gradient: Floats
    """(6,): how the geometry changes the heading's drift, in radians for each metre driven."""


@dataclass(frozen=True, eq=False)
class _Reduced:
    """A stretch's normal equations, with only the geometry left in them."""

    hessian: Floats
    gradients: Floats
    """(L, 6), each landmark's share of the gradient, in the order in which they are passed."""
    state_steps: Floats
    """(N, 4, 7): the step of the scans' unknowns, and its derivatives by the geometry's step."""


def adjust(
    stretches: list[Stretch], geometry: Floats, size: float, tolerances: Floats
) -> Adjustment | None:
    """Group the peaks into landmarks and take a Gauss-Newton step, until it is below `tolerances`.

    It starts from odometry's poses, and the `geometry` that odometry ran with. `size` is the sigma,
    in metres, over which a landmark's peaks are spread. Returns None if there are no landmarks.
    """
    for _ in range(_MOST_STEPS):
        systems = {each: system for each in stretches if (system := _reduce(each, geometry, size))}
        if not systems:
            return None
        hessian = sum(system.hessian for system in systems.values())
        inverse = np.linalg.inv(hessian + np.diag(_GEOMETRY_SIGMAS**-2))
        gradients = np.vstack([system.gradients for system in systems.values()])
        influences = -_STEP_GAIN * gradients @ inverse
        step = influences.sum(axis=0)
        geometry = geometry + step
        for stretch, system in systems.items():
            stretch.states += system.state_steps @ np.r_[_STEP_GAIN, step]
        if (np.abs(step) < tolerances).all():
            break
    # The last step counts as an error, in case the geometry has not settled.
    covariance = block_bootstrap(influences) + inverse + np.diag(step) ** 2
    turn_gradient = np.sum([system.state_steps[-1, 2, 1:] for system in systems.values()], axis=0)
    distance = sum(path_lengths(stretch.states[:, :2])[-1] for stretch in systems)
    return Adjustment(geometry, covariance, turn_gradient / distance)


def place_peaks(stretch: Stretch, geometry: Floats) -> tuple[Complexes, Complexes, Complexes]:
    """Put the peaks into the odometry frame.

    Returns:
        Their places (M,), their rays (M,) from the antenna, and the places' derivatives (M, 10) by
        their scan's unknowns and by the geometry.
    """
    measured, raw_ranges, times, chirps, _ = stretch.peaks.T
    x, y, yaws, extra_rates = stretch.states[stretch.scans].T
    vx, vy, yaw_rates = stretch.twists[stretch.scans].T
    harmonics = np.radians(azimuth_harmonics(measured))
    azimuths = measured + harmonics @ geometry[2:]
    closing = chirps * (vx * np.cos(azimuths) + vy * np.sin(azimuths))
    turns = times * (yaw_rates + extra_rates)
    directions = np.exp(1j * (yaws + turns + azimuths))
    rays = (raw_ranges + geometry[0] + geometry[1] * closing) * directions
    arms = rays + times * (vx + 1j * vy) * np.exp(1j * (yaws + turns / 2))
    ones = np.ones(len(rays))
    by_scan = np.c_[ones, 1j * ones, 1j * arms, 1j * times * rays]
    by_geometry = np.c_[directions, closing * directions, 1j * rays[:, None] * harmonics]
    return x + 1j * y + arms, rays, np.hstack([by_scan, by_geometry])


def _reduce(stretch: Stretch, geometry: Floats, size: float) -> _Reduced | None:
    """Linearise the distances of the sightings from their landmarks; None without landmarks."""
    places, rays, derivatives = place_peaks(stretch, geometry)
    means, landmarks, scans, weights = _find_sightings(stretch, places, size)
    if not len(landmarks):
        return None
    errors, roots = _errors_and_roots(means @ places, means @ rays, landmarks, weights, size)
    jacobians = roots @ _as_real(means @ derivatives)
    by_landmarks = _block_matrix(roots, landmarks, landmarks.max() + 1)
    by_scans = _block_matrix(jacobians[..., :4], scans, len(stretch.states))
    by_unknowns = sparse.hstack([by_landmarks, by_scans], "csc")
    # The residuals, and beside them their derivatives by the geometry.
    columns = np.dstack([roots @ errors, jacobians[..., 4:]]).reshape(2 * len(errors), -1)

    first_scan = by_landmarks.shape[1]
    prior = np.tile(_SCAN_SIGMAS**-2, (len(stretch.states), 1))
    prior[0] += _FIXED_POSE
    hessian = by_unknowns.T @ by_unknowns + sparse.diags(np.r_[np.zeros(first_scan), prior.ravel()])
    gradients = by_unknowns.T @ columns
    gradients[first_scan + 3 :: 4, 0] += prior[:, 3] * stretch.states[:, 3]
    # In this order the landmarks go first, which fills in only the scans' block.
    steps = -splu(hessian.tocsc(), "NATURAL", diag_pivot_thresh=0.0).solve(gradients)

    # What is left of the derivatives once the landmarks and the poses have given way.
    left = columns[:, 1:] + by_unknowns @ steps[:, 1:]
    shares = np.zeros((landmarks.max() + 1, len(geometry)))
    np.add.at(shares, np.repeat(landmarks, 2), columns[:, :1] * left)
    passing_order = np.argsort(np.bincount(landmarks, scans) / np.bincount(landmarks))
    state_steps = steps[first_scan:].reshape(len(prior), 4, -1)
    return _Reduced(columns[:, 1:].T @ left, shares[passing_order], state_steps)


def _find_sightings(
    stretch: Stretch, places: Complexes, size: float
) -> tuple[sparse.csr_matrix, Ints, Ints, Floats]:
    """Find the landmarks as the maxima of the peaks' density, and each scan's sighting of them.

    Returns:
        The matrix (S, M) that averages peaks into sightings, and each sighting's landmark (S,),
        scan (S,) and weight (S,).
    """
    weights = stretch.peaks[:, 4]
    cells = np.c_[places.real, places.imag] / (_CELL * size)
    cells -= cells.min(axis=0)
    rows, columns = np.rint(cells).astype(int).T
    image = sparse.coo_matrix((weights.astype(np.float32), (rows, columns))).toarray()
    density = cv2.GaussianBlur(image, (0, 0), 1 / _CELL)
    least_density = _LEAST_WEIGHT * _CELL**2 / (2 * np.pi)
    is_centre = (density >= cv2.dilate(density, np.ones((5, 5)))) & (density > least_density)
    tree = KDTree(np.argwhere(is_centre))
    distances, nearest = tree.query(cells, distance_upper_bound=_REACH / _CELL)

    peaks = np.flatnonzero(np.isfinite(distances) & (weights > 0))
    count = len(stretch.states)
    keys, sightings = np.unique(nearest[peaks] * count + stretch.scans[peaks], return_inverse=True)
    totals = np.bincount(sightings, weights[peaks])
    shares = weights[peaks] / totals[sightings]
    means = sparse.csr_matrix((shares, (sightings, peaks)), (len(keys), len(places)))
    landmarks, scans = np.divmod(keys, count)
    kept = np.bincount(landmarks)[landmarks] >= _LEAST_SIGHTINGS
    landmarks = np.unique(landmarks[kept], return_inverse=True)[1]
    return means[kept], landmarks, scans[kept], np.minimum(totals[kept], 1.0)


def _errors_and_roots(
    places: Complexes, rays: Complexes, landmarks: Ints, weights: Floats, size: float
) -> tuple[Floats, Floats]:
    """Each sighting's error (S, 2, 1), and the matrix (S, 2, 2) that whitens and weighs it.

    Its covariance is the beam's plus the landmark's own scatter, so a wall counts only across
    itself.
    """
    shares = weights / np.bincount(landmarks, weights)[landmarks]
    means = sparse.csr_matrix((shares, (landmarks, np.arange(len(places)))))
    errors = _as_real(places - (means @ places)[landmarks])[..., None]
    scatters = means @ (errors * errors.transpose(0, 2, 1)).reshape(-1, 4)
    across = _as_real(1j * _AZIMUTH_SIGMA * rays)[..., None]
    beams = across * across.transpose(0, 2, 1) + (_RANGE_SIGMA * size) ** 2 * np.eye(2)
    roots = np.linalg.inv(np.linalg.cholesky(scatters[landmarks].reshape(-1, 2, 2) + beams))
    squared_sigmas = np.square(roots @ errors).sum(axis=(1, 2))
    return errors, roots * np.sqrt(weights / (1 + squared_sigmas / _CAUCHY_SCALE))[:, None, None]


def _as_real(values: Complexes) -> Floats:
    """(S, 2, ...): the x and the y of values (S, ...)."""
    return np.stack([values.real, values.imag], axis=1)


def _block_matrix(blocks: Floats, columns: Ints, count: int) -> sparse.csr_matrix:
    """The sparse matrix whose block row i has `blocks[i]` (2, K) in block column `columns[i]`."""
    shape = (2 * len(blocks), blocks.shape[2] * count)
    return sparse.bsr_matrix((blocks, columns, np.arange(len(blocks) + 1)), shape).tocsr()
