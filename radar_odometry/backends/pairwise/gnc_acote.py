"""Back end `gnc_acote`: ORORA's decoupled, outlier-robust rotation and translation.

Sections and equations are those of Lim et al., "ORORA: Outlier-Robust Radar Odometry". As there,
`q` (N, 2) are points of the earlier scan and `p` (N, 2) their partners in the later one. Each is
in metres in its own scan's frame, and the motion is the R and t for which q = Rp + t (eq. 1).
"""

from dataclasses import dataclass

import numpy as np

from radar_odometry.backends.pairwise.back_end import pairwise_back_end
from radar_odometry.backends.pairwise.clique import maximum_clique
from radar_odometry.backends.pairwise.match_fit import Motion, refine_motion
from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.core.geometry import log, rotation, se2, transform
from radar_odometry.core.jit import compiled
from radar_odometry.core.matches import Matches, beam_covariances
from radar_odometry.core.settings import Section, setting
from radar_odometry.preprocessing.distortion import undistorted

_MAX_GNC_ITERATIONS = 100  # a safeguard: by then the default κ has raised μ by a factor of 10¹⁴
# In m/s and rad/s. A twist that is wrong by this much distorts a scan by a few decimetres.
_TWIST_TOLERANCE = np.array([1.0, 1.0, 0.05])


@dataclass(frozen=True)
class GncAcoteConfig(Section):
    """ORORA's solver."""

    noise_bound: float = setting(0.75, "Largest error of a true match (c̄)", "m", (0.01, 10.0))
    gnc_factor: float = setting(1.4, "Growth of non-convexity per iteration (κ)", "", (1.01, 10.0))
    anisotropic: bool = setting(True, "A-COTE; otherwise plain COTE, with the noise bound")
    range_sigma: float = setting(0.1, "A-COTE: a point's error along the ray", "m", (0.001, 5.0))
    azimuth_sigma: float = setting(1.8, "A-COTE: a point's error across the ray", "°", (0.01, 45.0))
    clique_steps: int = setting(50000, "Budget of the exact clique search", "", (0, 10**9))
    refine: bool = setting(True, "End with a joint, information-weighted fit on the clique")
    passes: int = setting(3, "Most solutions, each undistorted by the one before", "", (1, 10))
    sideways_speed: bool = setting(True, "Undistort by the sideways speed too")
    shuffle: bool = setting(True, "Take the rotation's differences in random order")
    tight_bound: float = setting(
        0.0, "c̄ of a rotation whose residuals all start within c̄; 0: the same", "m", (0.0, 10.0)
    )


def estimate_motion(
    matches: Matches, interval: float, twist: Floats, config: GncAcoteConfig
) -> Motion:
    """Solve rotation, then translation, so that outliers in one cannot spoil the other (II-D).

    The points are undistorted with the predicted `twist`, and again if that proves far off.

    Args:
        matches: The matches between two scans, of which most may be wrong.
        interval: The seconds between the scans.
        twist: (3,), the predicted (vx, vy, yaw rate).
        config: The solver's settings.
    """
    for _ in range(config.passes):
        if not config.sideways_speed:
            twist = twist * [1, 0, 1]
        q = undistorted(matches.earlier, twist)
        p = undistorted(matches.later, twist)
        clique = largest_consistent_set(q, p, config)
        yaw = gnc_rotation(q[clique], p[clique], config)
        x, y = component_wise_translation(q[clique], p[clique], yaw, config)
        assumed = twist
        twist = log(se2(x, y, yaw)) / interval
        if (np.abs(twist - assumed) < _TWIST_TOLERANCE).all():
            break
    inliers = np.zeros(len(matches), dtype=bool)
    if config.refine:
        motion = refine_motion(matches[clique], interval, twist)
        inliers[clique] = motion.inliers
        return Motion(motion.twist, motion.covariance, inliers)
    errors = q[clique] - transform(se2(x, y, yaw), p[clique])
    inliers[clique] = np.hypot(*errors.T) < config.noise_bound
    return Motion.from_fit(matches, interval, twist, inliers)


def largest_consistent_set(q: Floats, p: Floats, config: GncAcoteConfig) -> Ints:
    """Indices of the most matches whose mutual distances agree in both scans (II-D, MCIS)."""
    x, y = np.ascontiguousarray(np.stack([q, p]).transpose(2, 0, 1), dtype=np.float32)
    return maximum_clique(_compatible(x, y, 2 * config.noise_bound), config.clique_steps)


