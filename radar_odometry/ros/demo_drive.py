"""The input `demo`: a simulated drive, rendered as it is played."""

from collections.abc import Iterator

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.sequence import Sequence
from radar_odometry.scan import Scan
from radar_odometry.simulation import Drive, DriveConfig

DEMO = DriveConfig(scene="town", length=500.0, seed=1)


class DemoDrive(Sequence):
    """The same drive every time."""

    def __init__(self, hints: InputSettings) -> None:
        super().__init__("demo", "simulated", hints)
        self._drive = Drive(DEMO)
        self.sensor = self._drive.sensor

    def __len__(self) -> int:
        return len(self._drive)

    def mount(self, base_frame: str) -> Floats | None:
        """The base is the radar itself."""
        return np.eye(4) if base_frame == BASE_FRAME else None

    def _read(self) -> Iterator[tuple[str, Scan]]:
        return ((f"scan {index}", scan) for index, scan in enumerate(self._drive))

    def _truth(self) -> Trajectory:
        return self._drive.truth

    def _own_gyro(self) -> Iterator[Reading]:
        stamps_ns, rates = self._drive.gyro()
        return zip(stamps_ns.tolist(), rates.tolist(), strict=True)
