"""Where a map lies on the earth."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import inverse, transform


@dataclass(frozen=True, eq=False)
class Georeference:
    """The map's pose in the frame `earth`: metres east and north of an origin on WGS 84.

    That frame is a transverse Mercator projection of its own. Within 10 km of the origin its scale
    is true to a millionth, where UTM's is off by up to a thousandth.
    """

    latitude: float
    longitude: float
    T_earth_map: Floats = field(default_factory=lambda: np.eye(3))
    sigma: float = 0.0
    """Metres along each axis by which the map may be off."""

    @cached_property
    def projection(self) -> Any:
        """The `pyproj.Proj` of the frame `earth`."""
        from pyproj import Proj  # Slow to load, and most maps do not need it.

        return Proj(proj="tmerc", lat_0=self.latitude, lon_0=self.longitude, datum="WGS84")

    def to_map(self, degrees: Floats) -> Floats:
        """(N, 2): x and y in the map's frame, of latitudes and longitudes (N, 2)."""
        east_north = self.projection(degrees[:, 1].tolist(), degrees[:, 0].tolist())
        return transform(inverse(self.T_earth_map), np.transpose(east_north))

    def to_degrees(self, points: Floats) -> Floats:
        """(N, 2): the latitudes and longitudes of points (N, 2) of the map."""
        east, north = transform(self.T_earth_map, points).T.tolist()
        return np.transpose(self.projection(east, north, inverse=True))[:, ::-1]

    def headings(self, poses: Floats) -> Floats:
        """(N,): degrees clockwise from true north, of the x axes of poses (N, 3, 3) in the map."""
        here = self.to_degrees(poses[:, :2, 2])[:, ::-1].T.tolist()
        ahead = self.to_degrees(poses[:, :2, 2] + poses[:, :2, 0])[:, ::-1].T.tolist()
        return np.array(self.projection.crs.get_geod().inv(*here, *ahead)[0]) % 360
