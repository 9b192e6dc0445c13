"""Back end `local_map`: each cloud is registered to a rolling map of those before it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from radar_odometry.arrays import Floats
from radar_odometry.backends.belief import Belief, state_of
from radar_odometry.backends.cold_start import first_registration
from radar_odometry.backends.gyro_bias import GyroBias, GyroTurn
from radar_odometry.backends.moment_grid import MomentGrid, placed
from radar_odometry.backends.registration import Registration, register
from radar_odometry.cloud import Cloud
from radar_odometry.estimate import Keypoints
from radar_odometry.geometry import between, log, xy_yaw
from radar_odometry.matches import beam_covariances
from radar_odometry.motion import DENSE_SECONDS, Fit, Frame, Guess, MotionConfig, Prediction
from radar_odometry.settings import Section, setting

_BASIN = np.array([0.4, 0.4, 0.035])  # prior sigmas beyond which a solve needs a search first
_ANCHORED = np.array([0.1, 0.1, 0.003, np.inf, np.inf, np.inf])  # sigmas
_MIN_SCORE, _MIN_FIRST_SCORE = 0.15, 0.1  # against a map, and against a single cloud
_LOST = 0.35  # of the usual score
_OUT_OF_SIGHT = 10.0  # seconds of coasting after which the old map is not searched for
_INLIER = 0.25  # agreement
_GYRO_SLACK = 4.0  # a registration is less sure than it thinks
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
    range_sigma: float = setting(0.04, "A point's error along its ray", "m", (0.001, 2.0))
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
        self._scratch = MomentGrid(config.cell_size, config.fade_distance)
        self._gyro = GyroBias(motion)
        self._recent: list[Frame] = []
        """The last three scans that fitted the map."""
        self._belief = Belief(np.zeros(6), np.eye(6))
        """At the newest of them."""
        self._stray: Frame | None = None
        """The last scan, if it did not fit. A new map starts from it."""
        self._mapped_at: Floats = np.eye(3)
        self._clouds, self._usual_score = 0, 0.0

    def track(self, cloud: Cloud, prediction: Prediction) -> Fit | None:
        """Register to the map; failing that, start a new map from the last scan and this one."""
        result = self._continued(cloud, prediction) or self._restarted(cloud, prediction)
        if result is None:
            self._stray = Frame(prediction.stamp_ns, prediction.T_odom_radar, cloud)
            return None
        belief = result.belief
        self._stray, self._belief = None, _anchored(belief)
        self._usual_score += 0.2 * (result.score - self._usual_score)
        self._recent = [*self._recent[-2:], Frame(prediction.stamp_ns, belief.pose, cloud)]
        twist = belief.twist.copy()
        if len(self._recent) == 3:
            history = _History.of(self._recent)
            self._map_middle(history.middle_twist)
            if history.is_dense:
                # The beam makes what lies ahead look wider than it will, so the sweep's own shape
                # is off by about 0.07 m/s sideways and 0.015 rad/s. Poses have no such bias.
                twist[1:] = history.newest_twist[1:]

        points = placed(cloud.thinned.rows, state_of(np.eye(3), belief.twist))[:, :2]
        keypoints = Keypoints(
            points, result.agreement > _INLIER, beam_covariances(points, *self._noise)
        )
        return Fit(belief.pose, twist, belief.pose_covariance, belief.covariance[3:, 3:], keypoints)

    def _continued(self, cloud: Cloud, prediction: Prediction) -> Registration | None:
        """The fit near the prediction, or a better one that a wide search finds."""
        if not self._recent or prediction.horizon > _OUT_OF_SIGHT:
            return None
        last = self._recent[-1]
        prior = self._belief.after(
            prediction.seconds_since(last), self._motion.acceleration_density
        )
        turn, start = self._gyro.turn_since(last.stamp_ns, prediction), prior.mean
        if turn and turn.agrees_with(
            prior.mean[2] - self._belief.mean[2], prior.covariance[2, 2] / 4
        ):
            start = self._turned(prior, turn).mean
        best = register(self._grid, cloud, prior, start, self._noise)
        sigmas = np.sqrt(np.diag(prior.covariance)[:3])
        if (sigmas > _BASIN).any() or best.score < _SUDDEN_DROP * self._usual_score:
            sigmas = np.maximum(sigmas, 2 * _BASIN)
            guess = Guess(
                between(last.T_odom_radar, prior.pose), prior.twist, sigmas[:2].max(), sigmas[2]
            )
            for T_last_radar in self._match(last.description, cloud, guess):
                start = prior.state_at(last.T_odom_radar @ T_last_radar)
                rival = register(self._grid, cloud, prior, start, self._noise)
                if rival.is_distinct and rival.score > 1.1 * best.score:
                    best = rival
        if best.score < max(_MIN_SCORE, _LOST * self._usual_score):
            return None
        return replace(best, belief=self._with_gyro(best.belief, turn)) if turn else best

    def _restarted(self, cloud: Cloud, prediction: Prediction) -> Registration | None:
        """Begin a new map, if this scan fits the stray one before it."""
        if (first := self._stray) is None:
            return None
        alignments = self._match(first.description, cloud, prediction.guess_from(first))
        best = first_registration(first, cloud, prediction, alignments, self._scratch, self._noise)
        if best.score < _MIN_FIRST_SCORE:
            return None
        self._grid.clear()
        self._grid.add(first.description, state_of(first.T_odom_radar, best.belief.twist))
        self._recent, self._mapped_at, self._clouds, self._usual_score = (
            [first],
            first.T_odom_radar,
            1,
            best.score,
        )
        # The fit is the mean twist since the first scan, and the twist now differs from it.
        change = prediction.seconds_since(first) / 3 * self._motion.acceleration_density
        return replace(
            best,
            belief=Belief(best.belief.mean, best.belief.covariance + np.diag([0, 0, 0, *change])),
        )

    def _turned(self, belief: Belief, turn: GyroTurn) -> Belief:
        heading = self._belief.mean[2:3] + turn.angle
        return belief.given(np.eye(6)[2:3], heading, turn.variance + self._belief.covariance[2, 2])

    def _with_gyro(self, belief: Belief, turn: GyroTurn) -> Belief:
        """The radar's belief joined with the gyro's turn, unless the two cannot both be right."""
        heading, unsure = self._belief.mean[2], self._belief.covariance[2, 2]
        if not turn.agrees_with(
            belief.mean[2] - heading, _GYRO_SLACK * (belief.covariance[2, 2] + unsure)
        ):
            return belief
        joined = self._turned(belief, turn)
        self._gyro.learn(
            replace(turn, variance=turn.variance + unsure),
            joined.mean[2] - heading,
            joined.covariance[2, 2],
        )
        return joined

    def _map_middle(self, twist: Floats) -> None:
        """Map a cloud one scan late, with the twist from the poses on either side of it.

        A twist fitted to the map would not do: a map bent by a wrong yaw rate makes the next
        scan's yaw rate more wrong still. A map that stands while the radar does cannot creep.
        """
        middle = self._recent[1]
        x, y, yaw = xy_yaw(between(self._mapped_at, middle.T_odom_radar))
        moved = float(np.hypot(x, y) + _LEVER * abs(yaw))
        if moved >= self._config.min_movement or self._clouds < _YOUNG:
            self._grid.add(middle.description, state_of(middle.T_odom_radar, twist), moved)
            self._mapped_at, self._clouds = middle.T_odom_radar, self._clouds + 1


@dataclass(frozen=True, eq=False)
class _History:
    """The mean twists (2, 3) between three poses, and the seconds (2,) that each lasted."""

    twists: Floats
    seconds: Floats

    @classmethod
    def of(cls, frames: list[Frame]) -> Self:
        poses, seconds = (
            np.array([f.T_odom_radar for f in frames]),
            np.diff([f.stamp_ns for f in frames]) * 1e-9,
        )
        return cls(log(between(poses[:2], poses[1:])) / seconds[:, None], seconds)

    @property
    def is_dense(self) -> bool:
        return bool(self.seconds.max() < DENSE_SECONDS)

    @property
    def middle_twist(self) -> Floats:
        return self.seconds[::-1] @ self.twists / self.seconds.sum()

    @property
    def newest_twist(self) -> Floats:
        return 2 * self.twists[1] - self.middle_twist


def _anchored(belief: Belief) -> Belief:
    """The map takes in this very pose, so however unsure it is, it is close to the map."""
    shrink = np.minimum(_ANCHORED / np.sqrt(np.diag(belief.covariance)), 1)
    return Belief(belief.mean, belief.covariance * np.outer(shrink, shrink))
