"""What a front end that compares whole images hands to its back end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

from radar_odometry.core.arrays import Bools, Floats


class ScanImage(Protocol):
    """A described scan, drawn as if the radar had stood still at mid-sweep."""

    @property
    def twist(self) -> Floats:
        """The twist whose skew and Doppler shift were undone."""

    def redrawn(self, twist: Floats) -> Self:
        """The same scan, corrected for a twist that is now better known."""


@dataclass(frozen=True, eq=False)
class YawEstimate:
    """The later scan's heading in the earlier scan's frame. Angles are radians."""

    yaw: float
    scale: float
    """The spread of the inlying candidates, which is never zero."""
    candidates: Floats
    inliers: Bools


@dataclass(frozen=True, eq=False)
class TranslationEstimate:
    """The later scan's position in the earlier scan's frame."""

    xy: Floats
    covariance: Floats
    """(2, 2), square metres."""


@dataclass(frozen=True, eq=False)
class ImageMatch:
    """The motion between two pictures: rotation at once, translation on demand."""

    turn: YawEstimate
    shift_at: Callable[[float], TranslationEstimate | None]
    """The translation once that yaw is undone; None if the correlation is flat."""
