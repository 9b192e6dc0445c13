"""A simulated recording: scans, their ground truth and a gyro."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.core.geometry import se2, xy_yaw
from radar_odometry.core.settings import Section, setting, settings_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.scan import Scan
from radar_odometry.sensors import SENSORS
from radar_odometry.simulation.clutter import Clutter, own_echoes
from radar_odometry.simulation.echoes import Rays, vibration
from radar_odometry.simulation.elevation import Attitude
from radar_odometry.simulation.ground import TERRAIN_REACH
from radar_odometry.simulation.harbour import Vessels, shores, waves
from radar_odometry.simulation.journey import Journey
from radar_odometry.simulation.objects import Objects
from radar_odometry.simulation.radars import RADAR_MODELS, radar_model
from radar_odometry.simulation.receiver import polar_image
from radar_odometry.simulation.recorder import arrival_times, recorded_rays
from radar_odometry.simulation.road import Road
from radar_odometry.simulation.scenes import SCENES
from radar_odometry.simulation.terrain import Terrain
from radar_odometry.simulation.traffic import Traffic
from radar_odometry.simulation.world import static_world

_START_NS = 1_700_000_000 * 10**9  # arbitrary, but readers tell a time's unit from its size
_RAYS = 400  # as Navtech's radars have
# Plausible figures for a MEMS gyro.
_GYRO_RATE = 100.0  # Hz
_GYRO_NOISE = 2e-4  # rad/s/√Hz
_GYRO_BIAS = 3e-3  # rad/s, at most
_GYRO_WALK = 1e-5  # rad/s/√s
# Those of a car's bus.
_WHEEL_RATE = 50.0  # Hz
_WHEEL_NOISE = 0.05  # m/s
_WHEEL_SCALE_ERROR = 0.04  # at most

# Numbers of the random streams. Changing one changes every drive.
_VISIT_STREAM = 0
_GYRO_STREAM = 1
_FIRST_SCAN_STREAM = 2
# Each effect has a stream of its own, so that turning one on changes nothing else.
_VARIATION = 1
_TERRAIN = 2
_VEHICLE = 3
_ATTITUDE = 4
_LOST_RAYS = 5
_STAMPS = 6
_WHEELS = 20

# The lost rays are measured on two RADIATE drives; the jitter and stalls on the less steady one.
_REALISTIC = {
    "sensor": "radiate",
    "fitted_radar": True,
    "clutter": 1.0,
    "tilt": 0.9,
    "lost_rays": 0.55,
    "stamp_jitter": 0.01,
    "stalls": 3.0,
}


@dataclass(frozen=True)
class DriveConfig(Section):
    """What to simulate."""

    scene: str = setting("town", "The kind of place", choices=tuple(SCENES))
    sensor: str = setting("oxford", "The radar", choices=tuple(RADAR_MODELS))
    length: float = setting(500.0, "Length of a generated route", "m", (5.0, 100_000.0))
    seed: int = setting(0, "Chooses the route and the world", "", (0, 2**31))
    visit: int = setting(0, "Chooses speeds, traffic, parked cars and noise", "", (0, 10**4))
    traffic: float = setting(1.0, "Amount of moving traffic; 1 is ordinary", "", (0.0, 10.0))
    loops: bool = setting(False, "Wander a few blocks, and so revisit streets both ways")
    randomize: bool = setting(
        False, "Vary the radar's noise, gain and beam, and the effects that are on, for training"
    )
    fitted_radar: bool = setting(False, "Make `radiate` the radar fitted to a whole real drive")
    clutter: float = setting(
        0.0,
        "Power of the ground, hedges, the vehicle's own echoes, or waves; 1 is realistic",
        "",
        (0.0, 100.0),
    )
    tilt: float = setting(0.0, "Root mean square of pitch and of roll", "°", (0.0, 5.0))
    lost_rays: float = setting(0.0, "Mean number of rays that a sweep loses", "", (0.0, 3.0))
    stamp_jitter: float = setting(0.0, "Mean delay of a scan's stamp", "s", (0.0, 0.2))
    stalls: float = setting(0.0, "Stalls of the stamps in a minute, up to 1.4 s", "", (0.0, 60.0))

    @classmethod
    def realistic(cls, **settings: Any) -> Self:
        """A RADIATE-like drive with every effect as on a real road, except as `settings` say."""
        return cls(**{**_REALISTIC, **settings})


class Drive:
    """A simulated drive. Scans are rendered on demand, and are the same in any order."""

    def __init__(self, config: DriveConfig, route: Trajectory | None = None, **radar: Any) -> None:
        """Lay out the world and the drive.

        Args:
            config: What to simulate.
            route: The radar's poses; without them, a road is generated.
            radar: Fields of `Sensor` in which the radar differs from its preset. The scans have
                these errors, and their `sensor` states them.
        """
        self.config = config
        self.sensor = replace(SENSORS[config.sensor], **radar)
        scene = SCENES[config.scene]
        world_rng = np.random.default_rng(config.seed)
        visit_rng = self._rng(_VISIT_STREAM)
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
        self._traffic: Traffic | Vessels
        if scene.shore:
            self.journey = self.journey.adrift(visit_rng) if route is None else self.journey
            self._world = shores(self.road, scene.shore, world_rng)
            self._traffic = Vessels(self.journey, config.traffic, visit_rng)
        else:
            self._world = static_world(self.road, scene, world_rng, visit_rng)
            self._traffic = Traffic(self.road, self.journey, scene, config.traffic, visit_rng)
        self._radar = radar_model(
            config.sensor, config.fitted_radar, visit_rng if config.randomize else None
        )
        self._reach = self._radar.bins * self.sensor.range_resolution
        self.effects = config
        """`config`, with the strength that `randomize` chose for each effect."""
        if config.randomize:
            self.effects = _varied_effects(config, self._effect_rng(_VARIATION))
        self._attitude = Attitude(self.journey, self.effects.tilt, self._effect_rng(_ATTITUDE))
        if config.clutter and not scene.shore:
            # Like the rest of the world, the terrain is the same on every visit.
            terrain_rng = np.random.default_rng([config.seed, 0, 0, _TERRAIN])
            self._terrain = Terrain(self.road, scene, terrain_rng)
            self._own_echoes = own_echoes(
                _RAYS, self.sensor, self._radar, self._effect_rng(_VEHICLE)
            )

        # The motor's speed wavers by about a percent. Times are whole microseconds, as on disk.
        turns = int(self.journey.duration / self.sensor.sweep_period) + 1
        variation = 0.008 * np.sin(0.37 * np.arange(turns) + visit_rng.uniform(0, 7))
        self._periods = self.sensor.sweep_period * (1 + variation)
        middles = np.cumsum(self._periods) - self._periods / 2 - self._periods[0] / 2
        self._times = np.round(middles, 6)
        places = self.journey.place(self._times)
        poses = se2(places.real, places.imag, self.journey.heading(self._times))
        self.truth = Trajectory(self._stamps(self._times), poses)
        """`T_world_radar` at each mid-sweep."""
        arrivals = arrival_times(
            self._times,
            self.sensor.sweep_period,
            self.effects.stamp_jitter,
            self.effects.stalls,
            self._effect_rng(_STAMPS),
        )
        self.stamps_ns = self._stamps(arrivals)
        """The scans' stamps, which may be late. `truth` has the true times."""

    def __len__(self) -> int:
        return len(self._times)

    def __iter__(self) -> Iterator[Scan]:
        return map(self.scan, range(len(self)))

    def scan(self, index: int) -> Scan:
        """Render one sweep. The antenna turns clockwise from straight ahead."""
        time = self._times[index]
        rng = self._rng(_FIRST_SCAN_STREAM + index)
        rows = recorded_rays(_RAYS, self.effects.lost_rays, self._effect_rng(_LOST_RAYS, index))
        measured, offsets = self._azimuths_and_offsets(rows, index)
        azimuths = measured + self.sensor.azimuth_errors(measured)
        chirps = (-1.0) ** rows if self._radar.alternating_chirps else np.ones(_RAYS)
        ray_times = time + offsets
        rays = Rays(
            times=offsets,
            origins=self.journey.place(ray_times) + vibration(_RAYS, rng),
            velocities=self.journey.place(ray_times, 1),
            directions=np.exp(1j * (self.journey.heading(ray_times) + azimuths)),
            chirps=chirps,
            elevations=self._attitude.elevations(ray_times, azimuths) if self.config.tilt else None,
        )
        place = complex(self.journey.place(time))
        things = self.objects_near(place, time)
        clutter = None
        if self.config.clutter and SCENES[self.config.scene].shore:
            things = Objects.joined([things, waves(place, self.effects.clutter, rng)])
        elif self.config.clutter:
            own = self._own_echoes[rows % _RAYS]
            patch = self._terrain.around(place, min(self._reach, TERRAIN_REACH))
            clutter = Clutter(patch, self.effects.clutter, own, azimuths)
        power = polar_image(things, rays, self.sensor, self._radar, rng, clutter)
        # The recording does not know which rays it lost, and labels its rows as if none were.
        measured, offsets = self._azimuths_and_offsets(np.arange(_RAYS), index)
        return Scan(int(self.stamps_ns[index]), power, measured, offsets, chirps, self.sensor)

    def objects_near(self, place: complex, time: float) -> Objects:
        """What is within the radar's reach of a place, `time` seconds into the drive."""
        return Objects.joined([self._world.near(place, self._reach), self._traffic.at(time)])

    def image(self, things: Objects, rays: Rays, rng: np.random.Generator) -> Bytes:
        """What this drive's radar sees along any other rays, without clutter."""
        return polar_image(things, rays, self.sensor, self._radar, rng)

    def twists(self) -> Floats:
        """(N, 3): the true (vx, vy, yaw rate) at each mid-sweep, in the radar's frame."""
        world_to_radar = np.exp(-1j * self.journey.heading(self._times))
        velocities = self.journey.place(self._times, 1) * world_to_radar
        return np.c_[velocities.real, velocities.imag, self.journey.heading(self._times, 1)]

    def gyro(self) -> tuple[Ints, Floats]:
        """Simulate a MEMS gyro, with white noise and a bias that drifts.

        Returns:
            Stamps (M,) in nanoseconds, and yaw rates (M,) in rad/s, counter-clockwise.
        """
        rng = self._rng(_GYRO_STREAM)
        period = self.sensor.sweep_period
        times = np.arange(-period, self._times[-1] + period, 1 / _GYRO_RATE)
        walk = np.cumsum(rng.normal(0.0, _GYRO_WALK / np.sqrt(_GYRO_RATE), len(times)))
        noise = rng.normal(0.0, _GYRO_NOISE * np.sqrt(_GYRO_RATE), len(times))
        bias = rng.choice([-1, 1]) * rng.uniform(0.5, 1.0) * _GYRO_BIAS + walk
        return self._stamps(times), self.journey.heading(times, 1) + bias + noise

    def wheel_speeds(self) -> tuple[Ints, Floats]:
        """Simulate a wheel's encoder, with white noise and a radius that is a few percent off.

        Returns:
            Stamps (M,) in nanoseconds, and forward speeds (M,) in m/s.
        """
        rng = self._effect_rng(_WHEELS)
        period = self.sensor.sweep_period
        times = np.arange(-period, self._times[-1] + period, 1 / _WHEEL_RATE)
        velocities = self.journey.place(times, 1) * np.exp(-1j * self.journey.heading(times))
        scale = 1 + rng.choice([-1, 1]) * rng.uniform(0.5, 1.0) * _WHEEL_SCALE_ERROR
        noise = rng.normal(0.0, _WHEEL_NOISE, len(times))
        return self._stamps(times), scale * velocities.real + noise

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.config.seed, 1 + self.config.visit, stream])

    def _effect_rng(self, effect: int, index: int = 0) -> np.random.Generator:
        stream = _FIRST_SCAN_STREAM + index
        return np.random.default_rng([self.config.seed, 1 + self.config.visit, stream, effect])

    def _azimuths_and_offsets(self, rows: Ints, index: int) -> tuple[Floats, Floats]:
        """Radians from straight ahead, and seconds after mid-sweep, of the antenna's rays."""
        counts = (rows + 1) * self.sensor.encoder_size // _RAYS - 1
        azimuths = -2 * np.pi * counts / self.sensor.encoder_size
        offsets = (rows - (_RAYS - 1) / 2) / _RAYS * self._periods[index]
        return azimuths, offsets

    def _stamps(self, times: Floats) -> Ints:
        """Convert seconds since the start to Unix nanoseconds. Each visit is one day later."""
        day = 86_400 * 10**9
        return _START_NS + self.config.visit * day + 1000 * np.rint(times * 1e6).astype(np.int64)


def _varied_effects(config: DriveConfig, rng: np.random.Generator) -> DriveConfig:
    """Draw a strength for each effect, around the one asked for. What is off stays off."""
    factors = {
        name: rng.uniform(0.3, 1.7) for name in ("tilt", "lost_rays", "stamp_jitter", "stalls")
    }
    factors["clutter"] = 10 ** rng.uniform(-1.0, 0.5)
    declared = settings_of(DriveConfig)
    varied: dict[str, Any] = {}
    for name, factor in factors.items():
        _, most = declared[name].limits or (0.0, np.inf)
        varied[name] = min(factor * getattr(config, name), most)
    return replace(config, **varied)
