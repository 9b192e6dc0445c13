"""What a front end that compares whole images hands to its back end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from typing_extensions import Self

from radar_odometry.core.arrays import Bools, Floats


class ScanImage(Protocol):
    """A described scan, drawn as if the radar had stood still at mid-sweep."""

    @property
    def twist(self) -> Floats:
        """The twist whose skew and Doppler shift were undone."""

    def with_twist(self, twist: Floats) -> Self:
        """The same scan, corrected for a twist that is now better known."""


@dataclass(frozen=True, eq=False)
class YawEstimate:
    """The later scan's heading in the earlier scan's frame. Angles are radians."""

    yaw: float
    scale: float
    """The spread of the inlying candidates, which is never zero."""
    candidates: Floats
    """(N,), the separate estimates that `yaw` was averaged from."""
    inliers: Bools
    """(N,), whether each candidate survived outlier removal."""


@dataclass(frozen=True, eq=False)
class TranslationEstimate:
    """The later scan's position in the earlier scan's frame."""

    xy: Floats
    """(2,), metres."""
    covariance: Floats
    """(2, 2), square metres."""


@dataclass(frozen=True, eq=False)
class ImageMatch:
    """The motion between two images.

    The translation can only be measured once the rotation is undone. It is left as a function, so
    that a back end can refine the rotation first, and need not pay for translations it never uses.
    """

    rotation: YawEstimate
    translation_at: Callable[[float], TranslationEstimate | None]
    """Measures the translation for a yaw in radians; None if the correlation has no clear peak."""
