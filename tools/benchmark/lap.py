"""One closed lap, simulated once, that can be driven for any number of scans."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from typing_extensions import Self

from radar_odometry import Scan
from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.simulation import Drive, DriveConfig

SECONDS, METRES = 25, 200.0


@dataclass(frozen=True)
class Lap:
    """A circle in town at a steady speed. It has no traffic, which would jump where it closes."""

    files: tuple[Path, ...]

    @classmethod
    def simulated(cls, folder: Path) -> Self:
        """The scans are kept in that folder, where they add to no process's memory."""
        times = np.linspace(0.0, SECONDS, 20 * SECONDS + 1)
        yaws, radius = 2 * np.pi * times / SECONDS, METRES / (2 * np.pi)
        poses = se2(radius * np.sin(yaws), radius * (1 - np.cos(yaws)), yaws)
        route = Trajectory(np.rint(times * 1e9).astype(np.int64), poses)
        drive = Drive(DriveConfig(seed=206, traffic=0.0), route)
        count = round(SECONDS / drive.sensor.sweep_period)
        files = tuple(folder / f"{index:03}" for index in range(count))
        for index, file in enumerate(files):
            file.write_bytes(pickle.dumps(drive.scan(index)))
        return cls(files)

    def scans(self, count: int) -> Iterator[Scan]:
        """Each has arrays of its own, so that whatever holds on to scans is seen to grow."""
        for number in range(count):
            laps, index = divmod(number, len(self.files))
            scan = pickle.loads(self.files[index].read_bytes())
            yield replace(scan, stamp_ns=scan.stamp_ns + laps * SECONDS * 10**9)
