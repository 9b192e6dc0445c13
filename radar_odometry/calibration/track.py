"""The radar's path as odometry finds it under one set of settings."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from typing_extensions import Self

from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.core.geometry import between, log, xy_yaw
from radar_odometry.estimate import Flag, Status
from radar_odometry.odometry import Odometry
from radar_odometry.scan import Scan

WINDOW_SECONDS = 1.0
"""The length of the windows over which motions are compared; a GPS has a fix in each."""
_MOVING_SPEED = 0.5  # m/s; odometry at a standstill stays well below it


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
        return self.tracked & (np.hypot(*self.steps[:, :2].T) > _MOVING_SPEED * intervals)

    @property
    def tracked_share(self) -> float:
        """The share of the steps between scans that were measured."""
        return float(self.tracked[1:].sum() / max(len(self) - 1, 1))

    @property
    def distance(self) -> float:
        """Metres that were tracked on the move."""
        return float(np.hypot(*self.steps[self.moving, :2].T).sum())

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

    def windows(self) -> Ints:
        """(M, 2): the first and the last scan of successive windows that were tracked."""
        ends = thin_times(self.seconds)
        rows = np.c_[ends[:-1], ends[1:]]
        return rows[self.covers(self.seconds[rows])]


def thin_times(seconds: Floats) -> Ints:
    """The indices of rising times (N,) that are about `WINDOW_SECONDS` apart."""
    return np.unique(np.floor((seconds - seconds[0]) / WINDOW_SECONDS + 0.05), return_index=True)[1]


class Tracker:
    """Collects a track. Odometry gets no gyro, since the gyro is to be checked against it."""

    def __init__(self, odometry: Odometry) -> None:
        self._odometry = odometry
        self._rows: list[tuple[object, ...]] = []

    def add(self, scan: Scan) -> float:
        """Take in the next scan. Returns the speed in it, or zero if at rest or not tracked."""
        estimate = self._odometry.process(scan)
        inliers = estimate.keypoints.inliers
        rays = len(scan.times)
        row = (
            estimate.stamp_ns,
            estimate.T_odom_radar,
            estimate.status is Status.TRACKING,
            inliers.sum() / max(len(inliers), 1),
            np.ptp(scan.times) * rays / (rays - 1),
            Flag.CLOCK_STEP in estimate.flags,
        )
        self._rows.append(row)
        speed = float(np.hypot(*estimate.twist[:2]))
        return speed if estimate.status is Status.TRACKING and speed > _MOVING_SPEED else 0.0

    def track(self) -> Track:
        """The scans so far; there must be one."""
        return Track(*(np.array(column) for column in zip(*self._rows, strict=True)))
