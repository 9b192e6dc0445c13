"""What odometry says about one scan."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.enums import StrEnum


class Status(StrEnum):
    """Where an estimate's motion comes from."""

    INITIALIZING = "initializing"
    """The first scan, which defines the odometry frame. Only Doppler can give its velocity."""
    TRACKING = "tracking"
    """The scan was matched, and the match fixes the motion."""
    COASTING = "coasting"
    """The speed could not be measured, so the last one was carried on.

    With the flag `UNCONSTRAINED`, the pose still holds what the scan shows, such as the heading.
    """


class Flag(StrEnum):
    """Something unusual about one scan. The first three are the causes of coasting."""

    EMPTY_SCAN = "empty_scan"
    """Next to nothing stands out from the noise."""
    NO_MATCH = "no_match"
    """It does not fit the scans before it."""
    UNCONSTRAINED = "unconstrained"
    """It fits, but does not show the speed, as in a smooth tunnel."""
    SCANS_LOST = "scans_lost"
    """The radar has turned more than once since the scan before."""
    LATE_STAMP = "late_stamp"
    """Its stamp is well behind the radar's steady turning."""
    STRAY_STAMP = "stray_stamp"
    """The stamp before it was far off, and this one is back in line."""
    CLOCK_STEP = "clock_step"
    """The input's clock has stepped, and the estimates' stamps follow it from here."""
    STALE_RAYS = "stale_rays"
    """Many rays repeat those of the scan before, and are not used."""
    BLIND_SECTOR = "blind_sector"
    """A wide sector is blank or missing."""
    BINS_CHANGED = "bins_changed"
    """It has more or fewer bins than earlier scans that are said to have the same bin size."""
    OUT_OF_SCALE = "out_of_scale"
    """Its echoes are farther off, or its bins are longer, than the method was made for."""


@dataclass(frozen=True)
class GyroStatus:
    """What has become of the gyro's readings, or of the wheels'."""

    note: str = ""
    """Why they are unused, and the setting that mends it. Empty if all is well, or none came."""
    is_fault: bool = False
    """Whether something is wrong. A method that takes no such readings is not a fault."""
    is_used: bool = False
    """Whether they had a share in the last scan's motion."""


@dataclass(frozen=True, eq=False)
class Keypoints:
    """The points that a fit used, in the radar's frame at mid-sweep."""

    points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """(N, 2), metres."""
    inliers: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    """(N,), whether each point agrees with the estimated motion."""
    covariances: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))
    """(N, 2, 2), square metres."""

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True, eq=False)
class Rotations:
    """What a method without keypoints based its heading on."""

    candidates: Floats = field(default_factory=lambda: np.empty(0))
    """(N,), radians: each candidate for the turn since the previous scan."""
    inliers: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    """(N,), whether each candidate survived outlier removal."""
    T_radar_keyframes: Floats = field(default_factory=lambda: np.empty((0, 3, 3)))
    """(K, 3, 3), the window's keyframes as seen from this scan."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The radar's pose and twist at the middle of one sweep."""

    stamp_ns: int
    """The middle of the sweep on the input's clock: the scan's own stamp, unless that is off."""
    T_odom_radar: Floats
    """(3, 3). The odometry frame is the radar's frame at the first scan."""
    twist: Floats
    """(vx, vy, yaw rate) in the radar's frame."""
    pose_covariance: Floats
    """(3, 3), of (x, y, yaw) along the odometry frame's axes. It grows without bound."""
    twist_covariance: Floats
    """(3, 3)."""
    status: Status
    keypoints: Keypoints = field(default_factory=Keypoints)
    rotations: Rotations = field(default_factory=Rotations)
    flags: frozenset[Flag] = frozenset()
    window_poses: Mapping[int, Floats] = field(default_factory=dict)
    """A better `T_odom_radar` for earlier estimates, by their `stamp_ns`. The latest one counts."""
    warnings: Mapping[Flag, str] = field(default_factory=dict)
    """A sentence for each flag that is about the scan's rays, with the figures."""
