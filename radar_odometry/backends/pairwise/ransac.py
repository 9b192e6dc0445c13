"""Back end `ransac`: the rigid motion that most matches agree with, as if a sweep were instant."""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.backends.pairwise.back_end import pairwise_back_end
from radar_odometry.backends.pairwise.match_fit import Motion, refine_motion
from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import log, rotation, se2, transform
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.settings import Section, setting

MOST_SAMPLES = 10000


@dataclass(frozen=True)
class RansacConfig(Section):
    """Sampling, for every back end that uses RANSAC."""

    samples: int = setting(100, "Pairs of matches to try", "", (1, MOST_SAMPLES))
    inlier_distance: float = setting(0.35, "Largest mismatch of an inlier", "m", (0.01, 10.0))


def estimate_motion(matches: Matches, interval: float, _: Floats, config: RansacConfig) -> Motion:
    """Fit pairs of matches in closed form, and refine the fit that has the most support."""
    first, second = sample_pairs(len(matches), config.samples)
    q = matches.earlier.xy
    p = matches.later.xy
    # The line through a pair gives the rotation, and its midpoint the translation.
    yaws = _bearings(q[second] - q[first]) - _bearings(p[second] - p[first])
    turned = (rotation(yaws) @ (p[first] + p[second])[:, :, None])[:, :, 0]
    x, y = ((q[first] + q[second] - turned) / 2).T
    T_earlier_later = se2(x, y, yaws)
    best = best_supported(transform(T_earlier_later[:, None], p) - q, config)
    rigid = replace(
        matches,
        earlier=_without_distortion(matches.earlier),
        later=_without_distortion(matches.later),
    )
    return refine_motion(rigid, interval, log(T_earlier_later[best]) / interval)


def sample_pairs(count: int, samples: int) -> tuple[Ints, Ints]:
    """Two different indices below `count` for each sample. The same in every run."""
    random = np.random.default_rng(0)
    first = random.integers(count, size=samples)
    return first, (first + random.integers(1, count, size=samples)) % count


def best_supported(errors: Floats, config: RansacConfig) -> int:
    """The index of the hypothesis whose errors (K, N, 2) have the least truncated squared sum."""
    squares = errors[..., 0] ** 2 + errors[..., 1] ** 2
    return int(np.minimum(squares, config.inlier_distance**2).sum(axis=1).argmin())


def _bearings(vectors: Floats) -> Floats:
    return np.arctan2(vectors[:, 1], vectors[:, 0])


def _without_distortion(points: Points) -> Points:
    """The same points, as if measured at mid-sweep and with no Doppler shift."""
    return Points(points.xy, np.zeros(len(points)), np.zeros(len(points)))


PART = pairwise_back_end(estimate_motion, {"ransac": RansacConfig}, rigid=True)
