"""How wrong the published twist is likely to be, learned from how wrong it has just been."""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.motion import DENSE_SECONDS

# These were chosen on simulated drives, for every method alike.
_MEMORY = 6  # scans
_FIT, _USUAL, _LATEST = 0.1, np.array([0.6, 0.9, 1.2]), np.array([0.5, 0.5, 0.4])
_SLIP = 0.4  # of the step's length: a turn that is not steady passes for sideways motion


class TwistCovarianceEstimator:
    """A back end's twist covariance must allow for any manoeuvre, and is too wide for a filter.

    One scan later, the steps before and after a scan tell its twist better than was possible at
    the time. The misses that this shows hold the front end's noise and the vehicle's dynamics
    alike. A share of the fit's own covariance stands for errors too steady to show.
    """

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats] | None = None
        """The last step's mean twist, and the twist that was published at its end."""
        self._misses = 0
        self._usual: Floats = np.zeros(3)

    def interrupt(self) -> None:
        """The next step does not follow on from the last."""
        self._last = None

    def covariance(
        self, step: Floats, step_covariance: Floats, seconds: float, twist: Floats
    ) -> Floats | None:
        """(3, 3) for `twist`, at the end of a step (x, y, yaw). None if too little is known."""
        last, self._last = self._last, (step / seconds, twist) if seconds < DENSE_SECONDS else None
        if last is None or self._last is None:
            return None
        latest = (last[1] - (last[0] + self._last[0]) / 2) ** 2
        self._misses += 1
        self._usual = self._usual + (latest - self._usual) / min(self._misses, _MEMORY)
        if self._misses < _MEMORY:
            return None
        variances = _USUAL * self._usual + _LATEST * latest
        variances[1::-1] += (_SLIP * step[:2]) ** 2 * variances[2]
        return _FIT * step_covariance / seconds**2 + np.diag(variances)
