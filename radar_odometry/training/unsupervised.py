"""HERO's training: expectation-maximisation on the likelihood of the matches (HERO III, IV-C).

No ground truth is used. The E-step solves for the poses from the network's own matches, with
odometry's factor graph. The M-step holds those poses fixed, and takes one gradient step that makes
the matches more likely under them. The solver therefore need not be differentiable.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from radar_odometry.backends.pairwise import mc_ransac
from radar_odometry.backends.sliding_window.graph import Link, State, solve_window
from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, exp
from radar_odometry.core.matches import MIN_INLIERS
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.learned.features import Features, match_near_guess
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.likelihood import likelihood, match_errors
from radar_odometry.training.sampling import Recording, random_scans, random_views
from radar_odometry.training.scheme import (
    Outcome,
    PairMotion,
    Window,
    descriptor_loss,
    match_with_jitter,
)


class Unsupervised:
    """The `Scheme` that learns from scans alone."""

    def __init__(self, config: Config, train: TrainConfig) -> None:
        self._config = config
        self._train = train

    def sample(self, recordings: Sequence[Recording], rng: np.random.Generator) -> Window:
        """Draw consecutive scans, and turn all but the first a little."""
        size = self._config.sliding_window.size
        _, scans = random_scans(recordings, range(size), rng)
        turns = np.r_[0.0, rng.uniform(-1, 1, size - 1) * self._train.rotation]
        return Window(random_views(scans, turns, self._train.crop_size, self._config.learned, rng))

    def evaluate(
        self, window: Window, features: list[Features], rng: np.random.Generator
    ) -> Outcome | None:
        """Match every scan into the first, solve for the poses, and score the matches by them."""
        reference = features[0]
        train = self._train
        is_dense = train.search_window >= train.crop_size
        twist = np.zeros(3) if is_dense else self._estimate_first_twist(window, features)
        if twist is None:
            return None

        # E-step. RANSAC gives each state its initial value, and may give each link its inliers.
        states = [State(reference.view.scan.stamp_ns, np.eye(3), twist)]
        links = []
        pairs = []
        for k, later in enumerate(features[1:], start=1):
            predicted = PairMotion.steady(twist, window.seconds_to(k))
            soft = match_with_jitter(
                reference, later, predicted, train.search_window, self._config.learned, rng
            )
            matches = soft.in_metres(reference.view, later.view)
            if len(matches) < MIN_INLIERS:
                break
            motion = mc_ransac.estimate_motion(
                matches, window.seconds_to(k), twist, self._config.ransac
            )
            if train.ransac and motion.inliers.sum() < MIN_INLIERS:
                break
            twist = motion.twist
            states.append(State(later.view.scan.stamp_ns, exp(window.seconds_to(k) * twist), twist))
            kept = matches[motion.inliers] if train.ransac else matches
            links.append(Link(states[0].stamp_ns, states[-1].stamp_ns, kept))
            pairs.append((soft, matches, later))
        if not links:
            return None
        solution = solve_window(states, links, self._config.sliding_window, self._config.motion)
        if solution is None:
            return None

        # M-step. The errors of all matches, inliers or not, under the solved poses.
        first, *others = solution.states
        solved = [PairMotion(between(first.pose, s.pose), first.twist, s.twist) for s in others]
        errors = [
            match_errors(soft, matches, reference.view, later.view, pair_motion)
            for (soft, matches, later), pair_motion in zip(pairs, solved, strict=True)
        ]
        information = torch.cat([soft.information for soft, _, _ in pairs])
        outcome = likelihood(torch.cat(errors), information, train)
        if not train.descriptor_loss:
            return outcome
        extra = descriptor_loss(reference, features[len(others)], solved[-1], self._config.learned)
        return replace(outcome, loss=outcome.loss + train.descriptor_loss * extra)

    @torch.no_grad()
    def _estimate_first_twist(self, window: Window, features: list[Features]) -> Floats | None:
        """Estimate the twist between the first two scans with no prediction, or return None."""
        interval = window.seconds_to(1)
        sigmas = interval * np.sqrt(np.diag(self._config.motion.unknown_twist_covariance))
        unknown = Guess(np.eye(3), np.zeros(3), sigmas[0], sigmas[2])
        soft = match_near_guess(features[0], features[1], unknown, self._config.learned)
        matches = soft.in_metres(*window.views[:2])
        if len(matches) < MIN_INLIERS:
            return None
        motion = mc_ransac.estimate_motion(matches, interval, np.zeros(3), self._config.ransac)
        return motion.twist if motion.inliers.sum() >= MIN_INLIERS else None
