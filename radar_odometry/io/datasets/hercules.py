"""The spinning radar of the HeRCULES dataset, which is recorded much as MulRan's is."""

from pathlib import Path

from radar_odometry.io.datasets.image_folder import Dataset
from radar_odometry.io.datasets.mulran import XSENS
from radar_odometry.io.paths import find

_TRUTH = ("PR_GT/Navtech_gt.txt", "GT/Navtech_gt.txt", "Navtech_gt.txt")
_IMU = "sensor_data/xsens_imu.csv"
_OTHER_FILES = ("sensor_data/datastamp.csv", "Radar/Continental", "PR_GT")


def recognise(root: Path) -> Dataset | None:
    """The sequence in this folder, if it is one of HeRCULES's. Its truth is the radar's pose."""
    images = find(root, "Radar/Navtech")
    is_named = any("hercules" in part.lower() for part in root.parts[-3:])
    if not images or not (is_named or find(root, *_TRUTH, _IMU, *_OTHER_FILES)):
        return None
    gyro = XSENS.level_gyro(find(root, _IMU))
    # Its authors' code has column 0 ahead and the columns clockwise. The stamp's ray is MulRan's.
    return Dataset("HeRCULES", root, images, "hercules", "last", find(root, *_TRUTH), gyro=gyro)
