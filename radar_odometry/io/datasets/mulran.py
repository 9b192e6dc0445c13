"""The MulRan dataset, in its own image form or in the Oxford form."""

from pathlib import Path

from radar_odometry.io.datasets.gyro_log import ImuLayout
from radar_odometry.io.datasets.image_folder import Dataset
from radar_odometry.io.formats.trajectory_files import T_MULRAN_BASE_RADAR
from radar_odometry.io.paths import find

KIND = "MulRan"
XSENS = ImuLayout(rates=(8, 9, 10), accelerations=(11, 12, 13))
"""`xsens_imu.csv`, in which a quaternion and Euler angles come between the time and the rates."""

# The Oxford form comes first, because it has each ray's time and angle.
_IMAGES = (
    "polar_oxford_form",
    "sensor_data/radar/polar_oxford_form",
    "radar/polar_oxford_form",
    "sensor_data/radar/polar",
)
_TRUTH = "global_pose.csv"


def recognise(root: Path) -> Dataset | None:
    """The sequence in this folder, if it is one of MulRan's."""
    truth = find(root, _TRUTH)
    is_named = root.name.lower().startswith(("dcc", "kaist", "riverside", "sejong", "parkinglot"))
    images = find(root, *_IMAGES, *(("radar/polar", "polar") if truth or is_named else ()))
    if not images:
        return None
    gyro = XSENS.level_gyro(find(root, "sensor_data/xsens_imu.csv", "xsens_imu.csv"))
    gnss = find(root, "sensor_data/gps.csv")
    return Dataset(
        KIND,
        root,
        images,
        "mulran",
        "last",
        truth,
        mount=lambda: T_MULRAN_BASE_RADAR,
        gyro=gyro,
        gnss=gnss,
    )
