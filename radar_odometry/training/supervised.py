"""Under the Radar's training: the error of the fitted pose against the true one."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from radar_odometry.backends.pairwise.consensus import MIN_INLIERS
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, exp, inverse, log, transform
from radar_odometry.frontends.learned.features import Features
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.sampling import Recording, random_scans, random_views
from radar_odometry.training.scheme import (
    CLOSE,
    Outcome,
    Window,
    close_share,
    following,
    jittered_matches,
)

_ROTATION_WEIGHT = 10.0


class Supervised:
    """Gradients pass through the pose solver to locations, scores and descriptors (III-B)."""

    def __init__(self, config: Config, train: TrainConfig) -> None:
        self._config, self._train = config, train

    def sample(self, recordings: Sequence[Recording], rng: np.random.Generator) -> Window:
        """Two near scans, the second turned a little or by any angle."""
        recording, scans = random_scans(recordings, [0, int(rng.integers(1, 3))], rng)
        assert recording.truth is not None
        stamps = np.array([scan.stamp_ns for scan in scans])
        twist = log(between(*recording.truth.at(stamps))) / (np.diff(stamps) * 1e-9)
        largest = np.pi if rng.random() < self._train.any_angle_share else self._train.rotation
        turns = np.array([0.0, rng.uniform(-largest, largest)])
        return Window(
            random_views(scans, turns, self._train.crop_size, self._config.learned, rng), twist
        )

    def outcome(
        self, window: Window, features: list[Features], rng: np.random.Generator
    ) -> Outcome | None:
        """The paper's equation 1, plus each match's own error, which teaches much faster."""
        assert window.twist is not None
        (earlier, later), twist = features, window.twist
        soft = jittered_matches(
            earlier, later, twist, self._train.search_window, self._config.learned, rng
        )
        matches = soft.in_metres(earlier.view, later.view)
        if len(matches) < MIN_INLIERS:
            return None
        # The true pose puts both sets in the earlier view's frame, so a perfect fit is no motion.
        T_view_earlier = inverse(earlier.view.T_radar_view)
        T_view_later = T_view_earlier @ exp(window.seconds_to(1) * twist)
        q = following(
            transform(T_view_earlier, undistorted(matches.earlier, twist)),
            soft.earlier,
            earlier.view,
            T_view_earlier,
        )
        p = following(
            transform(T_view_later, undistorted(matches.later, twist)),
            soft.later,
            later.view,
            T_view_later,
        )
        translation, yaw = differentiable_rigid_fit(q, p, torch.linalg.det(soft.information).sqrt())
        pose_error = torch.linalg.vector_norm(translation) + _ROTATION_WEIGHT * yaw.abs()
        match_error = torch.log1p((q - p).square().sum(1) / CLOSE**2).mean()
        loss = pose_error + self._train.match_loss * match_error
        return Outcome(loss, float(pose_error.detach()), close_share(q - p))


def differentiable_rigid_fit(
    target: Tensor, source: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor]:
    """The translation (2,) and yaw of `geometry.rigid_fit`, with gradients."""
    shares = weights / weights.sum()
    target_mean, source_mean = shares @ target, shares @ source
    moments = (shares[:, None] * (target - target_mean)).T @ (source - source_mean)
    yaw = torch.atan2(moments[1, 0] - moments[0, 1], moments[0, 0] + moments[1, 1])
    cos, sin, (x, y) = yaw.cos(), yaw.sin(), source_mean
    return target_mean - torch.stack([cos * x - sin * y, sin * x + cos * y]), yaw
