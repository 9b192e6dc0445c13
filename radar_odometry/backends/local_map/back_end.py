"""Back end `local_map`: each cloud is registered to a rolling map of those before it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.backends.local_map.cold_start import register_first_pair
from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Alignments, Cloud
from radar_odometry.core.geometry import between, log, wrap, xy_yaw
from radar_odometry.core.matches import beam_covariances
from radar_odometry.core.motion import Fit, Frame, Guess, MotionConfig, Prediction
from radar_odometry.core.settings import Section, scaled_length, setting
from radar_odometry.estimate import Keypoints
from radar_odometry.registration.gauss_newton import Registration, register
from radar_odometry.registration.grid_pyramid import GridPyramid
from radar_odometry.registration.moment_grid import deskew_points
from radar_odometry.registration.state import GaussianState, state_of

# Sigmas of (x, y, yaw) from which registration converges. A vaguer prior needs a search first.
_CONVERGENCE_SIGMAS = np.array([0.4, 0.4, 0.035])
_MAX_POSE_SIGMAS = np.array([0.1, 0.1, 0.003])  # what a registration achieves, with a margin
# A fit scores as usual if it reaches this share of the recent fits' mean. Against the map of
# another street, a real scan reaches under half.
_USUAL_SHARE = 0.7
_SCORE_MEMORY = 5  # scans in that mean: about a second, so that it follows a change of scenery
_INLIER_AGREEMENT = 0.25  # for display only
# The yaw rate is taken as constant within a sweep. For each second that a sweep lasts beyond the
# usual, for which `azimuth_sigma` allows, a boat's heading departs from that by these degrees.
_USUAL_PERIOD = 0.25
_UNSTEADY_TURN = 0.5
# The sigma of a twist that is taken from poses, as a share of its change from step to step.
_UNSTEADY_SHARE = 0.3
_TYPICAL_RANGE = 30.0  # metres to a typical point; converts a turn to how far it moves points


@dataclass(frozen=True)
class LocalMapConfig(Section):
    """The rolling map, and the noise of a point against it."""

    cell_size: float = scaled_length(0.7, "Side of a map cell", (0.2, 300.0))
    fade_distance: float = scaled_length(
        40.0, "Travel over which old points fade to 1/e", (1.0, 20_000.0)
    )
    min_movement: float = scaled_length(
        0.7, "Travel before the map takes in another scan", (0.0, 300.0)
    )
    range_sigma: float = scaled_length(0.08, "A point's error in every direction", (0.001, 30.0))
    azimuth_sigma: float = setting(0.15, "Its further error across its ray", "°", (0.001, 10.0))


class LocalMap:
    """A filter on pose and twist, whose measurement is the registration of a whole cloud.

    Args:
        match: The front end's wide search, for when the prediction is too poor to start from.
        config: The map's settings.
        motion: The motion model.
    """

    def __init__(
        self,
        match: Callable[[Cloud, Cloud, Guess], Alignments],
        config: LocalMapConfig,
        motion: MotionConfig,
    ) -> None:
        self._match = match
        self._settings = config
        self._motion = motion
        self._start_grids(1.0)
        self._recent: list[Frame] = []
        """The last three scans that fitted the map."""
        self._belief = GaussianState(np.zeros(6), np.eye(6))
        """The state at the newest of them."""
        self._unmatched: Frame | None = None
        """The last scan, if it did not fit. A new map starts from it."""
        self._T_odom_mapped: Floats = np.eye(3)
        """The pose of the last scan that entered the map."""
        self._usual_score = 0.0
        """A running mean of the recent registrations' scores."""

    def track(self, cloud: Cloud, prediction: Prediction) -> Fit | None:
        """Register to the map; failing that, start a new map from the last scan and this one."""
        if cloud.scale != self._scale:
            self._start_grids(cloud.scale)
            for last in self._recent[-1:]:
                self._map.add(last.description, self._belief.mean)
        self._noise = _point_noise(self._config, prediction.sweep_period)
        registration = self._register_to_map(cloud, prediction)
        if registration is None:
            registration = self._start_new_map(cloud, prediction)
        if registration is None:
            self._unmatched = Frame(prediction.stamp_ns, prediction.T_odom_radar, cloud)
            return None

        belief = registration.posterior
        self._unmatched = None
        previous = self._belief
        self._belief = _cap_pose_covariance(belief, self._scale)
        self._usual_score += (registration.score - self._usual_score) / _SCORE_MEMORY
        self._recent = [*self._recent[-2:], Frame(prediction.stamp_ns, belief.pose, cloud)]
        twist = belief.twist
        if len(self._recent) == 3:
            middle_twist, change, newest_twist = _twists_from_poses(self._recent, prediction)
            pose = _pose_given_twist(previous, middle_twist, change)
            self._add_to_map(replace(self._recent[1], T_odom_radar=pose), middle_twist)
            if newest_twist is not None:
                # The twist that the sweep's own shape gives is biased: by 0.2 m/s forward on a real
                # drive, and by 0.07 m/s sideways and 0.015 rad/s in simulation. Poses are not.
                twist = newest_twist

        points = deskew_points(cloud.thinned.rows, state_of(np.eye(3), belief.twist))[:, :2]
        inliers = registration.agreement > _INLIER_AGREEMENT
        keypoints = Keypoints(points, inliers, beam_covariances(points, *self._noise))
        # The map is tied to the last pose, so the error against the map stands for the step's.
        return Fit(belief.pose, twist, belief.pose_covariance, belief.covariance[3:, 3:], keypoints)

    def _start_grids(self, scale: float) -> None:
        self._scale = scale
        self._config = config = self._settings.at_scale(scale)
        self._map = GridPyramid(config.cell_size, config.fade_distance)
        self._scratch = GridPyramid(config.cell_size, config.fade_distance)
        """Where a cold start tries its candidates, so that the map survives if they all fail."""

    def _register_to_map(self, cloud: Cloud, prediction: Prediction) -> Registration | None:
        """Register from the prediction, and from a wide search too if that is in doubt.

        Returns:
            The best fit, or None if there is no map or the cloud seems to be of another place.
        """
        if not self._recent:
            return None
        last = self._recent[-1]
        elapsed = prediction.seconds_since(last)
        prior = self._belief.predict(elapsed, self._motion.acceleration_density)
        if doppler := prediction.doppler:
            prior = prior.condition(np.eye(6)[3:5], doppler.xy, doppler.covariance)
        # The filter knows more of the motion, such as the gyro's turn and the wheels' speed.
        predicted = state_of(prediction.T_odom_radar, prediction.twist)
        predicted[2] = prior.mean[2] + wrap(predicted[2] - prior.mean[2])
        prior = GaussianState(predicted, prior.covariance)
        best = register(self._map, cloud, prior, predicted, self._noise)

        sigmas = np.sqrt(np.diag(prior.covariance)[:3])
        converging = _CONVERGENCE_SIGMAS * [self._scale, self._scale, 1]
        prior_is_vague = (sigmas > converging).any()
        if prior_is_vague or not (best.is_match and self._scores_as_usual(best)):
            sigmas = np.maximum(sigmas, 2 * converging)
            T_last_prior = between(last.T_odom_radar, prior.pose)
            guess = Guess(T_last_prior, prior.twist, sigmas[:2].max(), sigmas[2])
            for T_last_radar in self._match(last.description, cloud, guess).T_earlier_later:
                start = prior.state_at(last.T_odom_radar @ T_last_radar)
                candidate = register(self._map, cloud, prior, start, self._noise)
                if candidate.is_match and candidate.score > best.score:
                    best = candidate

        # Either test is enough: a tunnel scores as usual but is not distinct, and new scenery is
        # distinct but scores low. A scan of another street fails both.
        return best if best.is_match or self._scores_as_usual(best) else None

    def _scores_as_usual(self, registration: Registration) -> bool:
        return registration.score > _USUAL_SHARE * self._usual_score

    def _start_new_map(self, cloud: Cloud, prediction: Prediction) -> Registration | None:
        """Replace the map with the last scan, if that was unmatched and this scan fits it."""
        first = self._unmatched
        if first is None:
            return None
        guess = prediction.guess_from(first)
        alignments = self._match(first.description, cloud, guess).T_earlier_later
        best = register_first_pair(first, cloud, prediction, alignments, self._scratch, self._noise)
        # A measured velocity gives the motion along a tunnel, so the fit need not be distinct.
        if not (best.is_match or (prediction.measured and best.is_alike)):
            return None

        self._map.clear()
        self._map.add(first.description, state_of(first.T_odom_radar, best.posterior.twist))
        self._recent = [first]
        self._T_odom_mapped = first.T_odom_radar
        self._usual_score = best.score
        # The fit is the mean twist since the first scan. Under white noise on acceleration, the
        # twist at the end of an interval differs from the mean by this variance.
        change = prediction.seconds_since(first) / 3 * self._motion.acceleration_density
        covariance = best.posterior.covariance + np.diag([0, 0, 0, *change])
        return replace(best, posterior=GaussianState(best.posterior.mean, covariance))

    def _add_to_map(self, frame: Frame, twist: Floats) -> None:
        """Insert a cloud if the radar has moved, so that the pose cannot creep at a standstill.

        `twist` comes from the poses on either side, so a cloud is mapped one scan late. A twist
        fitted to the map would not do: a map bent by a wrong yaw rate makes the next one worse.
        """
        x, y, yaw = xy_yaw(between(self._T_odom_mapped, frame.T_odom_radar))
        moved = float(np.hypot(x, y) + _TYPICAL_RANGE * self._scale * abs(yaw))
        if moved >= self._config.min_movement:
            self._map.add(frame.description, state_of(frame.T_odom_radar, twist), moved)
            self._T_odom_mapped = frame.T_odom_radar


