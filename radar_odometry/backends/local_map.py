"""Back end `local_map`: each cloud is registered to a rolling map of those before it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.arrays import Floats
from radar_odometry.backends.gyro_bias import GyroBias
from radar_odometry.backends.moment_grid import MomentGrid, placed
from radar_odometry.backends.registration import Belief, Registration, register
from radar_odometry.cloud import Cloud
from radar_odometry.estimate import Keypoints
from radar_odometry.geometry import between, log, se2, wrap, xy_yaw
from radar_odometry.matches import beam_covariances
from radar_odometry.motion import Fit, Frame, Guess, MotionConfig, Prediction
from radar_odometry.settings import Section, setting

_BASIN = np.array([0.4, 0.4, 0.035])  # prior sigmas beyond which a solve needs a search first
_ANCHORED = np.array([0.1, 0.1, 0.003])  # the most that a pose is unsure of the map it just fed
_MIN_SCORE = 0.08
_SUDDEN_DROP = 0.7  # of the usual score; a worse fit may be a wrong minimum
_YOUNG = 4  # clouds that a new map takes in even while the radar stands
_LEVER = 30.0  # metres at which a turn counts as movement


@dataclass(frozen=True)
class LocalMapConfig(Section):
    """The rolling map, and the noise of a point against it."""

    cell_size: float = setting(0.7, "Side of a map cell", "m", (0.2, 5.0))
    fade_distance: float = setting(
        60.0, "Travel over which old points fade to 1/e", "m", (1.0, 1000.0)
    )
    min_movement: float = setting(
        0.7, "Travel before the map takes in another scan", "m", (0.0, 50.0)
    )
    range_sigma: float = setting(0.06, "A point's error along its ray", "m", (0.001, 2.0))
    azimuth_sigma: float = setting(0.15, "A point's error across its ray", "°", (0.001, 10.0))


class LocalMap:
    """A filter on pose and twist, whose measurement is the registration of a whole cloud."""

    def __init__(
        self,
        match: Callable[[Cloud, Cloud, Guess], Floats],
        config: LocalMapConfig,
        motion: MotionConfig,
    ) -> None:
        self._match, self._config, self._motion = match, config, motion
        self._noise = np.array([config.range_sigma, np.radians(config.azimuth_sigma)])
        self._grid = MomentGrid(config.cell_size, config.fade_distance)
        self._gyro = GyroBias(motion)
        self._tracked: tuple[Frame, Belief] | None = None
        """The last scan that fitted the map."""
        self._stray: Frame | None = None
        """The last scan, if it did not. A new map starts from it."""
        self._mapped_at, self._clouds, self._usual_score = np.eye(3), 0, 0.0

    def track(self, cloud: Cloud, prediction: Prediction) -> Fit | None:
        """Register to the map; failing that, start a new map from the last scan and this one."""
        fit = self._tracked and self._continued(*self._tracked, cloud, prediction)
        fit = fit or (self._stray and self._restarted(self._stray, cloud, prediction))
        self._stray = None if fit else Frame(prediction.stamp_ns, prediction.T_odom_radar, cloud)
        return fit

    def _continued(
        self, last: Frame, belief: Belief, cloud: Cloud, prediction: Prediction
    ) -> Fit | None:
        interval = prediction.seconds_since(last)
        prior = belief.after(interval, self._motion.acceleration_density)
        turn = self._gyro.turn_since(last.stamp_ns, prediction)
        guided = prior
        if turn:
            guided = prior.given(
                2, belief.mean[2] + turn.angle, turn.variance + belief.covariance[2, 2]
            )
        best = register(self._grid, cloud, guided, guided.mean, self._noise)
        sigmas = np.sqrt(np.diag(guided.covariance)[:3])
        if (sigmas > _BASIN).any() or best.score < _SUDDEN_DROP * self._usual_score:
            sigmas = np.maximum(np.sqrt(np.diag(prior.covariance)[:3]), 2 * _BASIN)
            guess = Guess(
                between(last.T_odom_radar, prior.pose), prior.twist, sigmas[:2].max(), sigmas[2]
            )
            for T_last_radar in self._match(last.description, cloud, guess):
                start = _moved(prior, last.T_odom_radar @ T_last_radar)
                rival = register(self._grid, cloud, prior, start, self._noise)
                if rival.is_distinct and rival.score > 1.1 * best.score:
                    best, turn = rival, None
        if best.score < max(_MIN_SCORE, 0.35 * self._usual_score):
            return None
        if turn:
            turn = replace(turn, variance=turn.variance + belief.covariance[2, 2])
            self._gyro.learn(
                turn, best.belief.mean[2] - belief.mean[2], best.belief.covariance[2, 2]
            )
        return self._accepted(best, cloud, prediction, interval)

    def _restarted(self, first: Frame, cloud: Cloud, prediction: Prediction) -> Fit | None:
        """Find the twist between two scans. It undistorts the first, so the two are iterated."""
        interval, grid = (
            prediction.seconds_since(first),
            MomentGrid(self._config.cell_size, self._config.fade_distance),
        )
        unsure = np.diag(np.r_[_ANCHORED**2 / 100, np.diag(prediction.twist_covariance)])
        prior = Belief(np.r_[xy_yaw(first.T_odom_radar), prediction.twist], unsure)
        prior = prior.after(interval, self._motion.acceleration_density / 100)

        def settled(twist: Floats) -> Registration:
            for _ in range(3):
                grid.clear()
                for _ in range(3):
                    grid.add(first.description, _state(first.T_odom_radar, twist))
                start = Belief(np.r_[xy_yaw(first.T_odom_radar), twist], unsure).after(
                    interval, np.zeros(3)
                )
                result = register(grid, cloud, prior, start.mean, self._noise)
                twist = log(between(first.T_odom_radar, result.belief.pose)) / interval
            return result

        alignments = self._match(first.description, cloud, prediction.guess_from(first))
        results = [settled(log(T) / interval) for T in alignments]
        best = max(
            results,
            key=lambda r: r.agreement @ (cloud.thinned.weights * cloud.thinned.ranges),
            default=None,
        )
        if best is None or best.score < _MIN_SCORE:
            return None
        self._grid.clear()
        self._clouds, self._usual_score = 0, best.score
        self._grid.add(first.description, _state(first.T_odom_radar, best.belief.twist))
        self._recent = [first]
        covariance = best.belief.covariance.copy()
        covariance[3:, 3:] += interval / 3 * np.diag(self._motion.acceleration_density)
        return self._accepted(
            replace(best, belief=Belief(best.belief.mean, covariance)), cloud, prediction, interval
        )

    def _accepted(
        self, result: Registration, cloud: Cloud, prediction: Prediction, interval: float
    ) -> Fit:
        belief = result.belief
        points = placed(cloud.thinned.rows, belief.mean * [0, 0, 0, 1, 1, 1])[:, :2]
        self._recent = [*self._recent[-2:], Frame(prediction.stamp_ns, belief.pose, cloud)]
        if len(self._recent) == 3:
            self._map_middle(*self._recent)
        self._usual_score += 0.2 * (result.score - self._usual_score)
        shrink = np.r_[np.minimum(_ANCHORED / np.sqrt(np.diag(belief.covariance)[:3]), 1), 1, 1, 1]
        anchored = Belief(belief.mean, belief.covariance * np.outer(shrink, shrink))
        self._tracked = Frame(prediction.stamp_ns, belief.pose, cloud), anchored
        to_radar = se2(0.0, 0.0, -belief.mean[2])
        covariances = beam_covariances(points, *self._noise)
        return Fit(
            belief.pose,
            belief.twist,
            to_radar @ belief.covariance[:3, :3] @ to_radar.T,
            belief.covariance[3:, 3:],
            Keypoints(points, result.agreement > 0.25, covariances),
        )

    def _map_middle(self, before: Frame, middle: Frame, after: Frame) -> None:
        """Map a cloud one scan late, undistorted by the poses on either side of it.

        A twist fitted to the map would not do: a map bent by a wrong yaw rate makes the next
        scan's yaw rate more wrong still.
        """
        x, y, yaw = xy_yaw(between(self._mapped_at, middle.T_odom_radar))
        moved = float(np.hypot(x, y) + _LEVER * abs(yaw))
        if moved < self._config.min_movement and self._clouds >= _YOUNG:
            return  # standing still cannot creep if the map stands still
        early, late = np.diff([frame.stamp_ns for frame in (before, middle, after)]) * 1e-9
        arriving = log(between(before.T_odom_radar, middle.T_odom_radar)) / early
        leaving = log(between(middle.T_odom_radar, after.T_odom_radar)) / late
        twist = (late * arriving + early * leaving) / (early + late)
        self._grid.add(middle.description, _state(middle.T_odom_radar, twist), moved)
        self._mapped_at, self._clouds = middle.T_odom_radar, self._clouds + 1


def _state(pose: Floats, twist: Floats) -> Floats:
    return np.concatenate([xy_yaw(pose), twist])


def _moved(prior: Belief, pose: Floats) -> Floats:
    """The prior's most likely state (6,) with this pose."""
    shift = xy_yaw(pose) - prior.mean[:3]
    shift[2] = wrap(shift[2])
    return prior.mean + prior.covariance[:, :3] @ np.linalg.solve(prior.covariance[:3, :3], shift)
