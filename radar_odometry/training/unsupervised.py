"""HERO's training: expectation-maximisation on the likelihood of the matches, with no poses."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from radar_odometry.backends.pairwise import mc_ransac
from radar_odometry.backends.pairwise.consensus import MIN_INLIERS
from radar_odometry.backends.sliding_window.graph import Link, State, link_errors, solve_window
from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, exp, inverse
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.learned.features import Features, SoftMatches, guided_matches
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.sampling import Recording, random_scans, random_views
from radar_odometry.training.scheme import Outcome, Window, close_share, following, jittered_matches

_DEGREES_OF_FREEDOM = 3.0  # of the Student's t likelihood that validation uses


class Unsupervised:
    """The E-step is odometry's own sliding window; the M-step holds its poses fixed (IV-C)."""

    def __init__(self, config: Config, train: TrainConfig) -> None:
        self._config, self._train = config, train

    def sample(self, recordings: Sequence[Recording], rng: np.random.Generator) -> Window:
        """Consecutive scans, all but the first turned a little."""
        size = self._config.sliding_window.size
        _, scans = random_scans(recordings, range(size), rng)
        turns = np.r_[0.0, rng.uniform(-1, 1, size - 1) * self._train.rotation]
        return Window(random_views(scans, turns, self._train.crop_size, self._config.learned, rng))

    def outcome(
        self, window: Window, features: list[Features], rng: np.random.Generator
    ) -> Outcome | None:
        """Match every scan into the first, solve for the poses, and score the matches by them."""
        reference, twist = features[0], self._first_twist(window, features)
        if twist is None:
            return None
        states = [State(reference.view.scan.stamp_ns, np.eye(3), twist)]
        links, pairs = [], []
        for k, later in enumerate(features[1:], start=1):
            soft = jittered_matches(
                reference, later, twist, self._train.search_window, self._config.learned, rng
            )
            matches = soft.in_metres(reference.view, later.view)
            if len(matches) < MIN_INLIERS:
                break
            motion = mc_ransac.estimate_motion(
                matches, window.seconds_to(k), twist, self._config.ransac
            )
            if motion.inliers.sum() < MIN_INLIERS:
                break
            twist = motion.twist
            states.append(State(later.view.scan.stamp_ns, exp(window.seconds_to(k) * twist), twist))
            links.append(Link(states[0].stamp_ns, states[-1].stamp_ns, matches[motion.inliers]))
            pairs.append((soft, matches, later))
        solution = solve_window(states, links, self._config.motion) if links else None
        if solution is None:
            return None
        first, *others = solution.states
        errors = torch.cat(
            [
                _errors(soft, matches, (reference, later), (first, state))
                for (soft, matches, later), state in zip(pairs, others, strict=True)
            ]
        )
        return self._likelihood(errors, torch.cat([soft.information for soft, _, _ in pairs]))

    @torch.no_grad()
    def _first_twist(self, window: Window, features: list[Features]) -> Floats | None:
        """The motion between the first two scans, from a cold start."""
        interval = window.seconds_to(1)
        sigmas = interval * np.sqrt(np.diag(self._config.motion.unknown_twist_covariance))
        unknown = Guess(np.eye(3), np.zeros(3), sigmas[0], sigmas[2])
        soft = guided_matches(features[0], features[1], unknown, self._config.learned)
        matches = soft.in_metres(*window.views[:2])
        if len(matches) < MIN_INLIERS:
            return None
        motion = mc_ransac.estimate_motion(matches, interval, np.zeros(3), self._config.ransac)
        return motion.twist if motion.inliers.sum() >= MIN_INLIERS else None

    def _likelihood(self, errors: Tensor, information: Tensor) -> Outcome:
        """The negative log-likelihood of the matches within the gate (eq. 7 and 12)."""
        distances = (errors[:, None] @ information @ errors[:, :, None]).flatten()
        log_determinants = torch.logdet(information)
        gated = distances.detach() < self._train.mahalanobis_gate
        costs = _student(distances, self._train.degrees_of_freedom) - log_determinants
        loss = (costs * gated).sum() / (2 * gated.sum().clamp(min=1))
        # A gate would let a network score well by disowning its worst matches; heavy tails do not.
        tails = _student(distances, _DEGREES_OF_FREEDOM)
        return Outcome(
            loss, float((tails - log_determinants).detach().mean() / 2), close_share(errors)
        )


def _student(distances: Tensor, freedom: float) -> Tensor:
    """What Student's t in the plane has in place of a Gaussian's squared distances."""
    return (freedom + 2) * torch.log1p(distances / freedom)


def _errors(
    soft: SoftMatches,
    matches: Matches,
    features: tuple[Features, Features],
    states: tuple[State, State],
) -> Tensor:
    """(K, 2) along the later view's axes, with gradients to both ends of each match."""
    earlier, later = (f.view for f in features)
    T_later_earlier, T_view_later = (
        between(states[1].pose, states[0].pose),
        inverse(later.T_radar_view),
    )
    errors = (
        link_errors(matches, T_later_earlier, states[0].twist, states[1].twist)
        @ T_view_later[:2, :2].T
    )
    carried = following(errors, soft.earlier, earlier, T_view_later @ T_later_earlier)
    return carried - following(np.zeros_like(errors), soft.later, later, T_view_later)
