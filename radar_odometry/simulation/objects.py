"""Things that a radar sees, each a set of point reflectors and of screens that cast shadows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import Self

from radar_odometry.simulation.road import Places

REFLECTOR = np.dtype(
    [
        ("place", complex),
        ("velocity", complex),
        ("normal", complex),  # of the surface; zero for something round
        ("level", float),  # dB above one count's power
        ("glint", float),  # dB by which the level varies with the viewing angle
        ("phase", float),
    ]
)
SCREEN = np.dtype([("start", complex), ("end", complex), ("loss", float)])  # dB, out and back


@dataclass(frozen=True, eq=False)
class Objects:
    """Any number of things, as record arrays of `REFLECTOR` and of `SCREEN`."""

    reflectors: NDArray[Any]
    screens: NDArray[Any]

    @classmethod
    def joined(cls, parts: Sequence["Objects"]) -> Self:
        """All the parts as one."""
        return cls(
            np.concatenate([np.empty(0, REFLECTOR), *(part.reflectors for part in parts)]),
            np.concatenate([np.empty(0, SCREEN), *(part.screens for part in parts)]),
        )

    def near(self, place: complex, reach: float) -> Self:
        """What lies within `reach` metres."""
        offsets = self.reflectors["place"] - place
        return type(self)(
            self.reflectors[offsets.real**2 + offsets.imag**2 < reach**2],
            self.screens[np.abs(self.screens["start"] - place) < reach + 20.0],
        )

    def moved(self, place: complex, direction: complex, velocity: complex = 0j) -> Self:
        """Copy things modelled at the origin to `place`, with their x axis along `direction`."""
        reflectors = self.reflectors.copy()
        screens = self.screens.copy()
        reflectors["place"] = place + direction * reflectors["place"]
        reflectors["normal"] *= direction
        reflectors["velocity"] = velocity
        for end in ("start", "end"):
            screens[end] = place + direction * screens[end]
        return type(self)(reflectors, screens)


def points(
    places: Places, levels: ArrayLike, rng: np.random.Generator, glint: float = 5.0
) -> Objects:
    """Make point reflectors, which cast no shadow. `levels` and `glint` are as in `REFLECTOR`."""
    reflectors = np.zeros(len(places), REFLECTOR)
    reflectors["place"] = places
    reflectors["level"] = levels
    reflectors["glint"] = glint * rng.uniform(0.3, 1.5, len(places))
    reflectors["phase"] = rng.uniform(0.0, 2 * np.pi, len(places))
    return Objects(reflectors, np.empty(0, SCREEN))


def wall(
    corners: Places, level: float, loss: float, rng: np.random.Generator, roughness: float = 1.0
) -> Objects:
    """Make a surface that reflects and casts a shadow.

    Args:
        corners: (N,), the polyline that it follows.
        level: The mean level of its reflectors, in dB.
        loss: The dB lost by an echo from behind it, out and back.
        rng: Draws the reflectors.
        roughness: Scales recesses and bright fittings; 0 gives a smooth, featureless wall.
    """
    distances = np.r_[0.0, np.cumsum(np.abs(np.diff(corners)))]
    along = np.sort(rng.uniform(0.0, distances[-1], int(distances[-1] / 0.3) + 1))
    if roughness == 0:
        along = np.arange(0.0, distances[-1], 0.08)
    normals = 1j * np.exp(1j * np.angle(np.diff(corners)))[np.searchsorted(distances[1:], along)]
    places = np.interp(along, distances, corners)
    places += normals * rng.normal(0.0, 0.12 * roughness, len(along))
    fittings = 12.0 * (rng.random(len(along)) < 0.06)
    surface = points(places, level + roughness * (rng.normal(0, 4, len(along)) + fittings), rng)
    surface.reflectors["normal"] = normals
    screens = np.zeros(len(corners) - 1, SCREEN)
    screens["start"] = corners[:-1]
    screens["end"] = corners[1:]
    screens["loss"] = loss
    return Objects(surface.reflectors, screens)


def building(length: float, depth: float, rng: np.random.Generator) -> Objects:
    """A box about the origin, with bright corners and something behind its windows."""
    corners = _box(length, depth)
    count = int(length * depth / 25)
    inside = length * rng.uniform(-0.5, 0.5, count) + 1j * depth * rng.uniform(-0.5, 0.5, count)
    return Objects.joined(
        [
            wall(corners, rng.normal(38.0, 3.0), rng.uniform(8.0, 30.0), rng),
            points(corners[:4], rng.normal(44.0, 5.0, 4), rng),
            points(inside, rng.normal(33.0, 6.0, count), rng, glint=9.0),
        ]
    )


def vehicle(rng: np.random.Generator) -> Objects:
    """A car, or at times a lorry or a bus, about the origin and along the x axis."""
    if rng.random() < 0.15:
        return wall(_box(rng.uniform(8.0, 14.0), 2.5), 42.0, 15.0, rng)
    return wall(_box(rng.uniform(3.8, 4.9), 1.8), rng.normal(37.0, 3.0), 2.5, rng)


def tree(rng: np.random.Generator) -> Objects:
    """A crown of weak, glinting reflectors about the origin, which casts a faint shadow."""
    radius = rng.uniform(1.0, 4.5)
    count = int(5 * radius**2) + 4
    places = radius * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    crown = points(places, rng.normal(rng.normal(25.0, 3.0), 3.0, count), rng, glint=7.0)
    screens = np.array([(-radius * d, radius * d, 2.0) for d in (0.8, 0.8j)], SCREEN)
    return Objects(crown.reflectors, screens)


def _box(length: float, width: float) -> Places:
    """(5,): the closed outline of a rectangle about the origin."""
    return np.array([-1, 1, 1, -1, -1]) * length / 2 + 1j * np.array([-1, -1, 1, 1, -1]) * width / 2
