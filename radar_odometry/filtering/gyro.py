"""The gyro's measurement model: reading = scale * yaw rate + bias.

Its bias grows with time, and the radar's own heading error with distance. Changes of speed, and
above all a standstill, tell the two apart.
"""

import math
from dataclasses import replace

import numpy as np

from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.motion import MotionConfig
from radar_odometry.filtering.belief import (
    GYRO_BIAS,
    GYRO_SCALE,
    HEADING_DRIFT,
    SIZE,
    STEP,
    TWIST,
    Belief,
    Measurement,
)
from radar_odometry.filtering.gate import Gate, Step
from radar_odometry.scan import Scan

_SCALE_SIGMA = 0.02  # a cheap gyro, mounted a few degrees askew
_DRIFT_SIGMA = 5e-5  # rad/m, which a tenth of a degree of azimuth error gives
_TIMING_SIGMA = 0.01  # seconds, between the readings' clock and a sweep's recovered time
_BEND_TOLERANCE = 0.01  # of the yaw rate; the radar's errors grow in a bend


class Gyro:
    """Measures the yaw rate, once `buffer` has readings that its check has not set aside."""

    def __init__(self, buffer: GyroBuffer, motion: MotionConfig) -> None:
        self._buffer = buffer
        self._noise = motion.gyro_noise
        self.gate = Gate()
        self.margin = motion.max_yaw_rate
        self.priors = {
            GYRO_BIAS: (0.0, motion.gyro_bias),
            GYRO_SCALE: (1.0, _SCALE_SIGMA),
            HEADING_DRIFT: (0.0, _DRIFT_SIGMA),
        }

    def measure(self, belief: Belief, step: Step, twist: slice) -> Measurement | None:
        readings = self._buffer.readings
        if self._buffer.is_set_aside:
            return None
        start_ns, end_ns = (step.start_ns, step.end_ns)
        if twist == TWIST:
            start_ns, end_ns = readings.window_at(end_ns)
        rate = readings.mean(start_ns, end_ns)
        if rate is None:
            return None
        bias, scale = belief.mean[[GYRO_BIAS, GYRO_SCALE]]
        jacobian = np.zeros(SIZE)
        jacobian[[twist.stop - 1, GYRO_BIAS, GYRO_SCALE]] = scale, 1.0, (rate - bias) / scale
        random_walk = max(self._noise, readings.noise())
        variance = random_walk**2 / ((end_ns - start_ns) * 1e-9)
        variance += (_TIMING_SIGMA * readings.slope(step.start_ns, step.end_ns)) ** 2
        return Measurement(rate - bias - scale * belief.mean[twist][2], jacobian, variance)

    def tolerance(self, belief: Belief) -> float:
        return _BEND_TOLERANCE * abs(belief.mean[STEP][2])

    def share(self, belief: Belief, measurement: Measurement) -> float:
        """Until a bend has confirmed its sign, unit and clock, it counts only on the straight."""
        if self._buffer.is_confirmed:
            return 1.0
        variance = belief.covariance[STEP, STEP][2, 2]
        rate = max(abs(belief.mean[STEP][2]), abs(measurement.jacobian[GYRO_SCALE]))
        return float(variance / (variance + rate**2))

    def deskew(self, scan: Scan, stamp_ns: int) -> Scan:
        """Turn each ray by what the gyro shows beyond a steady turn, which every method undoes."""
        buffer = self._buffer
        span = float(np.ptp(scan.times))
        if not (buffer.is_confirmed and not buffer.is_set_aside and self.gate.is_open and span):
            return scan
        times_ns = stamp_ns + np.rint(np.append(scan.times, 0.0) * 1e9).astype(np.int64)
        angles = buffer.readings.integrals(np.full_like(times_ns, times_ns.min()), times_ns)
        rate = angles[times_ns.argmax()] / span
        if math.isnan(rate):
            return scan
        return replace(scan, azimuths=scan.azimuths + angles[:-1] - angles[-1] - rate * scan.times)
