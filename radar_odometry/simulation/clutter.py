"""Echoes that travel with the vehicle: the ground's speckle, its own body, broadside flashes."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from radar_odometry.core.arrays import Floats
from radar_odometry.sensors import Sensor
from radar_odometry.simulation.echoes import SHADOW_CELL, Rays
from radar_odometry.simulation.objects import REFLECTOR, Objects
from radar_odometry.simulation.radars import RadarModel
from radar_odometry.simulation.road import Places
from radar_odometry.simulation.terrain import Patch

# Levels are decibels on the scale of a reflector's `level`, fitted to the RADIATE drive.
_GROUND_LEVEL = 32.0  # of grass that stops the whole beam within a metre, at 30 m
_GROUND_FALL_OFF = 16.0  # for each tenfold range beyond 30 m
_GLINT = 6.0  # sigma of the ground's power from one sweep to the next
_FLASH_LEVEL = 52.0  # of a wall's specular reflection
_FLASH_REACH = 60.0  # metres
_FLANK_BOUNCE = -20.0  # for each further round trip between a wall and the vehicle's side
_FLANK_WIDTH = np.radians(7.0)  # sigma about broadside
_TAIL = -46.0  # of the multipath just behind a bright echo, relative to that echo
_TAIL_LENGTH = 20.0  # metres

# From that drive's mean scan. Levels are decibels above the receiver's noise.
_LEAKAGE = 17.0  # from the transmitter straight into the receiver
_LEAKAGE_REACH = 2.0  # metres
_RINGS = 3  # echoes at one range in every direction
_BODY_ECHOES = 14
_BODY_LEVELS = (24.0, 44.0)
_BODY_RANGES = (1.8, 4.2)  # metres
_BODY_SPREAD = np.radians(25.0)  # sigma about straight back, where the roof is
_BODY_REACH = 10.0  # metres


@dataclass(frozen=True, eq=False)
class Clutter:
    """One sweep's view of the terrain and of the vehicle itself."""

    terrain: Patch
    strength: float
    """Scales the power of all of it; 1 is as on the RADIATE drive."""
    own_echoes: Floats
    """(rays, near bins): the rows of `own_echoes` that this sweep recorded."""
    azimuths: Floats
    """(rays,): where the antenna truly points, in radians from straight ahead."""


def own_echoes(rays: int, sensor: Sensor, radar: RadarModel, rng: np.random.Generator) -> Floats:
    """(rays, bins): the steady power from the radome and the vehicle, for the nearest bins."""
    azimuths = -2 * np.pi * (np.arange(rays)[:, None] + 1) / rays
    bins = np.arange(min(radar.bins, int(_BODY_REACH / sensor.range_resolution)))
    ranges = (bins + 0.5) * sensor.range_resolution
    pulse = radar.pulse * sensor.range_resolution

    ripple = gaussian_filter1d(rng.normal(size=(rays, 1)), 1.5, axis=0, mode="wrap")
    around = 10 ** ((_LEAKAGE + 3.5 * ripple / ripple.std()) / 10)
    power = around * np.exp(-((ranges / _LEAKAGE_REACH) ** 8))
    for radius in rng.uniform(_LEAKAGE_REACH, _BODY_RANGES[1], _RINGS):
        power += 0.15 * np.roll(around, rng.integers(rays)) * _gaussian(ranges - radius, pulse)
    for _ in range(_BODY_ECHOES):
        off_axis = np.angle(np.exp(1j * (azimuths - rng.normal(np.pi, _BODY_SPREAD))))
        behind = ranges - rng.uniform(*_BODY_RANGES)
        # Bounces between the roof and the radome trail each echo.
        along = _gaussian(behind, pulse) + 0.02 * (behind > 0) * np.exp(-np.abs(behind) / 0.6)
        across = _gaussian(off_axis, np.radians(rng.uniform(1.0, 4.0)))
        power += 10 ** (rng.uniform(*_BODY_LEVELS) / 10) * across * along
    return 10 ** (radar.noise / 10) * power


