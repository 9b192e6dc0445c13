"""How much evidence a fit needs, given what else could have shown its velocity."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.motion import Velocity

# Levels of evidence, in standard deviations of chance. On a real drive the true motion has at least
# 4 and usually 13.
ABOVE_CHANCE = 3.0
ABOVE_GHOSTS = 4.0  # more than traffic's mirror images give off the road in a simulated tunnel
ABOVE_ONCOMING = 6.0  # more than a few oncoming vehicles give
ABOVE_TRAFFIC = 8.0  # more than the traffic that goes our way gives

SLOW = 4.0
"""In m/s. Traffic that keeps pace, and the vehicle's own echoes, show a speed below this."""
SMALL_CHANGE = 3.0
"""In m/s: more than any vehicle's speed changes in one scan."""
# Traffic that goes our way shows under half our speed, and oncoming traffic over one and a half.
_TRAFFIC_SHARE = 0.5
_DOPPLER_MARGIN = 0.1  # m/s beyond the Doppler velocity's two sigmas, for the fit's own error


@dataclass(frozen=True, eq=False)
class Comparison:
    """A fit's velocity beside the one that is expected without it."""

    velocity: Floats
    """(2,), the fit's mean over its step."""
    expected: Velocity
    is_measured: bool
    """Whether `expected` was measured in this scan, and not carried on from earlier ones."""

    @property
    def speed(self) -> float:
        return float(np.hypot(*self.velocity))

    @property
    def expected_speed(self) -> float:
        return float(np.hypot(*self.expected.xy))

    @property
    def difference(self) -> float:
        return float(np.hypot(*(self.velocity - self.expected.xy)))

    @property
    def is_close(self) -> bool:
        """Whether the fit has about the expected speed, which is what walls and traffic falsify."""
        if self.is_measured:  # A measured velocity is better than a fit that is any further off.
            return self.difference < self.expected.sigma
        tolerance = min(3 * self.expected.sigma, SMALL_CHANGE)
        is_admitted = bool(self.expected.admits(self.velocity))
        return is_admitted and abs(self.speed - self.expected_speed) < tolerance

    @property
    def is_plausible(self) -> bool:
        """Whether the expected velocity admits the fit's, and traffic would show another."""
        if self.is_measured:
            return self.difference < _DOPPLER_MARGIN + 2 * self.expected.sigma
        traffic_difference = max(_TRAFFIC_SHARE * self.expected_speed, SMALL_CHANGE)
        is_like_traffic = self.expected_speed > SLOW and self.difference > traffic_difference
        return bool(self.expected.admits(self.velocity)) and not is_like_traffic

    @property
    def needed_evidence(self) -> float:
        """The evidence from all landmarks, traffic included, above which the fit is accepted."""
        is_expected = self.is_plausible and (self.is_measured or self.expected.is_known)
        if self.speed < SLOW:
            return ABOVE_TRAFFIC if is_expected else np.inf
        if is_expected:
            return ABOVE_CHANCE
        # Only oncoming traffic shows a higher speed than ours.
        is_faster = self.speed > self.expected_speed and not self.is_measured
        return ABOVE_ONCOMING if is_faster or self.is_plausible else ABOVE_TRAFFIC

    @property
    def needed_off_road(self) -> float:
        """The same for the landmarks off the road alone."""
        return ABOVE_GHOSTS if self.expected.admits(self.velocity) else ABOVE_ONCOMING