def _point_noise(config: LocalMapConfig, sweep_period: float) -> Floats:
    """(2,), a point's sigmas: metres in every direction, and radians across its ray."""
    unsteady = _UNSTEADY_TURN * max(sweep_period - _USUAL_PERIOD, 0.0)
    return np.array([config.range_sigma, np.radians(np.hypot(config.azimuth_sigma, unsteady))])


def _twists_from_poses(
    frames: list[Frame], prediction: Prediction
) -> tuple[Floats, Floats, Floats | None]:
    """The twists (3,) that three frames show, under a steady acceleration.

    Returns:
        The twist at the second; the change from the first step's to the second step's; and the
        twist at the third, or None if the frames are too far apart to extrapolate it.
    """
    first, second, third = frames
    before = (second.stamp_ns - first.stamp_ns) * 1e-9
    after = (third.stamp_ns - second.stamp_ns) * 1e-9
    twist_before = log(between(first.T_odom_radar, second.T_odom_radar)) / before
    twist_after = log(between(second.T_odom_radar, third.T_odom_radar)) / after
    middle = (after * twist_before + before * twist_after) / (before + after)
    newest = 2 * twist_after - middle if prediction.is_dense(max(before, after)) else None
    return middle, twist_after - twist_before, newest


def _pose_given_twist(state: GaussianState, twist: Floats, change: Floats) -> Floats:
    """Correct a pose, which was fitted together with its sweep's twist and shares its error.

    `twist` comes from the poses on either side, and counts for less when its `change` is large.
    Its sideways speed is left out, because an error in the heading looks like sideways motion.
    """
    sigmas = _UNSTEADY_SHARE * change[[0, 2]]
    return state.condition(np.eye(6)[[3, 5]], twist[[0, 2]], np.diag(sigmas**2)).pose


def _cap_pose_covariance(belief: GaussianState, scale: float) -> GaussianState:
    """Limit the pose's uncertainty to `_MAX_POSE_SIGMAS`.

    The scan enters the map at this pose, so its error against the map stays small even where its
    error in the world is large.
    """
    shrink = np.ones(6)
    largest = _MAX_POSE_SIGMAS * [scale, scale, 1]
    shrink[:3] = np.minimum(largest / np.sqrt(np.diag(belief.covariance)[:3]), 1)
    return GaussianState(belief.mean, belief.covariance * np.outer(shrink, shrink))
