"""The filter's state, and the algebra of one step.

A step begins with `advance`, which predicts its mean twist and the twist at its end. Sensors and
the scan's fit then measure those two. It ends with `move`, which puts the mean twist into the pose.
"""

import math
from dataclasses import dataclass

import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import principal_axes, se2
from radar_odometry.core.motion import MotionConfig

POSE = slice(0, 3)
"""(x, y, yaw) in the odometry frame."""
STEP = slice(3, 6)
"""The mean (vx, vy, yaw rate) over the step."""
TWIST = slice(6, 9)
"""(vx, vy, yaw rate) at its end."""
MOTION = slice(3, 9)
"""Both twists."""
SENSORS = slice(9, 17)
"""The constants below, which are learned while the radar sees well."""
GYRO_BIAS = 9
GYRO_SCALE = 10
HEADING_DRIFT = 11
"""The radar's own heading error for each metre, in rad/m."""
WHEEL_SCALE = 12
WHEEL_OFFSET = 13
"""Metres by which the wheel is to the right of the base's axis."""
SLIP_ANGLE = 14
AXLE_OFFSET = 15
"""Metres by which the point that does not move sideways is ahead of the base."""
DOPPLER_SCALE = 16
SIZE = 17

_SUSTAINED_ACCELERATION = 1.0  # m/s²: three sigmas are firm braking to a stop


@dataclass(frozen=True, eq=False)
class Measurement:
    """One number that a sensor has measured, linearised at a belief."""

    innovation: float
    """The measured value minus the believed one."""
    jacobian: Floats
    """(SIZE,)."""
    variance: float


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian on the state. It never changes, so another thread may predict from it."""

    mean: Floats
    """(SIZE,)."""
    covariance: Floats
    """(SIZE, SIZE)."""

    @property
    def pose(self) -> Floats:
        """`T_odom_radar`."""
        return se2(*self.mean[POSE].tolist())

    def advance(self, seconds: float, motion: MotionConfig) -> Self:
        """Begin a step: both twists are the last one, changed by white noise on acceleration."""
        mean = self.mean.copy()
        mean[STEP] = mean[TWIST]
        covariance = self.covariance.copy()
        covariance[STEP] = covariance[TWIST]
        covariance[:, STEP] = covariance[:, TWIST]
        change = _twist_change(self.covariance[TWIST, TWIST], seconds, motion)
        covariance[STEP, STEP] += change / 3
        covariance[STEP, TWIST] += change / 2
        covariance[TWIST, STEP] += change / 2
        covariance[TWIST, TWIST] += change
        return type(self)(mean, covariance)

    def take_fit(self, twists: Floats, covariance: Floats, unobserved: Floats) -> Self:
        """Take both twists from a fit, whose back end has already weighed its own motion model.

        Args:
            twists: (6,), the step's mean twist and the one at its end.
            covariance: (6, 6).
            unobserved: (3, 3), projects a twist on the directions that the scan does not show.
                Along them the fit is only a guess, and the filter keeps its own uncertainty.
        """
        kept = np.eye(SIZE)
        kept[STEP, STEP] = kept[TWIST, TWIST] = unobserved
        observed = np.eye(6) - kept[MOTION, MOTION]
        result = type(self)(self.mean.copy(), kept @ self.covariance @ kept.T)
        result.mean[MOTION] = twists
        result.covariance[MOTION, MOTION] += observed @ covariance @ observed.T
        return result

    def remove_drift(self, speed: float) -> Self:
        """Take the radar's own heading error off the turn that a fit has given."""
        transition = np.eye(SIZE)
        transition[STEP.stop - 1, HEADING_DRIFT] = -speed
        return type(self)(transition @ self.mean, transition @ self.covariance @ transition.T)

    def innovation_variance(self, measurement: Measurement) -> float:
        """The variance that a sound measurement's innovation has."""
        jacobian = measurement.jacobian
        return float(jacobian @ self.covariance @ jacobian) + measurement.variance

    def update(self, measurement: Measurement, share: float = 1.0, learns: bool = False) -> Self:
        """A Kalman update that leaves the pose at the step's start alone, so that it never jumps.

        Joseph's form keeps the covariance true for a gain that is not the optimal one.

        Args:
            measurement: What was measured.
            share: Of the optimal gain on the twists.
            learns: Whether the sensors' constants are updated too.
        """
        cross = self.covariance @ measurement.jacobian
        variance = cross @ measurement.jacobian + measurement.variance
        gain = cross / variance
        gain[POSE] = 0.0
        gain[MOTION] *= share
        gain[SENSORS] *= learns
        removed = np.outer(gain, cross - variance / 2 * gain)
        mean = self.mean + gain * measurement.innovation
        return type(self)(mean, self.covariance - removed - removed.T)

    def move(self, seconds: float) -> Self:
        """End a step: the pose moves along the arc of the mean twist."""
        vx, vy, rate = self.mean[STEP].tolist()
        half_turn = seconds * rate / 2
        chord = seconds * (math.sin(half_turn) / half_turn if half_turn else 1.0)
        cos = chord * math.cos(self.mean[2] + half_turn)
        sin = chord * math.sin(self.mean[2] + half_turn)
        dx = cos * vx - sin * vy
        dy = sin * vx + cos * vy
        transition = np.eye(SIZE)
        transition[POSE, 2:6] = [
            [-dy, cos, -sin, -dy * seconds / 2],
            [dx, sin, cos, dx * seconds / 2],
            [1.0, 0.0, 0.0, seconds],
        ]
        mean = self.mean.copy()
        mean[POSE] += dx, dy, 2 * half_turn
        return type(self)(mean, transition @ self.covariance @ transition.T)

    def widen(self, states: slice, covariance: Floats) -> Self:
        """Add process noise to some states."""
        result = type(self)(self.mean, self.covariance.copy())
        result.covariance[states, states] += covariance
        return result

    def forget(self, priors: dict[int, tuple[float, float]]) -> Self:
        """Set some states to a mean and a sigma, independent of all others."""
        result = type(self)(self.mean.copy(), self.covariance.copy())
        for index, (mean, sigma) in priors.items():
            result.mean[index] = mean
            result.covariance[index] = result.covariance[:, index] = 0.0
            result.covariance[index, index] = sigma**2
        return result


def _twist_change(covariance: Floats, seconds: float, motion: MotionConfig) -> Floats:
    """The covariance (3, 3) of the change in a twist that has this `covariance`.

    White noise on acceleration fits the time between two scans. Over many seconds it does not,
    since a vehicle that brakes goes on braking. So a velocity's sigma grows at least in proportion
    to the time. No twist becomes vaguer than at a cold start.
    """
    variances, axes = principal_axes(covariance)
    sustained = (np.sqrt(np.abs(variances)) + _SUSTAINED_ACCELERATION * seconds) ** 2
    grown = np.maximum(variances + seconds * motion.linear_acceleration, sustained)
    limit = np.maximum((motion.max_speed / 3) ** 2, variances)
    change = np.zeros((3, 3))
    change[:2, :2] = axes * (np.minimum(grown, limit) - variances) @ axes.T
    is_vague = covariance[2, 2] > (motion.max_yaw_rate / 3) ** 2
    change[2, 2] = 0.0 if is_vague else seconds * motion.angular_acceleration
    return change
