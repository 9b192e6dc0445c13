"""Back end `orientation_graph`: a pose for each scan at once, refined by R³O's keyframe window."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from radar_odometry.backends.orientation_graph.config import OrientationGraphConfig
from radar_odometry.backends.orientation_graph.keyframe_window import (
    KeyframeWindow,
    Register,
    step_of,
)
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, exp, log
from radar_odometry.core.image_match import ScanImage, TranslationEstimate, YawEstimate
from radar_odometry.core.motion import Fit, Frame, MotionConfig, Prediction
from radar_odometry.estimate import Rotations

_MAX_PASSES = 3
_TWIST_TOLERANCE = np.array([1.5, 1.5, 0.1])  # a picture drawn for a worse twist is drawn again
_FOLDED_SHARE = 0.5  # of the window's refinement that is still owed, taken up with each scan
_MAX_FOLDED = np.array([0.05, 0.05, np.radians(0.1)])
_YAW_SIGMA_PER_SCALE = 0.55  # the candidates share most of their data, so their mean gains little
_EXTRAPOLATED = np.array([0.0, 0.0, 1.0])  # a speed's noise would feed back by the Doppler shift
_TWIST_NOISE = np.array([1.2, 1.0, 1.35])  # sigma of the twist now, over that of the step's mean
_CHANGE_ERROR = np.array([1.0, 0.1, 0.6])  # the twist's error for each unit of its recent change


@dataclass(frozen=True, eq=False)
class _Step:
    """The motion from an earlier scan to a later one, whose picture may have been redrawn."""

    earlier: Frame
    later: ScanImage
    interval: float
    T_earlier_later: Floats
    covariance: Floats
    turn: YawEstimate

    @property
    def twist(self) -> Floats:
        """The mean over the interval."""
        return log(self.T_earlier_later) / self.interval


class OrientationGraph:
    """Publishes the step from the previous scan, and steers towards the window's better poses.

    The window runs one scan behind. Only the steps on both sides of a scan tell its twist well
    enough to compare it with scans that were taken at another.
    """

    def __init__(
        self, match: Register, config: OrientationGraphConfig, motion: MotionConfig
    ) -> None:
        self._match, self._config = match, config
        self._acceleration = np.diag(motion.acceleration_density)
        self._tracked: Frame | None = None
        self._unmatched: Frame | None = None
        self._last_step: _Step | None = None
        self._window: KeyframeWindow

    def track(self, description: ScanImage, prediction: Prediction) -> Fit | None:
        """Register against the previous scan or, if that was a bad one, the last tracked scan."""
        step = self._step(self._unmatched, description, prediction) or self._step(
            self._tracked, description, prediction
        )
        if step is None:
            self._unmatched = Frame(prediction.stamp_ns, prediction.T_odom_radar, description)
            return None
        before = self._last_step if step.earlier is self._tracked else None
        self._settle(before, step)

        owed = log(between(step.earlier.T_odom_radar, self._window.T_odom_newest))
        folded = exp(np.clip(_FOLDED_SHARE * owed, -_MAX_FOLDED, _MAX_FOLDED))
        pose = step.earlier.T_odom_radar @ folded @ step.T_earlier_later
        self._tracked, self._unmatched = Frame(prediction.stamp_ns, pose, step.later), None
        self._last_step = step

        twist, twist_covariance = self._twist_at_end(before, step)
        keyframes = between(pose, self._window.T_odom_keyframes)
        rotations = Rotations(step.turn.candidates, step.turn.inliers, keyframes)
        return Fit(pose, twist, step.covariance, twist_covariance, rotations=rotations)

    def _step(self, frame: Frame | None, later: ScanImage, prediction: Prediction) -> _Step | None:
        """Measured again with redrawn pictures while the twist surprises, as at a cold start."""
        if frame is None:
            return None
        earlier, guess = frame.description, prediction.guess_from(frame)
        interval, passes = prediction.seconds_since(frame), 1
        while True:
            registration = self._match(earlier, later, guess)
            turn = registration.turn
            shift = registration.shift_at(turn.yaw)
            if shift is None:
                return None
            motion = step_of(shift.xy, turn.yaw, self._config.longitudinal_only)
            twist = log(motion) / interval
            surprises = np.abs(twist - np.array([earlier.twist, later.twist]))
            if (surprises < _TWIST_TOLERANCE).all() or passes == _MAX_PASSES:
                covariance = _step_covariance(motion, shift, turn)
                return _Step(frame, later, interval, motion, covariance, turn)
            earlier, later = earlier.redrawn(twist), later.redrawn(twist)
            passes += 1

    def _settle(self, before: _Step | None, after: _Step) -> None:
        """Give the window the scan between two steps. With no step before, it starts a new one."""
        frame = after.earlier
        if before is None:
            picture = frame.description.redrawn(after.twist)
            self._window = KeyframeWindow(self._match, self._config, picture, frame.T_odom_radar)
        else:
            weights = after.interval, before.interval
            twist = np.average([before.twist, after.twist], axis=0, weights=weights)
            self._window.add(frame.description.redrawn(twist), before.T_earlier_later)

    def _twist_at_end(self, before: _Step | None, step: _Step) -> tuple[Floats, Floats]:
        """The twist and its covariance at the newest scan, half a step later than the mean."""
        covariance = step.covariance / step.interval**2
        if before is None:
            return step.twist, covariance + step.interval / 3 * self._acceleration
        change = (step.twist - before.twist) * step.interval / (step.interval + before.interval)
        noise = np.outer(_TWIST_NOISE, _TWIST_NOISE) * covariance
        unseen = max(step.interval - before.interval, 0.0)  # the length of a gap
        drift = np.diag(_CHANGE_ERROR * change) ** 2 + unseen / 3 * self._acceleration
        return step.twist + _EXTRAPOLATED * change, noise + drift


def _step_covariance(
    T_earlier_later: Floats, shift: TranslationEstimate, turn: YawEstimate
) -> Floats:
    """(3, 3), in the later frame. Sideways motion that was measured but dropped counts as error."""
    dropped, to_later = shift.xy - T_earlier_later[:2, 2], T_earlier_later[:2, :2].T
    return block_diag(
        to_later @ (shift.covariance + np.outer(dropped, dropped)) @ to_later.T,
        (_YAW_SIGMA_PER_SCALE * turn.scale) ** 2,
    )
