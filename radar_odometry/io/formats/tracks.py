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
_SURFACE_RADII = (6.35e6, 6.39e6)  # metres from the Earth's centre, from the poles to the peaks
_HIGHEST_GROUND = 1e4  # metres. A UTM northing can be as long as the radius, but has no such z.


def east_north(degrees: Floats, source: Path) -> Floats:
    """Project GPS fixes onto the plane that touches the Earth at the first one.

    A first fix that is far from the others, as a receiver's 0, 0 is, is not taken for that.

    Args:
        degrees: (N, 2), latitude and longitude.
        source: The file to name in an error.

    Returns:
        (N, 2): metres east and north of the first fix.
    """
    if (np.abs(degrees) > [90, 360]).any():
        raise InputError(f"{source}: latitude and longitude must be in degrees")
    first = _first_real_fix(degrees)
    latitude, longitude = np.radians(degrees - [0, degrees[first, 1]]).T
    radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    outward = radius * np.cos(latitude) * np.cos(longitude)
    up_axis = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    north = np.cos(latitude[first]) * up_axis - np.sin(latitude[first]) * outward
    return np.c_[radius * np.cos(latitude) * np.sin(longitude), north - north[first]]


def _first_real_fix(degrees: Floats) -> int:
    """The index of the first fix (N, 2) that is within a degree of the median one."""
    distinct = np.unique(degrees[degrees.any(axis=1)], axis=0)
    if not len(distinct):
        return 0
    is_near = (np.abs(degrees - distinct[len(distinct) // 2]) < 1).all(axis=1)
    return int(np.argmax(is_near))


def rotation_from_ecef(positions: Floats) -> Floats | None:
    """`R_enu_ecef` at the positions (N, 3), or None unless they are Earth-centred metres."""
    x, y, z = middle = np.median(np.unique(positions, axis=0), axis=0)
    is_on_surface = _SURFACE_RADII[0] < np.linalg.norm(middle) < _SURFACE_RADII[1]
    if not is_on_surface or abs(z) < _HIGHEST_GROUND:
        return None
    up = np.array([x, y, z / (1 - _ECCENTRICITY_SQUARED)])
    east = np.array([-y, x, 0.0])
    axes = np.array([east, np.cross(up, east), up])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def poses_along(positions: Floats) -> Floats:
    """(N, 3, 3): poses at the positions (N, 2) that face along the path."""
    along = path_lengths(positions)
    dx, dy = (
        np.interp(along + _HEADING_BASELINE, along, axis)
        - np.interp(along - _HEADING_BASELINE, along, axis)
        for axis in positions.T
    )
    return se2(positions[:, 0], positions[:, 1], np.arctan2(dy, dx))
