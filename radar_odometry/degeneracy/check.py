"""Finds which directions of the motion the scans show, whatever a back end has fitted."""

from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import between, exp, log
from radar_odometry.core.motion import (
    MAX_TRACKED_SIGMA,
    Fit,
    Frame,
    MotionConfig,
    Observation,
    Prediction,
    Velocity,
)
from radar_odometry.degeneracy.evidence import Pairs, WallFit, fit_to_walls, search_along_road
from radar_odometry.degeneracy.landmarks import find_landmarks, is_noise
from radar_odometry.degeneracy.plausibility import (
    ABOVE_CHANCE,
    ABOVE_TRAFFIC,
    SLOW,
    SMALL_CHANGE,
    Comparison,
)
from radar_odometry.estimate import Flag
from radar_odometry.scan import Scan

_SEARCHED = 5.0  # the evidence that the best of many tries needs, since it is higher by chance
_SEARCH_SIGMAS = np.array([0.7, 0.7, 0.05])  # of a twist that the search finds: half its tolerance
_SHORTEST_BASELINE = 0.25  # seconds; a faster radar gets its speed from several steps
_RETRY_SECONDS = 2.0  # after which a back end that may be following traffic starts afresh


class DegeneracyCheck:
    """Checks each fit against the scans' landmarks."""

    def __init__(self, motion: MotionConfig) -> None:
        self._motion = motion
        self._references: list[Frame] = []
        """The landmarks of the last scan with a fit, and of the last one since without."""
        self._unconfirmed_seconds = 0.0
        """For how long the back end's fits have been kept unconfirmed."""

    def observed_part(
        self, scan: Scan, fit: Fit | None, prediction: Prediction
    ) -> Observation | Flag:
        """Take in the next described scan, with the back end's answer and what that was given.

        Returns:
            What the scan shows of the motion, or the cause if it shows nothing.
        """
        # The test is for roads: a larger scene has no traffic in lanes, and few landmarks.
        is_checked = self._motion.degeneracy_check and scan.scale == 1
        landmarks = find_landmarks(scan, prediction.twist) if is_checked else None
        observation = None
        if self._references and landmarks is not None and self._has_landmarks:
            observation = self._test(landmarks, fit, prediction)
        elif self._references and fit:
            observation = self._accept(fit, prediction, is_confirmed=True)
        is_confirmed = observation is not None and observation.is_confirmed
        is_empty = not is_confirmed and is_noise(scan, prediction.twist)
        if is_empty and observation and observation.lacks_speed:
            observation = None

        pose = (observation.fit if observation else prediction).T_odom_radar
        frame = Frame(prediction.stamp_ns, pose, landmarks)
        self._references = [frame] if observation else [*self._references[:1], frame]
        return observation or (Flag.EMPTY_SCAN if is_empty else Flag.NO_MATCH)

    @property
    def _has_landmarks(self) -> bool:
        return all(frame.description is not None for frame in self._references)

    def _test(
        self, landmarks: Cloud, fit: Fit | None, prediction: Prediction
    ) -> Observation | None:
        """Accept a fit whose evidence cannot be that of traffic or chance, or else look further."""
        if fit is None:
            walls = self._find_walls(landmarks, prediction.T_odom_radar, prediction)
            return self._follow_walls(walls, prediction) if walls else None

        # After an unmatched scan, the back end may have used that scan or an older one.
        evidence, pairs, reference, velocity = max(
            (_weigh(frame, landmarks, fit, prediction) for frame in self._references),
            key=lambda found: found[0],
        )
        if evidence > ABOVE_TRAFFIC and np.hypot(*velocity) >= SLOW:
            return self._accept(fit, prediction, is_confirmed=True)

        expected = Velocity(
            _mean_twist(reference, prediction.T_odom_radar, prediction)[:2],
            (prediction.measured or prediction.velocity).covariance,
        )
        comparison = Comparison(velocity, expected, prediction.measured is not None)
        is_confirmed = pairs.off_road_evidence() > comparison.needed_off_road
        if is_confirmed or evidence > comparison.needed_evidence:
            return self._accept(fit, prediction, is_confirmed)

        turned = self._with_turn_of(fit, prediction)
        found = self._search_speed(landmarks, turned)
        if found and np.hypot(*(found.twist[:2] - velocity)) > SMALL_CHANGE:
            return Observation(found, lacks_speed=True, resets_back_end=True)

        # The fit is in doubt, but it is still a better guess than the prediction if it has some
        # evidence, and no worse if it is close or nothing is known. Keeping it also keeps the back
        # end's map, so that one spoilt scan does no lasting harm.
        is_likely = comparison.is_plausible and evidence > ABOVE_CHANCE
        is_cold = comparison.expected_speed < SLOW and expected.sigma > self._motion.max_speed / 4
        if is_likely or comparison.is_close or is_cold:
            return self._keep_unconfirmed(landmarks, fit, prediction, is_likely or is_cold)
        walls = self._find_walls(landmarks, prediction.T_odom_radar, prediction)
        return self._follow_walls(walls, turned)

    def _accept(self, fit: Fit, prediction: Prediction, is_confirmed: bool) -> Observation:
        """Believe a fit, in each direction in which its own covariance gives the speed."""
        self._unconfirmed_seconds = 0.0
        seconds = max(prediction.seconds_since(self._references[-1]), _SHORTEST_BASELINE)
        variances, axes = np.linalg.eigh(fit.step_covariance[:2, :2])
        if variances[1] < (MAX_TRACKED_SIGMA * seconds) ** 2:
            return Observation(fit, is_confirmed=is_confirmed)
        if prediction.measured is None:  # The back end's own covariance is then the best there is.
            return Observation(fit, lacks_speed=True)
        return Observation(fit, _along(axes[:, 1]), lacks_speed=True)

    def _with_turn_of(self, fit: Fit, prediction: Prediction) -> Prediction:
        """The prediction with the fit's yaw rate, if that is within three sigmas of its own.

        A fit with the wrong speed often has the right turn, and a held turn soon goes in circles.
        """
        previous = self._references[-1]
        yaw_rate = _mean_twist(previous, fit.T_odom_radar, prediction)[2]
        if (yaw_rate - prediction.twist[2]) ** 2 > 9 * prediction.twist_covariance[2, 2]:
            return prediction
        mean_twist = _mean_twist(previous, prediction.T_odom_radar, prediction)
        mean_twist[2] = yaw_rate
        pose = previous.T_odom_radar @ exp(prediction.seconds_since(previous) * mean_twist)
        twist = np.array([*prediction.twist[:2], yaw_rate])
        return replace(prediction, T_odom_radar=pose, twist=twist)

    def _search_speed(self, landmarks: Cloud, prediction: Prediction) -> Fit | None:
        """The rough motion that the landmarks off the road show, if they show one."""
        previous = self._references[-1]
        seconds = prediction.seconds_since(previous)
        if not prediction.is_dense(seconds) or prediction.doppler:
            return None
        twist, evidence = search_along_road(
            previous.description, landmarks, prediction.twist, seconds, self._motion.max_speed
        )
        if evidence < _SEARCHED:
            return None
        covariance = np.diag(_SEARCH_SIGMAS**2)
        pose = previous.T_odom_radar @ exp(seconds * twist)
        return Fit(pose, twist, seconds**2 * covariance, covariance)

    def _keep_unconfirmed(
        self, landmarks: Cloud, fit: Fit, prediction: Prediction, takes_speed: bool
    ) -> Observation:
        """Keep the fit's pose as a guess.

        Unless it `takes_speed`, the speed is held, or it would creep towards whatever the method
        is biased to.
        """
        walls = self._find_walls(landmarks, fit.T_odom_radar, prediction)
        twist = fit.twist.copy()
        if prediction.measured or not takes_speed:
            change = prediction.twist - twist
            twist[:2] += (_along(walls.axis) @ change if walls else change)[:2]

        # A back end that has mapped the traffic goes on matching it when the scenery returns.
        self._unconfirmed_seconds += prediction.seconds_since(self._references[-1])
        resets_back_end = (
            np.hypot(*twist[:2]) <= SLOW and self._unconfirmed_seconds >= _RETRY_SECONDS
        )
        if resets_back_end:
            self._unconfirmed_seconds = 0.0
        observation = self._seen_by_walls(replace(fit, twist=twist), walls, prediction)
        return replace(observation, resets_back_end=bool(resets_back_end), has_heading=True)

    def _follow_walls(self, walls: WallFit | None, prediction: Prediction) -> Observation:
        """The predicted motion, with the heading and the sideways motion of any walls."""
        pose = prediction.T_odom_radar
        twist = prediction.twist
        if walls:
            previous = self._references[-1]
            pose = previous.T_odom_radar @ exp(walls.step)
            twist = walls.step / prediction.seconds_since(previous)
            twist += _along(walls.axis) @ (prediction.twist - twist)
        fit = Fit(pose, twist, np.zeros((3, 3)), np.zeros((3, 3)))
        return replace(self._seen_by_walls(fit, walls, prediction), resets_back_end=True)

    def _seen_by_walls(
        self, fit: Fit, walls: WallFit | None, prediction: Prediction
    ) -> Observation:
        """A fit that is observed only across the walls and in yaw, or without walls not at all."""
        if walls is None:
            return Observation(fit, np.eye(3), lacks_speed=True, has_heading=False)
        seconds = prediction.seconds_since(self._references[-1])
        # A step gives the mean twist, from which the one at its end differs by this much.
        lag = seconds / 3 * np.diag(self._motion.acceleration_density)
        twist_covariance = walls.covariance / seconds**2 + lag
        fit = replace(fit, step_covariance=walls.covariance, twist_covariance=twist_covariance)
        return Observation(fit, _along(walls.axis), lacks_speed=True)

    def _find_walls(
        self, landmarks: Cloud, T_odom_radar: Floats, prediction: Prediction
    ) -> WallFit | None:
        """Fit the step to `T_odom_radar` to walls. None if the last two scans share none."""
        previous = self._references[-1]
        seconds = prediction.seconds_since(previous)
        if not prediction.is_dense(seconds):
            return None
        step = log(between(previous.T_odom_radar, T_odom_radar))
        prior = seconds**2 * prediction.twist_covariance
        walls = fit_to_walls(previous.description, landmarks, step, seconds, prior)
        # Under a slow step, the traffic that keeps pace lines up as a wall does.
        is_slow = np.hypot(*step[:2]) < SLOW * seconds
        return walls if walls.evidence > (ABOVE_TRAFFIC if is_slow else _SEARCHED) else None


def _along(axis: Floats) -> Floats:
    """(3, 3): projects a twist on a unit vector (2,) in the plane."""
    return np.outer([*axis, 0.0], [*axis, 0.0])


def _mean_twist(reference: Frame, T_odom_radar: Floats, prediction: Prediction) -> Floats:
    """(3,): the constant twist that leads from `reference` to a pose at the prediction's time."""
    step = log(between(reference.T_odom_radar, T_odom_radar))
    return step / prediction.seconds_since(reference)


def _weigh(
    reference: Frame[Cloud], landmarks: Cloud, fit: Fit, prediction: Prediction
) -> tuple[float, Pairs, Frame[Cloud], Floats]:
    """Pair two scans under a fit.

    Returns:
        The evidence, the pairs, `reference` again, and the fit's mean velocity (2,) since then.
    """
    seconds = prediction.seconds_since(reference)
    twist = _mean_twist(reference, fit.T_odom_radar, prediction)
    twists = (twist, twist) if prediction.is_dense(seconds) else (prediction.twist, fit.twist)
    pairs = Pairs.under(reference.description, landmarks, seconds * twist, twists)
    return pairs.evidence(), pairs, reference, twist[:2]
