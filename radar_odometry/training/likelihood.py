"""HERO's loss: how likely the matches are under a given motion and the network's own weights."""

import numpy as np
import torch
from torch import Tensor

from radar_odometry.backends.sliding_window.graph import link_errors
from radar_odometry.core.geometry import inverse
from radar_odometry.core.matches import Matches
from radar_odometry.frontends.learned.features import SoftMatches
from radar_odometry.frontends.learned.view import View
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.scheme import (
    Outcome,
    PairMotion,
    attach_gradients,
    inlier_share,
    student_cost,
)


def match_errors(
    soft: SoftMatches, matches: Matches, earlier: View, later: View, motion: PairMotion
) -> Tensor:
    """Compute eq. 8 (K, 2) along the later view's axes, with gradients to both ends of a match."""
    T_later_earlier = inverse(motion.T_earlier_later)
    T_view_later = inverse(later.T_radar_view)
    radar_errors = link_errors(matches, T_later_earlier, motion.earlier_twist, motion.later_twist)
    errors = radar_errors @ T_view_later[:2, :2].T
    earlier_end = attach_gradients(errors, soft.earlier, earlier, T_view_later @ T_later_earlier)
    later_end = attach_gradients(np.zeros_like(errors), soft.later, later, T_view_later)
    return earlier_end - later_end


def squared_mahalanobis(errors: Tensor, information: Tensor) -> Tensor:
    """(K,), of errors (K, 2) with their weight matrices (K, 2, 2)."""
    return (errors[:, None] @ information @ errors[:, :, None]).flatten()


def likelihood(errors: Tensor, information: Tensor, train: TrainConfig) -> Outcome:
    """Compute the negative log-likelihood (eq. 7) of the matches within the gate (eq. 12).

    Args:
        errors: (K, 2), metres.
        information: (K, 2, 2), the network's W for each error, along the same axes.
        train: Gives the gate and the degrees of freedom.
    """
    mahalanobis = squared_mahalanobis(errors, information)
    log_determinants = torch.logdet(information)
    in_gate = mahalanobis.detach() < train.mahalanobis_gate
    costs = student_cost(mahalanobis, train.degrees_of_freedom) - log_determinants
    loss = (costs * in_gate).sum() / (2 * in_gate.sum().clamp(min=1))
    # Validation has no gate, or a network could score well by pushing bad matches beyond it.
    # Its degrees of freedom are fixed, so that runs with other settings can be compared.
    ungated = student_cost(mahalanobis) - log_determinants
    return Outcome(loss, float(ungated.detach().mean() / 2), inlier_share(errors))
