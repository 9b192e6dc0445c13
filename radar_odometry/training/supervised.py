"""Under the Radar's training: the error of the fitted pose against the true one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from radar_odometry.config import Config
from radar_odometry.core.arrays import Bools
from radar_odometry.core.geometry import inverse, transform
from radar_odometry.core.matches import MIN_INLIERS
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.features import Features, match_densely, match_scores
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.sampling import Recording, random_scans
from radar_odometry.training.scheme import (
    INLIER_DISTANCE,
    Outcome,
    PairMotion,
    Window,
    attach_gradients,
    descriptor_loss,
    inlier_share,
    match_with_jitter,
    student_cost,
    views_of_same_ground,
)
from radar_odometry.training.streaks import streak_mask, with_streaks

_ROTATION_WEIGHT = 10.0  # metres a radian: the weight in Under the Radar's eq. 1
_ERROR_SCALE = 0.5  # metres: between a right match's error and a wrong one's
_HIGHEST_COST = 20.0  # of a wrong match, in right ones, so that one cannot dominate a step
_STREAK_WEIGHT = 0.3  # higher, it lowers the scores of real posts too


class Supervised:
    """Gradients pass through the pose solver to locations, scores and descriptors (III-B)."""

    def __init__(self, config: Config, train: TrainConfig) -> None:
        self._config = config
        self._train = train

    def sample(self, recordings: Sequence[Recording], rng: np.random.Generator) -> Window:
        """Draw two scans, a few sweeps apart, and turn the second a little or by any angle."""
        train = self._train
        gap = int(rng.integers(1, train.max_gap + 1))
        recording, scans = random_scans(recordings, [0, gap], rng)
        assert recording.poses is not None
        truth = PairMotion.along(recording.poses, *scans)
        shown = (
            [with_streaks(scan, train.streaks, rng) for scan in scans] if train.streaks else scans
        )
        views = views_of_same_ground(shown, truth, train, self._config.learned, rng)
        masks = list(map(streak_mask, views, shown, scans)) if train.streaks else []
        return Window(views, truth, masks)

    def evaluate(
        self, window: Window, features: list[Features], rng: np.random.Generator
    ) -> Outcome | None:
        """The paper's equation 1, plus our losses on each match, which teach much faster."""
        assert window.motion is not None
        train = self._train
        earlier, later = features
        if train.keypoints:
            later = later[later.best(train.keypoints, self._config.learned)]
        truth = window.motion
        learned = self._config.learned
        soft = match_with_jitter(earlier, later, truth, train.search_window, learned, rng)
        matches = soft.in_metres(earlier.view, later.view)
        if len(matches) < MIN_INLIERS:
            return None
        # The true pose puts both sets in the earlier view's frame, so a perfect fit is no motion.
        T_view_earlier = inverse(earlier.view.T_radar_view)
        T_view_later = T_view_earlier @ truth.T_earlier_later
        target = attach_gradients(
            transform(T_view_earlier, undistorted(matches.earlier, truth.earlier_twist)),
            soft.earlier,
            earlier.view,
            T_view_earlier,
        )
        source = attach_gradients(
            transform(T_view_later, undistorted(matches.later, truth.later_twist)),
            soft.later,
            later.view,
            T_view_later,
        )
        weights = torch.linalg.det(soft.information).sqrt()
        translation, yaw = differentiable_rigid_fit(target, source, weights)
        pose_error = torch.linalg.vector_norm(translation) + _ROTATION_WEIGHT * yaw.abs()
        squared_errors = (target - source).square().sum(1)
        match_error = torch.log1p(squared_errors / INLIER_DISTANCE**2).mean()
        # The negative log-likelihood of each error, if its weight is its precision.
        mahalanobis = weights * squared_errors.detach()
        surprises = student_cost(mahalanobis, train.degrees_of_freedom) / 2 - weights.log()
        score = pose_error + train.score_loss * surprises.mean()
        loss = score + train.match_loss * match_error
        if train.descriptor_loss:
            loss = loss + train.descriptor_loss * descriptor_loss(earlier, later, truth, learned)
        if train.outlier_loss:
            outliers = train.outlier_loss * _outlier_loss(earlier, later, truth, learned)
            loss = loss + outliers
            score = score + outliers
        if window.streak_masks:
            loss = loss + _STREAK_WEIGHT * sum(map(_streak_loss, features, window.streak_masks))
        return Outcome(loss, float(score.detach()), inlier_share(target - source))


def _outlier_loss(
    earlier: Features, later: Features, truth: PairMotion, config: LearnedConfig
) -> Tensor:
    """The cross-entropy of the scores as a test of whether a dense match is right.

    Without RANSAC one wrong match can move the fit by metres, so a wrong match counts in proportion
    to its error. The paper's loss teaches that too, but it is noisy, and a short run on it gives
    all the weight to a handful of matches. Only the scores get gradients.
    """
    with torch.no_grad():
        soft = match_densely(earlier, later, config)
    matches = soft.in_metres(earlier.view, later.view)
    source = transform(truth.T_earlier_later, undistorted(matches.later, truth.later_twist))
    misses = undistorted(matches.earlier, truth.earlier_twist) - source
    errors = soft.later.new_tensor(np.hypot(*misses.T) / _ERROR_SCALE)
    right = (-errors.square()).exp()
    wrong = (1 - right) * errors.clamp(max=_HIGHEST_COST)
    keypoints = replace(later, pixels=later.pixels.detach())
    # A match's score is a product over its two ends, and each end is to give the probability.
    trust = match_scores(earlier, keypoints, soft.earlier).sqrt().clamp(max=1 - 1e-4)
    return -(right * trust.log() + wrong * (1 - trust).log()).mean()


def _streak_loss(features: Features, mask: Bools) -> Tensor:
    """Grows with the summed odds of the scores on false streaks, so it lowers the highest first."""
    logits = features.weight_map[0]
    stride = len(mask) // len(logits)
    on_streaks = logits[torch.from_numpy(mask[::stride, ::stride])]
    return torch.log1p(on_streaks.exp().sum())


def differentiable_rigid_fit(
    target: Tensor, source: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor]:
    """Fit the rigid motion that takes `source` to `target`, with gradients (algorithm 2).

    In the plane, the paper's SVD reduces to an arctangent. `geometry.rigid_fit` is the numpy form.

    Args:
        target: (K, 2) points.
        source: (K, 2) points.
        weights: (K,), positive.

    Returns:
        The translation (2,) and the yaw in radians.
    """
    shares = weights / weights.sum()
    target_mean = shares @ target
    source_mean = shares @ source
    moments = (shares[:, None] * (target - target_mean)).T @ (source - source_mean)
    yaw = torch.atan2(moments[1, 0] - moments[0, 1], moments[0, 0] + moments[1, 1])
    cos = yaw.cos()
    sin = yaw.sin()
    x, y = source_mean
    return target_mean - torch.stack([cos * x - sin * y, sin * x + cos * y]), yaw
