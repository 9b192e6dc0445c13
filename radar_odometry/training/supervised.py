"""Under the Radar's training: the error of the fitted pose against the true one."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from radar_odometry.config import Config
from radar_odometry.core.geometry import between, exp, inverse, log, transform
from radar_odometry.core.matches import MIN_INLIERS
from radar_odometry.frontends.learned.features import Features
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.sampling import Recording, random_scans, random_views
from radar_odometry.training.scheme import (
    INLIER_DISTANCE,
    Outcome,
    Window,
    attach_gradients,
    inlier_share,
    match_with_jitter,
)

_ROTATION_WEIGHT = 10.0  # metres a radian: the weight in Under the Radar's eq. 1


class Supervised:
    """Gradients pass through the pose solver to locations, scores and descriptors (III-B)."""

    def __init__(self, config: Config, train: TrainConfig) -> None:
        self._config = config
        self._train = train

    def sample(self, recordings: Sequence[Recording], rng: np.random.Generator) -> Window:
        """Draw two scans, one or two sweeps apart, and turn the second a little or by any angle."""
        recording, scans = random_scans(recordings, [0, int(rng.integers(1, 3))], rng)
        assert recording.truth is not None
        stamps = np.array([scan.stamp_ns for scan in scans])
        twist = log(between(*recording.truth.at(stamps))) / (np.diff(stamps) * 1e-9)
        largest = np.pi if rng.random() < self._train.any_angle_share else self._train.rotation
        turns = np.array([0.0, rng.uniform(-largest, largest)])
        return Window(
            random_views(scans, turns, self._train.crop_size, self._config.learned, rng), twist
        )

    def evaluate(
        self, window: Window, features: list[Features], rng: np.random.Generator
    ) -> Outcome | None:
        """The paper's equation 1, plus each match's own error, which teaches much faster."""
        assert window.twist is not None
        earlier, later = features
        twist = window.twist
        soft = match_with_jitter(
            earlier, later, twist, self._train.search_window, self._config.learned, rng
        )
        matches = soft.in_metres(earlier.view, later.view)
        if len(matches) < MIN_INLIERS:
            return None
        # The true pose puts both sets in the earlier view's frame, so a perfect fit is no motion.
        T_view_earlier = inverse(earlier.view.T_radar_view)
        T_view_later = T_view_earlier @ exp(window.seconds_to(1) * twist)
        target = attach_gradients(
            transform(T_view_earlier, undistorted(matches.earlier, twist)),
            soft.earlier,
            earlier.view,
            T_view_earlier,
        )
        source = attach_gradients(
            transform(T_view_later, undistorted(matches.later, twist)),
            soft.later,
            later.view,
            T_view_later,
        )
        weights = torch.linalg.det(soft.information).sqrt()
        translation, yaw = differentiable_rigid_fit(target, source, weights)
        pose_error = torch.linalg.vector_norm(translation) + _ROTATION_WEIGHT * yaw.abs()
        match_error = torch.log1p((target - source).square().sum(1) / INLIER_DISTANCE**2).mean()
        loss = pose_error + self._train.match_loss * match_error
        return Outcome(loss, float(pose_error.detach()), inlier_share(target - source))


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
