"""Simulated drives, for the demo, training and the drift benchmark.

Nothing here uses the estimators' motion correction, so that a sign error cannot cancel.
Positions in the plane are complex numbers, x + iy.
"""

from radar_odometry.simulation.drive import Drive, DriveConfig

__all__ = ["Drive", "DriveConfig"]
