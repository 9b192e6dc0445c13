"""Open water between two far shores, with other vessels and waves."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

from radar_odometry.simulation import objects
from radar_odometry.simulation.journey import Journey
from radar_odometry.simulation.objects import Objects
from radar_odometry.simulation.road import Places, Road

_BEYOND_ENDS = 1300.0  # metres of shore past each end of the route, so that the radar sees no edge
_BAY_LENGTH = 350.0  # metres between the points through which a shore winds
_PIECE_LENGTH = (30.0, 120.0)  # of a straight quay or bank
_OPEN_SHARE = 0.15  # of a shore's pieces: channels, and beaches that return nothing
_VESSEL_SPACING = 500.0  # metres along the route, on average, at a density of 1
_WAVE_RANGE = 70.0  # metres, the mean range of a crest that shows
_WAVES = 150  # in a sweep


def shores(road: Road, distances: tuple[float, float], rng: np.random.Generator) -> Objects:
    """Quays, banks, piers, sheds and cranes, at these metres to both sides of the whole route."""
    start = road.line[0]
    ahead = np.exp(1j * np.angle(road.line[-1] - start))
    route = (road.line - start) / ahead
    first, last = route.real.min() - _BEYOND_ENDS, route.real.max() + _BEYOND_ENDS
    knots = np.arange(first, last + _BAY_LENGTH, _BAY_LENGTH)
    things: list[Objects] = []
    for side, edge in ((1, route.imag.max()), (-1, route.imag.min())):
        offsets = CubicSpline(knots, rng.uniform(*distances, len(knots)))
        along = first + np.cumsum(rng.uniform(*_PIECE_LENGTH, int(last - first)))
        along = along[along < last]
        corners = along + 1j * (edge + side * np.maximum(offsets(along), distances[0]))
        for piece in np.c_[corners[:-1], corners[1:]]:
            if rng.random() > _OPEN_SHARE:
                things += _waterfront(piece, 1j * side, rng)
    return Objects.joined(things).moved(complex(start), complex(ahead))


def _waterfront(ends: Places, inland: complex, rng: np.random.Generator) -> Iterator[Objects]:
    """A quay or a rough bank between two `ends`, and what stands behind it."""
    is_quay = rng.random() < 0.5
    yield objects.wall(ends, rng.normal(30.0, 4.0), 3.0, rng, roughness=1.0 if is_quay else 1.6)
    direction = np.exp(1j * np.angle(ends[1] - ends[0]))
    for _ in range(rng.poisson(3)):
        place = ends[0] + rng.random() * (ends[1] - ends[0]) + inland * rng.uniform(20.0, 200.0)
        if is_quay:
            shed = objects.building(rng.uniform(15.0, 60.0), rng.uniform(10.0, 25.0), rng)
            yield shed.moved(place, direction)
            yield objects.points(np.array([place - 15 * inland]), rng.normal(48.0, 5.0), rng)
        else:
            yield objects.tree(rng).moved(place, 1)


class Vessels:
    """Boats and ships that keep their courses, within 250 m of the route."""

    def __init__(self, journey: Journey, density: float, rng: np.random.Generator) -> None:
        count = rng.poisson(density * (1 + journey.station(journey.duration) / _VESSEL_SPACING))
        self._vessels = []
        for passing_time in rng.uniform(0.0, journey.duration, count):
            course = np.exp(1j * (journey.heading(passing_time) + rng.choice([0.0, np.pi])))
            velocity = rng.uniform(2.0, 7.0) * course
            passing_place = journey.place(passing_time) + 1j * course * rng.uniform(60.0, 250.0)
            length = rng.uniform(10.0, 70.0)
            hull = objects.building(length, length / 5, rng)
            self._vessels.append((hull, passing_place - velocity * passing_time, course, velocity))

    def at(self, time: float) -> Objects:
        """The vessels at `time`, in seconds since the start, with their velocities."""
        return Objects.joined(
            [
                hull.moved(start + velocity * time, course, velocity)
                for hull, start, course, velocity in self._vessels
            ]
        )


def waves(place: complex, strength: float, rng: np.random.Generator) -> Objects:
    """Crests around the radar, which are new in each sweep. Most show upwind, to the east."""
    bearings = rng.vonmises(0.0, 1.0, _WAVES)
    places = place + (10.0 + rng.exponential(_WAVE_RANGE, _WAVES)) * np.exp(1j * bearings)
    return objects.points(places, rng.normal(10 * np.log10(strength) + 16.0, 4.0, _WAVES), rng)
