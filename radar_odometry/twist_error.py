"""How wrong the published twist is likely to be, learned from how wrong it has just been."""

import numpy as np

from radar_odometry.arrays import Floats

_MEMORY = 10  # scans
_FIT, _USUAL, _LATEST = 0.25, 0.7, 0.7  # chosen on simulated drives, for every method alike
_YOUNG = 3  # misses, before which the back end's own covariance stands
_DENSE = 0.6  # seconds between poses from which a twist can be read


class TwistError:
    """A back end's twist covariance must allow for any manoeuvre, and is too wide for a filter.

    One scan later, the steps before and after a scan tell its twist better than was possible at
    the time. The misses that this shows hold the front end's noise and the vehicle's dynamics
    alike. What they cannot show, such as a tunnel's length, is in the fit's own covariance.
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
        last, self._last = self._last, (step / seconds, twist) if seconds < _DENSE else None
        if last is None or self._last is None:
            return None
        latest = (last[1] - (last[0] + self._last[0]) / 2) ** 2
        self._misses += 1
        self._usual = self._usual + (latest - self._usual) / min(self._misses, _MEMORY)
        if self._misses < _YOUNG:
            return None
        seen = np.diag(_USUAL * self._usual + _LATEST * latest)
        return _FIT * step_covariance / seconds**2 + seen
