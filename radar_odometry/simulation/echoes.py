"""The field that reflectors send back to each ray of a moving radar."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radar_odometry.core.arrays import Floats
from radar_odometry.core.jit import compiled
from radar_odometry.sensors import Sensor
from radar_odometry.simulation.elevation import ANGLES, GAINS
from radar_odometry.simulation.objects import Objects
from radar_odometry.simulation.radars import RadarModel
from radar_odometry.simulation.road import Places

_WAVELENGTH = 0.0039  # metres, at 77 GHz
_VIBRATION = 0.0004  # metres, a tenth of that
SHADOW_CELL = 0.5  # metres; shadows need far less resolution than echoes
_SHADOW_RAYS = 3  # across each beam, so that an edge shades part of it
_SECTOR = 16  # rays that share one list of candidate reflectors
_BEAM_REACH = 0.085  # radians off the axis, beyond which even the sidelobes are dropped
_MIRRORS = 3  # walls that give multipath; each one copies all the nearby reflectors
_FAINT = 0.05  # echoes of less power are skipped: they are far below every radar's noise
_REFLECTOR_HEIGHT = 1.5  # metres from bottom to top: a window, a sign, the side of a car


@dataclass(frozen=True, eq=False)
class Rays:
    """The antenna's state at each ray, in the world frame. Every array is (rays,)."""

    times: Floats
    """Seconds after the instant for which the objects are given."""
    origins: Places
    velocities: Places
    directions: Places
    """Unit vectors along the beam."""
    chirps: Floats
    """+1 for an up-chirp and -1 for a down-chirp."""
    elevations: Floats | None = None
    """Radians by which the beam points above the level; None if the vehicle never tilts."""


def vibration(count: int, rng: np.random.Generator) -> Places:
    """(count,): the antenna's shake at each ray, which changes the speckle even at a standstill."""
    return np.asarray(_VIBRATION * (rng.normal(size=(count, 2)) @ [1, 1j]), complex)


def shadows(things: Objects, rays: Rays, reach: float) -> Floats:
    """(rays, steps of `SHADOW_CELL`): the share of the field that gets to each range and back."""
    return _shade(things.screens, rays.origins, rays.directions, int(reach / SHADOW_CELL) + 2)


