"""Back end `sliding_window`: HERO's continuous-time estimate over the last few scans."""

from dataclasses import replace
from functools import partial
from typing import Generic

from radar_odometry.backends.pairwise import mc_ransac
from radar_odometry.backends.pairwise.back_end import Matcher, keypoints_of
from radar_odometry.backends.pairwise.consensus import consensus
from radar_odometry.backends.pairwise.match_fit import Motion
from radar_odometry.backends.pairwise.ransac import RansacConfig
from radar_odometry.backends.sliding_window.config import SlidingWindowConfig
from radar_odometry.backends.sliding_window.graph import Link, State, solve_window
from radar_odometry.core.geometry import exp, log
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import (
    Description,
    Fit,
    Frame,
    MotionConfig,
    Prediction,
    apply_search_setting,
)

# In spans of the window. A longer step is a long baseline by itself, and has had a slow search.
_LONG_GAP = 1.5


class SlidingWindow(Generic[Description]):
    """Estimates a pose and a twist for each of the last `config.size` scans (HERO IV-A).

    HERO matches every scan into the window's first, anew each time the window slides. By default
    a scan is matched here into the previous scan, which is easier, and whose result narrows the
    search in the window's first. The matches of a pair stay in the graph while both its scans do,
    so a scan costs two matchings however long the window is.
    """

    def __init__(
        self,
        match: Matcher,
        config: SlidingWindowConfig,
        ransac: RansacConfig,
        motion: MotionConfig,
    ) -> None:
        self._match = apply_search_setting(match, motion)
        self._config = config
        self._motion_config = motion
        self._ransac = partial(mc_ransac.estimate_motion, config=ransac)
        # One state and one description for each scan of the window, oldest first.
        self._states: list[State] = []
        self._descriptions: list[Description] = []
        self._links: list[Link] = []

    def track(self, description: Description, prediction: Prediction) -> Fit | None:
        """Add a scan to the window, and solve for its pose and twist.

        Returns:
            The fit, or None for the first scan and for one that cannot be matched. Such a scan
            starts a new window at its predicted pose.
        """
        self._keep_newest(self._config.size - 1)
        fit = self._extend_window(description, prediction) if self._states else None
        if fit is None:
            pose = prediction.T_odom_radar
            self._states = [State(prediction.stamp_ns, pose, prediction.twist, prediction.doppler)]
            self._descriptions = [description]
            self._links = []
        return fit

    def _extend_window(self, description: Description, prediction: Prediction) -> Fit | None:
        """Link the scan to those in the window, and optimise the whole window."""
        is_chain = self._config.links == "chain"
        reference = -1 if is_chain else 0
        step = self._add_link(reference, description, prediction)
        while step is None and not is_chain and len(self._states) > 1:
            # The first scan may only be too far back, so the window slides on.
            self._keep_newest(len(self._states) - 1)
            step = self._add_link(reference, description, prediction)
        if step is None:
            return None
        matches, motion = step
        start = self._states[reference]
        interval = (prediction.stamp_ns - start.stamp_ns) * 1e-9
        pose = start.pose @ exp(interval * motion.twist)
        initial = State(prediction.stamp_ns, pose, motion.twist, prediction.doppler)

        previous = self._states[-1]
        if len(self._states) == 1:
            # The first scan's twist was only a prediction until now.
            self._states[0] = replace(previous, twist=motion.twist)
        elif not is_chain:
            self._link_others_to_first(prediction)
        elif interval < _LONG_GAP * (previous.stamp_ns - self._states[0].stamp_ns) * 1e-9:
            refined = replace(prediction, twist_covariance=motion.covariance, horizon=interval)
            self._add_link(0, description, _moved_to(refined, initial))

        states = [*self._states, initial]
        solution = solve_window(states, self._links, self._config, self._motion_config)
        if solution is None:
            return None
        self._states = solution.states
        self._descriptions.append(description)

        newest = self._states[-1]
        return Fit(
            newest.pose,
            newest.twist,
            solution.step_covariance,
            solution.twist_covariance,
            keypoints_of(matches, newest.twist, motion.inliers),
        )

    def _link_others_to_first(self, prediction: Prediction) -> None:
        """Match anew the scans whose links left the window with its last first scan."""
        linked = {link.later_ns for link in self._links}
        for state, description in zip(self._states[1:], self._descriptions[1:], strict=True):
            if state.stamp_ns not in linked:
                self._add_link(0, description, _moved_to(prediction, state))

    def _add_link(
        self, index: int, description: Description, prediction: Prediction
    ) -> tuple[Matches, Motion] | None:
        """Match the new scan into the window's scan at `index`, and keep the matches as a link.

        Returns:
            All matches and RANSAC's motion; or None, and no link, if there is no consensus.
        """
        state = self._states[index]
        frame = Frame(state.stamp_ns, state.pose, self._descriptions[index])
        guess = prediction.guess_from(frame)
        interval = prediction.seconds_since(frame)
        matches = self._match(frame.description, description, guess)
        predicted_twist = log(guess.T_earlier_later) / interval
        traffic_rule = self._motion_config.traffic_rule
        motion = consensus(
            self._ransac, matches, interval, predicted_twist, prediction, traffic_rule
        )
        if motion is None:
            return None
        kept = matches[motion.inliers] if self._config.ransac else matches
        self._links.append(Link(state.stamp_ns, prediction.stamp_ns, kept))
        return matches, motion

    def _keep_newest(self, count: int) -> None:
        """Drop older scans and their links. As in HERO, nothing is marginalised."""
        del self._states[:-count]
        del self._descriptions[:-count]
        self._links = [link for link in self._links if link.earlier_ns >= self._states[0].stamp_ns]


def _moved_to(prediction: Prediction, state: State) -> Prediction:
    """The prediction's uncertainty, around another state."""
    return replace(prediction, stamp_ns=state.stamp_ns, T_odom_radar=state.pose, twist=state.twist)
