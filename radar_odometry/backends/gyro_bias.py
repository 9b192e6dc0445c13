"""The gyro as a measurement of each step's turn, with its bias learned from the radar."""

from dataclasses import dataclass

from radar_odometry.core.motion import MotionConfig, Prediction

_SCALE_ERROR = 0.01  # of the turn: both sensors' errors in a bend, which must not pass for bias
_MAX_DISAGREEMENT = 6.0  # sigmas
_MAX_INTERVAL = 10.0  # seconds


@dataclass(frozen=True)
class GyroTurn:
    """The change of heading over `interval` seconds, in radians, less the known bias."""

    angle: float
    variance: float
    interval: float

    def agrees_with(self, angle: float, variance: float) -> bool:
        """Whether the radar alone could have found `angle` if the gyro is right."""
        return (self.angle - angle) ** 2 <= _MAX_DISAGREEMENT**2 * (self.variance + variance)


class GyroBias:
    """A Kalman filter on the bias, beside whichever solver uses the turns."""

    def __init__(self, config: MotionConfig) -> None:
        self._config = config
        self.bias, self._variance = 0.0, config.gyro_bias**2

    def turn_since(self, stamp_ns: int, prediction: Prediction) -> GyroTurn | None:
        """The turn from an earlier scan to this one. None if the gyro is late or silent."""
        interval = (prediction.stamp_ns - stamp_ns) * 1e-9
        angle = prediction.gyro.turn(stamp_ns, prediction.stamp_ns)
        if angle is None or interval > _MAX_INTERVAL:
            return None
        noise = self._config.gyro_noise**2 * interval + (_SCALE_ERROR * angle) ** 2
        return GyroTurn(
            angle - self.bias * interval, noise + self._variance * interval**2, interval
        )

    def learn(self, turn: GyroTurn, angle: float, variance: float) -> None:
        """Update from the solver's `angle` and its `variance`, found with `turn` as one input.

        The bias reaches the solver through `turn` alone, so this is the update that a joint
        estimate would give.
        """
        gain = self._variance * turn.interval / turn.variance
        self.bias += gain * (turn.angle - angle)
        self._variance -= gain**2 * max(turn.variance - variance, 0.0)
        self._variance += self._config.gyro_bias_walk**2 * turn.interval
