"""The values through which keypoint front ends and their back ends meet."""

from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.scan import Scan

MIN_INLIERS = 12  # six times the two matches that fix a planar motion


@dataclass(frozen=True, eq=False)
class Points:
    """Points as the radar measured them: each in the radar's frame at its own ray's time."""

    xy: Floats
    """(N, 2), metres, still Doppler-shifted."""
    times: Floats
    """(N,), seconds after mid-sweep."""
    betas: Floats
    """(N,), seconds: the range correction for each m/s of closing speed."""

    @classmethod
    def seen_in(cls, scan: Scan, xy: Floats) -> Self:
        """Points picked from the Cartesian image of a scan whose rays are all up-chirps."""
        times = scan.times_at(np.arctan2(xy[:, 1], xy[:, 0]))
        return cls(xy, times, np.full(len(xy), scan.sensor.doppler_beta))

    @property
    def directions(self) -> Floats:
        """(N, 2), unit vectors along the rays."""
        return self.xy / np.maximum(np.hypot(*self.xy.T), 1e-9)[:, None]

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return type(self)(self.xy[rows], self.times[rows], self.betas[rows])


@dataclass(frozen=True, eq=False)
class Matches:
    """Pairs of points, one from each of two scans, that may be the same thing."""

    earlier: Points
    later: Points
    information: Floats
    """(N, 2, 2): the inverse covariance of each pair's mismatch, in the later scan's frame."""
    chance: float = 0.0
    """The share of pairs that would agree with the guess even between unrelated scans.

    It is above zero if the front end searches only close to the guess.
    """
    min_inliers: int = MIN_INLIERS
    """The fewest agreeing pairs that count as evidence of a motion."""

    def __len__(self) -> int:
        return len(self.later)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return replace(
            self,
            earlier=self.earlier[rows],
            later=self.later[rows],
            information=self.information[rows],
        )


def beam_covariances(xy: Floats, range_sigma: float, azimuth_sigma: float) -> Floats:
    """Covariances that are fixed along the ray, and grow with range across it (ORORA eq. 5).

    Args:
        xy: (N, 2), metres in the radar's frame.
        range_sigma: Metres.
        azimuth_sigma: Radians.

    Returns:
        (N, 2, 2), square metres.
    """
    x, y = xy.T
    # The variances along the ray and across it, each over the squared range.
    along = range_sigma**2 / np.maximum(x * x + y * y, 1e-18)
    across = azimuth_sigma**2
    xx = along * x * x + across * y * y
    mixed = (along - across) * x * y
    yy = along * y * y + across * x * x
    return np.stack([xx, mixed, mixed, yy], axis=1).reshape(-1, 2, 2)
