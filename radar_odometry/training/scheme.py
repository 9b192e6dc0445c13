"""What the ways of training share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor
from typing_extensions import Self

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import between, exp, inverse, log, transform
from radar_odometry.core.matches import Points
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.descriptors import COARSE_STRIDE
from radar_odometry.frontends.learned.features import (
    Features,
    SoftMatches,
    match_densely,
    match_in_windows,
    to_numpy,
)
from radar_odometry.frontends.learned.view import View
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.scan import Scan
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.sampling import Recording, random_views

INLIER_DISTANCE = 0.35
"""Metres within which a match counts as an inlier: one pixel at the default resolution."""

_MAX_JITTER = 0.3  # of the window's side, which leaves the true place a fifth of it from the edge
_DESCRIPTOR_SOFTNESS = 0.5  # of a match's temperature, which leaves other places twice the margin


@dataclass(frozen=True, eq=False)
class PairMotion:
    """The pose (3, 3) of one scan in an earlier one's frame, and each sweep's twist (3,)."""

    T_earlier_later: Floats
    earlier_twist: Floats
    later_twist: Floats

    @classmethod
    def steady(cls, twist: Floats, seconds: float) -> Self:
        """The motion at a constant twist."""
        return cls(exp(seconds * twist), twist, twist)

    @classmethod
    def along(cls, poses: Trajectory, earlier: Scan, later: Scan) -> Self:
        """Interpolate the scans' poses, and take each one's twist from the poses around it."""
        stamps_ns = np.array([earlier.stamp_ns, later.stamp_ns])
        half_sweep_ns = round(earlier.sensor.sweep_period * 1e9 / 2)
        starts_ns = np.maximum(stamps_ns - half_sweep_ns, poses.stamps_ns[0])
        ends_ns = np.minimum(stamps_ns + half_sweep_ns, poses.stamps_ns[-1])
        sweeps = log(between(poses.at(starts_ns), poses.at(ends_ns)))
        twists = sweeps / ((ends_ns - starts_ns) * 1e-9)[:, None]
        return cls(between(*poses.at(stamps_ns)), *twists)


@dataclass(frozen=True, eq=False)
class Window:
    """One training sample. `motion` is that of its first pair, if the scheme knows it."""

    views: list[View]
    motion: PairMotion | None = None
    streak_masks: Sequence[Bools] = ()
    """(size, size) for each view: its false streaks, if any were added."""

    def seconds_to(self, index: int) -> float:
        """Return the seconds from the first scan to the one at `index`."""
        return (self.views[index].scan.stamp_ns - self.views[0].scan.stamp_ns) * 1e-9


@dataclass(frozen=True, eq=False)
class Outcome:
    """`loss` is minimised. `score` judges the weights in a validation; lower is better."""

    loss: Tensor
    score: float
    inlier_share: float


class Scheme(Protocol):
    """A way to train."""

    def sample(self, recordings: Sequence[Recording], rng: np.random.Generator) -> Window:
        """Draw a random window."""

    def evaluate(
        self, window: Window, features: list[Features], rng: np.random.Generator
    ) -> Outcome | None:
        """Compute the loss from each view's features. None if there are too few matches."""


def views_of_same_ground(
    scans: Sequence[Scan],
    motion: PairMotion,
    train: TrainConfig,
    config: LearnedConfig,
    rng: np.random.Generator,
) -> list[View]:
    """Crop the same ground from two scans, and turn the second a little or by any angle."""
    largest = np.pi if rng.random() < train.any_angle_share else train.rotation
    turns = np.array([0.0, rng.uniform(-largest, largest)])
    T_radar_first = np.stack([np.eye(3), inverse(motion.T_earlier_later)])
    return random_views(scans, turns, train.crop_size, config, rng, T_radar_first)


def expected_pixels(earlier: Features, later: Features, motion: PairMotion) -> Floats:
    """(K, 2): where `motion` puts the later keypoints in the earlier view; NaN off its edge."""
    keypoints = later.view.to_metres(to_numpy(later.pixels))
    seen = Points.seen_in(later.view.scan, keypoints)
    target = transform(motion.T_earlier_later, undistorted(seen, motion.later_twist))
    # To first order, undistorting by the opposite twist gives the place in the distorted image.
    raw = undistorted(Points.seen_in(earlier.view.scan, target), -motion.earlier_twist)
    pixels = earlier.view.to_pixels(raw)
    inside = ((pixels > 2) & (pixels < earlier.view.grid.size - 3)).all(axis=1, keepdims=True)
    return np.where(inside, pixels, np.nan)


