"""The FoMo dataset, as folders. Its radar is mounted with azimuth zero pointing backwards."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Floats
from radar_odometry.core.text import read_text
from radar_odometry.errors import InputError
from radar_odometry.io.datasets import fomo_frames
from radar_odometry.io.datasets.gyro_log import GyroLog, ImuLayout
from radar_odometry.io.datasets.image_folder import Dataset
from radar_odometry.io.datasets.lever_arm import move_to_radar
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.io.frames import BASE_FRAME, FLIP, StaticFrames, se3, transform_from
from radar_odometry.io.paths import find

_NAME = re.compile(r"(?i)(red|orange|yellow|green|blue|magenta)[-_]\d{4}-\d\d-\d\d")
_CALIBRATION = "calib/transforms.json"
_IMU_FILES = ("vectornav.csv", "xsens.csv")  # The first has the better gyro.
# One version of the header calls the rates ax, ay and az, so only their place is relied on.
_IMU = ImuLayout(rates=(1, 2, 3))
# From the published calibration, for a sequence that was downloaded without its own.
_T_BASE_NAVTECH = (
    se3([-0.920, -0.007, 0.121], Rotation.from_euler("z", -179.5, degrees=True)) @ FLIP
)


def recognise(root: Path) -> Dataset | None:
    """The sequence in this folder, if it is one of FoMo's.

    The scans are turned so that x is the vehicle's forward, and the mount is turned with them.
    """
    images = find(root, "navtech")
    is_named = _NAME.match(root.name)
    if not images or not (is_named or find(root, _CALIBRATION, "gt_covariance.csv", "robosense")):
        return None
    frames = _read_frames(find(root, _CALIBRATION))
    # The frame `navtech` has z down only so that its clockwise azimuths are positive.
    T_base_navtech = frames.lookup(BASE_FRAME, fomo_frames.RADAR)
    T_base_upright = (_T_BASE_NAVTECH if T_base_navtech is None else T_base_navtech) @ FLIP
    yaw = np.arctan2(T_base_upright[1, 0], T_base_upright[0, 0])
    T_base_radar = T_base_upright @ se3([0, 0, 0], Rotation.from_euler("z", -yaw))
    imu = find(root, *_IMU_FILES)
    return Dataset(
        "FoMo",
        root,
        images,
        "fomo",
        "first",
        truth=find(root, "gt.txt"),
        read_truth=lambda path: move_to_radar(read_trajectory(path), T_base_radar),
        mount=lambda: T_base_radar,
        gyro=GyroLog(imu, lambda: _up_in(imu, frames, T_base_radar), _IMU.read) if imu else None,
        zero_azimuth=float(np.degrees(yaw)),
    )


def _up_in(imu: Path, frames: StaticFrames, T_base_radar: Floats) -> Floats:
    """The radar's z axis (3,) in the frame of an IMU, which is named as its file is."""
    T_imu_base = frames.lookup(imu.stem.lower(), BASE_FRAME)
    # Both IMUs have z up in the published calibration.
    return (T_base_radar if T_imu_base is None else T_imu_base @ T_base_radar)[:3, 2]


def _read_frames(path: Path | None) -> StaticFrames:
    """Read a list of the poses of frames `to` in frames `from`. Without a file there are none."""
    frames = StaticFrames()
    text = read_text(path).lower() if path else "[]"
    expected = f"{path} must be a JSON list of transforms"
    try:
        links = list(json.loads(text, object_hook=lambda fields: SimpleNamespace(**fields)))
    except TypeError as error:
        raise InputError(expected) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{expected}: {error}") from error
    for number, link in enumerate(links, start=1):
        try:
            T_parent_child = transform_from(link.position, link.orientation)
            frames.add(getattr(link, "from"), link.to, T_parent_child)
        except (InputError, ValueError, TypeError, AttributeError) as error:
            raise InputError(
                f"{expected}; its entry {number} needs the frames from and to, and numbers for "
                "position (x, y, z) and orientation (x, y, z, w)"
            ) from error
    return frames
