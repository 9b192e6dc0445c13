"""Decides whether the scans show a fit's speed, and what to publish if they do not."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import between, exp, log
from radar_odometry.core.motion import DENSE_SECONDS, Fit, Frame, MotionConfig, Prediction, Velocity
from radar_odometry.core.propagation import MAX_TRACKED_SIGMA, fixes_speed, held_twist_covariance
from radar_odometry.degeneracy.evidence import Pairs, WallFit, fit_to_walls, search_along_road
from radar_odometry.degeneracy.landmarks import find_landmarks
from radar_odometry.degeneracy.plausibility import SLOW, SMALL_CHANGE, SOME, STRONG, Comparison
from radar_odometry.estimate import Estimate
from radar_odometry.scan import Scan

_SEARCHED = 5.0  # the evidence that the best of many tries needs, since it is higher by chance
_SEARCH_SIGMAS = np.array([0.7, 0.7, 0.05])  # of a twist that the search finds: half its tolerance
_RETRY_SECONDS = 2.0  # after which a back end that may be following traffic starts afresh


@dataclass(frozen=True, eq=False)
class Verdict:
    """What becomes of a back end's answer."""

    fit: Fit | None
    """The fit to publish. None if there is none, and the scan must coast on the prediction."""
    is_constrained: bool = False
    """Whether the speed was measured."""
    is_scenery: bool = False
    """Whether the surroundings leave no doubt about the step."""
    is_doubted: bool = False
    """Whether the fit is not the back end's as it came, so that its covariances must stand."""
    restart: bool = False
    """Whether the back end must forget its scans, since its poses are not the published ones."""


