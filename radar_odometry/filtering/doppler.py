"""The Doppler velocity's measurement model: what a scan shows = scale * velocity.

The velocity is inversely proportional to `doppler_beta`, which may be 10 % off.
"""

from dataclasses import replace

import numpy as np

from radar_odometry.core.motion import MotionConfig, Velocity
from radar_odometry.doppler.velocity import measure_velocity
from radar_odometry.filtering.belief import DOPPLER_SCALE, SIZE, STEP, TWIST, Belief, Measurement
from radar_odometry.scan import Scan

# Published values for Navtech's radars run from 0.043 to 0.054 s, which is three of these sigmas on
# each side of the default.
PRIORS = {DOPPLER_SCALE: (1.0, 0.04)}
_STEP_SIGMA = 0.2  # m/s: of a step's mean velocity, less the mean of its two ends
_MAX_SIGMAS = 3.0  # a larger innovation is cut down, so that one bad fit does little harm


def with_learned_beta(scan: Scan, belief: Belief) -> Scan:
    """The scan with the Doppler constant that the filter has learned."""
    scale = belief.mean[DOPPLER_SCALE]
    if scale == 1:
        return scan
    beta = float(np.clip(scale * scan.sensor.doppler_beta, -0.5, 0.5))  # the setting's limits
    return replace(scan, sensor=replace(scan.sensor, doppler_beta=beta))


def find_velocity(
    scan: Scan, expected: Velocity, is_sure: bool, motion: MotionConfig
) -> Velocity | None:
    """The velocity that a scan shows by itself, if its chirps alternate.

    Args:
        scan: The scan.
        expected: The predicted velocity.
        is_sure: Whether that is from the surroundings. Any other may have followed the traffic.
        motion: The settings.
    """
    alternates = scan.chirps.min() < 0 < scan.chirps.max()
    if not (motion.doppler_velocity and scan.sensor.doppler_beta and alternates):
        return None
    found = measure_velocity(scan, expected)
    return None if found and is_sure and not expected.admits(found.xy) else found


def with_scale_error(velocity: Velocity, belief: Belief) -> Velocity:
    """The velocity for a back end, which would otherwise follow a wrong scale and confirm it."""
    variance = belief.covariance[DOPPLER_SCALE, DOPPLER_SCALE]
    covariance = velocity.covariance + variance * np.outer(velocity.xy, velocity.xy)
    return Velocity(velocity.xy, covariance)


def fuse_velocity(belief: Belief, velocity: Velocity) -> Belief:
    """Update the twist at the step's end, by a velocity that was found with the learned scale."""
    variances, axes = np.linalg.eigh(velocity.covariance)
    for variance, axis in zip(variances, axes.T, strict=True):
        jacobian = np.zeros(SIZE)
        jacobian[TWIST][:2] = axis
        jacobian[DOPPLER_SCALE] = axis @ velocity.xy
        innovation = axis @ (velocity.xy - belief.mean[TWIST][:2])
        belief = belief.update(Measurement(innovation, jacobian, variance))
    return belief


def learn_scale(belief: Belief, earlier: Velocity, later: Velocity) -> Belief:
    """Compare the velocities at a step's ends with the step, which the surroundings have shown."""
    velocity = belief.mean[STEP][:2]
    speed = float(np.hypot(*velocity))
    if speed < 10 * _STEP_SIGMA:
        return belief
    jacobian = np.zeros(SIZE)
    jacobian[DOPPLER_SCALE] = speed / belief.mean[DOPPLER_SCALE]
    innovation = float((earlier.xy + later.xy) / 2 @ velocity) / speed - speed
    measurement = Measurement(innovation, jacobian, _STEP_SIGMA**2)
    limit = _MAX_SIGMAS * belief.innovation_variance(measurement) ** 0.5
    bounded = replace(measurement, innovation=float(np.clip(innovation, -limit, limit)))
    return belief.update(bounded, share=0.0, learns=True)
