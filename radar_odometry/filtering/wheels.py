"""The wheels' measurement models: the base's forward speed, and that it does not slip sideways."""

import math
from collections import deque

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.motion import VELOCITY_MARGIN
from radar_odometry.core.readings import Readings
from radar_odometry.filtering.belief import (
    AXLE_OFFSET,
    SIZE,
    SLIP_ANGLE,
    STEP,
    TWIST,
    WHEEL_OFFSET,
    WHEEL_SCALE,
    Belief,
    Measurement,
)
from radar_odometry.filtering.gate import Gate, Step

_MAX_GAP = 0.6  # seconds without a reading that still give a distance; a speed changes slowly
_SCALE_SIGMA = 0.1  # a worn tyre, or a radius that was guessed
_OFFSET_SIGMA = 1.5  # metres, from the base to a wheel or an axle
_SLIP_ANGLE_SIGMA = 0.05  # radians, by which the radar may be turned on its mount
_SPEED_SIGMA = 0.05  # m/s
_SIDEWAYS_SIGMA = 0.1  # m/s; tyres give a little in a bend
_SPEED_TOLERANCE = 0.01  # of the speed, by which a driven wheel slips on a dry road
_LATENCY = 0.1  # seconds by which a vehicle's bus may delay the speed
_JUDGED_STEPS = 8


class Wheels:
    """Measures the base's forward speed: reading = scale * speed + offset * yaw rate."""

    def __init__(self) -> None:
        self.readings = Readings("wheel speed", _MAX_GAP)
        self.to_base: Floats = np.eye(3)
        """Turns the radar's twist into the base's."""
        self.gate = Gate()
        self.margin = VELOCITY_MARGIN
        self.priors = {WHEEL_SCALE: (1.0, _SCALE_SIGMA), WHEEL_OFFSET: (0.0, _OFFSET_SIGMA)}
        self._speeds: deque[tuple[float, float]] = deque(maxlen=_JUDGED_STEPS)
        """The wheels' and the filter's, over the last steps."""
        self._acceleration = 0.0
        self._is_covered = True

    def measure(self, belief: Belief, step: Step, twist: slice) -> Measurement | None:
        window = (step.start_ns, step.end_ns)
        speed = self.readings.mean(
            *(self.readings.window_at(window[1]) if twist == TWIST else window)
        )
        if speed is None:
            return None
        scale, offset = belief.mean[[WHEEL_SCALE, WHEEL_OFFSET]]
        forward, _, rate = self.to_base @ belief.mean[twist]
        jacobian = np.zeros(SIZE)
        jacobian[twist] = np.array([scale, 0.0, offset]) @ self.to_base
        jacobian[[WHEEL_SCALE, WHEEL_OFFSET]] = speed / scale, rate
        return Measurement(speed - scale * forward - offset * rate, jacobian, _SPEED_SIGMA**2)

    def tolerance(self, belief: Belief) -> float:
        speed = math.hypot(*belief.mean[STEP][:2])
        return math.hypot(_SIDEWAYS_SIGMA, _SPEED_TOLERANCE * speed, _LATENCY * self._acceleration)

    def share(self, belief: Belief, measurement: Measurement) -> float:
        return 1.0

    def watch(self, belief: Belief, step: Step) -> None:
        """Keep what `fault` needs of a step, before the wheels have had a say in it."""
        speed = self.readings.mean(step.start_ns, step.end_ns)
        self._is_covered = speed is not None
        if speed is not None:
            self._acceleration = self.readings.slope(step.start_ns, step.end_ns)
            self._speeds.append((speed, float(self.to_base[0] @ belief.mean[STEP])))

    @property
    def fault(self) -> str:
        """Why the wheels are unused, and the remedy. Empty if they are used, or there are none."""
        if self.readings.count and not self._is_covered:
            return (
                "the wheel speed is unused: its readings do not cover the scans' times; they have "
                "stopped, come late, or are on another clock (source.wheel_time_offset)"
            )
        if self.gate.is_open or not self._speeds:
            return ""
        wheels, radar = max(self._speeds, key=lambda speeds: abs(speeds[0] - speeds[1]))
        if abs(wheels) < abs(radar) / 10:
            cause = "the wheel or its encoder is stuck"
        elif wheels * radar < 0 and abs(radar) > abs(wheels) / 2:
            cause = "it has the wrong sign; negate source.wheel_scale"
        else:
            cause = "the wheel slips, or its unit is wrong (source.wheel_scale)"
        return (
            f"the wheel speed is set aside: it read {wheels:.1f} m/s where the base moved at "
            f"{radar:.1f}; {cause}"
        )


class Grip:
    """Measures no sideways speed at the axle, on a vehicle whose own motion has shown that.

    A boat or a skidding robot fails the gate, and its sideways speed is then left open.
    """

    def __init__(self, wheels: Wheels) -> None:
        self._wheels = wheels
        self.gate = Gate()
        self.margin = VELOCITY_MARGIN
        self.priors = {SLIP_ANGLE: (0.0, _SLIP_ANGLE_SIGMA), AXLE_OFFSET: (0.0, _OFFSET_SIGMA)}

    def measure(self, belief: Belief, step: Step, twist: slice) -> Measurement | None:
        if not self._wheels.readings.count:
            return None
        angle, offset = belief.mean[[SLIP_ANGLE, AXLE_OFFSET]]
        forward, sideways, rate = self._wheels.to_base @ belief.mean[twist]
        jacobian = np.zeros(SIZE)
        jacobian[twist] = np.array([angle, 1.0, offset]) @ self._wheels.to_base
        jacobian[[SLIP_ANGLE, AXLE_OFFSET]] = forward, rate
        return Measurement(
            -sideways - angle * forward - offset * rate, jacobian, _SIDEWAYS_SIGMA**2
        )

    def tolerance(self, belief: Belief) -> float:
        return 0.0

    def share(self, belief: Belief, measurement: Measurement) -> float:
        """The radar sees sideways motion better than this model knows it."""
        return 0.0
