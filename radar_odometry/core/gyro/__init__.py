"""A gyro's readings, and their check against the radar's own turns.

`buffer` holds them. `check` sets a faulty gyro aside, from what `fit` and `coverage` find.
"""

from radar_odometry.core.gyro.buffer import GyroBuffer

__all__ = ["GyroBuffer"]
