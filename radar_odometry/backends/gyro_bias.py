"""The gyro as a measurement of each step's turn, with its bias learned from the radar."""

from dataclasses import dataclass

from radar_odometry.core.motion import MotionConfig, Prediction

# Both sensors' errors grow in a bend, and must not be learned as bias. So a turn counts as unsure
# by this share of itself.
_SCALE_ERROR = 0.01
_MAX_DISAGREEMENT = 6.0  # sigmas: far beyond noise, so that only a faulty gyro is ignored
_MAX_INTERVAL = 10.0  # seconds: the longest gap that the odometry bridges (`LONGEST_GAP`)


@dataclass(frozen=True)
class GyroTurn:
    """The change of heading between two scans, as the gyro measured it."""

    angle: float
    """Radians, anticlockwise, with the estimated bias removed."""
    variance: float
    """rad², including the uncertainty of that bias."""
    interval: float
    """Seconds between the scans."""

    def agrees_with(self, angle: float, variance: float) -> bool:
        """Whether another estimate of the turn, `angle` with its `variance`, is consistent."""
        return (self.angle - angle) ** 2 <= _MAX_DISAGREEMENT**2 * (self.variance + variance)


class GyroBias:
    """A Kalman filter on the gyro's `bias`, in rad/s, which runs beside a back end's solver."""

    def __init__(self, config: MotionConfig) -> None:
        self._config = config
        self.bias = 0.0
        self._variance = config.gyro_bias**2

    def turn_since(self, stamp_ns: int, prediction: Prediction) -> GyroTurn | None:
        """The turn from the scan at `stamp_ns` to the predicted one. None if it is unknown."""
        interval = (prediction.stamp_ns - stamp_ns) * 1e-9
        angle = prediction.gyro.turn(stamp_ns, prediction.stamp_ns)
        if angle is None or interval > _MAX_INTERVAL:
            return None
        noise = self._config.gyro_noise**2 * interval + (_SCALE_ERROR * angle) ** 2
        variance = noise + self._variance * interval**2
        return GyroTurn(angle - self.bias * interval, variance, interval)

    def learn(self, turn: GyroTurn, angle: float, variance: float) -> None:
        """Update the bias from a solution that fused `turn` with the radar.

        The bias reaches the solver through `turn` alone, so this is the update that a joint
        estimate would give.

        Args:
            turn: What the solver was given.
            angle: The turn that it found, in radians.
            variance: That angle's variance.
        """
        gain = self._variance * turn.interval / turn.variance
        self.bias += gain * (turn.angle - angle)
        self._variance -= gain**2 * max(turn.variance - variance, 0.0)
        self._variance += self._config.gyro_bias_walk**2 * turn.interval
