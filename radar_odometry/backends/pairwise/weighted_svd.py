"""Back end `weighted_svd`: Under the Radar's weighted rigid fit."""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.backends.pairwise import mc_ransac
from radar_odometry.backends.pairwise.back_end import pairwise_back_end
from radar_odometry.backends.pairwise.match_fit import INLIER_GATE, Motion, squared_distances
from radar_odometry.backends.pairwise.ransac import RansacConfig
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, log, rigid_fit, transform
from radar_odometry.core.matches import Matches
from radar_odometry.core.settings import Section, setting
from radar_odometry.preprocessing.distortion import undistorted

_PASSES = 3
_SCALAR_WEIGHTS = 3.0  # widens the covariance: a match that slides along a wall keeps its weight


@dataclass(frozen=True)
class WeightedSvdConfig(Section):
    """Under the Radar's solver."""

    ransac: bool = setting(True, "Fit RANSAC's inliers only; the paper trusts the scores alone")


def estimate_motion(
    matches: Matches,
    interval: float,
    twist: Floats,
    config: WeightedSvdConfig,
    sampling: RansacConfig,
) -> Motion:
    """The least-squares rigid fit, each pass on points undistorted by the pass before."""
    weights = np.sqrt(np.linalg.det(matches.information))
    kept = np.ones(len(matches), dtype=bool)
    if config.ransac:
        consensus = mc_ransac.estimate_motion(matches, interval, twist, sampling)
        twist, kept = consensus.twist, consensus.inliers
        if kept.sum() < 2:
            return consensus
    for _ in range(_PASSES):
        q, p = undistorted(matches.earlier, twist), undistorted(matches.later, twist)
        if config.ransac:
            close = (
                np.hypot(*(q - transform(exp(interval * twist), p)).T) < sampling.inlier_distance
            )
            kept = close if close.sum() >= 2 else kept
        T_earlier_later = rigid_fit(q[kept], p[kept], weights[kept])
        twist = log(T_earlier_later) / interval
    distances = squared_distances(q - transform(T_earlier_later, p), matches.information)
    motion = Motion.from_fit(matches, interval, twist, distances < INLIER_GATE)
    return replace(motion, covariance=_SCALAR_WEIGHTS * motion.covariance)


PART = pairwise_back_end(
    estimate_motion, {"weighted_svd": WeightedSvdConfig, "ransac": RansacConfig}
)
