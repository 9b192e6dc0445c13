"""Other vehicles."""

import numpy as np

from radar_odometry.simulation import objects
from radar_odometry.simulation.journey import Journey
from radar_odometry.simulation.objects import Objects
from radar_odometry.simulation.road import LANE, Road
from radar_odometry.simulation.scenes import Scene

_VISIBLE = 130.0  # metres along the road; farther vehicles are left out, to save time
_ONCOMING_SPACING = 70.0  # metres, on average, at a density of 1


class Traffic:
    """Oncoming vehicles, and vehicles that keep pace and so barely move relative to the radar."""

    def __init__(
        self, road: Road, journey: Journey, scene: Scene, density: float, rng: np.random.Generator
    ) -> None:
        self._road = road
        self._journey = journey
        self._models = [objects.vehicle(rng) for _ in range(16)]
        self._speed = float(np.mean(scene.speed))
        span = road.stations[-1] + self._speed * journey.duration
        self._oncoming = rng.uniform(0.0, span, int(density * span / _ONCOMING_SPACING))

        # The vehicles that keep pace are ahead and behind in turn. Each gap oscillates by 5 m.
        count = round(2 * density)
        ranks = np.arange(count)
        self._gaps = (-1.0) ** ranks * (16.0 + 15.0 * (ranks // 2) + rng.uniform(0, 8, count))
        self._lanes = np.full(count, -LANE)
        if scene.guardrail:  # a wide road: some drive alongside
            self._gaps = np.r_[self._gaps, rng.uniform(-50.0, 50.0, count)]
            self._lanes = np.r_[self._lanes, np.full(count, LANE)]
        self._angular_frequencies = rng.uniform(0.05, 0.25, len(self._gaps))
        self._oncoming_lane = 2.6 * LANE if scene.guardrail else LANE

    def at(self, time: float) -> Objects:
        """The vehicles in sight at `time`, in seconds since the start, with their velocities."""
        here = float(self._journey.station(time))
        speed = float(self._journey.station(time, 1))
        phases = self._angular_frequencies * time + self._gaps
        stations = np.r_[
            here + self._gaps + 5 * np.sin(phases), self._oncoming - self._speed * time
        ]
        speeds = np.r_[
            speed + 5 * self._angular_frequencies * np.cos(phases),
            np.full(len(self._oncoming), -self._speed),
        ]
        lanes = np.r_[self._lanes, np.full(len(self._oncoming), self._oncoming_lane)]
        seen = np.flatnonzero(np.abs(stations - here) < _VISIBLE)
        places = self._road.place(stations[seen], lanes[seen])
        directions = self._road.direction(stations[seen])
        return Objects.joined(
            [
                self._models[i % len(self._models)].moved(place, ahead, speeds[i] * ahead)
                for i, place, ahead in zip(seen, places, directions, strict=True)
            ]
        )
