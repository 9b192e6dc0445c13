"""The gyro as a back end sees it."""

from radar_odometry.core.readings import Readings


class GyroBuffer:
    """The gyro's readings, and what its check has found."""

    def __init__(self) -> None:
        self.readings = Readings()
        self.clock_offset_ns = 0
        """Added to the times that `turn` is given, to put them on the readings' clock."""
        self.is_set_aside = False
        """Whether the check has found the gyro faulty."""
        self.is_confirmed = False
        """Whether a bend has shown that its sign, its scale and its clock are right."""

    def turn(self, start_ns: int, end_ns: int) -> float | None:
        """Integrate the yaw rate between two times.

        Returns:
            Radians, with the gyro's bias in them. None if the readings do not cover the times, or
            the gyro has been set aside.
        """
        rate = self.readings.mean(start_ns + self.clock_offset_ns, end_ns + self.clock_offset_ns)
        return None if rate is None or self.is_set_aside else rate * (end_ns - start_ns) * 1e-9
