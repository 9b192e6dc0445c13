"""OORD, the Oxford Offroad Radar Dataset."""

from pathlib import Path

from scipy.spatial.transform import Rotation

from radar_odometry.io.datasets.gyro_log import GyroLog, ImuLayout
from radar_odometry.io.datasets.image_folder import Dataset
from radar_odometry.io.datasets.lever_arm import move_to_radar
from radar_odometry.io.formats.gyro_columns import up_from_gravity
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.io.frames import se3
from radar_odometry.io.paths import find

# The base is the GPS receiver, as the SDK's extrinsics.yaml places it.
_T_BASE_RADAR = se3([0.7634, 0, 0], Rotation.identity())
# Neither the IMU's columns nor its mounting are published, so its header and gravity must tell.
_IMU = ImuLayout()


def recognise(root: Path) -> Dataset | None:
    """The sequence in this folder, if it is one of OORD's."""
    images = find(root, "Navtech_CTS350-X_Radar")
    if not images:
        return None
    imu = find(root, "MicrostrainMIP/imu.csv")
    return Dataset(
        "OORD",
        root,
        images,
        "oord",
        "first",
        truth=find(root, "MicrostrainMIP/gps.csv"),
        read_truth=lambda path: move_to_radar(read_trajectory(path), _T_BASE_RADAR),
        gnss=find(root, "MicrostrainMIP/gps.csv"),
        mount=lambda: _T_BASE_RADAR,
        gyro=GyroLog(imu, lambda: up_from_gravity(imu, ()), _IMU.read) if imu else None,
    )
