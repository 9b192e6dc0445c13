"""Corrects a pairwise back end's path by matches into a scan that lies some metres back."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radar_odometry.backends.pairwise.back_end import Matcher
from radar_odometry.backends.pairwise.match_fit import INLIER_GATE
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, exp, log, rigid_fit, se2, transform, xy_yaw
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import Fit, Guess, Prediction
from radar_odometry.core.protocols import BackEnd
from radar_odometry.preprocessing.distortion import undistorted

_SPACING = 1.0  # metres between keyframes at least, so that a standstill adds none
# The long fit has less bias than the steps that it spans, and they have less noise.
_LONG_FIT_SHARE = 0.5
_ITERATIONS = 6  # of reweighting; the steps give a start within a few centimetres


@dataclass(frozen=True, eq=False)
class _Keyframe:
    description: Any
    T_odom_radar: Floats
    twist: Floats


class Keyframes:
    """Wraps a back end, and matches each keyframe also into the one that is `count` before it.

    Shadows slide over the scenery as the radar passes, and pull a match by a few centimetres. That
    bias is about the same for scans that are 2 m apart as for scans that are 10 m apart, so a
    longer baseline gives less of it for each metre driven.

    A scan becomes a keyframe one scan late, when the steps on both sides give its twist.

    Args:
        steps: Finds the motion from each scan to the next.
        match: The front end's matcher.
        count: How many keyframes back the long match reaches.
    """

    def __init__(self, steps: BackEnd, match: Matcher, count: int) -> None:
        self._steps = steps
        self._match = match
        self._keyframes: deque[_Keyframe] = deque(maxlen=count)
        self._previous: _Keyframe | None = None
        # The wrapped back end keeps its own path, in a frame that the corrections move.
        self._T_odom_steps: Floats = np.eye(3)

    def track(self, description: Any, prediction: Prediction) -> Fit | None:
        """Fit the step to this scan, and add it to the previous scan's corrected pose."""
        T_steps_radar = between(self._T_odom_steps, prediction.T_odom_radar)
        fit = self._steps.track(description, replace(prediction, T_odom_radar=T_steps_radar))
        if fit is None:
            self._keyframes.clear()
            self._previous = None
            return None
        if self._previous:
            twist = (self._previous.twist + fit.twist) / 2
            self._add_keyframe(replace(self._previous, twist=twist), fit.step_covariance)
        T_odom_radar = self._T_odom_steps @ fit.T_odom_radar
        self._previous = _Keyframe(description, T_odom_radar, fit.twist)
        return replace(fit, T_odom_radar=T_odom_radar)

    def _add_keyframe(self, scan: _Keyframe, step_covariance: Floats) -> None:
        """If the radar has moved on, correct the scan's pose by the oldest keyframe and keep it."""
        keyframes = self._keyframes
        if keyframes:
            shift = between(keyframes[-1].T_odom_radar, scan.T_odom_radar)[:2, 2]
            if np.hypot(*shift) < _SPACING:
                return
        if len(keyframes) == keyframes.maxlen:
            pose = self._corrected_pose(keyframes[0], scan, len(keyframes) * step_covariance)
            T_radar_steps = between(scan.T_odom_radar, self._T_odom_steps)
            # Rebuilding it from its angle keeps rounding errors from growing with each product.
            self._T_odom_steps = se2(*xy_yaw(pose @ T_radar_steps))
            scan = replace(scan, T_odom_radar=pose)
        keyframes.append(scan)

    def _corrected_pose(self, earlier: _Keyframe, later: _Keyframe, covariance: Floats) -> Floats:
        """The later scan's pose, moved towards where its matches into the earlier one put it."""
        T_by_steps = between(earlier.T_odom_radar, later.T_odom_radar)
        sigmas = np.sqrt(np.diag(covariance))
        guess = Guess(T_by_steps, later.twist, float(sigmas[:2].max()), float(sigmas[2]))
        matches = self._match(earlier.description, later.description, guess)
        T_by_matches = _robust_fit(matches, earlier.twist, later.twist, T_by_steps)
        if T_by_matches is None:
            return later.T_odom_radar
        return later.T_odom_radar @ exp(_LONG_FIT_SHARE * log(between(T_by_steps, T_by_matches)))


def _robust_fit(
    matches: Matches, earlier_twist: Floats, later_twist: Floats, T_earlier_later: Floats
) -> Floats | None:
    """Refine a pose by weighted rigid fits, under the Geman-McClure cost with a width of a sigma.

    Returns:
        The refined `T_earlier_later`, or None unless more matches agree with it than by chance.
    """
    needed = max(matches.min_inliers, matches.chance * len(matches))
    if len(matches) < needed:
        return None
    q = undistorted(matches.earlier, earlier_twist)
    p = undistorted(matches.later, later_twist)
    weights = np.sqrt(np.linalg.det(matches.information))
    for _ in range(_ITERATIONS):
        distances = weights * np.square(q - transform(T_earlier_later, p)).sum(axis=1)
        T_earlier_later = rigid_fit(q, p, weights / (1 + distances) ** 2)
    return T_earlier_later if np.count_nonzero(distances < INLIER_GATE) >= needed else None