def echo_field(
    things: Objects,
    rays: Rays,
    sensor: Sensor,
    radar: RadarModel,
    cell: float,
    cells: int,
    shade: Floats,
    past_terrain: Floats | float = 1.0,
) -> Places:
    """Sum the complex echoes of all reflectors and of their mirror images.

    Args:
        things: What the radar sees.
        rays: The antenna's motion.
        sensor: Gives the Doppler constant and the range offset.
        radar: Gives the beam, the gain and the strength of multipath.
        cell: The length of a range cell, in metres.
        cells: The number of range cells.
        shade: The result of `shadows`.
        past_terrain: Like `shade`, for banks and foliage.

    Returns:
        (rays, cells): the field, before the pulse spreads it in range.
    """
    centre = complex(rays.origins[len(rays.origins) // 2])
    ghosts = _mirror_images(things, centre, radar.ghosts)
    field = np.zeros((len(rays.times), cells), np.complex64)
    for reflectors, shadow in ((things.reflectors, shade), (ghosts, np.maximum(shade, 0.3))):
        amplitudes = _amplitudes(reflectors, centre, radar)
        if rays.elevations is not None:
            amplitudes *= _tilt_losses(reflectors, centre, rays.directions, rays.elevations)
        _add_echoes(
            field,
            reflectors["place"].copy(),
            reflectors["velocity"].copy(),
            amplitudes * np.exp(1j * reflectors["phase"]),
            (shadow * past_terrain).astype(np.float32),
            (rays.times, rays.origins, rays.velocities, rays.directions),
            rays.chirps * sensor.doppler_beta,
            (cell, sensor.range_offset, np.radians(radar.beam), 10 ** (radar.sidelobes / 20)),
        )
    return field


def _amplitudes(reflectors: NDArray[Any], centre: complex, radar: RadarModel) -> Floats:
    """(N,): each reflector's field strength, for a radar at `centre`."""
    sight = reflectors["place"] - centre
    distance = np.abs(sight) + 1e-6
    bearing = np.angle(sight)
    facing = np.abs((reflectors["normal"] * sight.conj()).real) / distance
    # A flat surface flashes where it faces the radar, and that spot travels with the radar.
    surface = np.where(reflectors["normal"] == 0, 0.0, 13 * facing**150 + 7 * facing - 5)
    phase = reflectors["phase"]
    # Glint depends only on the bearing, so it repeats when the radar returns to a viewpoint.
    glint = 0.7 * np.sin(5 * bearing + 9 * phase) + 0.6 * np.sin(23 * bearing + 31 * phase)
    # The receiver's gain makes up for most of the range, but a narrow beam overshoots near things.
    reach = -9 * np.log10(np.maximum(distance / 30, 1)) - 14 * np.exp(-distance / 5)
    level = reflectors["level"] + radar.gain + surface + reflectors["glint"] * glint + reach
    return 10 ** (level / 20)


def _tilt_losses(
    reflectors: NDArray[Any], centre: complex, directions: Places, elevations: Floats
) -> Floats:
    """The share of each reflector's field that is left when the beam passes above or below it.

    A level beam meets every reflector, some near their top and some near their bottom.
    """
    sight = reflectors["place"] - centre
    distance = np.abs(sight) + 1e-6
    aim = np.interp(np.angle(sight), np.angle(directions), elevations, period=2 * np.pi)
    # The phase is a random number that the reflector already has, so the world needs no new ones.
    top = _REFLECTOR_HEIGHT * (17 * reflectors["phase"] % 1.0)
    nearest = np.clip(aim, (top - _REFLECTOR_HEIGHT) / distance, top / distance)
    return np.sqrt(np.interp(nearest - aim, ANGLES, GAINS))


def _mirror_images(things: Objects, centre: complex, loss: float) -> NDArray[Any]:
    """Model multipath: mirror nearby reflectors in the largest walls, `loss` dB weaker."""
    start = things.screens["start"]
    along = things.screens["end"] - start
    size = np.abs(along) * (things.screens["loss"] > 4) / (np.abs(start + along / 2 - centre) + 1)
    near = things.reflectors[np.abs(things.reflectors["place"] - centre) < 45.0]
    images = [near[:0]]
    for wall in np.argsort(-size)[: min(_MIRRORS, np.count_nonzero(size))]:
        # In these coordinates the wall runs from 0 to 1, and mirroring is conjugation.
        radar_position = (centre - start[wall]) / along[wall]
        seen = (near["place"] - start[wall]) / along[wall]
        in_front = seen.imag * np.sign(radar_position.imag) * abs(along[wall]) > 1.0
        seen = seen[in_front]
        image = near[in_front]
        # An image is visible only if the line of sight to it crosses the wall between its ends.
        crossing = radar_position.real + (seen.real - radar_position.real) * radar_position.imag / (
            radar_position.imag + seen.imag
        )
        image["place"] = start[wall] + along[wall] * seen.conj()
        for vector in ("velocity", "normal"):
            image[vector] = (image[vector] / along[wall]).conj() * along[wall]
        image["level"] += loss
        images.append(image[(crossing > 0) & (crossing < 1)])
    return np.concatenate(images)


@compiled
def _shade(screens: NDArray[Any], origins: Places, directions: Places, cells: int) -> Floats:
    """(rays, cells): the share of the field that gets to each range and back."""
    shade = np.zeros((len(origins), cells))
    passed = np.empty(cells)
    for ray in range(len(origins)):
        for part in range(_SHADOW_RAYS):
            to_ray = np.conj(directions[ray] * np.exp(0.006j * (part - _SHADOW_RAYS // 2)))
            passed[:] = 1.0
            for screen in screens:
                # The screen's ends in the ray's frame, where the ray is the positive real axis.
                a = (screen["start"] - origins[ray]) * to_ray
                b = (screen["end"] - origins[ray]) * to_ray
                if a.imag * b.imag < 0:
                    hit = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag)
                    # The shadow starts behind the part of the surface that the beam lights.
                    slant = min(abs((b.real - a.real) / (b.imag - a.imag)), 12.0)
                    behind = int((hit + 0.8 + (0.15 + 0.012 * hit) * slant) / SHADOW_CELL)
                    if hit > 0 and behind < cells:
                        passed[behind] *= 10 ** (-screen["loss"] / 20)
            shade[ray] += np.cumprod(passed) / _SHADOW_RAYS
    return shade


@compiled
def _add_echoes(
    field: Places,
    places: Places,
    velocities: Places,
    amplitudes: Places,
    shade: Floats,
    rays: tuple[Floats, Places, Places, Places],
    betas: Floats,
    constants: tuple[float, float, float, float],
) -> None:
    """Add each reflector's echo to the rays whose beam meets it.

    Args:
        field: (rays, cells), changed in place.
        places: (N,), the reflectors' positions at time zero.
        velocities: (N,), their velocities.
        amplitudes: (N,), their complex field strengths.
        shade: As from `shadows`.
        rays: The times, origins, velocities and directions of `Rays`.
        betas: (rays,), the signed Doppler constants: metres of shift for each m/s of range rate.
        constants: The cell's length and the range offset in metres, the beam's sigma in radians,
            and the sidelobes' field as a share of that on the axis.
    """
    times, origins, own_velocities, directions = rays
    cell, range_offset, beam, sidelobes = constants
    for first in range(0, len(times), _SECTOR):
        last = min(first + _SECTOR, len(times))
        middle = (first + last) // 2
        for k in range(len(places)):
            # Skip, for the whole sector, a reflector that is far off the sector's middle ray.
            offset = places[k] + velocities[k] * times[middle] - origins[middle]
            rough = offset * np.conj(directions[middle])
            if abs(rough.imag) > 0.24 * rough.real + 0.5:
                continue
            for ray in range(first, last):
                sight = places[k] + velocities[k] * times[ray] - origins[ray]
                seen = sight * np.conj(directions[ray])
                if abs(seen.imag) >= _BEAM_REACH * seen.real:
                    continue
                distance = np.sqrt(seen.real**2 + seen.imag**2)
                off_axis = seen.imag / seen.real
                lit = shade[ray, min(int(distance / SHADOW_CELL), shade.shape[1] - 1)]
                if lit * lit * (amplitudes[k].real ** 2 + amplitudes[k].imag ** 2) < _FAINT:
                    continue
                skirt = sidelobes * (1 - (off_axis / _BEAM_REACH) ** 2) ** 2
                echo = amplitudes[k] * (lit * (np.exp(-0.25 * (off_axis / beam) ** 2) + skirt))
                strength = echo.real**2 + echo.imag**2
                if strength < _FAINT:
                    continue
                echo *= np.exp(2j * np.pi * (2 * distance / _WAVELENGTH % 1.0))
                range_rate = (
                    (velocities[k] - own_velocities[ray]) * np.conj(sight)
                ).real / distance
                measured = distance + betas[ray] * range_rate
                _deposit(field[ray], (measured - range_offset) / cell - 0.5, echo)
                if strength > 1e4 and distance < 25.0:  # it bounces off our own vehicle too
                    _deposit(field[ray], (2 * measured - range_offset) / cell - 0.5, 0.05 * echo)


@compiled
def _deposit(ray: Places, position: float, echo: complex) -> None:
    """Add an echo at a fractional cell, shared linearly between the two nearest cells."""
    if 0 <= position < len(ray) - 1:
        below = int(position)
        ray[below] += echo * (below + 1 - position)
        ray[below + 1] += echo * (position - below)
