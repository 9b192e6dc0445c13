"""The pose between a keyframe and a scan, from learned keypoints (Under the Radar III-C)."""

from typing import TYPE_CHECKING

import numpy as np

from radar_odometry.backends.pairwise.match_fit import CORRELATION
from radar_odometry.backends.pairwise.ransac import sample_pairs
from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import perpendicular, rigid_fit, se2, transform
from radar_odometry.core.matches import MIN_INLIERS
from radar_odometry.mapping.alignment import REGISTRATION_FLOOR
from radar_odometry.mapping.keyframe import LearnedKeypoints
from radar_odometry.mapping.poses import RelativePose

if TYPE_CHECKING:
    from radar_odometry.mapping.network import LearnedScan

_INLIER_DISTANCE = 0.7  # metres; two pixels
_SAMPLES = 2000  # pairs; about five of them are right if one match in twenty is
_MIN_SEARCH_INLIERS = MIN_INLIERS // 2  # enough for a guess, which more matches must then confirm
_KNOWN_YAW_SIGMA = 0.3  # radians; three of them are still far nearer than the opposite heading
_REFITS = 2
_MAX_POSES = 3  # for each keyframe, as many as a correlation gives


def search_poses(
    keypoints: LearnedKeypoints, scan: "LearnedScan", prior: RelativePose | None
) -> list[Floats]:
    """Match a keyframe's keypoints against the whole scan, and find the poses that they agree on.

    Args:
        keypoints: The keyframe's.
        scan: The scan to locate.
        prior: The expected `T_keyframe_radar`, if any. Only its heading is used. Without one, the
            scan is matched both as it faces and turned about.

    Returns:
        Candidates (3, 3) for `T_keyframe_radar`, best first.
    """
    if prior and prior.yaw_sigma < _KNOWN_YAW_SIGMA:
        views = [prior.T]
    else:
        views = [np.eye(3), se2(0.0, 0.0, np.pi)]
    matches = [scan.match(keypoints, view, everywhere=True) for view in views]
    target, source, weights = map(np.concatenate, zip(*matches, strict=True))
    poses = []
    remaining = np.arange(len(target))
    for _ in range(_MAX_POSES):
        inliers = largest_consensus(target[remaining], source[remaining])
        if inliers.sum() < _MIN_SEARCH_INLIERS:
            break
        rows = remaining[inliers]
        poses.append(rigid_fit(target[rows], source[rows], weights[rows]))
        remaining = remaining[~inliers]
    return poses


def solve_pose(
    keypoints: LearnedKeypoints, scan: "LearnedScan", initial_guess: Floats
) -> RelativePose | None:
    """Match each keypoint near where `initial_guess` puts it, and fit the matches (algorithm 2).

    Returns:
        `T_keyframe_radar`, or None if too few matches agree.
    """
    target, source, weights = scan.match(keypoints, initial_guess, everywhere=False)
    inliers = largest_consensus(target, source)
    if inliers.sum() < MIN_INLIERS:
        return None
    target = target[inliers]
    source = source[inliers]
    T_keyframe_radar = rigid_fit(target, source, weights[inliers])
    errors = transform(T_keyframe_radar, source) - target
    variance = (errors**2).sum() / (errors.size - 3)
    # The derivatives of each point's x and y by (x, y, yaw), in the radar's frame.
    jacobian = np.c_[np.tile(np.eye(2), (len(source), 1)), perpendicular(source).ravel()]
    covariance = CORRELATION * variance * np.linalg.pinv(jacobian.T @ jacobian)
    return RelativePose(T_keyframe_radar, covariance + REGISTRATION_FLOOR.covariance)


def largest_consensus(target: Floats, source: Floats) -> Bools:
    """(N,): the most pairs of points (N, 2) that one rigid motion explains, by RANSAC."""
    inliers = np.zeros(len(target), bool)
    if len(target) < 2:
        return inliers
    # As complex numbers, a rotation is a product.
    q = target @ [1, 1j]
    p = source @ [1, 1j]
    first, second = sample_pairs(len(q), _SAMPLES)
    # A rigid motion keeps distances, which rules out most wrong samples at little cost.
    is_rigid = (
        np.abs(np.abs(q[second] - q[first]) - np.abs(p[second] - p[first])) < _INLIER_DISTANCE
    )
    if not is_rigid.any():
        return inliers
    first = first[is_rigid, None]
    second = second[is_rigid, None]
    turns = np.exp(1j * (np.angle(q[second] - q[first]) - np.angle(p[second] - p[first])))
    errors = turns * (p - (p[first] + p[second]) / 2) - (q - (q[first] + q[second]) / 2)
    agree = np.abs(errors) < _INLIER_DISTANCE
    inliers = agree[agree.sum(axis=1).argmax()]
    for _ in range(_REFITS):
        if inliers.sum() < 2:
            break
        moved = transform(rigid_fit(target[inliers], source[inliers]), source)
        inliers = np.hypot(*(moved - target).T) < _INLIER_DISTANCE
    return inliers
