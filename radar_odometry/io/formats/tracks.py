"""Paths: their direction of travel, and their place on the Earth."""

from math import dist

import numpy as np
from pyproj import Proj

from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.core.geometry import path_lengths, se2, wrap

_SPACING = 2.0  # metres; more than a standing GPS jitters, and less than a bend
_MIN_WAYPOINTS = 8  # fewer can fit wrong headings by chance
_CLEARLY_BETTER = 1 / 3  # of a misfit; on real drives the right headings have under a tenth
_NEGLIGIBLE = np.radians(0.2)  # a misfit that adds under 0.4 % to the drift
_SURFACE_RADII = (6.35e6, 6.39e6)  # metres from the Earth's centre, from the poles to the peaks
_HIGHEST_GROUND = 1e4  # metres. A UTM northing can be as long as the radius, but has no such z.
_ECCENTRICITY_SQUARED = 6.69437999014e-3  # of WGS 84


def is_fix(degrees: Floats) -> Bools:
    """(N,): which latitudes and longitudes (N, 2) are on the Earth, and no fill such as 0, 0."""
    latitude, longitude = np.abs(degrees).T
    return (latitude <= 90) & (longitude <= 360) & (latitude != longitude)


def east_north(degrees: Floats) -> Floats:
    """(N, 2): metres east and north of the first of the latitudes and longitudes (N, 2)."""
    # The plane touches the Earth at a middling fix, since the first may be a glitch.
    latitude, longitude = degrees[np.argsort(degrees[:, 0])[len(degrees) // 2]]
    project = Proj(proj="aeqd", lat_0=latitude, lon_0=longitude, ellps="WGS84")
    metres = np.column_stack(project(degrees[:, 1], degrees[:, 0]))
    return metres - metres[0]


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
        np.interp(along + _SPACING, along, axis) - np.interp(along - _SPACING, along, axis)
        for axis in positions.T
    )
    return se2(positions[:, 0], positions[:, 1], np.arctan2(dy, dx))


def waypoints(positions: Floats, spacing: float = _SPACING) -> Ints:
    """The indices of positions (N, 2 or 3) that are each `spacing` or more from the one before."""
    points = positions.tolist()
    chosen = [0]
    for index, point in enumerate(points):
        if dist(point, points[chosen[-1]]) >= spacing:
            chosen.append(index)
    return np.array(chosen)


def is_constant(yaws: Floats) -> bool:
    """Whether headings (N,) are all the same, as no measured ones are."""
    return bool(np.abs(wrap(yaws - yaws[0])).max() < 1e-9)


class Travel:
    """The direction of travel along positions (N, 2), against which headings (N,) can be tried.

    It is sampled by distance, so standstills and turns on the spot have no say.
    """

    def __init__(self, positions: Floats) -> None:
        indices = waypoints(positions)
        dx, dy = (positions[indices[2:]] - positions[indices[:-2]]).T
        self._indices = indices[1:-1]
        self._courses = np.arctan2(dy, dx)
        self._bend = self.misfit(np.zeros(len(positions)))

    def slip(self, yaws: Floats) -> float:
        """The mean angle from the headings to the line of travel, in [-pi/2, pi/2].

        Angles are doubled for the mean, so that reversing counts as driving forwards does.
        """
        return float(np.angle(np.exp(2j * (self._courses - yaws[self._indices])).sum()) / 2)

    def misfit(self, yaws: Floats) -> float:
        """Mean radians by which the headings are off the line of travel, besides a constant."""
        doubled = 2 * (self._courses - yaws[self._indices] - self.slip(yaws))
        return float(np.abs(wrap(doubled)).sum() / 2 / max(len(doubled), 1))

    def contradicts(self, constant_yaws: Floats) -> bool:
        """Whether the path bends, or else leads elsewhere than headings of zero say."""
        is_off_course = constant_yaws[0] == 0 and abs(self.slip(constant_yaws)) > _NEGLIGIBLE
        return bool(self._bend > _NEGLIGIBLE or is_off_course)

    def follows(self, yaws: Floats, rival: Floats | None = None) -> bool:
        """Whether the path bends and the headings turn with it, clearly better than any rival."""
        is_shown = len(self._indices) >= _MIN_WAYPOINTS and self._bend > _NEGLIGIBLE
        to_beat = self._bend if rival is None else min(self._bend, self.misfit(rival))
        return is_shown and self.misfit(yaws) < _CLEARLY_BETTER * to_beat
