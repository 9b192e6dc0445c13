"""Learns the published twist's covariance from its recent errors."""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.motion import MAX_SWEEPS_PER_STEP

# These were chosen on simulated drives, for every method alike, so that two sigmas cover about
# 95 % of the errors. The arrays are for (vx, vy, yaw rate).
_MEMORY = 6  # scans
_FIT_WEIGHT = 0.07
_MEAN_ERROR_WEIGHTS = np.array([0.6, 0.9, 1.3])
_LAST_ERROR_WEIGHTS = np.array([0.5, 0.5, 0.1])
_YAW_LEVER = 0.4  # of the step's length: a changing yaw rate is taken for sideways motion


class TwistCovarianceEstimator:
    """A back end's twist covariance must allow for any manoeuvre, and is too wide to publish.

    One scan later, the mean of the steps before and after a scan is a better value for its twist
    than the published one. The difference holds both the front end's noise and the vehicle's
    dynamics. A share of the fit's own covariance is added for biases, which it cannot show.
    """

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats] | None = None
        """The last step's mean twist, and the twist that was published at its end."""
        self._error_count = 0
        self._mean_squared_error: Floats = np.zeros(3)

    def interrupt(self) -> None:
        """Say that the next step does not follow on from the last."""
        self._last = None

    def update(
        self, step: Floats, step_covariance: Floats, seconds: float, twist: Floats, period: float
    ) -> Floats | None:
        """Take in a step, and estimate the covariance of the twist at its end.

        Args:
            step: (3,), the logarithm of the motion since the previous scan.
            step_covariance: (3, 3), the back end's for that step.
            seconds: The step's duration.
            twist: (3,), the twist that is being published.
            period: Seconds for one sweep.

        Returns:
            (3, 3), or None after a gap and until enough errors have been seen.
        """
        last = self._last
        mean_twist = step / seconds
        self._last = (mean_twist, twist) if seconds < MAX_SWEEPS_PER_STEP * period else None
        if last is None or self._last is None:
            return None

        last_mean_twist, last_published = last
        squared_error = (last_published - (last_mean_twist + mean_twist) / 2) ** 2
        self._error_count += 1
        memory = min(self._error_count, _MEMORY)
        self._mean_squared_error += (squared_error - self._mean_squared_error) / memory
        if self._error_count < _MEMORY:
            return None

        variances = _MEAN_ERROR_WEIGHTS * self._mean_squared_error
        variances += _LAST_ERROR_WEIGHTS * squared_error
        variances[0] += (_YAW_LEVER * step[1]) ** 2 * variances[2]
        variances[1] += (_YAW_LEVER * step[0]) ** 2 * variances[2]
        return _FIT_WEIGHT * step_covariance / seconds**2 + np.diag(variances)
