"""A vehicle that follows velocity commands through a drive's world, with a radar at its centre."""

from collections import deque
from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import xy_yaw
from radar_odometry.scan import Scan
from radar_odometry.simulation.drive import Drive, DriveConfig
from radar_odometry.simulation.echoes import Rays, vibration

TICKS_PER_SWEEP = 10
_ACCELERATIONS = np.array([2.0, 2.0])  # the greatest, in m/s² and rad/s²


class Vehicle:
    """Starts at rest where the drive does, but on another day. It passes through obstacles."""

    def __init__(self, config: DriveConfig, start_ns: int) -> None:
        self._drive = Drive(replace(config, visit=config.visit + 1, traffic=0.0))
        self._first_scan = self._drive.scan(0)
        self._rng = np.random.default_rng(config.seed)
        self.sensor = self._drive.sensor
        self.tick_seconds = self.sensor.sweep_period / TICKS_PER_SWEEP
        self.stamp_ns = start_ns
        self.pose = xy_yaw(Drive(config).truth.poses[0])
        """x, y and yaw in the world."""
        self.velocity = np.zeros(2)
        """Forward speed and yaw rate."""
        self._states = deque([np.r_[self.pose, 0.0]] * (TICKS_PER_SWEEP + 1), TICKS_PER_SWEEP + 1)

    def tick(self, command: Floats) -> None:
        """Move on by `tick_seconds`, towards a forward speed and a yaw rate (2,)."""
        most = _ACCELERATIONS * self.tick_seconds
        self.velocity = self.velocity + np.clip(command - self.velocity, -most, most)
        distance, turn = self.velocity * self.tick_seconds
        heading = self.pose[2] + turn / 2
        self.pose = self.pose + np.r_[distance * np.cos(heading), distance * np.sin(heading), turn]
        self.stamp_ns += round(self.tick_seconds * 1e9)
        self._states.append(np.r_[self.pose, self.velocity[0]])

    def scan(self) -> Scan:
        """The sweep that ends now."""
        scan = self._first_scan
        half = self.sensor.sweep_period / 2
        times = np.linspace(-half, half, len(scan.times), endpoint=False)
        ticks = np.linspace(-half, half, len(self._states))
        x, y, yaw, speed = (np.interp(times, ticks, row) for row in np.transpose(self._states))
        rays = Rays(
            times=times,
            origins=np.asarray(x + 1j * y + vibration(len(times), self._rng), complex),
            velocities=speed * np.exp(1j * yaw),
            directions=np.exp(1j * (yaw + scan.azimuths)),
            chirps=scan.chirps,
            elevations=None,
        )
        things = self._drive.objects_near(complex(x.mean(), y.mean()), 0.0)
        power = self._drive.image(things, rays, self._rng)
        return replace(scan, stamp_ns=self.stamp_ns - round(half * 1e9), power=power, times=times)
