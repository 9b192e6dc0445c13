"""Odometry from each scan and the one before it, by any solver that takes matches."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from radar_odometry.backends.pairwise.consensus import Solver, consensus
from radar_odometry.backends.pairwise.match_fit import Motion
from radar_odometry.backends.pairwise.twist_change import correct_for_acceleration
from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import between, exp, log
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import (
    Fit,
    Frame,
    Guess,
    MotionConfig,
    Prediction,
    apply_search_setting,
)
from radar_odometry.core.protocols import BackEndPart
from radar_odometry.core.settings import Section
from radar_odometry.estimate import Keypoints
from radar_odometry.preprocessing.distortion import undistorted

Matcher = Callable[[Any, Any, Guess], Matches]
"""A front end's `match`: takes the earlier scan's description, the later one's, and a guess."""

_STANDSTILL_GATE = 16.3  # squared sigmas: the 99.9 % point of χ² with three degrees of freedom


class Pairwise:
    """A back end whose only memory is the previous scan.

    Args:
        match: The front end's matcher.
        solve: Finds the motion in a set of matches.
        motion: The motion model.
        rigid: Whether the solver treats a sweep as an instant.
    """

    def __init__(
        self, match: Matcher, solve: Solver, motion: MotionConfig, rigid: bool = False
    ) -> None:
        self._match = apply_search_setting(match, motion)
        self._solve = solve
        self._is_rigid = rigid
        self._config = motion
        self._previous: Frame | None = None
        self._T_odom_last: Floats | None = None
        """The last scan's pose while `_previous` is held, and so is an older scan."""

    def track(self, description: Any, prediction: Prediction) -> Fit | None:
        """Match against the previous scan, and replace that scan unless the radar stands still."""
        previous = self._previous
        fit = self._fit(previous, description, prediction) if previous else None
        T_odom_last = self._T_odom_last
        if previous and fit and self._config.hold_reference and _is_standstill(previous, fit):
            # Keeping the old scan as the reference stops small errors from adding up.
            self._previous = replace(previous, stamp_ns=prediction.stamp_ns)
            self._T_odom_last = fit.T_odom_radar
        else:
            pose = (fit or prediction).T_odom_radar
            self._previous = Frame(prediction.stamp_ns, pose, description)
            self._T_odom_last = None
        if previous and fit and T_odom_last is not None:
            # The solver's motion spans every step since the held scan, and the twist only one.
            step = log(between(T_odom_last, fit.T_odom_radar))
            fit = replace(fit, twist=step / prediction.seconds_since(previous))
        return fit

    def _fit(self, previous: Frame, description: Any, prediction: Prediction) -> Fit | None:
        matches = self._match(previous.description, description, prediction.guess_from(previous))
        interval = prediction.seconds_since(previous)
        motion = consensus(
            self._solve, matches, interval, prediction.twist, prediction, self._config.traffic_rule
        )
        if motion is None:
            return None
        density = self._config.acceleration_density
        if self._config.acceleration and not self._is_rigid:
            motion = correct_for_acceleration(matches, interval, motion, density)
        return Fit(
            previous.T_odom_radar @ exp(interval * motion.twist),
            motion.twist,
            interval**2 * motion.covariance,
            # The fit is the mean twist since the previous scan. Under white noise on acceleration,
            # the twist at the end of an interval differs from the mean by this variance.
            motion.covariance + interval / 3 * np.diag(density),
            keypoints_of(matches, motion.twist, motion.inliers),
        )


def pairwise_back_end(
    estimate_motion: Callable[..., Motion],
    settings: Mapping[str, type[Section]] | None = None,
    rigid: bool = False,
) -> BackEndPart:
    """Declare a back end that is just a solver for the motion between two scans.

    Args:
        estimate_motion: Called with the `Matches`, the seconds between their scans, the predicted
            twist (3,), and then one argument for each section of `settings`.
        settings: The solver's sections of settings, by name.
        rigid: Whether the solver treats a sweep as an instant. Its fit is then not corrected for
            acceleration.
    """

    def build(match: Matcher, *configs: Any) -> Pairwise:
        *sections, motion = configs

        def solve(matches: Matches, interval: float, twist: Floats) -> Motion:
            return estimate_motion(matches, interval, twist, *sections)

        return Pairwise(match, solve, motion, rigid)

    return BackEndPart(Matches, build, settings or {})


def _is_standstill(previous: Frame, fit: Fit) -> bool:
    """Whether the step from `previous` is too small to tell from none."""
    step = log(between(previous.T_odom_radar, fit.T_odom_radar))
    return bool(step @ np.linalg.solve(fit.step_covariance, step) < _STANDSTILL_GATE)


def keypoints_of(matches: Matches, twist: Floats, inliers: Bools) -> Keypoints:
    """The later scan's side of the matches, for display."""
    return Keypoints(undistorted(matches.later, twist), inliers, np.linalg.inv(matches.information))
