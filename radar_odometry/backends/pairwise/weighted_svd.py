"""Back end `weighted_svd`: Under the Radar's weighted rigid fit."""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.backends.pairwise import mc_ransac, ransac
from radar_odometry.backends.pairwise.back_end import Matcher, pairwise_back_end
from radar_odometry.backends.pairwise.keyframes import Keyframes
from radar_odometry.backends.pairwise.match_fit import INLIER_GATE, Motion, squared_distances
from radar_odometry.backends.pairwise.ransac import MOST_SAMPLES, RansacConfig
from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import exp, log, rigid_fit, transform
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import MotionConfig, apply_search_setting
from radar_odometry.core.protocols import BackEnd
from radar_odometry.core.settings import Section, setting
from radar_odometry.preprocessing.distortion import undistorted

_PASSES = 3  # one from the prediction, and two more as the undistortion improves
# The covariance assumes a fit that weighs each match by direction. This fit has one weight a match,
# which a match that slides along a wall keeps, so its errors are larger.
_COVARIANCE_FACTOR = 3.0


@dataclass(frozen=True)
class WeightedSvdConfig(Section):
    """Under the Radar's solver."""

    ransac: bool = setting(True, "Fit RANSAC's inliers only, not all matches")
    keyframes: int = setting(
        5, "Also match into the keyframe so many back; 0 fits neighbouring scans only", "", (0, 12)
    )


def estimate_motion(
    matches: Matches,
    interval: float,
    twist: Floats,
    config: WeightedSvdConfig,
    sampling: RansacConfig,
) -> Motion:
    """Fit a rigid motion by weighted least squares, undistort the points by it, and repeat.

    The paper fits all matches once. That is what happens without RANSAC, if `motion.deskew` and
    `motion.doppler` are off, since there is then nothing to undistort.

    Args:
        matches: The matches between two scans. Each one's information gives its weight.
        interval: The seconds between the scans.
        twist: (3,), the predicted (vx, vy, yaw rate).
        config: Whether RANSAC picks the matches to fit.
        sampling: RANSAC's settings.
    """
    weights = np.sqrt(np.linalg.det(matches.information))
    if config.ransac:
        return _fit_consensus(matches, weights, interval, twist, sampling)
    return _fit_all(matches, weights, interval, twist)


def _fit_all(matches: Matches, weights: Floats, interval: float, twist: Floats) -> Motion:
    """Fit every match, as the paper does (algorithm 2)."""
    sides = matches.earlier, matches.later
    is_distorted = any(side.times.any() or side.betas.any() for side in sides)
    for _ in range(_PASSES if is_distorted else 1):
        q = undistorted(matches.earlier, twist)
        p = undistorted(matches.later, twist)
        T_earlier_later = rigid_fit(q, p, weights)
        twist = log(T_earlier_later) / interval
    errors = q - transform(T_earlier_later, p)
    inliers = squared_distances(errors, matches.information) < INLIER_GATE
    return _motion_from_fit(matches, interval, twist, inliers)


def _fit_consensus(
    matches: Matches, weights: Floats, interval: float, twist: Floats, sampling: RansacConfig
) -> Motion:
    """Fit RANSAC's inliers, and choose them anew as the fit improves."""
    consensus = _find_consensus(matches, interval, twist, sampling)
    twist = consensus.twist
    kept = consensus.inliers
    if kept.sum() < 2:
        return consensus
    # An inlier's error is bounded whatever its weight said, and neighbours share their errors.
    # So a few very sure matches must not outweigh all the others.
    weights = 1 / (1 / weights + sampling.inlier_distance**2)
    for _ in range(_PASSES):
        q = undistorted(matches.earlier, twist)
        p = undistorted(matches.later, twist)
        errors = q - transform(exp(interval * twist), p)
        close = np.hypot(*errors.T) < sampling.inlier_distance
        kept = close if close.sum() >= 2 else kept
        T_earlier_later = rigid_fit(q[kept], p[kept], weights[kept])
        twist = log(T_earlier_later) / interval
    errors = q - transform(T_earlier_later, p)
    inliers = squared_distances(errors, matches.information) < INLIER_GATE
    # A match of low weight passes that gate by chance, which is no evidence for the motion.
    inliers &= np.hypot(*errors.T) < 2 * sampling.inlier_distance
    return _motion_from_fit(matches, interval, twist, inliers)


def _motion_from_fit(matches: Matches, interval: float, twist: Floats, inliers: Bools) -> Motion:
    motion = Motion.from_fit(matches, interval, twist, inliers)
    return replace(motion, covariance=_COVARIANCE_FACTOR * motion.covariance)


def _find_consensus(
    matches: Matches, interval: float, twist: Floats, sampling: RansacConfig
) -> Motion:
    """Run motion-compensated RANSAC from the predicted twist, or else from any heading.

    Its model is linear in the turn, so it misses one that is over about 30° from the prediction.
    Rigid RANSAC finds that, given enough samples for the fewer right matches at such an angle.
    """
    near = mc_ransac.estimate_motion(matches, interval, twist, sampling)
    if near.inliers.sum() >= matches.min_inliers:
        return near
    widely = replace(sampling, samples=min(10 * sampling.samples, MOST_SAMPLES))
    rigid = ransac.estimate_motion(matches, interval, twist, widely)
    return mc_ransac.estimate_motion(matches, interval, rigid.twist, sampling)


_STEPS = pairwise_back_end(
    estimate_motion, {"weighted_svd": WeightedSvdConfig, "ransac": RansacConfig}
)


def _build(
    match: Matcher, config: WeightedSvdConfig, sampling: RansacConfig, motion: MotionConfig
) -> BackEnd:
    steps = _STEPS.build(match, config, sampling, motion)
    if not config.keyframes:
        return steps
    return Keyframes(steps, apply_search_setting(match, motion), config.keyframes)


PART = replace(_STEPS, build=_build)
