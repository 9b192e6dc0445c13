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
from radar_odometry.frontends.learned.features import Features, SoftMatches, matches_around
from radar_odometry.frontends.learned.view import View
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.training.sampling import Recording

CLOSE = 0.35
"""Metres within which a match counts as an inlier in a validation."""


@dataclass(frozen=True, eq=False)
class Window:
    """One training sample. `twist` is the true mean twist, if the scheme may know it."""

    views: list[View]
    twist: Floats | None = None

    def seconds_to(self, index: int) -> float:
        """From the first scan to another."""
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
        """A random window."""

    def outcome(
        self, window: Window, features: list[Features], rng: np.random.Generator
    ) -> Outcome | None:
        """How well the network did on it. None if the window shows too little to tell."""


def jittered_matches(
    earlier: Features,
    later: Features,
    twist: Floats,
    window: int,
    config: LearnedConfig,
    rng: np.random.Generator,
) -> SoftMatches:
    """Matches in squares that hold the place that `twist` predicts, but not at their centres.

    Otherwise a network that tells nothing apart would be right every time.
    """
    interval = (later.view.scan.stamp_ns - earlier.view.scan.stamp_ns) * 1e-9
    seen = Points.seen_in(
        later.view.scan, later.view.to_metres(later.pixels.detach().cpu().numpy())
    )
    target = transform(exp(interval * twist), undistorted(seen, twist))
    # Distorting is undistorting backwards, to first order.
    raw = undistorted(Points.seen_in(earlier.view.scan, target), -twist)
    centres = earlier.view.to_pixels(raw)
    size = earlier.view.grid.size
    inside = ((centres > 2) & (centres < size - 3)).all(axis=1, keepdims=True)
    jittered = np.clip(centres + rng.uniform(-0.3, 0.3, centres.shape) * window, 0, size - 1)
    centres = np.where(inside, jittered, -1.0)
    return matches_around(earlier, later, later.pixels.new_tensor(centres), window, config)


def following(values: Floats, pixels: Tensor, view: View, T_frame_radar: Floats) -> Tensor:
    """`values` (K, 2), metres in some frame, as a tensor that moves as `pixels` of `view` do."""
    axes = (T_frame_radar @ view.T_radar_view)[:2, :2]
    shift = -(pixels - pixels.detach()).flip(1) * view.grid.resolution
    return pixels.new_tensor(values) + shift @ pixels.new_tensor(axes).T


def close_share(errors: Tensor) -> float:
    """The share of errors (K, 2) that are shorter than `CLOSE`."""
    return float((torch.linalg.vector_norm(errors.detach(), dim=1) < CLOSE).float().mean())
