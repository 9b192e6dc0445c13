"""The CANOE dataset, recorded on a boat. Its radar's range differs from sequence to sequence."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import yaml

from radar_odometry.core.arrays import Floats
from radar_odometry.core.settings import Value
from radar_odometry.core.text import read_text
from radar_odometry.errors import InputError
from radar_odometry.io.datasets.boreas import read_transform
from radar_odometry.io.datasets.gyro_log import GyroLog, ImuLayout
from radar_odometry.io.datasets.image_folder import Dataset
from radar_odometry.io.formats.gyro_columns import up_from_gravity
from radar_odometry.io.formats.image_files import read_image
from radar_odometry.io.navtech.polar_image import METADATA_COLUMNS
from radar_odometry.io.paths import find, images_in
from radar_odometry.sensors import Sensor

_CONFIGURATION = "calib/radar_config.yaml"
_TRUTH = "novatel/radar_poses.csv"
_IMU = ImuLayout(rates=(1, 2, 3), accelerations=(4, 5, 6))


def recognise(root: Path) -> Dataset | None:
    """The sequence in this folder, if it is one of CANOE's."""
    images = find(root, "radar")
    is_named = root.name.lower().startswith("canoe-")
    if not images or not (is_named or find(root, _CONFIGURATION, _TRUTH)):
        return None
    imu = find(root, "imu/imu.csv")
    return Dataset(
        "CANOE",
        root,
        images,
        truth=find(root, _TRUTH),
        gyro=GyroLog(imu, lambda: _up_in(imu, root), _IMU.read) if imu else None,
        calibration=_read_calibration(root, images),
    )


def _up_in(imu: Path, root: Path) -> Floats | None:
    """The radar's upward axis (3,) in the IMU's frame, by the calibration or else by gravity."""
    paths = [find(root, f"calib/T_lidar_{name}.txt") for name in ("imu", "radar")]
    if not paths[0] or not paths[1]:
        return up_from_gravity(imu, _IMU.accelerations)
    axis_in_lidar = read_transform(paths[1])[:3, 2]
    # The lidar's z is up. The radar's may be down, so that its clockwise azimuths are positive.
    return read_transform(paths[0])[:3, :3].T @ axis_in_lidar * np.sign(axis_in_lidar[2])


def _read_calibration(root: Path, images: Path) -> dict[str, Value]:
    """The fields of `Sensor` that the sequence states; none unless its range is listed."""
    path = find(root, _CONFIGURATION)
    bins = _count_bins(images)
    if path is None or not bins:
        return {}
    try:
        stated = yaml.safe_load(read_text(path))
        ranges = stated["max_range"]
        if isinstance(ranges, dict):
            names = [name for name in ranges if str(name).lower() in root.name.lower()] or ranges
            if len({ranges[name] for name in names}) > 1:
                return {}
            ranges = ranges[next(iter(names))]
        resolution = float(ranges) / bins * float(stated.get("range_gain", 1.0))
        fields = {
            "range_resolution": resolution,
            # The dataset puts bin 0 at the offset itself, and `Sensor` half a bin beyond it.
            "range_offset": float(stated.get("range_offset", 0.0)) - resolution / 2,
            "encoder_size": stated.get("encoder_size", Sensor.encoder_size),
        }
        Sensor(**fields)  # Checks the values.
    except (yaml.YAMLError, LookupError, TypeError, ValueError, StopIteration) as error:
        raise InputError(
            f"{path} must give numbers for range_gain, range_offset, encoder_size and each "
            f"sequence's max_range: {' '.join(str(error).split())}"
        ) from error
    return fields


def _count_bins(images: Path) -> int:
    """The bins in a ray of the first scan that can be read; 0 if there is none."""
    for path in images_in(images):
        with suppress(InputError):
            return int(read_image(path).shape[1]) - METADATA_COLUMNS
    return 0
