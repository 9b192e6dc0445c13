"""The radar's velocity from the closing speeds of one scan's echoes."""

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.jit import compiled
from radar_odometry.core.motion import Velocity
from radar_odometry.doppler.closing_speeds import closing_speeds
from radar_odometry.scan import Scan

_TOLERANCE = 1.5  # m/s within which an echo agrees with a velocity: about a real echo's sigma
_SAMPLES = 200  # pairs of echoes; enough if one echo in five is of the scenery
# A velocity's support is the number of these sectors of bearing in which echoes agree with it. One
# vehicle gives many echoes, but in few sectors.
_SECTORS = 48
_FULL_SECTOR = 2.5  # echoes: those of one pole, on the rays that its beam spans
_MIN_SUPPORT = 5.0  # sectors
# A velocity that was not expected needs this many sectors in every half of the circle. The scenery
# lies all round, whereas a passing lorry or a lane of traffic is on one side.
_MIN_HALF_SUPPORT = 4.0
_EXPECTED_WEIGHT = 2.0  # an expected velocity's support counts this much more than another's
# Traffic that keeps pace shows a standstill. After a stop that is even expected, since the whole
# queue moves off together. A true standstill has support to spare.
_STANDSTILL_WEIGHT = 0.7
_SLOW = 2 * _TOLERANCE  # a slower velocity shares echoes with a standstill
_MAX_RIVAL_SHARE = 0.7  # of the best support; beyond it, the scan does not say which is the scenery
_ITERATIONS = 5
_TUKEY_SIGMAS = 3.5  # narrow, so that slow scenery and traffic that keeps pace do not merge
# m/s. The scatter shows no bias, such as that of the acceleration within a sweep. DRO reports a
# sideways one of 0.11 m/s on a real radar.
_BIAS_SIGMA = 0.06
_SLOW_BIAS_SIGMA = 0.2  # at a crawl, traffic that keeps pace still slows the fit a little


