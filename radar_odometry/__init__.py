"""Odometry from a spinning radar's polar scans.

The names exported here are the whole public Python interface; other modules may change.
"""

from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate, Status
from radar_odometry.odometry import Odometry
from radar_odometry.scan import Scan
from radar_odometry.sensors import Sensor

__all__ = ["Estimate", "InputError", "Odometry", "Scan", "Sensor", "Status"]