def flashes(things: Objects, rays: Rays, strength: float) -> Objects:
    """Make a reflector for the specular reflection in each large wall.

    It lies at the wall's point nearest to the radar, so it moves along the wall with the radar
    and biases an estimator's speed towards zero. `strength` scales its power.
    """
    middle = len(rays.origins) // 2
    walls = things.screens[things.screens["loss"] > 4]
    along = walls["end"] - walls["start"]
    fraction = ((rays.origins[middle] - walls["start"]) / along).real
    feet = walls["start"] + fraction * along
    seen = (fraction > 0) & (fraction < 1) & (np.abs(feet - rays.origins[middle]) < _FLASH_REACH)
    reflectors = np.zeros(np.count_nonzero(seen), REFLECTOR)
    reflectors["place"] = feet[seen]
    reflectors["velocity"] = (rays.velocities[middle] / along[seen]).real * along[seen]
    reflectors["level"] = _FLASH_LEVEL + 10 * np.log10(strength)
    return Objects(reflectors, things.screens[:0])


def flank_bounces(field: Places, clutter: Clutter) -> Places:
    """Compute the multipath between the vehicle's sides and whatever is abeam of them.

    Returns:
        (rays, cells): a field to add to `field`, which repeats its broadside echoes at two and
        three times their range.
    """
    facing = _gaussian(np.cos(clutter.azimuths), np.sqrt(2) * _FLANK_WIDTH)
    rows = np.flatnonzero(facing > 0.01)
    loss = 10 ** (_FLANK_BOUNCE / 20) * facing[rows, None]
    bounces = np.zeros_like(field)
    for trips in (2, 3):
        cells = np.arange(trips // 2, field.shape[1], trips)
        bounces[np.ix_(rows, cells)] += loss ** (trips - 1) * field[rows, : len(cells)]
    return np.float32(np.sqrt(clutter.strength)) * bounces


def multipath_tails(field: Places, cell: float, sigma: float) -> Floats:
    """(rays, cells): the mean power that takes longer paths, and so trails each bright echo.

    `field` has cells of `cell` metres, and a pulse whose sigma is `sigma` cells.
    """
    fraction = 10 ** (_TAIL / 10) / (np.sqrt(np.pi) * sigma)
    decay = np.exp(-cell / _TAIL_LENGTH)
    return np.asarray(
        lfilter(np.array([fraction], "f4"), np.array([1, -decay], "f4"), np.abs(field) ** 2)
    )


def ground_power(
    returned: Floats,
    rays: Rays,
    sensor: Sensor,
    radar: RadarModel,
    ranges: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Compute the terrain's mean power in each range cell, with the Doppler shift.

    Args:
        returned: (rays, steps of `SHADOW_CELL`), the first result of `ground.illuminate`, less
            what lies in the shadow of objects.
        rays: The antenna's motion.
        sensor: Gives the Doppler constant and the range offset.
        radar: Gives the gain.
        ranges: (cells,), the measured range of each cell, in metres.
        rng: Draws the glints.

    Returns:
        (rays, cells), as a ratio to the power that reads as zero counts.
    """
    closing = (rays.velocities * rays.directions.conj()).real
    shifts = rays.chirps * sensor.doppler_beta * closing + sensor.range_offset
    columns = ((ranges + shifts[:, None]) / SHADOW_CELL - 0.5).astype(np.float32)
    rows = np.repeat(np.arange(len(columns), dtype=np.float32)[:, None], len(ranges), axis=1)
    sigma = np.log(10) * _GLINT / 10
    glints = np.exp(sigma * rng.standard_normal(returned.shape, np.float32) - sigma**2 / 2)
    power = cv2.remap((returned * glints).astype(np.float32), columns, rows, cv2.INTER_LINEAR)
    level = _GROUND_LEVEL + radar.gain - _GROUND_FALL_OFF * np.log10(np.maximum(ranges / 30, 1))
    return np.asarray(power * (10 ** (level / 10)).astype(np.float32))


def _gaussian(offsets: Floats, width: float) -> Floats:
    return np.exp(-((offsets / width) ** 2))
