"""Carries an estimate on to the next scan: by the motion model, or by a back end's fit."""

from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, lever_arm_jacobian, se2, yaw_of
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.motion import Fit, MotionConfig, Prediction
from radar_odometry.estimate import Estimate, Flag, Status

MAX_TRACKED_SIGMA = 1.0
"""In m/s. With a greater sigma, more than one second in twenty would be over 2 m wrong."""
_SUSTAINED_ACCELERATION = 1.0  # m/s²: three sigmas are firm braking to a stop


def initial_estimate(stamp_ns: int, motion: MotionConfig) -> Estimate:
    """The first scan's estimate: at the origin, with an unknown twist."""
    return Estimate(
        stamp_ns,
        T_odom_radar=np.eye(3),
        twist=np.zeros(3),
        pose_covariance=np.zeros((3, 3)),
        twist_covariance=motion.unknown_twist_covariance,
        status=Status.INITIALIZING,
    )


def with_doppler(first: Estimate, prediction: Prediction) -> Estimate:
    """The first scan's estimate with its Doppler velocity, if the scan shows one."""
    if prediction.doppler is None:
        return first
    return replace(first, twist=prediction.twist, twist_covariance=prediction.twist_covariance)


def predict(start: Estimate, stamp_ns: int, motion: MotionConfig, gyro: GyroBuffer) -> Prediction:
    """Carry `start` on to `stamp_ns` at a constant twist, under white noise on acceleration."""
    elapsed = (stamp_ns - start.stamp_ns) * 1e-9
    return Prediction(
        stamp_ns,
        T_odom_radar=start.T_odom_radar @ exp(elapsed * start.twist),
        twist=start.twist,
        twist_covariance=start.twist_covariance + elapsed * np.diag(motion.acceleration_density),
        horizon=elapsed,
        gyro=gyro,
    )


def held_twist_covariance(covariance: Floats, seconds: float, motion: MotionConfig) -> Floats:
    """The covariance (3, 3) of a twist that has been carried on for `seconds` without measurement.

    White noise on acceleration fits the time between two scans. Over many seconds it does not,
    since a vehicle that brakes goes on braking. So the velocity's sigma grows at least in
    proportion to the time, until it spans `motion.max_speed`.
    """
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    sigmas = np.sqrt(np.maximum(variances, 0.0))
    sustained = np.minimum(sigmas + _SUSTAINED_ACCELERATION * seconds, motion.max_speed / 3) ** 2
    excess = np.maximum(sustained - variances - seconds * motion.linear_acceleration, 0.0)
    held = covariance + seconds * np.diag(motion.acceleration_density)
    held[:2, :2] += axes * excess @ axes.T
    return held


def coast(start: Estimate, prediction: Prediction, motion: MotionConfig, cause: Flag) -> Estimate:
    """The estimate for a scan without a fit: the prediction from `start`, with its uncertainty."""
    elapsed = prediction.horizon
    density = np.diag(motion.acceleration_density)
    step_covariance = elapsed**2 * start.twist_covariance + elapsed**3 / 3 * density

    # An error in the yaw rate bends the whole path, and moves its end by the distance times the
    # mean error of the heading. In a curve that can be along either axis, so both get it.
    heading_variance = (
        elapsed**2 / 4 * start.twist_covariance[2, 2] + elapsed**3 / 20 * density[2, 2]
    )
    distance = elapsed * np.hypot(*start.twist[:2])
    step_covariance += np.diag([1.0, 1.0, 0.0]) * distance**2 * min(heading_variance, 1.0)
    twist_covariance = prediction.twist_covariance
    if prediction.doppler is None:
        twist_covariance = held_twist_covariance(start.twist_covariance, elapsed, motion)
    return Estimate(
        prediction.stamp_ns,
        prediction.T_odom_radar,
        prediction.twist,
        _pose_covariance(start, prediction.T_odom_radar, step_covariance),
        twist_covariance,
        Status.COASTING,
        flags=frozenset([cause]),
    )


def fixes_speed(fit: Fit, seconds: float) -> bool:
    """Whether a fit's own covariance says that it has measured the speed over its step."""
    step_variance = np.linalg.eigvalsh(fit.step_covariance[:2, :2])[-1]
    return bool(step_variance < (MAX_TRACKED_SIGMA * seconds) ** 2)


def estimate_from_fit(
    fit: Fit, previous: Estimate, stamp_ns: int, is_constrained: bool
) -> Estimate:
    """The estimate that a fit gives. One that does not constrain the speed is coasting."""
    return Estimate(
        stamp_ns,
        fit.T_odom_radar,
        fit.twist,
        _pose_covariance(previous, fit.T_odom_radar, fit.step_covariance),
        fit.twist_covariance,
        Status.TRACKING if is_constrained else Status.COASTING,
        fit.keypoints,
        fit.rotations,
        frozenset() if is_constrained else frozenset([Flag.UNCONSTRAINED]),
    )


def _pose_covariance(start: Estimate, T_odom_radar: Floats, step_covariance: Floats) -> Floats:
    """(3, 3) along the odometry frame's axes, at the end of a step from `start`.

    `step_covariance` (3, 3) is in the radar's frame at that end.
    """
    by_start = lever_arm_jacobian(start.T_odom_radar, T_odom_radar)
    by_step = se2(0.0, 0.0, yaw_of(T_odom_radar))
    return by_start @ start.pose_covariance @ by_start.T + by_step @ step_covariance @ by_step.T
