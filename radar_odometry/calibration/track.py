"""The radar's path as odometry finds it under one set of settings."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from typing_extensions import Self

from radar_odometry.core.arrays import Bools, Complexes, Floats, Ints
from radar_odometry.core.geometry import between, log, xy_yaw

WINDOW_SECONDS = 1.0
"""The length of the windows over which motions are compared; a GPS has a fix in each."""
MOVING_SPEED = 0.5
"""In m/s. Odometry at a standstill stays well below it."""


@dataclass(frozen=True, eq=False)
class Track:
    """One row for each of N scans."""

    stamps_ns: Ints
    """(N,), the recovered times of the sweeps."""
    poses: Floats
    """(N, 3, 3), `T_odom_radar`."""
    tracked: Bools
    """(N,), whether the motion since the scan before was measured."""
    inlier_shares: Floats
    """(N,), of each scan's points that fit the map."""
    durations: Floats
    """(N,), the seconds of each turn by the times of its rays."""
    clock_stepped: Bools
    """(N,), whether the clock was set since the scan before."""
    scales: Floats
    """(N,), each `Scan.scale`."""

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def part(self, rows: slice) -> Self:
        """The same for some of the scans."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def seconds(self) -> Floats:
        """(N,), since the first scan."""
        return (self.stamps_ns - self.stamps_ns[0]) * 1e-9

    @cached_property
    def steps(self) -> Floats:
        """(N, 3): the metres along x and y of the radar's frame, and the turn, to each scan."""
        return log(between(np.r_[self.poses[:1], self.poses[:-1]], self.poses))

    @cached_property
    def moving(self) -> Bools:
        """(N,), whether the radar was tracked and on the move."""
        intervals = np.diff(self.seconds, prepend=0.0)
        return self.tracked & (np.hypot(*self.steps[:, :2].T) > MOVING_SPEED * intervals)

    @cached_property
    def scale(self) -> float:
        """The usual scale of the scene."""
        return float(np.median(self.scales))

    @property
    def tracked_share(self) -> float:
        """The share of the steps between scans that were measured."""
        return float(self.tracked[1:].sum() / max(len(self) - 1, 1))

    @cached_property
    def distances(self) -> Floats:
        """(N,), the metres that were tracked on the move up to each scan."""
        return np.cumsum(self.moving * np.hypot(*self.steps[:, :2].T))

    @property
    def distance(self) -> float:
        """The same for the whole track."""
        return float(self.distances[-1])

    @cached_property
    def twists(self) -> Floats:
        """(N, 3), from the steps on both sides of each scan."""
        return np.gradient(np.cumsum(self.steps, axis=0), self.seconds, axis=0)

    @cached_property
    def path(self) -> CubicSpline:
        """From `seconds` to (x, y, yaw). The yaw does not wrap."""
        x, y, yaw = xy_yaw(self.poses).T
        return CubicSpline(self.seconds, np.c_[x, y, np.unwrap(yaw)])

    def covers(self, windows: Floats) -> Bools:
        """(M,): which windows (M, 2), in `seconds`, were tracked from start to end."""
        lost = np.cumsum(~self.tracked)
        first = np.searchsorted(self.seconds, windows[:, 0], side="right") - 1
        last = np.searchsorted(self.seconds, windows[:, 1])
        inside = (first >= 0) & (last < len(self))
        return inside & (lost[np.minimum(last, len(self) - 1)] == lost[first])

    def turns(self, starts_ns: Ints, ends_ns: Ints) -> Floats:
        """(M,), the radians between pairs of stamps; NaN where they were not tracked."""
        return self._changes(starts_ns, ends_ns)[:, 2]

    def travel(self, starts_ns: Ints, ends_ns: Ints) -> Complexes:
        """(M,), the same for x + iy."""
        return self._changes(starts_ns, ends_ns) @ np.array([1, 1j, 0])

    def _changes(self, starts_ns: Ints, ends_ns: Ints) -> Floats:
        windows = (np.c_[starts_ns, ends_ns] - self.stamps_ns[0]) * 1e-9
        changes = self.path(windows[:, 1]) - self.path(windows[:, 0])
        return np.where(self.covers(windows)[:, None], changes, np.nan)


def windows_among(seconds: Floats) -> Ints:
    """(M, 2): pairs of indices into rising times (N,), end to end and `WINDOW_SECONDS` apart."""
    _, ends = np.unique(np.floor((seconds - seconds[0]) / WINDOW_SECONDS + 0.05), return_index=True)
    return np.c_[ends[:-1], ends[1:]]
