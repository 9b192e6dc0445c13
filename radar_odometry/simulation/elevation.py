"""The beam's vertical shape, and how the vehicle's pitch and roll aim it."""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.simulation.journey import Journey

RADAR_HEIGHT = 2.0  # metres above the road: the roof of a van

# Navtech's beam is 1.8° wide at half power, one way. This is the sigma of its two-way power.
_SIGMA = np.radians(1.8) / 2.355 / np.sqrt(2)
_FILL_IN = 0.012  # of the peak power, at 1° below the axis; fitted to the RADIATE drive's verges
_SIDELOBES = 0.003  # of the peak power, to either side: -25 dB, as in azimuth

ANGLES = np.radians(np.linspace(-30.0, 10.0, 2001))
"""Radians above the beam's axis, at which `GAINS` and `SHARES_BELOW` are tabulated."""
_FALL_OFF = 1 / (1 + np.degrees(ANGLES) ** 2)  # the cosecant squared, without its pole
GAINS = np.maximum(
    np.exp(-0.5 * (ANGLES / _SIGMA) ** 2),
    2 * np.where(ANGLES < 0, _FILL_IN, _SIDELOBES) * _FALL_OFF,
)
"""Two-way power, as a share of that on the axis."""
SHARES_BELOW = np.cumsum(GAINS) / GAINS.sum()
"""The share of the beam's power that goes below each angle."""

_WAVELENGTHS = (8.0, 200.0)  # metres: from bumps that rock the body, to crests and camber
_WAVES = 12  # sinusoids of random phase, enough for their sum not to look periodic
# A car's body leans about 4° for each g of cornering, and dips half as much under braking.
_ROLL_PER_ACCELERATION = np.radians(0.4)
_PITCH_PER_ACCELERATION = np.radians(0.2)
_USUAL_TILT = 0.9  # degrees, at which the body leans by those amounts


class Attitude:
    """The vehicle's pitch and roll. They follow the road, so they are constant at a standstill."""

    def __init__(self, journey: Journey, tilt: float, rng: np.random.Generator) -> None:
        """`tilt` is the root mean square that the road gives each of the two, in degrees."""
        self._journey = journey
        self._softness = tilt / _USUAL_TILT
        wavelengths = np.geomspace(*_WAVELENGTHS, _WAVES) * rng.uniform(0.85, 1.15, (2, _WAVES))
        self._wavenumbers = 2 * np.pi / wavelengths
        self._phases = rng.uniform(0.0, 2 * np.pi, (2, _WAVES))
        # Long waves are the higher ones, as on any road.
        shares = np.sqrt(wavelengths) / np.sqrt(wavelengths).sum(axis=1, keepdims=True)
        self._amplitudes = np.radians(tilt) * np.sqrt(2 * shares)

    def pitch_and_roll(self, times: Floats) -> tuple[Floats, Floats]:
        """Radians (N,) by which the nose is up, and by which the left side is up."""
        stations = self._journey.station(times)[:, None, None]
        waves = self._amplitudes * np.sin(self._wavenumbers * stations + self._phases)
        pitch, roll = waves.sum(axis=2).T
        to_vehicle = np.exp(-1j * self._journey.heading(times))
        acceleration = self._softness * self._journey.place(times, 2) * to_vehicle
        return (
            pitch + _PITCH_PER_ACCELERATION * acceleration.real,
            roll + _ROLL_PER_ACCELERATION * acceleration.imag,
        )

    def elevations(self, times: Floats, azimuths: Floats) -> Floats:
        """Radians (N,) by which the beam points above the level, at each time and azimuth."""
        pitch, roll = self.pitch_and_roll(times)
        return pitch * np.cos(azimuths) + roll * np.sin(azimuths)
