"""A simulated recording: scans, their ground truth and a gyro."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radar_odometry.arrays import Floats, Ints
from radar_odometry.errors import InputError
from radar_odometry.geometry import se2, xy_yaw
from radar_odometry.scan import Scan
from radar_odometry.sensors import SENSORS
from radar_odometry.settings import Section, setting
from radar_odometry.simulation.echoes import Rays
from radar_odometry.simulation.journey import Journey
from radar_odometry.simulation.objects import Objects
from radar_odometry.simulation.radars import LOOKS
from radar_odometry.simulation.receiver import polar_image
from radar_odometry.simulation.road import Road
from radar_odometry.simulation.scenes import SCENES
from radar_odometry.simulation.traffic import Traffic
from radar_odometry.simulation.world import static_world
from radar_odometry.trajectory import Trajectory

_START_NS = 1_700_000_000 * 10**9
_RAYS = 400
_GYRO_RATE = 100.0
_GYRO_NOISE, _GYRO_BIAS, _GYRO_WALK = 2e-4, 3e-3, 1e-5  # rad/s/√Hz, rad/s, rad/s/√s


@dataclass(frozen=True)
class DriveConfig(Section):
    """What to simulate."""

    scene: str = setting("town", "The kind of place", choices=tuple(SCENES))
    sensor: str = setting("oxford", "The radar", choices=tuple(LOOKS))
    length: float = setting(500.0, "Length of a generated route", "m", (5.0, 100_000.0))
    seed: int = setting(0, "Chooses the route and the world", "", (0, 2**31))
    visit: int = setting(0, "Chooses speeds, traffic, parked cars and noise", "", (0, 10**4))
    traffic: float = setting(1.0, "Amount of moving traffic; 1 is ordinary", "", (0.0, 10.0))
    loops: bool = setting(False, "Wander a few blocks, and so revisit streets both ways")
    randomize: bool = setting(False, "Vary the radar's noise, gain and beam widely, for training")


class Drive:
    """Any scan can be rendered on its own, and is the same every time."""

    def __init__(self, config: DriveConfig, route: Trajectory | None = None) -> None:
        """Drive along `route`, the radar's poses, if given; otherwise along a generated road."""
        self.config, self.sensor = config, SENSORS[config.sensor]
        scene, world_rng, visit_rng = (
            SCENES[config.scene],
            np.random.default_rng(config.seed),
            self._rng(0),
        )
        if route is None:
            self.road = Road.generated(scene, config.length, config.loops, world_rng)
            self.journey = Journey.along(self.road, scene, config.length, visit_rng)
        elif len(route) < 2:
            raise InputError(f"a route needs at least two poses, and this one has {len(route)}")
        else:
            x, y, headings = xy_yaw(route.poses).T
            seconds = (route.stamps_ns - route.stamps_ns[0]) * 1e-9
            self.road = Road.under(x + 1j * y, headings)
            self.journey = Journey.through(seconds, x + 1j * y, headings)
        self._world = static_world(self.road, scene, world_rng, visit_rng)
        self._traffic = Traffic(self.road, self.journey, scene, config.traffic, visit_rng)
        self._look = (
            LOOKS[config.sensor].varied(visit_rng) if config.randomize else LOOKS[config.sensor]
        )

        # The motor's speed wavers by about a percent. Times are whole microseconds, as on disk.
        turns = int(self.journey.duration / self.sensor.sweep_period) + 1
        waver = 0.008 * np.sin(0.37 * np.arange(turns) + visit_rng.uniform(0, 7))
        self._periods = self.sensor.sweep_period * (1 + waver)
        self._times = np.round(
            np.cumsum(self._periods) - self._periods / 2 - self._periods[0] / 2, 6
        )
        places = self.journey.place(self._times)
        poses = se2(places.real, places.imag, self.journey.heading(self._times))
        self.truth = Trajectory(self._stamps(self._times), poses)

    def __len__(self) -> int:
        return len(self._times)

    def __iter__(self) -> Iterator[Scan]:
        return map(self.scan, range(len(self)))

    def scan(self, index: int) -> Scan:
        """Render one sweep. The antenna turns clockwise from straight ahead."""
        time, rng, rows = self._times[index], self._rng(2 + index), np.arange(_RAYS)
        counts = (rows + 1) * self.sensor.encoder_size // _RAYS - 1
        azimuths = -2 * np.pi * counts / self.sensor.encoder_size
        offsets = (rows - (_RAYS - 1) / 2) / _RAYS * self._periods[index]
        chirps = (-1.0) ** rows if self._look.alternating_chirps else np.ones(_RAYS)
        shake = 0.0004 * (rng.normal(size=(_RAYS, 2)) @ [1, 1j])  # enough to stir the speckle
        rays = Rays(
            offsets,
            self.journey.place(time + offsets) + shake,
            self.journey.place(time + offsets, 1),
            np.exp(1j * (self.journey.heading(time + offsets) + azimuths)),
            chirps,
        )
        reach = self._look.bins * self.sensor.range_resolution
        still = self._world.near(complex(self.journey.place(time)), reach)
        things = Objects.joined([still, self._traffic.at(time)])
        power = polar_image(things, rays, self.sensor, self._look, rng)
        return Scan(int(self.truth.stamps_ns[index]), power, azimuths, offsets, chirps, self.sensor)

    def twists(self) -> Floats:
        """(N, 3): the true twist at each mid-sweep, in the radar's frame."""
        velocities = self.journey.place(self._times, 1) * np.exp(
            -1j * self.journey.heading(self._times)
        )
        return np.c_[velocities.real, velocities.imag, self.journey.heading(self._times, 1)]

    def gyro(self) -> tuple[Ints, Floats]:
        """Stamps and yaw rates of a MEMS gyro, with noise and a bias that wanders."""
        rng, period = self._rng(1), self.sensor.sweep_period
        times = np.arange(-period, self._times[-1] + period, 1 / _GYRO_RATE)
        walk = np.cumsum(rng.normal(0.0, _GYRO_WALK / np.sqrt(_GYRO_RATE), len(times)))
        noise = rng.normal(0.0, _GYRO_NOISE * np.sqrt(_GYRO_RATE), len(times))
        bias = rng.choice([-1, 1]) * rng.uniform(0.5, 1.0) * _GYRO_BIAS + walk
        return self._stamps(times), self.journey.heading(times, 1) + bias + noise

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.config.seed, 1 + self.config.visit, purpose])

    def _stamps(self, times: Floats) -> Ints:
        day = 86_400 * 10**9
        return _START_NS + self.config.visit * day + 1000 * np.rint(times * 1e6).astype(np.int64)
