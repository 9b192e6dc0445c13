"""Simulated drives, for the demo, training and the drift benchmark.

Nothing here uses the estimators' motion correction, so that a sign error cannot cancel.
Positions and directions in the plane are complex numbers, x + iy, so multiplying by a unit
direction rotates. Lengths are metres in the world frame, unless a docstring says otherwise.
A station is a distance along the road.

To follow one scan, start at `Drive.scan` in `drive.py`:

- `road`, `journey` and `elevation` say where the radar is and where its beam points.
- `scenes`, `world`, `objects`, `traffic`, `terrain` and `harbour` say what is around it.
- `echoes`, `ground` and `clutter` compute what comes back to each ray.
- `receiver` adds the noise of one of the `radars`, and makes the 8-bit image.
- `recorder` loses rays and delays stamps.

Constants that were fitted to real scans say so. The other numbers are plausible sizes for streets,
vehicles and radars, and are not measurements.
"""

from radar_odometry.simulation.drive import Drive, DriveConfig

__all__ = ["Drive", "DriveConfig"]
