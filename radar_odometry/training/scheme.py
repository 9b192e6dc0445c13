"""What the two ways of training share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, transform
from radar_odometry.core.matches import Points
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.features import (
    Features,
    SoftMatches,
    match_in_windows,
    to_numpy,
)
from radar_odometry.frontends.learned.view import View
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.training.sampling import Recording

INLIER_DISTANCE = 0.35
"""Metres within which a match counts as an inlier: one pixel at the default resolution."""

_MAX_JITTER = 0.3  # of the window's side, which leaves the true place a fifth of it from the edge


@dataclass(frozen=True, eq=False)
class Window:
    """One training sample. `twist` is the true mean twist, if the scheme may know it."""

    views: list[View]
    twist: Floats | None = None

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


def match_with_jitter(
    earlier: Features,
    later: Features,
    twist: Floats,
    window: int,
    config: LearnedConfig,
    rng: np.random.Generator,
) -> SoftMatches:
    """Match in windows that contain the place that `twist` predicts, but are not centred on it.

    The mean of a flat softmax is its window's centre. With centred windows, a network whose
    descriptors are all alike would be right every time.

    Args:
        earlier: The scan that is searched.
        later: The scan whose keypoints are sought.
        twist: (3,), the mean twist between the two scans.
        window: The side of each window, in pixels.
        config: The front end's settings.
        rng: The source of the offsets.
    """
    interval = (later.view.scan.stamp_ns - earlier.view.scan.stamp_ns) * 1e-9
    keypoints = later.view.to_metres(to_numpy(later.pixels))
    seen = Points.seen_in(later.view.scan, keypoints)
    target = transform(exp(interval * twist), undistorted(seen, twist))
    # To first order, undistorting by the opposite twist gives the place in the distorted image.
    raw = undistorted(Points.seen_in(earlier.view.scan, target), -twist)
    centres = earlier.view.to_pixels(raw)
    size = earlier.view.grid.size
    inside = ((centres > 2) & (centres < size - 3)).all(axis=1, keepdims=True)
    jittered = np.clip(
        centres + rng.uniform(-_MAX_JITTER, _MAX_JITTER, centres.shape) * window, 0, size - 1
    )
    centres = np.where(inside, jittered, -1.0)  # a centre outside the image gives no match
    return match_in_windows(earlier, later, later.pixels.new_tensor(centres), window, config)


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


def inlier_share(errors: Tensor) -> float:
    """The share of errors (K, 2), in metres, that are shorter than `INLIER_DISTANCE`."""
    distances = torch.linalg.vector_norm(errors.detach(), dim=1)
    return float((distances < INLIER_DISTANCE).float().mean())
