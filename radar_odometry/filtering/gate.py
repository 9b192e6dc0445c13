"""What the filter asks of a sensor, and the gate that keeps a faulty one out."""

import math
from dataclasses import dataclass
from typing import Protocol

from radar_odometry.filtering.belief import Belief, Measurement

_MAX_SIGMAS = 6.0  # far beyond noise, so that only a faulty sensor is refused
# Disagreements add up, and fade by this factor a step. So a sensor that is steadily one sigma off
# is refused too.
_FADING = 0.85


@dataclass(frozen=True)
class Step:
    """The time between two instants, on the clock of the sensors' readings."""

    start_ns: int
    end_ns: int

    @property
    def seconds(self) -> float:
        return (self.end_ns - self.start_ns) * 1e-9


class Gate:
    """Closes when a sensor contradicts the motion. Only agreeing with the radar opens it again."""

    def __init__(self) -> None:
        self._disagreement = 0.0
        """The fading sum of the innovations, in sigmas."""
        self.closed_seconds = 0.0
        """For how long the sensor has contradicted the radar."""

    @property
    def is_open(self) -> bool:
        """Whether the sensor may be used."""
        return abs(self._disagreement) <= _MAX_SIGMAS

    def compare(self, sigmas: float, seconds: float) -> bool:
        """Take in a step's innovation against the radar. Returns whether the sensor is used."""
        bounded = min(max(sigmas, -2 * _MAX_SIGMAS), 2 * _MAX_SIGMAS)
        self._disagreement = _FADING * self._disagreement + bounded
        self.closed_seconds = 0.0 if self.is_open else self.closed_seconds + seconds
        return self.is_open and abs(sigmas) <= _MAX_SIGMAS

    def close(self) -> None:
        """Refuse a sensor that has shown a motion which no vehicle makes."""
        self._disagreement = math.copysign(2 * _MAX_SIGMAS, self._disagreement)


class Aid(Protocol):
    """A sensor that aids the radar: one measurement model, and its gate."""

    gate: Gate
    priors: dict[int, tuple[float, float]]
    """The mean and the sigma of each of its constants, by their index in the state."""
    margin: float
    """By how much a measurement may depart from the motion model, beyond that model's sigmas."""

    def measure(self, belief: Belief, step: Step, twist: slice) -> Measurement | None:
        """Measure the twist `STEP` or `TWIST`. None if the readings do not cover it."""

    def tolerance(self, belief: Belief) -> float:
        """A further sigma for the gate: errors that last, and so would add up there."""

    def share(self, belief: Belief, measurement: Measurement) -> float:
        """How far the sensor may correct a motion that the radar has measured, from 0 to 1."""


def is_possible(aid: Aid, belief: Belief, measurement: Measurement) -> bool:
    """Whether a vehicle could have moved as measured, where the radar has not seen the step."""
    sigma = math.sqrt(belief.innovation_variance(measurement))
    return abs(measurement.innovation) < aid.margin + _MAX_SIGMAS * sigma
