"""The gyro as a back end sees it."""

import math

import numpy as np

from radar_odometry.core.gyro.readings import GyroReadings


class GyroBuffer:
    """Gives a back end the gyro's turns, and says how far they can be trusted."""

    def __init__(self) -> None:
        self.readings = GyroReadings()
        self.clock_offset_ns = 0
        """Added to the times that `turn` is given, to put them on the readings' clock."""
        self.is_set_aside = False
        """Whether the check has found the gyro faulty, so that `turn` gives nothing."""
        self.scale = 1.0
        """The factor, near 1, by which the check has found that a turn should be multiplied."""
        self.scale_error = 1.0
        """The share by which a turn may still be wrong; 1 until a bend has confirmed the gyro."""
        self.was_asked = False
        """Whether the back end has ever asked for a turn."""
        self.correction = 0.0
        """Radians by which the back end has moved this scan's heading towards the gyro's.

        The check takes them off again, to compare the gyro with the radar alone.
        """

    def add(self, stamp_ns: int, yaw_rate: float) -> None:
        """Keep one reading, in rad/s."""
        self.readings.add(stamp_ns, yaw_rate)

    def turn(self, start_ns: int, end_ns: int) -> float | None:
        """Integrate the yaw rate between two times.

        Returns:
            Radians, with the gyro's bias in them. None if the readings do not cover the times, or
            the gyro has been set aside.
        """
        self.was_asked = True
        if self.is_set_aside or not self.readings.count:
            return None
        times_ns = np.array([start_ns, end_ns]) + self.clock_offset_ns
        (angle,) = self.readings.turns(times_ns[:1], times_ns[1:])
        return None if math.isnan(angle) else float(angle)