@compiled
def _compatible(x: Floats, y: Floats, tolerance: float) -> Bools:
    """(N, N): whether two matches lie equally far apart in both scans, to `tolerance` metres.

    `x` and `y` are (2, N), with the earlier scan in row 0 and the later in row 1.
    """
    count = x.shape[1]
    compatible = np.empty((count, count), np.bool_)
    for i in range(count):
        for j in range(count):
            before = np.sqrt((x[0, i] - x[0, j]) ** 2 + (y[0, i] - y[0, j]) ** 2)
            after = np.sqrt((x[1, i] - x[1, j]) ** 2 + (y[1, i] - y[1, j]) ** 2)
            compatible[i, j] = abs(before - after) <= tolerance
    return compatible


def gnc_rotation(q: Floats, p: Floats, config: GncAcoteConfig) -> float:
    """The yaw from translation-invariant differences, by graduated non-convexity (II-E)."""
    if config.shuffle:
        # Matches arrive sorted by position, and neighbours make short, noisy differences.
        chain = np.random.default_rng(0).permutation(len(q))
        q = q[chain]
        p = p[chain]
    alpha = np.roll(p, -1, axis=0) - p
    beta = np.roll(q, -1, axis=0) - q
    dots = (alpha * beta).sum(axis=1)
    crosses = alpha[:, 0] * beta[:, 1] - alpha[:, 1] * beta[:, 0]
    squared_lengths = (alpha**2 + beta**2).sum(axis=1)

    def solve(weights: Floats) -> tuple[float, Floats]:
        """Equation 7, and the squared residuals that it leaves."""
        yaw = float(np.arctan2(weights @ crosses, weights @ dots))
        residuals = squared_lengths - 2 * (np.cos(yaw) * dots + np.sin(yaw) * crosses)
        return yaw, np.maximum(residuals, 1e-12)

    # The first weights fall with range, since far points are less certain (end of II-E).
    squared_ranges = (q**2).sum(axis=1)
    yaw, residuals = solve(1 / np.sqrt(squared_ranges + np.roll(squared_ranges, -1) + 1e-9))
    bound = config.noise_bound**2
    if config.tight_bound and residuals.max() < bound:
        bound = config.tight_bound**2
    if 2 * residuals.max() <= bound:
        return yaw
    mu = bound / (2 * residuals.max() - bound)
    cost = np.inf
    for _ in range(_MAX_GNC_ITERATIONS):
        weights = np.clip(np.sqrt(bound * mu * (mu + 1) / residuals) - mu, 0.0, 1.0)  # eq. 9
        if not weights.any():
            break
        yaw, residuals = solve(weights)
        previous_cost = cost
        cost = weights @ residuals
        if abs(previous_cost - cost) < 1e-6:
            break
        mu *= config.gnc_factor
    return yaw


def component_wise_translation(q: Floats, p: Floats, yaw: float, config: GncAcoteConfig) -> Floats:
    """The translation (x, y), each from the interval that most matches agree on (II-F)."""
    turned = p @ rotation(yaw).T
    sigmas = np.full(q.shape, config.noise_bound)
    if config.anisotropic:
        noise = config.range_sigma, np.radians(config.azimuth_sigma)
        covariances = beam_covariances(q, *noise) + beam_covariances(turned, *noise)
        sigmas = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2) + 1e-12)
    return np.array([consensus_mean((q - turned)[:, axis], sigmas[:, axis]) for axis in (0, 1)])


def consensus_mean(values: Floats, sigmas: Floats) -> float:
    """The weighted mean of the best set of overlapping intervals `values ± sigmas` (eq. 10, 11).

    A sweep over the interval ends keeps running sums, so each set costs constant time.
    """
    # After the last end no interval is open, so it is left out.
    ends = np.argsort(np.concatenate([values - sigmas, values + sigmas]), kind="stable")[:-1]
    members = ends % len(values)
    signs = np.where(ends < len(values), 1.0, -1.0)  # a lower end adds its value, an upper removes
    weights = sigmas**-2
    terms = np.stack([np.ones(len(values)), weights, weights * values, weights * values**2, sigmas])
    running_sums = np.cumsum(terms[:, members] * signs, axis=1)
    count, weight_sum, value_sum, square_sum, sigma_sum = running_sums
    means = value_sum / np.where(count > 0, weight_sum, 1.0)  # eq. 10
    costs = square_sum - means * value_sum + (sigmas.sum() - sigma_sum)  # eq. 11
    return float(means[np.where(count > 0, costs, np.inf).argmin()])


PART = pairwise_back_end(estimate_motion, {"gnc_acote": GncAcoteConfig})
