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
_GLINT = 6.0  # sigma; twigs and leaves flash from one viewpoint and are gone from the next
_FLASH_LEVEL = 52.0
_FLASH_REACH = 60.0  # metres
_FLANK_BOUNCE = -20.0  # what each further trip between a wall and the vehicle's side costs
_FLANK_WIDTH = np.radians(7.0)  # sigma about broadside
_TAIL = -46.0  # of a bright echo, just behind it
_TAIL_LENGTH = 20.0  # metres

# From that drive's mean scan. Levels are decibels above the receiver's noise.
_LEAKAGE = 17.0
_LEAKAGE_REACH = 2.0  # metres
_RINGS = 3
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
    """(rays, bins): the rows of `own_echoes` that this sweep recorded."""
    azimuths: Floats
    """(rays,): where the antenna truly points, in radians from straight ahead."""


def own_echoes(rays: int, sensor: Sensor, look: RadarModel, rng: np.random.Generator) -> Floats:
    """(rays, bins): the steady power from the radome and the vehicle, for the nearest bins."""
    azimuths = -2 * np.pi * (np.arange(rays)[:, None] + 1) / rays
    bins = np.arange(min(look.bins, int(_BODY_REACH / sensor.range_resolution)))
    ranges = (bins + 0.5) * sensor.range_resolution
    pulse = look.pulse * sensor.range_resolution

    ripple = gaussian_filter1d(rng.normal(size=(rays, 1)), 1.5, axis=0, mode="wrap")
    around = 10 ** ((_LEAKAGE + 3.5 * ripple / ripple.std()) / 10)
    power = around * np.exp(-((ranges / _LEAKAGE_REACH) ** 8))
    for radius in rng.uniform(_LEAKAGE_REACH, _BODY_RANGES[1], _RINGS):
        power += 0.15 * np.roll(around, rng.integers(rays)) * _bell(ranges - radius, pulse)
    for _ in range(_BODY_ECHOES):
        off_axis = np.angle(np.exp(1j * (azimuths - rng.normal(np.pi, _BODY_SPREAD))))
        behind = ranges - rng.uniform(*_BODY_RANGES)
        # Bounces between the roof and the radome trail each echo.
        along = _bell(behind, pulse) + 0.02 * (behind > 0) * np.exp(-np.abs(behind) / 0.6)
        across = _bell(off_axis, np.radians(rng.uniform(1.0, 4.0)))
        power += 10 ** (rng.uniform(*_BODY_LEVELS) / 10) * across * along
    return 10 ** (look.noise / 10) * power


def flashes(things: Objects, rays: Rays, strength: float) -> Objects:
    """The radar's own mirror image in each large wall, which slides along as the radar does."""
    middle = len(rays.origins) // 2
    walls = things.screens[things.screens["loss"] > 4]
    along = walls["end"] - walls["start"]
    share = ((rays.origins[middle] - walls["start"]) / along).real
    feet = walls["start"] + share * along
    seen = (share > 0) & (share < 1) & (np.abs(feet - rays.origins[middle]) < _FLASH_REACH)
    reflectors = np.zeros(np.count_nonzero(seen), REFLECTOR)
    reflectors["place"] = feet[seen]
    reflectors["velocity"] = (rays.velocities[middle] / along[seen]).real * along[seen]
    reflectors["level"] = _FLASH_LEVEL + 10 * np.log10(strength)
    return Objects(reflectors, things.screens[:0])


def flank_bounces(field: Places, clutter: Clutter) -> Places:
    """(rays, cells): what is broadside shows again at two and three times its range."""
    facing = _bell(np.cos(clutter.azimuths), np.sqrt(2) * _FLANK_WIDTH)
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
    share = 10 ** (_TAIL / 10) / (np.sqrt(np.pi) * sigma)
    decay = np.exp(-cell / _TAIL_LENGTH)
    return np.asarray(
        lfilter(np.array([share], "f4"), np.array([1, -decay], "f4"), np.abs(field) ** 2)
    )


def ground_power(
    returned: Floats,
    rays: Rays,
    sensor: Sensor,
    look: RadarModel,
    ranges: Floats,
    rng: np.random.Generator,
) -> Floats:
    """(rays, cells): the terrain's mean power at the measured `ranges` (cells,), in metres.

    `returned` is the first result of `ground.illuminate`, less what lies in shadow.
    """
    closing = (rays.velocities * rays.directions.conj()).real
    shifts = rays.chirps * sensor.doppler_beta * closing + sensor.range_offset
    columns = ((ranges + shifts[:, None]) / SHADOW_CELL - 0.5).astype(np.float32)
    rows = np.repeat(np.arange(len(columns), dtype=np.float32)[:, None], len(ranges), axis=1)
    sigma = np.log(10) * _GLINT / 10
    glints = np.exp(sigma * rng.standard_normal(returned.shape, np.float32) - sigma**2 / 2)
    power = cv2.remap((returned * glints).astype(np.float32), columns, rows, cv2.INTER_LINEAR)
    level = _GROUND_LEVEL + look.gain - _GROUND_FALL_OFF * np.log10(np.maximum(ranges / 30, 1))
    return np.asarray(power * (10 ** (level / 10)).astype(np.float32))


def _bell(offsets: Floats, width: float) -> Floats:
    return np.exp(-((offsets / width) ** 2))
