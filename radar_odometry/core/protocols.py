"""What a front end and a back end must do, and how each declares itself.

A front end describes each scan once, and can match any two descriptions. A back end is given that
`match`, chooses which scans to compare, and finds the motion.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import ORIGIN
from radar_odometry.core.motion import Fit, Guess, Prediction
from radar_odometry.core.settings import Section
from radar_odometry.scan import Scan

Description = TypeVar("Description")
Description_contra = TypeVar("Description_contra", contravariant=True)
Match_co = TypeVar("Match_co", covariant=True)


class FrontEnd(Protocol[Description, Match_co]):
    """Says what a scan shows. It keeps no state between scans."""

    def describe(
        self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN
    ) -> Description | None:
        """Extract what `match` needs of a scan.

        Args:
            scan: The scan.
            twist: (3,), the predicted (vx, vy, yaw rate) in the radar's frame.
            T_odom_radar: (3, 3), the predicted pose.

        Returns:
            The description, or None if the scan shows too little to be matched.
        """

    def match(self, earlier: Description, later: Description, guess: Guess) -> Match_co:
        """Find the evidence for the motion between two described scans, near `guess`."""


class BackEnd(Protocol[Description_contra]):
    """Says what motion explains the scans."""

    def track(self, description: Description_contra, prediction: Prediction) -> Fit | None:
        """Take in the next scan. Return None if it cannot be matched, as the first never can."""


@dataclass(frozen=True)
class FrontEndPart:
    """Declares a front end to the registry."""

    yields: type
    """The type that its `match` returns. It pairs with every back end that takes this type."""
    build: Callable[..., FrontEnd]
    """Called with one argument for each section of `settings`, in their order."""
    settings: Mapping[str, type[Section]] = field(default_factory=dict)
    """Its sections of settings, by the name that comes before the dot in their keys."""
    follows_scale: bool = False
    """Whether its lengths follow `Scan.scale`. If not, a far scene gets a warning."""


@dataclass(frozen=True)
class BackEndPart:
    """Declares a back end to the registry."""

    takes: type
    """The type that the front end's `match` must return."""
    build: Callable[..., BackEnd]
    """Called with that `match`, one argument for each section of `settings`, and `MotionConfig`."""
    settings: Mapping[str, type[Section]] = field(default_factory=dict)
    """Its sections of settings, by the name that comes before the dot in their keys."""
