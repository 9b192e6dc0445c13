"""HERO's training, with the poses of another method's odometry in place of the E-step's.

No ground truth is used. Poses that are solved from the network's own matches absorb any error that
those matches share, so the likelihood cannot see it, and it grows into drift. A teacher's poses
leave that error in sight.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.matches import MIN_INLIERS
from radar_odometry.frontends.learned.features import Features, to_numpy
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.likelihood import likelihood, match_errors, squared_mahalanobis
from radar_odometry.training.sampling import Recording, random_scans
from radar_odometry.training.scheme import (
    Outcome,
    PairMotion,
    Window,
    descriptor_loss,
    match_with_jitter,
    views_of_same_ground,
)

_LEVER = 30.0  # metres: a turn counts as much as it moves a typical keypoint
_POSE_SCALE = 0.04  # metres: about the error of a good fit to one crop
_ROBUST_SIGMAS = 3.0  # a match this far off has a quarter of its weight in the fit
_OUTLIER_SIGMAS = 5.0  # and one this far off has none, as after odometry's RANSAC


class Taught:
    """The `Scheme` that learns from scans and a teacher's poses for them."""

    def __init__(self, config: Config, train: TrainConfig) -> None:
        self._config = config
        self._train = train

    def sample(self, recordings: Sequence[Recording], rng: np.random.Generator) -> Window:
        """Draw two scans, a few sweeps apart. They have no motion if the teacher lost its way."""
        gap = int(rng.integers(1, self._train.max_gap + 1))
        recording, (earlier, later) = random_scans(recordings, [0, gap], rng)
        assert recording.poses is not None
        motion = PairMotion.along(recording.poses, earlier, later)
        tracked_ns = recording.poses.stamps_ns
        tracked = np.count_nonzero(
            (earlier.stamp_ns <= tracked_ns) & (tracked_ns <= later.stamp_ns)
        )
        learned = self._config.learned
        views = views_of_same_ground([earlier, later], motion, self._train, learned, rng)
        return Window(views, motion if tracked == gap + 1 else None)

    def evaluate(
        self, window: Window, features: list[Features], rng: np.random.Generator
    ) -> Outcome | None:
        """Score each match by the teacher's motion, and the pose that they give together."""
        motion = window.motion
        if motion is None:
            return None
        train = self._train
        learned = self._config.learned
        earlier, later = features
        soft = match_with_jitter(earlier, later, motion, train.search_window, learned, rng)
        matches = soft.in_metres(earlier.view, later.view)
        if len(matches) < MIN_INLIERS:
            return None
        errors = match_errors(soft, matches, earlier.view, later.view, motion)
        outcome = likelihood(errors, soft.information, train)
        points = later.view.grid.to_metres(to_numpy(soft.later).astype(np.float64))
        pose_error = shared_error(errors, soft.information, points)
        pose_cost = train.pose_loss * torch.log1p(pose_error.square().sum() / _POSE_SCALE**2)
        loss = outcome.loss + pose_cost
        if train.descriptor_loss:
            loss = loss + train.descriptor_loss * descriptor_loss(earlier, later, motion, learned)
        return replace(outcome, loss=loss, score=outcome.score + float(pose_cost.detach()))


def shared_error(errors: Tensor, information: Tensor, points: Floats) -> Tensor:
    """Fit the small rigid motion that explains the errors best, by one robust Gauss-Newton step.

    Args:
        errors: (K, 2), metres.
        information: (K, 2, 2), the weight matrix of each error.
        points: (K, 2), where the errors are, in metres along the same axes.

    Returns:
        (3,), metres: x, y, and the turn times `_LEVER`.
    """
    mahalanobis = squared_mahalanobis(errors, information).detach()
    trust = (mahalanobis < _OUTLIER_SIGMAS**2) / (1 + mahalanobis / _ROBUST_SIGMAS**2) ** 2
    jacobians = errors.new_zeros(len(points), 2, 3)
    jacobians[:, :, :2] = torch.eye(2)
    jacobians[:, :, 2] = errors.new_tensor(points[:, ::-1] * [-1, 1] / _LEVER)
    weighted = jacobians.mT @ (trust[:, None, None] * information)
    # A prior of one metre keeps the fit defined when no match is trusted.
    normal = (weighted @ jacobians).sum(0) + torch.eye(3).to(errors)
    shift: Tensor = torch.linalg.solve(normal, (weighted @ errors[:, :, None]).sum(0))
    return shift.flatten()
