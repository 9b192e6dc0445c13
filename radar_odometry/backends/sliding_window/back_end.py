"""Back end `sliding_window`: HERO's continuous-time estimate over the last few scans."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from radar_odometry.backends.gyro_bias import GyroBias
from radar_odometry.backends.pairwise import mc_ransac
from radar_odometry.backends.pairwise.back_end import Matcher, keypoints_of
from radar_odometry.backends.pairwise.consensus import consensus
from radar_odometry.backends.pairwise.match_fit import Motion
from radar_odometry.backends.pairwise.ransac import RansacConfig
from radar_odometry.backends.sliding_window.config import SlidingWindowConfig
from radar_odometry.backends.sliding_window.graph import Link, State, solve_window
from radar_odometry.core.geometry import between, exp, log, yaw_of
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import Fit, Frame, MotionConfig, Prediction


class SlidingWindow:
    """Matches each scan into the one before it, and then into the window's first.

    The short link is easy and makes the search for the long one narrow. Links stay in the graph
    while both their scans do, so no pair is matched twice.
    """

    def __init__(
        self,
        match: Matcher,
        config: SlidingWindowConfig,
        ransac: RansacConfig,
        motion: MotionConfig,
    ) -> None:
        self._match, self._config, self._motion = match, config, motion
        self._solve = partial(mc_ransac.estimate_motion, config=ransac)
        self._gyro = GyroBias(motion)
        self._states: list[State] = []
        self._descriptions: list[Any] = []
        self._links: list[Link] = []

    def track(self, description: Any, prediction: Prediction) -> Fit | None:
        """Add the scan and solve the window. If it matches nothing, it starts a new window."""
        self._keep_newest(self._config.size - 1)
        fit = self._extended(description, prediction) if self._states else None
        if fit is None:
            self._states = [State(prediction.stamp_ns, prediction.T_odom_radar, prediction.twist)]
            self._descriptions, self._links = [description], []
        return fit

    def _extended(self, description: Any, prediction: Prediction) -> Fit | None:
        if (step := self._linked(-1, description, prediction)) is None:
            return None
        matches, motion = step
        previous = self._states[-1]
        interval = (prediction.stamp_ns - previous.stamp_ns) * 1e-9
        pose = previous.pose @ exp(interval * motion.twist)
        if len(self._states) == 1:
            self._states[0] = replace(previous, twist=motion.twist)
        else:
            known = Prediction(
                prediction.stamp_ns,
                pose,
                motion.twist,
                motion.covariance,
                interval,
                prediction.gyro,
            )
            self._linked(0, description, known)

        turn = self._gyro.turn_since(previous.stamp_ns, prediction)
        if turn and not turn.agrees_with(
            interval * motion.twist[2], interval**2 * motion.covariance[2, 2]
        ):
            turn = None
        self._descriptions.append(description)
        newest = State(prediction.stamp_ns, pose, motion.twist, turn)
        solution = solve_window([*self._states, newest], self._links, self._motion)
        if solution is None:
            return None
        *_, previous, newest = self._states = solution.states
        if turn:
            angle = float(yaw_of(between(previous.pose, newest.pose)))
            self._gyro.learn(turn, angle, solution.step_covariance[2, 2])
        keypoints = keypoints_of(matches, newest.twist, motion.inliers)
        return Fit(
            newest.pose,
            newest.twist,
            solution.step_covariance,
            solution.twist_covariance,
            keypoints,
        )

    def _linked(
        self, index: int, description: Any, prediction: Prediction
    ) -> tuple[Matches, Motion] | None:
        """Match into one of the window's scans, and add the link if RANSAC finds a consensus."""
        state = self._states[index]
        frame = Frame(state.stamp_ns, state.pose, self._descriptions[index])
        guess, interval = prediction.guess_from(frame), prediction.seconds_since(frame)
        matches = self._match(frame.description, description, guess)
        twist = log(guess.T_earlier_later) / interval
        motion = consensus(self._solve, matches, interval, twist, prediction)
        if motion is None:
            return None
        kept = motion.inliers if self._config.ransac else np.ones(len(matches), dtype=bool)
        self._links.append(Link(state.stamp_ns, prediction.stamp_ns, matches[kept]))
        return matches, motion

    def _keep_newest(self, count: int) -> None:
        del self._states[:-count], self._descriptions[:-count]
        self._links = [link for link in self._links if link.earlier_ns >= self._states[0].stamp_ns]
