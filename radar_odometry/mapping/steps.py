"""The radar's motion before and after a scan, which gives the twist to deskew the scan with."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, log
from radar_odometry.core.motion import LONGEST_GAP, MotionConfig
from radar_odometry.mapping.poses import OdometryPose, RelativePose
from radar_odometry.scan import Scan

_MAX_SPEED_SIGMA = 3.0  # m/s; it displaces the ends of a sweep by 0.4 m, half a cell of the grid
# Seconds that are assumed unseen if the clock does not say, or says more. The position's sigma is
# then 100 m, which the pose graph can still solve.
_LONGEST_UNSEEN = 30.0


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
        is_usable = is_certain and not self.is_extrapolated
        return log(self.motion.T) / self.seconds if is_usable else None


@dataclass(frozen=True, eq=False)
class PendingScan:
    """A scan that waits for the next odometry pose, which gives the motion after it."""

    odometry: OdometryPose
    scan: Scan | None
    """None if the scan was lost, or has been used."""
    step_before: Step | None = None

    def step_to(self, later: OdometryPose, config: MotionConfig) -> Step:
        """The motion to the next pose. Across a reset of the odometry, the last twist gives it."""
        seconds = (later.stamp_ns - self.odometry.stamp_ns) * 1e-9
        if later.follows(self.odometry):
            return Step(later.motion_since(self.odometry), seconds)
        before = self.step_before
        if before and (twist := before.twist) is not None and 0 < seconds < LONGEST_GAP:
            motion = seconds * twist
            unseen = seconds + before.seconds  # The twist is the mean of that step.
        else:
            motion = np.zeros(3)
            unseen = _LONGEST_UNSEEN
        # White noise on the acceleration. An unseen turn also moves the radar.
        variances = unseen**3 / 3 * config.acceleration_density
        variances[2] = min(variances[2], np.pi**2)
        variances[:2] += variances[2] * (motion[:2] @ motion[:2]) / 4
        pose = RelativePose(exp(motion), np.diag(variances))
        return Step(pose, seconds if seconds > 0 else unseen, is_extrapolated=True)

    def twist(self, step_after: Step | None) -> Floats | None:
        """The twist at mid-sweep, interpolated between the steps on both sides; None if unknown.

        Most methods' own twist is that of the step before, which lags at the start of a bend.
        """
        both = (self.step_before, step_after)
        known = [(twist, s.seconds) for s in both if s and (twist := s.twist) is not None]
        if not known:
            return None
        twists, seconds = map(np.array, zip(*known, strict=True))
        return np.average(twists, axis=0, weights=1 / seconds)
