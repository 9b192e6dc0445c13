"""Pairs each scan with the radar's motion around it, which is known one reading later."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, log
from radar_odometry.core.motion import MotionConfig
from radar_odometry.mapping.link import Link, Reading
from radar_odometry.scan import Scan

_LONGEST_STEP = 1.0  # seconds over which a step still gives a twist
_VAGUE_SPEED = 3.0  # m/s: the sigma beyond which a step gives none
_LONGEST_BRIDGE = 2.0  # seconds of a reset over which the last twist is carried


@dataclass(frozen=True, eq=False)
class Step:
    """The motion from one reading to the next."""

    link: Link
    seconds: float
    is_bridge: bool = False
    """Whether odometry was reset in between, so that the motion is only a guess."""

    @property
    def twist(self) -> Floats | None:
        """The mean twist, if it is good enough to undistort a scan."""
        is_sure = self.link.translation_sigma < _VAGUE_SPEED * self.seconds
        is_good = is_sure and self.seconds < _LONGEST_STEP and not self.is_bridge
        return log(self.link.T) / self.seconds if is_good else None


@dataclass(frozen=True, eq=False)
class Moment:
    """A reading, its scan if that came, and the step that led to it if that is known."""

    reading: Reading
    scan: Scan | None
    arrival: Step | None = None

    def step_to(self, later: Reading, motion: MotionConfig) -> Step | None:
        """None if odometry was reset, and too long ago to guess the motion."""
        seconds = (later.stamp_ns - self.reading.stamp_ns) * 1e-9
        if later.follows(self.reading):
            return Step(later.step_from(self.reading), seconds)
        twist = self.arrival.twist if self.arrival else None
        if twist is None or not 0 < seconds < _LONGEST_BRIDGE:
            return None
        # The twist is that of half a step before this reading.
        covariance = (seconds + 0.25) ** 3 / 3 * np.diag(motion.acceleration_density)
        return Step(Link(exp(seconds * twist), covariance), seconds, is_bridge=True)

    def twist(self, departure: Step | None) -> Floats | None:
        """The twist at mid-sweep, from the steps on both sides.

        Most methods' own twist is that of the last step, which is late at the start of a bend.
        """
        steps = [step for step in (self.arrival, departure) if step and not step.is_bridge]
        twists = [twist for step in steps if (twist := step.twist) is not None]
        if not steps or len(twists) < len(steps):
            return None
        return np.average(twists, axis=0, weights=[1 / step.seconds for step in steps])