def match_with_jitter(
    earlier: Features,
    later: Features,
    motion: PairMotion,
    window: int,
    config: LearnedConfig,
    rng: np.random.Generator,
) -> SoftMatches:
    """Match in windows that contain the place that `motion` predicts, but are not centred on it.

    The mean of a flat softmax is its window's centre. With centred windows, a network whose
    descriptors are all alike would be right every time.

    Args:
        earlier: The scan that is searched.
        later: The scan whose keypoints are sought.
        motion: The motion between them.
        window: The side of each window, in pixels. If it spans the view, `motion` is not used.
        config: The front end's settings.
        rng: The source of the offsets.
    """
    size = earlier.view.grid.size
    if window >= size:
        return match_densely(earlier, later, config)
    centres = expected_pixels(earlier, later, motion)
    jitter = window * rng.uniform(-_MAX_JITTER, _MAX_JITTER, centres.shape)
    # A centre outside the image gives no match.
    centres = np.nan_to_num(np.clip(centres + jitter, 0, size - 1), nan=-1.0)
    return match_in_windows(earlier, later, later.pixels.new_tensor(centres), window, config)


def descriptor_loss(
    earlier: Features, later: Features, motion: PairMotion, config: LearnedConfig
) -> Tensor:
    """The cross-entropy of picking each keypoint's place among all cells of the earlier view.

    A match's error says only where the softmax's mean should move. This also pushes every other
    place away, which is what teaches a search without a prediction, and at any heading.
    """
    pixels = expected_pixels(earlier, later, motion)
    inside = np.isfinite(pixels[:, 0])
    # Detached, or keypoints would move to fit targets that do not move with them.
    queries = later.descriptor_map.at(later.pixels.detach()[torch.from_numpy(inside)])
    temperature = _DESCRIPTOR_SOFTNESS * config.temperature
    logits = temperature * earlier.descriptor_map.coarse_similarities(queries)
    # Each target is shared bilinearly among the four cells around it.
    targets = (queries.new_tensor(pixels[inside]) + 0.5) / COARSE_STRIDE - 0.5
    cells = torch.arange(logits.shape[-1], device=logits.device)
    across, down = (1 - (targets[:, :, None] - cells).abs()).clamp(min=0).unbind(1)
    target_logits = (down[:, None, :] @ logits @ across[:, :, None]).flatten()
    return (logits.logsumexp(dim=(1, 2)) - target_logits).sum() / max(len(queries), 1)


def attach_gradients(values: Floats, pixels: Tensor, view: View, T_frame_radar: Floats) -> Tensor:
    """Turn positions that were computed in numpy into a tensor with gradients to their pixels.

    This lets training use odometry's own undistortion, which is not written in torch.

    Args:
        values: (K, 2), metres in some frame. The result has exactly these values.
        pixels: (K, 2), the pixels of `view` that they were computed from.
        view: The image that holds the pixels.
        T_frame_radar: (3, 3), the pose of the view's radar in that frame.
    """
    R_frame_view = (T_frame_radar @ view.T_radar_view)[:2, :2]
    # Zero in value, with the derivative of `Grid.to_metres`.
    shift = -(pixels - pixels.detach()).flip(1) * view.grid.resolution
    return pixels.new_tensor(values) + shift @ pixels.new_tensor(R_frame_view).T


def student_cost(mahalanobis: Tensor, degrees_of_freedom: float = 3.0) -> Tensor:
    """The term of a planar Student's t that replaces a Gaussian's squared Mahalanobis distance."""
    return (degrees_of_freedom + 2) * torch.log1p(mahalanobis / degrees_of_freedom)


def inlier_share(errors: Tensor) -> float:
    """The share of errors (K, 2), in metres, that are shorter than `INLIER_DISTANCE`."""
    distances = torch.linalg.vector_norm(errors.detach(), dim=1)
    return float((distances < INLIER_DISTANCE).float().mean())
