"""Tracks that give positions only, such as a GPS receiver's."""

from pathlib import Path

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import path_lengths, se2
from radar_odometry.errors import InputError

# The WGS 84 ellipsoid.
_EQUATORIAL_RADIUS = 6378137.0  # metres
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# Metres of path to either side that give a heading: enough to span a halt, less than a bend.
_HEADING_BASELINE = 2.0


def east_north(degrees: Floats, source: Path) -> Floats:
    """Project GPS fixes onto the plane that touches the Earth at the first one.

    Args:
        degrees: (N, 2), latitude and longitude.
        source: The file to name in an error.

    Returns:
        (N, 2): metres east and north of the first fix.
    """
    if (np.abs(degrees) > [90, 360]).any():
        raise InputError(f"{source}: latitude and longitude must be in degrees")
    latitude, longitude = np.radians(degrees - [0, degrees[0, 1]]).T
    radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    outward = radius * np.cos(latitude) * np.cos(longitude)
    up_axis = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    north = np.cos(latitude[0]) * up_axis - np.sin(latitude[0]) * outward
    return np.c_[radius * np.cos(latitude) * np.sin(longitude), north - north[0]]


def poses_along(positions: Floats) -> Floats:
    """(N, 3, 3): poses at the positions (N, 2) that face along the path."""
    along = path_lengths(positions)
    dx, dy = (
        np.interp(along + _HEADING_BASELINE, along, axis)
        - np.interp(along - _HEADING_BASELINE, along, axis)
        for axis in positions.T
    )
    return se2(positions[:, 0], positions[:, 1], np.arctan2(dy, dx))
