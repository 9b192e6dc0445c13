"""Follows the Doppler velocity from scan to scan, and learns the Doppler constant."""

from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp
from radar_odometry.core.motion import DENSE_SECONDS, MotionConfig, Prediction, Velocity
from radar_odometry.doppler.velocity import measure_velocity
from radar_odometry.scan import Scan

# Of `doppler_beta`, as a share. Published values for Navtech's radars run from 0.043 to 0.054 s,
# which is three of these sigmas on each side of the default.
_SCALE_SIGMA = 0.04
_MIN_SCALE_SIGMA = 0.003  # the methods' own speeds are biased by about this share
_SCALE_LIMITS = (0.5, 2.0)  # beyond them, something other than the constant is wrong
_STEP_VELOCITY_SIGMA = 0.2  # m/s: of a step's mean velocity, less the mean of its two ends
_MAX_INNOVATION = 3.0  # sigmas; a larger one is cut down, so that one bad fit does little harm


class DopplerTracker:
    """Measures the velocity in each scan whose chirps alternate, and leaves other scans alone.

    The velocity is inversely proportional to `doppler_beta`, which may be 10 % off. A Kalman filter
    therefore learns the factor `scale` on it, from the steps that the surroundings have shown.
    """

    def __init__(self, motion: MotionConfig) -> None:
        self._motion = motion
        self.scale = 1.0
        self._scale_variance = _SCALE_SIGMA**2
        self._unscaled: tuple[Floats | None, Floats | None] = (None, None)
        """The velocities of the last two scans, for a `scale` of 1."""
        self._is_confirmed = False
        """Whether the surroundings have shown the last step."""

    def measure(self, scan: Scan, prediction: Prediction) -> tuple[Scan, Prediction]:
        """Return the scan with the learned constant, and the prediction with its velocity."""
        self._unscaled = (self._unscaled[1], None)
        was_confirmed = self._is_confirmed
        self._is_confirmed = False
        beta = scan.sensor.doppler_beta
        alternates = scan.chirps.min() < 0 < scan.chirps.max()
        if not (self._motion.doppler_velocity and beta and alternates):
            return scan, prediction
        scaled_beta = float(np.clip(self.scale * beta, -0.5, 0.5))  # the setting's limits
        scan = replace(scan, sensor=replace(scan.sensor, doppler_beta=scaled_beta))
        measured = measure_velocity(scan, prediction.velocity)
        if measured is None:
            return scan, prediction
        # Only the surroundings overrule it. Any other prediction may have followed the traffic.
        if was_confirmed and not prediction.velocity.admits(measured.xy):
            return scan, prediction
        self._unscaled = (self._unscaled[0], self.scale * measured.xy)
        return scan, self._fuse(prediction, measured)

    def confirm(self, velocity: Floats, seconds: float) -> None:
        """Learn from the mean velocity (2,) of the last step, which the surroundings have shown."""
        self._is_confirmed = True
        earlier, later = self._unscaled
        if earlier is None or later is None or seconds > DENSE_SECONDS:
            return
        unscaled = (earlier + later) / 2
        speed = float(np.hypot(*unscaled)) / self.scale
        if speed < 10 * _STEP_VELOCITY_SIGMA:
            return
        innovation = float(unscaled @ velocity / (velocity @ velocity + 1e-9)) - self.scale
        variance = self._scale_variance + (_STEP_VELOCITY_SIGMA / speed) ** 2
        limit = _MAX_INNOVATION * np.sqrt(variance)
        gain = self._scale_variance / variance
        change = gain * np.clip(innovation, -limit, limit)
        self.scale = float(np.clip(self.scale + change, *_SCALE_LIMITS))
        # While the innovations are out of bounds, the scale is still far off.
        if abs(innovation) < limit:
            self._scale_variance = max((1 - gain) * self._scale_variance, _MIN_SCALE_SIGMA**2)

    def _fuse(self, prediction: Prediction, measured: Velocity) -> Prediction:
        """A Kalman filter's update of the predicted twist, and the pose that follows from it."""
        covariance = prediction.twist_covariance
        gain = covariance[:, :2] @ np.linalg.inv(covariance[:2, :2] + measured.covariance)
        change = gain @ (measured.xy - prediction.twist[:2])
        covariance = covariance - gain @ covariance[:2]
        # The scale's error is the same in every scan, so no filtering lessens it.
        scale_covariance = self._scale_variance * np.outer(measured.xy, measured.xy)
        covariance[:2, :2] += scale_covariance
        # This sizes the search for the whole step, during which the velocity may have been another.
        drift_variance = prediction.horizon * self._motion.linear_acceleration
        covariance[:2, :2] += drift_variance * np.eye(2)

        # The velocity changed evenly from the old one to the new. If the old one was unknown, the
        # new one held throughout.
        share = 0.5 if prediction.velocity.is_known else 1.0
        shift = exp(share * prediction.horizon * change)
        return replace(
            prediction,
            T_odom_radar=prediction.T_odom_radar @ shift,
            twist=prediction.twist + change,
            twist_covariance=covariance,
            doppler=Velocity(measured.xy, measured.covariance + scale_covariance),
        )
