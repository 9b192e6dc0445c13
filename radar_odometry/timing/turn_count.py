"""How often the radar has turned between two scans, from how far it has moved between them.

This uses the scans' peaks whatever the method, so that every method gets the same times.
"""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import exp, log
from radar_odometry.core.motion import Guess
from radar_odometry.estimate import Estimate, Flag
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.registration.gauss_newton import Registration
from radar_odometry.registration.pair import register_pair
from radar_odometry.registration.peaks import PeaksConfig, find_peaks
from radar_odometry.registration.wide_search import likely_alignments
from radar_odometry.scan import Scan

_PEAKS = PeaksConfig()
_MOTION_ERROR = np.diag([0.15, 0.15, 0.01]) ** 2  # of a fit that assumes the last twist
_ACCELERATION = np.diag([4.0, 4.0, 0.1])  # densities that allow an emergency stop or a swerve
_MOST_TURNS = 8  # over more, a turn's worth of travel is within the prediction's error
_VAGUE_SPEED = 3.0  # m/s: a sigma beyond this predicts nothing
_SHORTEST_STEP = 0.2  # metres in a turn; below that the fit's error hides the count
_ALIKE_SCORE = 0.3  # real scans of different streets stay under 0.2
_GATE = 16.3  # squared sigmas within which 99.9 % of true motions in the plane fall
_SUGGESTED_BONUS = 4.0  # the stamps' own count is taken to be e² times as likely as another


@dataclass(frozen=True, eq=False)
class ScanWitness:
    """Compares the distance between two scans with the speed at the earlier one.

    It cannot tell if the speed is unknown, a scan is empty, or both look alike wherever they are
    laid, as in a tunnel.
    """

    state: Estimate | None
    """The estimate at the earlier scan."""

    @property
    def knows_speed(self) -> bool:
        return self.state is not None and self.state.twist_covariance[0, 0] <= _VAGUE_SPEED**2

    def count_turns(
        self, earlier: Scan, later: Scan, period: float, suggested: int, most: int
    ) -> int | None:
        """The number of turns that best explains the motion. A standstill gives None too.

        Args:
            earlier: The last scan.
            later: The new scan.
            period: Seconds for one turn.
            suggested: The stamps' count. It stands unless the scans show another.
            most: The highest count that the stamps allow.
        """
        state = self.state
        most = min(most, _MOST_TURNS)
        if state is None or not (fit := self._compare(earlier, later, period, most)):
            return None
        if not fit.is_match:
            return suggested
        motion = log(fit.posterior.pose)
        shortest = _SHORTEST_STEP * later.scale
        if max(period * np.hypot(*state.twist[:2]), np.hypot(*motion[:2])) < shortest:
            return None

        costs = {}
        for turns in {*range(1, most + 1), suggested}:
            distance, covariance = _mismatch(motion, state, turns * period)
            if distance < _GATE:
                bonus = _SUGGESTED_BONUS if turns == suggested else 0.0
                # Only the error along the way grows with a wrong count.
                costs[turns] = distance + np.log(covariance[0, 0]) - bonus
        return min(costs, key=costs.__getitem__, default=suggested)

    def is_next_sweep(self, earlier: Scan, later: Scan, period: float) -> bool | None:
        """Whether `later` shows the place that one more turn leads to."""
        if self.state is None or not (fit := self._compare(earlier, later, period, 1)):
            return None
        return fit.is_match and _mismatch(log(fit.posterior.pose), self.state, period)[0] < _GATE

    def _compare(self, earlier: Scan, later: Scan, period: float, most: int) -> Registration | None:
        """The best fit within `most` turns' travel; None if it can say nothing of the time."""
        if self.state is None or not self.knows_speed or Flag.EMPTY_SCAN in self.state.flags:
            return None
        fit = _register(earlier, later, self.state.twist, period, most)
        return None if fit is None or (not fit.is_distinct and fit.score > _ALIKE_SCORE) else fit


def _mismatch(motion: Floats, state: Estimate, seconds: float) -> tuple[float, Floats]:
    """The squared Mahalanobis distance of a motion (3,) from its prediction, and the covariance."""
    error = motion - seconds * state.twist
    covariance = seconds**2 * state.twist_covariance + seconds**3 / 3 * _ACCELERATION
    covariance += _MOTION_ERROR
    return float(error @ np.linalg.solve(covariance, error)), covariance


def _register(
    earlier: Scan, later: Scan, twist: Floats, period: float, most: int
) -> Registration | None:
    """The best `T_earlier_later` within `most` turns' travel. None if a scan is empty."""
    clouds = []
    for scan in (earlier, later):
        peaks = find_peaks(replace(scan, scale=later.scale), twist, _PEAKS)
        if peaks is None:
            return None
        clouds.append(Cloud.at_rest(undistorted(peaks.points, twist), peaks.weights, later.scale))
    target, source = clouds

    # Three sigmas reach from a standstill to the longest motion, and allow for the acceleration.
    seconds = most * period
    sigmas = seconds * np.abs(twist) / 6 + np.sqrt(seconds**3 / 3 * np.diag(_ACCELERATION)) / 2
    guess = Guess(exp(seconds / 2 * twist), np.zeros(3), sigmas[:2].max(), sigmas[2])
    return register_pair(target, source, likely_alignments(target, source, guess))
