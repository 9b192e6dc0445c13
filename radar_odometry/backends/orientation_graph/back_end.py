"""Back end `orientation_graph`: a pose for each scan at once, refined by R³O's keyframe window."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radar_odometry.backends.orientation_graph.config import OrientationGraphConfig
from radar_odometry.backends.orientation_graph.keyframe_window import (
    KeyframeWindow,
    Register,
    step_of,
)
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, exp, log
from radar_odometry.core.image_match import ScanImage, TranslationEstimate, YawEstimate
from radar_odometry.core.motion import Fit, Frame, MotionConfig, Prediction, apply_search_setting
from radar_odometry.estimate import Rotations

# Images are drawn for the predicted twist. If the measured twist differs by more than this (m/s,
# m/s, rad/s), they are drawn and registered again. 1.5 m/s is about a pixel over one sweep.
_TWIST_TOLERANCE = np.array([1.5, 1.5, 0.1])
_MAX_PASSES = 3  # bounds the time that one scan can take

# The published pose must not jump. So each scan takes up only this share of its difference from
# the window's refined pose, and no more than the limit (m, m, rad).
_CORRECTION_SHARE = 0.5
_MAX_CORRECTION = np.array([0.05, 0.05, np.radians(0.1)])

# Only the yaw rate is extrapolated to the newest scan. Noise in an extrapolated speed would feed
# back through the Doppler correction.
_EXTRAPOLATED_AXES = np.array([0.0, 0.0, 1.0])

# Empirical factors that size the reported covariances; the paper gives none.
_YAW_SIGMA_PER_SCALE = 0.55  # the candidates share most of their data, so their mean gains little
_TWIST_NOISE = np.array([1.2, 1.0, 1.35])  # sigma of the twist now, over that of the step's mean
_CHANGE_ERROR = np.array([1.0, 0.1, 0.6])  # the twist's error for each unit of its recent change


@dataclass(frozen=True, eq=False)
class _Step:
    """The motion from an earlier scan to a later one, whose image may have been redrawn."""

    earlier: Frame
    later: ScanImage
    interval: float
    T_earlier_later: Floats
    covariance: Floats
    rotation: YawEstimate

    @cached_property
    def twist(self) -> Floats:
        """The mean over the interval."""
        return log(self.T_earlier_later) / self.interval


class OrientationGraph:
    """Registers each scan to the previous one, and steers towards the window's refined poses.

    The window runs one scan behind. Its scans were taken at different twists, so each must be
    undistorted well, and a scan's twist is known best from the steps on both sides of it.
    """

    def __init__(
        self, match: Register, config: OrientationGraphConfig, motion: MotionConfig
    ) -> None:
        self._match = apply_search_setting(match, motion)
        self._config = config
        self._acceleration = np.diag(motion.acceleration_density)
        # The last scan that was registered, and the last one since then that could not be.
        self._tracked: Frame | None = None
        self._unmatched: Frame | None = None
        self._last_step: _Step | None = None
        self._window: KeyframeWindow  # Exists once there is a last step.

    def track(self, description: ScanImage, prediction: Prediction) -> Fit | None:
        """Register the scan to the previous one or, failing that, to the last tracked one.

        Returns None for the first scan, and when no correlation has a clear peak.
        """
        step = self._register(self._unmatched, description, prediction)
        if step is None:
            step = self._register(self._tracked, description, prediction)
        if step is None:
            self._unmatched = Frame(prediction.stamp_ns, prediction.T_odom_radar, description)
            return None
        before = self._last_step if step.earlier is self._tracked else None
        window_poses = self._update_window(before, step)

        correction = log(between(step.earlier.T_odom_radar, self._window.T_odom_newest))
        if self._config.smooth:
            correction = np.clip(_CORRECTION_SHARE * correction, -_MAX_CORRECTION, _MAX_CORRECTION)
        pose = step.earlier.T_odom_radar @ exp(correction) @ step.T_earlier_later
        self._tracked = Frame(prediction.stamp_ns, pose, step.later)
        self._unmatched = None
        self._last_step = step

        twist, twist_covariance = self._twist_at_end(before, step)
        keyframes = between(pose, self._window.T_odom_keyframes)
        rotations = Rotations(step.rotation.candidates, step.rotation.inliers, keyframes)
        return Fit(
            pose,
            twist,
            step.covariance,
            twist_covariance,
            rotations=rotations,
            window_poses=window_poses if self._config.revise else {},
        )

    def _register(
        self, frame: Frame | None, later: ScanImage, prediction: Prediction
    ) -> _Step | None:
        """Measure the step from `frame`, or return None if there is no frame or no clear peak.

        If the prediction was far off, as at a cold start, both images are drawn again for the
        measured twist, and the measurement is repeated.
        """
        if frame is None:
            return None
        earlier = frame.description
        guess = prediction.guess_from(frame)
        interval = prediction.seconds_since(frame)
        passes = 1
        while True:
            registration = self._match(earlier, later, guess)
            rotation = registration.rotation
            translation = registration.translation_at(rotation.yaw)
            if translation is None:
                return None
            motion = step_of(translation.xy, rotation.yaw, self._config)
            twist = log(motion) / interval
            twist_errors = np.abs(twist - np.array([earlier.twist, later.twist]))
            if (twist_errors < _TWIST_TOLERANCE).all() or passes == _MAX_PASSES:
                covariance = _step_covariance(motion, translation, rotation)
                return _Step(frame, later, interval, motion, covariance, rotation)
            earlier = earlier.with_twist(twist)
            later = later.with_twist(twist)
            passes += 1

    def _update_window(self, before: _Step | None, after: _Step) -> dict[int, Floats]:
        """Add the scan between two steps to the window. With no step before, start a new one.

        Returns:
            The poses of the window that this closes, if any, by stamp.
        """
        frame = after.earlier
        if before is None:
            poses = self._window.close() if self._last_step and self._config.revise else {}
            reference = replace(frame, description=frame.description.with_twist(after.twist))
            self._window = KeyframeWindow(self._match, self._config, reference)
            return poses
        weights = after.interval, before.interval
        twist = np.average([before.twist, after.twist], axis=0, weights=weights)
        image = frame.description.with_twist(twist)
        return self._window.add(frame.stamp_ns, image, before.T_earlier_later)

    def _twist_at_end(self, before: _Step | None, step: _Step) -> tuple[Floats, Floats]:
        """Estimate the twist (3,) and its covariance (3, 3) at the newest scan.

        A step gives the mean twist, which holds half a step earlier. Under white noise on
        acceleration, the twist after T seconds differs from the mean with a variance of Qc T / 3.
        """
        covariance = step.covariance / step.interval**2
        if before is None:
            return step.twist, covariance + step.interval / 3 * self._acceleration
        change = (step.twist - before.twist) * step.interval / (step.interval + before.interval)
        noise = np.outer(_TWIST_NOISE, _TWIST_NOISE) * covariance
        gap = max(step.interval - before.interval, 0.0)  # seconds of dropped scans
        drift = np.diag(_CHANGE_ERROR * change) ** 2 + gap / 3 * self._acceleration
        return step.twist + _EXTRAPOLATED_AXES * change, noise + drift


def _step_covariance(
    T_earlier_later: Floats, translation: TranslationEstimate, rotation: YawEstimate
) -> Floats:
    """(3, 3), in the later frame. Sideways motion that was dropped counts as error."""
    dropped = translation.xy - T_earlier_later[:2, 2]
    to_later = T_earlier_later[:2, :2].T
    in_earlier = translation.covariance + np.outer(dropped, dropped)
    covariance = np.zeros((3, 3))
    covariance[:2, :2] = to_later @ in_earlier @ to_later.T
    covariance[2, 2] = (_YAW_SIGMA_PER_SCALE * rotation.scale) ** 2
    return covariance
