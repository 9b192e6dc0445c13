"""A gyro's readings, and their check against the radar's own turns.

`readings` integrates the rates, and `buffer` gives the turns to a back end. `check` sets a faulty
gyro aside, from what `fit` and `coverage` find.
"""

from radar_odometry.core.gyro.buffer import GyroBuffer

__all__ = ["GyroBuffer"]
