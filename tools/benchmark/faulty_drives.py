"""Simulated recordings whose conventions are not the ones that a reader assumes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from radar_odometry import Scan
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.formats.image_files import write_png
from radar_odometry.io.navtech.polar_image import oxford_image
from radar_odometry.simulation import Drive, DriveConfig
from radar_odometry.simulation.radars import RADAR_MODELS

_GPS_RATE = 5.0  # Hz
_GPS_WANDER_SECONDS = 30.0
# The simulator's first ray is at encoder count 13 of 5600, and a reader of bare images assumes 7.
_BARE_RAY_DEGREES = (13 - 7) * 360 / 5600
_ANTENNA = complex(-0.8, 0.3)  # metres ahead and to the left of the radar


@dataclass(frozen=True)
class Faults:
    """What differs from the usual conventions. Offsets are seconds by which stamps are late."""

    mount_degrees: float = 0.0
    period: float = 0.25
    clockwise: bool = True
    gyro_axis: str = "z"
    gyro_in_degrees: bool = False
    gyro_offset: float = 0.0
    has_ray_times: bool = True
    alternating_chirps: bool = False
    """No flag says so if the rays have no times."""
    gps_offset: float = 0.0
    gps_error: float = 0.0
    """Metres, the sigma of each coordinate's slow wander."""


def record(folder: Path, drive: Drive, faults: Faults) -> None:
    """Write `scans/`, `gyro.csv` and `gps.csv`. None of them says anything of the radar."""
    write_scans(folder / "scans", drive, faults.has_ray_times)
    write_gyro(folder / "gyro.csv", drive, faults)
    write_gps(folder / "gps.csv", drive, faults)


def faulty_drive(
    config: DriveConfig, faults: Faults, route: Trajectory | None = None, **geometry: float
) -> Drive:
    """A drive whose radar turns at the faults' rate, and is mounted at their angle."""
    radar = replace(RADAR_MODELS[config.sensor], alternating_chirps=faults.alternating_chirps)
    with patch.dict(RADAR_MODELS, {config.sensor: radar}):
        drive = Drive(config, route, sweep_period=faults.period, **geometry)
    knots = drive.journey.heading.x
    turn = np.radians(faults.mount_degrees) * _handedness(faults)
    heading = CubicSpline(knots, drive.journey.heading(knots) + turn)
    drive.journey = replace(drive.journey, heading=heading)
    return drive


def true_zero_azimuth(faults: Faults) -> float:
    """The right `source.zero_azimuth`. A bare image does not say where in a ray's step it lies."""
    return faults.mount_degrees - _handedness(faults) * _BARE_RAY_DEGREES * (
        not faults.has_ray_times
    )


def write_scans(folder: Path, scans: Iterable[Scan], ray_times: bool) -> None:
    """Write images in the Oxford format or as bare power."""
    folder.mkdir(parents=True)
    for scan in scans:
        image = oxford_image(scan, time_unit_ns=1000) if ray_times else scan.power
        write_png(folder / f"{scan.stamp_ns // 1000}.png", image)


def write_gyro(path: Path, drive: Drive, faults: Faults) -> None:
    """Write a gyro's three rates. The two that do not point up hold the vehicle's rocking."""
    stamps_ns, yaw_rates = drive.gyro()
    rates = np.random.default_rng(drive.config.seed).normal(0.0, 0.02, (len(stamps_ns), 3))
    sign = -1 if faults.gyro_axis.startswith("-") else 1
    rates[:, "xyz".index(faults.gyro_axis[-1])] = sign * _handedness(faults) * yaw_rates
    rates = np.degrees(rates) if faults.gyro_in_degrees else rates
    _write_table(path, "time,wx,wy,wz", stamps_ns + round(faults.gyro_offset * 1e9), rates)


def write_gps(path: Path, drive: Drive, faults: Faults) -> None:
    """Write the positions of an antenna that is not at the radar."""
    seconds = np.arange(0.0, drive.journey.duration, 1 / _GPS_RATE)
    places = drive.journey.place(seconds) + _ANTENNA * np.exp(1j * drive.journey.heading(seconds))
    rng = np.random.default_rng(drive.config.seed)
    memory = np.exp(-1 / (_GPS_RATE * _GPS_WANDER_SECONDS))
    wander = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(2, len(seconds))))
    errors = faults.gps_error * (wander.T + 0.1 * rng.normal(size=(len(seconds), 2)))
    positions = np.c_[places.real, _handedness(faults) * places.imag] + errors
    stamps_ns = drive.truth.stamps_ns[0] + np.rint((seconds + faults.gps_offset) * 1e9).astype(int)
    _write_table(path, "time,x,y", stamps_ns, positions)


def _handedness(faults: Faults) -> int:
    """A counter-clockwise radar records what a clockwise one does in the mirrored world."""
    return 1 if faults.clockwise else -1


def _write_table(path: Path, header: str, stamps_ns: np.ndarray, values: np.ndarray) -> None:
    rows = (
        ",".join([f"{stamp_ns // 10**9}.{stamp_ns % 10**9:09d}", *(f"{v:.6f}" for v in row)])
        for stamp_ns, row in zip(stamps_ns.tolist(), values, strict=True)
    )
    path.write_text("\n".join([header, *rows, ""]))