def measure_velocity(scan: Scan, expected: Velocity) -> Velocity | None:
    """Fit the radar's velocity to a scan whose chirps alternate.

    A fixed thing in the direction d approaches at d · v. Traffic follows the same law with another
    v, so RANSAC finds the two best velocities, and one must clearly beat the other.

    Args:
        scan: The scan. The velocity is inversely proportional to its `doppler_beta`.
        expected: What was known before the scan. It helps to tell the scenery from traffic, and
            has no share in the result's value.

    Returns:
        The velocity at mid-sweep, or None if the scan does not show it.
    """
    rows, speeds, _ = closing_speeds(scan)
    if len(rows) < _FULL_SECTOR * _MIN_SUPPORT:
        return None
    azimuths = scan.azimuths[rows]
    directions, sectors = _directions_and_sectors(azimuths)

    candidates = _sample_velocities(directions, speeds)
    is_expected = expected.admits(candidates) & expected.is_known
    weights = np.ones(len(candidates))
    if np.hypot(*expected.xy) > 2 * _SLOW:
        weights[is_expected] = _EXPECTED_WEIGHT
    weights[np.hypot(*candidates.T) < _SLOW] = _STANDSTILL_WEIGHT
    supports = _supports(candidates, directions, speeds, sectors)
    best = int(np.argmax(weights * supports.sum(axis=1)))
    half_supports = np.convolve(np.tile(supports[best], 2), np.ones(_SECTORS // 2), "valid")
    is_all_round = half_supports.min() >= _MIN_HALF_SUPPORT
    if supports[best].sum() < _MIN_SUPPORT or not (is_expected[best] or is_all_round):
        return None
    velocity = _refine(candidates[best], directions, speeds, sectors)
    if np.hypot(*velocity.xy) < _SLOW:
        # The traffic that keeps pace now agrees with the scenery, and slows the fit. It is ahead
        # and behind, so an echo counts by how far it lies to the side.
        sideways = np.sin(azimuths - np.arctan2(velocity.xy[1], velocity.xy[0])) ** 2
        velocity = _refine(velocity.xy, directions, speeds, sectors, sideways)

    # Echoes from the side agree with every speed along the road. So each of the two velocities is
    # judged by the echoes that the other cannot explain.
    def supports_without(other: Floats, velocities: Floats) -> Floats:
        kept = np.abs(directions @ other - speeds) > 2 * _TOLERANCE
        return _supports(velocities, directions[kept], speeds[kept], sectors[kept]).sum(axis=1)

    rival_supports = weights * supports_without(velocity.xy, candidates)
    rival = int(np.argmax(rival_supports))
    own_support = weights[best] * supports_without(candidates[rival], velocity.xy[None])[0]
    return velocity if rival_supports[rival] <= _MAX_RIVAL_SHARE * own_support else None


def clearest_velocity(azimuths: Floats, speeds: Floats) -> tuple[Floats, float]:
    """Find the velocity that explains the echoes better than both its opposite and a standstill.

    Where the chirps do not alternate, the closing speeds are zero or chance, and none does.

    Args:
        azimuths: (N,), of the echoes.
        speeds: (N,), their `closing_speeds`.

    Returns:
        The velocity (2,), and its lead in standard deviations of chance, with each sector as one
        sample. That is at most 7.
    """
    if len(speeds) < _FULL_SECTOR * _MIN_SUPPORT:
        return np.zeros(2), 0.0
    directions, sectors = _directions_and_sectors(azimuths)
    candidates = _sample_velocities(directions, speeds)
    own, opposite, at_rest = (
        _agreements(factor * candidates, directions, speeds, sectors) for factor in (1, -1, 0)
    )
    votes = np.clip(own - np.maximum(opposite, at_rest), -_FULL_SECTOR, _FULL_SECTOR)
    best = int(np.argmax(votes.sum(axis=1)))
    lead = votes[best].sum() / np.hypot(np.linalg.norm(votes[best]), _FULL_SECTOR)
    return _refine(candidates[best], directions, speeds, sectors).xy, float(lead)


def _directions_and_sectors(azimuths: Floats) -> tuple[Floats, Ints]:
    sectors = np.floor(azimuths / (2 * np.pi) * _SECTORS).astype(np.intp) % _SECTORS
    return np.column_stack([np.cos(azimuths), np.sin(azimuths)]), sectors


def _sample_velocities(directions: Floats, speeds: Floats) -> Floats:
    """(K, 2): the velocities that random pairs of echoes give. They are the same in every run."""
    i, j = np.random.default_rng(0).integers(len(speeds), size=(2, _SAMPLES))
    a, b = directions[i], directions[j]
    determinants = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
    determinants[np.abs(determinants) < 1e-3] = 1e-3
    vx = speeds[i] * b[:, 1] - speeds[j] * a[:, 1]
    vy = speeds[j] * a[:, 0] - speeds[i] * b[:, 0]
    return np.column_stack([vx, vy]) / determinants[:, None]


def _supports(velocities: Floats, directions: Floats, speeds: Floats, sectors: Ints) -> Floats:
    """(K, sectors), from 0 to 1: how well each sector agrees with each velocity (K, 2)."""
    # Squared, since a lone echo often agrees by chance.
    return np.minimum(_agreements(velocities, directions, speeds, sectors) / _FULL_SECTOR, 1.0) ** 2


@compiled
def _agreements(velocities: Floats, directions: Floats, speeds: Floats, sectors: Ints) -> Floats:
    """(K, sectors): how many of each sector's echoes agree with each velocity (K, 2)."""
    counts = np.zeros((len(velocities), _SECTORS))
    for n in range(len(speeds)):
        x, y = directions[n, 0], directions[n, 1]
        for k in range(len(velocities)):
            error = x * velocities[k, 0] + y * velocities[k, 1] - speeds[n]
            counts[k, sectors[n]] += max(1 - (error / _TOLERANCE) ** 2, 0.0)
    return counts


def _refine(
    xy: Floats, directions: Floats, speeds: Floats, sectors: Ints, weights: Floats | float = 1.0
) -> Velocity:
    """Minimise Tukey's biweight cost from the velocity `xy` (2,), with `weights` (N,) of 0 to 1.

    The covariance is the sandwich estimate with each sector as one sample, since neighbouring
    echoes share their errors.
    """
    ridge = 1e-6 * np.eye(2)
    for _ in range(_ITERATIONS):
        errors = speeds - directions @ xy
        sizes = np.abs(errors)
        sigma = 1.48 * np.median(sizes[sizes < max(_TOLERANCE, 2 * sizes.min())])
        squares = np.minimum((errors / max(_TUKEY_SIGMAS * sigma, _TOLERANCE)) ** 2, 1.0)
        weighted = directions.T * weights * (1 - squares) ** 2
        xy = xy + np.linalg.solve(weighted @ directions + ridge, weighted @ errors)

    hessian = (directions.T * weights * (1 - squares) * (1 - 5 * squares)) @ directions
    gradients = np.array([np.bincount(sectors, row * errors) for row in weighted])
    # One more sector, wrong by the tolerance, covers a direction that only one or two sectors show.
    scatter = gradients @ gradients.T + _TOLERANCE**2 * np.eye(2)
    inverse = np.linalg.inv(hessian + ridge)
    bias_sigma = _SLOW_BIAS_SIGMA if np.hypot(*xy) < _SLOW else _BIAS_SIGMA
    return Velocity(xy, inverse @ scatter @ inverse + bias_sigma**2 * np.eye(2))
