"""What stands beside a road."""

from collections.abc import Iterator

import numpy as np

from radar_odometry.simulation import objects
from radar_odometry.simulation.objects import Objects
from radar_odometry.simulation.road import RUN_OUT, Road
from radar_odometry.simulation.scenes import Scene

_ROWS = (0.0, 28.0, 58.0, 90.0)  # metres from the first row of buildings to each row


def static_world(
    road: Road, scene: Scene, rng: np.random.Generator, visit_rng: np.random.Generator
) -> Objects:
    """Everything that stands still. Only the parked cars depend on `visit_rng`."""
    things: list[Objects] = []
    for side in (-1, 1):
        things += _buildings(road, scene, side, rng)
        things += _scattered(road, scene, side, rng)
        things += _parked(road, scene, side, visit_rng)
        if scene.guardrail:
            things += _guardrail(road, scene, side, rng)
    # Remove whatever stands on the road, as happens at bends and crossings.
    things = [t for t in things if road.clearance(t.reflectors["place"][::4]).min() > 3.4]
    if scene.tunnel:
        things += _tunnel(road, scene, rng)
    return Objects.joined(things)


def tunnel_stations(road: Road) -> tuple[float, float]:
    """The stations, in metres, at which the tunnel of a tunnel scene begins and ends."""
    length = road.stations[-1] - RUN_OUT
    return 0.4 * length, 0.6 * length


def _buildings(road: Road, scene: Scene, side: int, rng: np.random.Generator) -> Iterator[Objects]:
    """Rows of buildings, and fences, on one `side` of the road: +1 is left and -1 is right."""
    terrace = objects.building(9.0, 10.0, rng)
    for row, behind in enumerate(_ROWS):
        station = road.stations[0]
        while station < road.stations[-1] - 40:
            length = rng.uniform(*scene.frontage)
            depth = rng.uniform(8.0, 18.0)
            setback = rng.uniform(*scene.setback)
            gap = rng.uniform(*scene.gap)
            house = objects.building(length, depth, rng)
            skew = rng.normal(0, 0.3 if row else 0.04)
            if scene.repeats:
                house = terrace
                length = 9.0
                depth = 10.0
                setback = 5.0
                gap = 3.0
                skew = 0.0
            middle = station + length / 2
            station = station + length + gap
            if not road.is_new(middle):
                continue
            left = scene.half_width + setback + behind + depth / 2
            place = road.place(middle, side * left)
            # A plot that is nearer to another street is left for that street to build on.
            is_nearest_street = road.clearance(np.atleast_1d(place))[0] > left - 3.0
            if is_nearest_street and (scene.repeats or rng.random() < scene.built):
                yield house.moved(complex(place), road.direction(middle) * np.exp(1j * skew))
            if row == 0 and not scene.repeats and rng.random() < scene.fenced:
                line = road.place(
                    middle + np.array([-0.5, 0.0, 0.5]) * length, side * (scene.half_width + 2)
                )
                yield objects.wall(line, rng.normal(31.0, 4.0), rng.uniform(0.5, 4.0), rng)


def _draw_stations(road: Road, per_100m: float, rng: np.random.Generator) -> list[float]:
    """Draw random stations, leaving out stretches that the road has already passed."""
    first, last = road.stations[[0, -1]]
    stations = rng.uniform(first, last, rng.poisson(per_100m * (last - first) / 100))
    return [station for station in stations if road.is_new(station)]


def _scattered(road: Road, scene: Scene, side: int, rng: np.random.Generator) -> Iterator[Objects]:
    """Trees, poles at the kerb, and small things anywhere."""
    for station in _draw_stations(road, scene.trees, rng):
        left = scene.half_width + 3 + rng.exponential(28.0)
        yield objects.tree(rng).moved(complex(road.place(station, side * left)), 1)
    for density, spread, level in ((scene.poles, 1.0, 44.0), (scene.clutter, 30.0, 37.0)):
        for station in _draw_stations(road, density, rng):
            place = road.place([station], side * (scene.half_width + 0.5 + rng.exponential(spread)))
            yield objects.points(place, rng.normal(level, 6.0), rng)


def _parked(road: Road, scene: Scene, side: int, rng: np.random.Generator) -> Iterator[Objects]:
    for station in _draw_stations(road, scene.parked, rng):
        place = road.place(station, side * (scene.half_width + 0.9))
        yield objects.vehicle(rng).moved(complex(place), complex(road.direction(station)))


def _guardrail(road: Road, scene: Scene, side: int, rng: np.random.Generator) -> Iterator[Objects]:
    """A nearly smooth rail on posts 4 m apart, which a matcher can confuse with each other."""
    for start in np.arange(road.stations[0], road.stations[-1] - 40, 40.0):
        if road.is_new(start) and rng.random() < 0.85:
            line = road.place(start + np.arange(0.0, 41.0, 4.0), side * scene.half_width)
            yield objects.wall(line, 30.0, 0.5, rng, roughness=0.3)
            yield objects.points(line[:-1], rng.normal(36.0, 2.0, len(line) - 1), rng)


def _tunnel(road: Road, scene: Scene, rng: np.random.Generator) -> Iterator[Objects]:
    stations = np.arange(*tunnel_stations(road), 5.0)
    for side in (-1, 1):
        line = road.place(stations, side * (scene.half_width - 1.0))
        yield objects.wall(line, 34.0, 80.0, rng, roughness=0.0)
