"""The Oxford Radar RobotCar Dataset, whose layout is also the one that we write."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from radar_odometry.core.geometry import between, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets.image_folder import Dataset
from radar_odometry.io.formats import sensor_info, yaw_rates
from radar_odometry.io.formats.image_files import write_png
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.frames import FLIP, se3
from radar_odometry.io.navtech.polar_image import oxford_image
from radar_odometry.io.paths import find
from radar_odometry.scan import Scan

_INDEX = "radar.timestamps"
_TRUTH = "gt/radar_odometry.csv"
_TRUTH_HEADER = (
    "source_timestamp,destination_timestamp,x,y,z,roll,pitch,yaw,"
    "source_radar_timestamp,destination_radar_timestamp\n"
)
# The dataset's base is its stereo camera.
T_BASE_RADAR = FLIP @ se3([-0.71813, 0.12, -0.54479], Rotation.from_euler("y", 0.05)) @ FLIP


def recognise(root: Path) -> Dataset | None:
    """The sequence in this folder, if it is one of Oxford's."""
    images = find(root, "radar")
    if not images or not (find(root, _INDEX, _TRUTH) or "radar-oxford-10k" in root.name.lower()):
        return None
    truth = find(root, _TRUTH, "gps/gps.csv")
    gnss = find(root, "gps/gps.csv")
    return Dataset(
        "Oxford", root, images, "oxford", "first", truth, mount=lambda: T_BASE_RADAR, gnss=gnss
    )


def write_sequence(
    root: Path, scans: Iterable[Scan], truth: Trajectory, gyro: Iterable[Reading] | None = None
) -> None:
    """Write a sequence in the dataset's layout, with a `sensor.json`.

    Args:
        root: The sequence's folder, which must not have a `radar/` folder yet.
        scans: Each is saved as a PNG file, named for its first ray's time in microseconds.
        truth: The radar's pose at each scan.
        gyro: Yaw rates to save as `imu/dmu_imu.csv`, if any.
    """
    (root / "radar").mkdir(parents=True)
    readings = [] if gyro is None else list(gyro)
    names: list[int] = []
    with (root / _INDEX).open("w") as index:
        for scan in scans:
            if not names:
                info = sensor_info.SensorInfo(scan.sensor, "z" if readings else "auto")
                (root / sensor_info.FILE_NAME).write_text(info.to_json() + "\n")
            image = oxford_image(scan, time_unit_ns=1000)
            names.append(int.from_bytes(image[0, :8].tobytes(), "little"))
            write_png(root / "radar" / f"{names[-1]}.png", image)
            index.write(f"{names[-1]} 1\n")
    _write_truth(root / _TRUTH, truth, names)
    if readings:
        yaw_rates.write_gyro_csv(root / yaw_rates.FILE_NAME, readings)


def _write_truth(path: Path, truth: Trajectory, names: list[int]) -> None:
    """Write each pose relative to the one before, with y and yaw positive to the right."""
    steps = xy_yaw(between(truth.poses[:-1], truth.poses[1:])) * np.array([1, -1, -1])
    stamps = truth.stamps_ns // 1000
    path.parent.mkdir()
    with path.open("w") as file:
        file.write(_TRUTH_HEADER)
        for k, (x, y, yaw) in enumerate(steps[: len(names) - 1]):
            times = f"{stamps[k + 1]},{stamps[k]}"
            files = f"{names[k + 1]},{names[k]}"
            file.write(f"{times},{x:.9f},{y:.9f},0,0,0,{yaw:.12f},{files}\n")