class DegeneracyCheck:
    """Checks each fit against the scans' landmarks, and replaces what they do not support."""

    def __init__(self, motion: MotionConfig) -> None:
        self._motion = motion
        self._references: list[Frame[Cloud]] = []
        """The landmarks of the last scan with a fit, and of the last one since without."""
        self._slide_sigma = 0.0
        """Metres: the position's uncertainty that has built up since a fit was last accepted."""
        self._doubtful_seconds = 0.0
        """For how long the back end's fits have been kept in doubt."""

    def review(
        self, scan: Scan, fit: Fit | None, prediction: Prediction, start: Estimate
    ) -> Verdict:
        """Take in the next scan that is not empty, and judge the back end's answer for it.

        Args:
            scan: The scan.
            fit: The back end's answer.
            prediction: What the back end was given.
            start: The estimate from which that was predicted.
        """
        landmarks = find_landmarks(scan, prediction.twist)
        if not self._references:
            verdict = Verdict(fit)
        elif fit is None:
            walls = self._find_walls(landmarks, prediction.T_odom_radar, prediction)
            verdict = self._replace(walls, prediction, start) if walls else Verdict(None)
        else:
            verdict = self._judge(landmarks, fit, prediction, start)
        frame = Frame(prediction.stamp_ns, (verdict.fit or prediction).T_odom_radar, landmarks)
        self._references = [frame] if verdict.fit else [*self._references[:1], frame]
        return verdict

    def _judge(
        self, landmarks: Cloud, fit: Fit, prediction: Prediction, start: Estimate
    ) -> Verdict:
        """Accept a fit whose evidence cannot be that of traffic or chance. Otherwise hold."""
        # After an unmatched scan, the back end may have used that scan or an older one.
        evidence, pairs, reference, velocity = max(
            (_weigh(frame, landmarks, fit, prediction) for frame in self._references),
            key=lambda found: found[0],
        )
        if evidence > STRONG and np.hypot(*velocity) >= SLOW:
            return self._accept(fit, prediction, is_scenery=True)

        expected = Velocity(
            _mean_twist(reference, prediction.T_odom_radar, prediction)[:2],
            self._twist_covariance(prediction, start)[:2, :2],
        )
        comparison = Comparison(velocity, expected, prediction.doppler is not None)
        is_scenery = pairs.off_road_evidence() > comparison.needed_off_road
        if is_scenery or evidence > comparison.needed_evidence:
            return self._accept(fit, prediction, is_scenery)

        turned = self._with_turn_of(fit, prediction)
        found = self._search_speed(landmarks, turned)
        if found and np.hypot(*(found.twist[:2] - velocity)) > SMALL_CHANGE:
            return self._start_again(found)

        # The fit is in doubt, but it is still a better guess than the prediction if it has some
        # evidence, and no worse if it is close or nothing is known. Keeping it also keeps the back
        # end's map, so that one spoilt scan does no lasting harm.
        is_likely = comparison.is_plausible and evidence > SOME
        is_cold = comparison.expected_speed < SLOW and expected.sigma > self._motion.max_speed / 4
        if is_likely or comparison.is_close or is_cold:
            return self._keep_in_doubt(landmarks, fit, prediction, start, is_likely)
        walls = self._find_walls(landmarks, prediction.T_odom_radar, prediction)
        return self._replace(walls, turned, start)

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

    def _accept(self, fit: Fit, prediction: Prediction, is_scenery: bool) -> Verdict:
        self._slide_sigma = 0.0
        self._doubtful_seconds = 0.0
        is_constrained = fixes_speed(fit, prediction.seconds_since(self._references[-1]))
        return Verdict(fit, is_constrained, is_scenery=is_scenery and is_constrained)

    def _search_speed(self, landmarks: Cloud, prediction: Prediction) -> Fit | None:
        """The rough motion that the landmarks off the road show, if they show one."""
        previous = self._references[-1]
        seconds = prediction.seconds_since(previous)
        if seconds > DENSE_SECONDS or prediction.doppler:
            return None
        twist, evidence = search_along_road(
            previous.description, landmarks, prediction.twist, seconds, self._motion.max_speed
        )
        if evidence < _SEARCHED:
            return None
        covariance = np.diag(_SEARCH_SIGMAS**2)
        pose = previous.T_odom_radar @ exp(seconds * twist)
        return Fit(pose, twist, seconds**2 * covariance, covariance)

    def _start_again(self, found: Fit) -> Verdict:
        """Put a back end that follows the traffic on the motion of the scenery."""
        self._slide_sigma = 0.0
        return Verdict(found, is_doubted=True, restart=True)

    def _keep_in_doubt(
        self, landmarks: Cloud, fit: Fit, prediction: Prediction, start: Estimate, is_likely: bool
    ) -> Verdict:
        """Publish the fit's pose with a held speed's uncertainty.

        Unless the fit `is_likely`, the speed is held too, or it would creep towards whatever the
        method is biased to.
        """
        walls = self._find_walls(landmarks, fit.T_odom_radar, prediction)
        twist = fit.twist.copy()
        if prediction.doppler or not is_likely:
            change = prediction.twist[:2] - twist[:2]
            twist[:2] += (change @ walls.axis) * walls.axis if walls else change
        verdict = self._widen(replace(fit, twist=twist), walls, prediction, start)

        # A back end that has mapped the traffic goes on matching it when the scenery returns.
        self._doubtful_seconds += prediction.seconds_since(self._references[-1])
        if np.hypot(*twist[:2]) > SLOW or self._doubtful_seconds < _RETRY_SECONDS:
            return verdict
        self._doubtful_seconds = 0.0
        return replace(verdict, restart=True)

    def _replace(self, walls: WallFit | None, prediction: Prediction, start: Estimate) -> Verdict:
        """Publish the predicted motion, with the heading and the sideways motion of any walls."""
        pose = prediction.T_odom_radar
        twist = prediction.twist
        if walls:
            previous = self._references[-1]
            pose = previous.T_odom_radar @ exp(walls.step)
            twist = walls.step / prediction.seconds_since(previous)
            twist[:2] += ((prediction.twist[:2] - twist[:2]) @ walls.axis) * walls.axis
        fit = Fit(pose, twist, np.zeros((3, 3)), np.zeros((3, 3)))
        verdict = self._widen(fit, walls, prediction, start)
        return replace(verdict, is_constrained=verdict.is_constrained and bool(walls), restart=True)

    def _widen(
        self, fit: Fit, walls: WallFit | None, prediction: Prediction, start: Estimate
    ) -> Verdict:
        """Give a fit the prediction's covariances, except in the directions that walls fix."""
        seconds = prediction.seconds_since(self._references[-1])
        twist_covariance = self._twist_covariance(prediction, start)
        sigma = Velocity(fit.twist[:2], twist_covariance[:2, :2]).sigma
        step_covariance = seconds**2 * twist_covariance
        if walls:
            along = np.outer([*walls.axis, 0.0], [*walls.axis, 0.0])
            across = np.eye(3) - along
            # A step gives the mean twist, from which the one at its end differs by this much.
            lag = seconds / 3 * np.diag(self._motion.acceleration_density)
            step_covariance = along @ step_covariance @ along + walls.covariance
            twist_covariance = step_covariance / seconds**2 + across @ lag @ across

        # A held speed is wrong by much the same in every step, so sigmas add up and not variances.
        step_sigma = seconds * sigma
        axis = np.linalg.eigh(step_covariance[:2, :2])[1][:, 1]
        step_covariance[:2, :2] += 2 * self._slide_sigma * step_sigma * np.outer(axis, axis)
        self._slide_sigma += step_sigma
        widened = replace(fit, step_covariance=step_covariance, twist_covariance=twist_covariance)
        is_measured = prediction.doppler is not None and sigma < MAX_TRACKED_SIGMA
        return Verdict(widened, is_measured, is_doubted=True)

    def _twist_covariance(self, prediction: Prediction, start: Estimate) -> Floats:
        """(3, 3): what is known of the twist without the fit. It is never vaguer than at first."""
        covariance = held_twist_covariance(start.twist_covariance, prediction.horizon, self._motion)
        limits = np.diag(self._motion.unknown_twist_covariance)
        shrink = np.sqrt(np.minimum(limits / np.diag(covariance), 1.0))
        covariance *= np.outer(shrink, shrink)
        if prediction.doppler:
            return block_diag(prediction.doppler.covariance, covariance[2, 2])
        return covariance

    def _find_walls(
        self, landmarks: Cloud, T_odom_radar: Floats, prediction: Prediction
    ) -> WallFit | None:
        """Fit the step to `T_odom_radar` to walls. None if the last two scans share none."""
        previous = self._references[-1]
        seconds = prediction.seconds_since(previous)
        if seconds > DENSE_SECONDS:
            return None
        step = log(between(previous.T_odom_radar, T_odom_radar))
        prior = seconds**2 * prediction.twist_covariance
        walls = fit_to_walls(previous.description, landmarks, step, seconds, prior)
        # Under a slow step, the traffic that keeps pace lines up as a wall does.
        is_slow = np.hypot(*step[:2]) < SLOW * seconds
        return walls if walls.evidence > (STRONG if is_slow else _SEARCHED) else None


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
    twists = (twist, twist) if seconds < DENSE_SECONDS else (prediction.twist, fit.twist)
    pairs = Pairs.under(reference.description, landmarks, seconds * twist, twists)
    return pairs.evidence(), pairs, reference, twist[:2]
