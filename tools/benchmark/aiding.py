"""What a gyro and wheels gain, on simulated drives."""

from dataclasses import replace

import numpy as np

from radar_odometry import Estimate, Odometry, Scan
from radar_odometry.core.geometry import between, se2, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.metrics import drift
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark.report import OWN_METHODS, judged, table

_BLIND = range(80, 104)  # six seconds, in which the vehicle brakes into a bend of 85°
_AZIMUTH_ERROR = 0.1  # degrees


def section(tunnel_row: list[str]) -> str:
    drive = Drive(DriveConfig(sensor="radiate", seed=587), _winding_route())
    uncalibrated = replace(drive.sensor, azimuth_cos=drive.sensor.azimuth_cos + _AZIMUTH_ERROR)
    scans = list(drive)
    blind = [
        replace(scan, power=np.zeros_like(scan.power)) if index in _BLIND else scan
        for index, scan in enumerate(scans[: _BLIND.stop])
    ]
    bent = [replace(scan, sensor=uncalibrated) for scan in scans]

    def blind_cell(method: str) -> str:
        estimates = track(method, blind, drive)
        ends = [_BLIND.start - 1, _BLIND.stop - 1]
        step = between(*(estimates[index].T_odom_radar for index in ends))
        x, y, yaw = xy_yaw(between(between(*drive.truth.poses[ends]), step))
        return f"{judged(np.hypot(x, y), 2.5, 2)} / {judged(abs(np.degrees(yaw)), 1.5, 2)}"

    def drift_cell(method: str) -> str:
        runs = (track(method, bent, drive, gyro, wheels=False) for gyro in (False, True))
        poses = (np.array([estimate.T_odom_radar for estimate in run]) for run in runs)
        alone, aided = (drift(each, drive.truth.poses)[0] for each in poses)
        return f"{alone:.2f} / {aided:.2f}"

    rows = [
        ["Six blind seconds in a bend: m / °", *map(blind_cell, OWN_METHODS)],
        tunnel_row,
        ["Drift with an azimuth error: % alone / with the gyro", *map(drift_cell, OWN_METHODS)],
    ]
    return f"""## With a gyro and wheels

The gyro has a noise of 0.7°/√h and a bias of 0.09 to 0.17°/s, and the wheel's radius is 2 to 4 %
off. The tunnel's radar does not alternate its chirps. The last row is for a drive of 1 km that
begins with a standstill of ten seconds, and an azimuth that is {_AZIMUTH_ERROR}° off once a turn.

{table(["Drive", *(f"`{method}`" for method in OWN_METHODS)], rows)}"""


def track(
    method: str, scans: list[Scan], drive: Drive, gyro: bool = True, wheels: bool = True
) -> list[Estimate]:
    """Each scan comes after the drive's readings to the end of its sweep."""
    odometry = Odometry.from_method(method)
    sensors = [(odometry.add_gyro, drive.gyro())] * gyro
    sensors += [(odometry.add_wheel_speed, drive.wheel_speeds())] * wheels
    queues = [(add, list(zip(*readings, strict=True))[::-1]) for add, readings in sensors]
    estimates = []
    for scan in scans:
        for add, readings in queues:
            while readings and readings[-1][0] <= scan.stamp_ns + scan.times.max() * 1e9:
                add(*readings.pop())
        estimates.append(odometry.process(scan))
    return estimates


def _winding_route() -> Trajectory:
    tick = 0.05
    times = np.arange(0.0, 105.0, tick)
    speeds = np.interp(times, [10, 14, 20, 23, 26, 30], [0, 12, 12, 7, 7, 11])
    rates = np.interp(times, [20, 21.5, 25, 26.5], [0, 0.3, 0.3, 0])
    rates += 0.012 * speeds * np.sin(times) * (times < 19) + 0.06 * np.sin(times / 4) * (times > 38)
    headings = np.cumsum(rates) * tick
    places = np.cumsum(speeds * np.exp(1j * headings)) * tick
    stamps_ns = np.rint(times * 1e9).astype(np.int64)
    return Trajectory(stamps_ns, se2(places.real, places.imag, headings))
