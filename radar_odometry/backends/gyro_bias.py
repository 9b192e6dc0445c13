"""The gyro as a measurement of each step's turn, with its bias learned from the radar."""

import math
from dataclasses import dataclass

from radar_odometry.core.motion import LONGEST_GAP, MotionConfig, Prediction

_BEND_ERROR = 0.01  # of a step's turn; both sensors' errors grow in a bend
# Those errors keep their sign through a bend, as a bias does. So for learning the bias a turn
# counts as unsure by this share of itself, which leaves the learning to the straights.
_BEND_ERROR_FOR_BIAS = 0.3
_MAX_DISAGREEMENT = 6.0  # sigmas: far beyond noise, so that only a faulty gyro is ignored
# Disagreements add up, and fade by this factor a step. So a gyro that fails on the way is ignored
# once it is steadily one sigma off, long before `GyroCheck` can say what is wrong with it.
_FADING = 0.85


@dataclass(frozen=True)
class GyroTurn:
    """The change of heading between two scans, as the gyro measured it."""

    angle: float
    """Radians, anticlockwise, with the estimated bias removed."""
    variance: float
    """rad², by which to weigh it against the radar. Errors that repeat count for more."""
    interval: float
    """Seconds between the scans."""
    innovation: float
    """Radians: `angle` minus the radar's turn."""
    innovation_variance: float
    """rad², for this step alone."""

    @property
    def sigmas(self) -> float:
        """The innovation, in its own sigmas."""
        return self.innovation / math.sqrt(self.innovation_variance)


class GyroBias:
    """A Kalman filter on the gyro's `bias`, in rad/s, which runs beside a back end's solver.

    Args:
        config: Describes the gyro.
        horizon: Seconds. An error in the bias or the scale repeats in every step, whereas the
            radar's errors average out. The two are weighed by what they add up to in this time.
    """

    def __init__(self, config: MotionConfig, horizon: float) -> None:
        self._config = config
        self._horizon = horizon
        self.bias = 0.0
        self._variance = config.gyro_bias**2
        self._disagreement = 0.0
        """The fading sum of the innovations, in sigmas."""

    def turn_since(
        self, stamp_ns: int, prediction: Prediction, radar_angle: float, radar_variance: float
    ) -> GyroTurn | None:
        """Measure the turn from the scan at `stamp_ns` to the predicted one.

        Args:
            stamp_ns: The earlier scan's time.
            prediction: Gives the later scan's time, and the gyro.
            radar_angle: The same turn without the gyro, in radians.
            radar_variance: That angle's variance.

        Returns:
            The turn, or None if the gyro does not give it.
        """
        gyro = prediction.gyro
        interval = (prediction.stamp_ns - stamp_ns) * 1e-9
        measured = gyro.turn(stamp_ns, prediction.stamp_ns)
        if measured is None or interval > LONGEST_GAP:
            return None
        angle = gyro.scale * measured - self.bias * interval
        random_walk = max(self._config.gyro_noise, gyro.readings.noise())
        noise_variance = random_walk**2 * interval + (_BEND_ERROR * angle) ** 2
        bias_variance = self._variance * interval**2
        # A wrong gyro may show no turn where there is one, so the radar has a say in its size.
        squared_turn = max(angle**2, radar_angle**2) + radar_variance
        scale_variance = gyro.scale_error**2 * squared_turn
        repeats = max(self._horizon / interval, 1.0)
        return GyroTurn(
            angle,
            noise_variance + repeats * (bias_variance + scale_variance),
            interval,
            angle - radar_angle,
            noise_variance + bias_variance + scale_variance + radar_variance,
        )

    def update(self, turn: GyroTurn) -> bool:
        """Learn the bias from a turn, unless it contradicts the radar. Returns whether it did."""
        sigmas = min(max(turn.sigmas, -2 * _MAX_DISAGREEMENT), 2 * _MAX_DISAGREEMENT)
        self._disagreement = _FADING * self._disagreement + sigmas
        agrees = max(abs(sigmas), abs(self._disagreement)) <= _MAX_DISAGREEMENT
        if agrees:
            variance = turn.innovation_variance + (_BEND_ERROR_FOR_BIAS * turn.angle) ** 2
            gain = self._variance * turn.interval / variance
            self.bias += gain * turn.innovation
            self._variance -= gain**2 * variance
        self._variance += self._config.gyro_bias_walk**2 * turn.interval
        return agrees
