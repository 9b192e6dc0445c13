"""The Boreas and Boreas Road Trip datasets."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Floats
from radar_odometry.core.settings import Value, settings_of
from radar_odometry.core.text import read_lines
from radar_odometry.errors import InputError
from radar_odometry.io.datasets.gyro_log import GyroLog, ImuLayout
from radar_odometry.io.datasets.image_folder import Dataset
from radar_odometry.io.formats.table import nanoseconds, open_table
from radar_odometry.io.formats.yaw_rates import Reading, read_column
from radar_odometry.io.frames import FLIP, se3
from radar_odometry.io.paths import find, images_in, number_in
from radar_odometry.sensors import Sensor

KIND = "Boreas"
ROAD_TRIP_KIND = "Boreas Road Trip"

_UPGRADE_NS = 1_632_182_400 * 10**9  # 2021-09-21: the radar's bins became shorter.
_ROAD_TRIP_NS = 1_704_067_200 * 10**9  # 2024-01-01: between the two datasets' recordings.
_TRUTH = "applanix/radar_poses.csv"
# The Applanix unit's x points right and its y forward.
_T_BASE_APPLANIX = se3([0, 0, 0], Rotation.from_euler("z", -np.pi / 2))
_RAW_IMU = ImuLayout(rates=(3, 2, 1), accelerations=(6, 5, 4))
_ENCODER_WRAP = 2**24
_PULSE_LENGTH = 2 * np.pi * 0.34 / 4096  # metres; the filter learns what the radius is off by
_ENCODER_INTERVAL_NS = 15_000_000  # over less, a stamp's jitter spoils the speed
_CALIBRATIONS = {"radar_offset": "range_offset", "radar_doppler_beta": "doppler_beta"}


def recognise(root: Path) -> Dataset | None:
    """The sequence in this folder, if it is one of Boreas's. Its date tells the radar."""
    images = find(root, "radar")
    named = root.name.lower().startswith("boreas") or root.parent.name.lower() == "boreas"
    if not images or not (named or find(root, _TRUTH, "calib/T_radar_lidar.txt")):
        return None
    numbers = sorted(n for path in images_in(images) if (n := number_in(path)) and n < 2**63)
    stamp_ns = nanoseconds(numbers[len(numbers) // 2]) if numbers else 0
    kind = KIND
    sensor = "boreas" if stamp_ns < _UPGRADE_NS else "boreas_upgraded"
    if stamp_ns >= _ROAD_TRIP_NS:
        kind = ROAD_TRIP_KIND
        sensor = "boreas_road_trip"
    return Dataset(
        kind,
        root,
        images,
        sensor if stamp_ns > 10**18 else "",  # Names that are not times do not tell the radar.
        truth=find(root, _TRUTH),
        gnss=find(root, "applanix/gps_post_process.csv"),
        mount=lambda: read_mount(root),
        gyro=_find_gyro(root),
        wheels=lambda note: _read_encoder(root, note),
        calibration=_read_calibration(find(root, "calib/misc_calibrations.yaml")),
    )


def read_mount(root: Path) -> Floats | None:
    """`T_base_radar` (4, 4) from a sequence's calibration, with the base at the Applanix unit."""
    applanix, radar = (find(root, f"calib/T_{name}_lidar.txt") for name in ("applanix", "radar"))
    if not applanix or not radar:
        return None
    return _T_BASE_APPLANIX @ read_transform(applanix) @ np.linalg.inv(read_transform(radar)) @ FLIP


def _find_gyro(root: Path) -> GyroLog | None:
    """Road Trip's own IMU, or else the Applanix unit's raw one.

    `applanix/imu.csv` is never used, because it is derived from the truth.
    """
    if dmu := find(root, "imu/dmu_imu.csv", "imu/dmu_imu_infilled.csv"):
        return GyroLog(dmu, lambda: _up_in_dmu(root))
    # The documents give its z as up, but its authors' own odometry code takes it as down.
    return _RAW_IMU.level_gyro(find(root, "applanix/imu_raw.csv"), usual_up="-z")


def _read_encoder(root: Path, note: Callable[[str], None]) -> Iterator[Reading]:
    """The speed of the rear left wheel, from its encoder's running count."""
    path = find(root, "applanix/dmi.csv")
    if path is None:
        return
    note(f"wheel speeds from {path.name}; source.wheels=none leaves them out")
    table = open_table(path)
    (column,) = table.columns("pulse_count") or [1]
    last = None
    for stamp_ns, count in read_column(table, column, note):
        if last and abs(stamp_ns - last[0]) < _ENCODER_INTERVAL_NS:
            continue
        if last:
            pulses = (count - last[1] + _ENCODER_WRAP / 2) % _ENCODER_WRAP - _ENCODER_WRAP / 2
            yield (last[0] + stamp_ns) // 2, pulses * _PULSE_LENGTH / (stamp_ns - last[0]) * 1e9
        last = (stamp_ns, count)


def _up_in_dmu(root: Path) -> Floats | None:
    """The radar's z axis (3,) in the frame of Road Trip's IMU; None without its calibration."""
    path = find(root, "calib/T_applanix_dmu.txt")
    if path is None:
        return None
    T_dmu_base = np.linalg.inv(_T_BASE_APPLANIX @ read_transform(path))
    T_base_radar = read_mount(root)
    return (T_dmu_base if T_base_radar is None else T_dmu_base @ T_base_radar)[:3, 2]


def read_transform(path: Path) -> Floats:
    """A calibration file's rigid transform (4, 4)."""
    table = open_table(path)
    matrix = np.array([[row.number(i) for i in range(table.width)] for row in table.rows])
    if matrix.shape != (4, 4) or abs(np.linalg.det(matrix) - 1) > 0.01:
        raise InputError(f"{path} must hold a rigid transform, as 4 rows of 4 numbers")
    return matrix


def _read_calibration(path: Path | None) -> dict[str, Value]:
    """The fields of `Sensor` that a Road Trip sequence's own calibration sets."""
    fields = {}
    for line in read_lines(path) if path else ():
        pair = re.match(r"\s*(\w+)\s*:\s*([^\s#]*)", line.lower())
        if pair and (name := _CALIBRATIONS.get(pair[1])):
            text = pair[2].strip("\"'").replace(",", ".")
            fields[name] = settings_of(Sensor)[name].parsed(f"{path}: {pair[1]}", text)
    return fields
