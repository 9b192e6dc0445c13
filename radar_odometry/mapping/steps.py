"""The radar's motion before and after a scan, which gives the twist to deskew the scan with."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, log
from radar_odometry.core.motion import MotionConfig
from radar_odometry.mapping.poses import OdometryPose, RelativePose
from radar_odometry.scan import Scan

_SWEEP_S = 0.25  # of a 4 Hz radar
_MAX_STEP_S = 1.0  # four sweeps; the mean twist of a longer step says little about one of them
_MAX_SPEED_SIGMA = 3.0  # m/s; it displaces the ends of a sweep by 0.4 m, half a cell of the grid
_MAX_EXTRAPOLATION_S = 2.0  # a vehicle can turn a corner in not much more


@dataclass(frozen=True, eq=False)
class Step:
    """The radar's motion from one odometry pose to the next."""

    motion: RelativePose
    seconds: float
    is_extrapolated: bool = False
    """Whether odometry was reset in between, so that the motion comes from the last twist."""

    @property
    def twist(self) -> Floats | None:
        """The mean (vx, vy, yaw rate); None if it is not good enough to deskew a scan."""
        is_certain = self.motion.translation_sigma < _MAX_SPEED_SIGMA * self.seconds
        is_usable = is_certain and self.seconds < _MAX_STEP_S and not self.is_extrapolated
        return log(self.motion.T) / self.seconds if is_usable else None


@dataclass(frozen=True, eq=False)
class PendingScan:
    """A scan that waits for the next odometry pose, which gives the motion after it."""

    odometry: OdometryPose
    scan: Scan | None
    """None if the scan was lost, or has been used."""
    step_before: Step | None = None

    def step_to(self, later: OdometryPose, config: MotionConfig) -> Step | None:
        """The motion to the next pose; None if odometry was reset and it cannot be extrapolated."""
        seconds = (later.stamp_ns - self.odometry.stamp_ns) * 1e-9
        if later.follows(self.odometry):
            return Step(later.motion_since(self.odometry), seconds)
        twist = self.step_before.twist if self.step_before else None
        if twist is None or not 0 < seconds < _MAX_EXTRAPOLATION_S:
            return None
        # White noise on the acceleration, counted from the start of the step that gave the twist.
        covariance = (seconds + _SWEEP_S) ** 3 / 3 * np.diag(config.acceleration_density)
        return Step(RelativePose(exp(seconds * twist), covariance), seconds, is_extrapolated=True)

    def twist(self, step_after: Step | None) -> Floats | None:
        """The twist at mid-sweep, interpolated between the steps on both sides; None if unknown.

        Most methods' own twist is that of the step before, which lags at the start of a bend.
        """
        both = (self.step_before, step_after)
        steps = [step for step in both if step and not step.is_extrapolated]
        twists = [twist for step in steps if (twist := step.twist) is not None]
        if not steps or len(twists) < len(steps):
            return None
        return np.average(twists, axis=0, weights=[1 / step.seconds for step in steps])
