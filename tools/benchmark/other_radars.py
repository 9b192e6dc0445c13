"""Radars that are not a car's: a real boat's, and a simulated marine one at several rates."""

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from radar_odometry import Estimate, Odometry, Scan, open_sequence
from radar_odometry.core.geometry import between, xy_yaw, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.score import score
from radar_odometry.evaluation.tracking import tracked_percent
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark.report import real_data, table

_BOAT_SETTINGS = {"radar.range_resolution": 2, "source.rays": "rows", "radar.doppler_beta": 0}
_HARBOUR = DriveConfig(scene="harbour", sensor="mas10", traffic=2, clutter=1, seed=11)
_LENGTHS = {2.5: 1000, 1.0: 500, 0.5: 500, 0.1: 120}  # metres, by the seconds of a turn


def measure() -> str:
    return f"""\
`scan_to_map` with its own settings, which [follow the radar](../data.md#boats-and-other-radars).
Times are processor time.

## A real boat

A Raymarine Quantum in a lagoon: 272 turns of 2.5 s, with 250 rays of 173 bins, and echoes that
saturate. It is given a bin size of 2 m, `source.rays=rows` and `radar.doppler_beta=0`. The
recording has no positions, and its gyro's bias wanders.
The rule that gives such bins their scale was chosen on it.

{_boat()}

## A simulated harbour

The `mas10` radar sees 1,200 m. The shores are 300 m or more away,
with other vessels and waves between.

{_harbour()}
"""


def _boat() -> str:
    folder = real_data() / "drives" / "boat"
    scans = list(open_sequence(folder / "radar", _BOAT_SETTINGS))
    estimates, seconds = _track(scans)
    path = _path(estimates)
    times, rates = np.loadtxt(folder / "gyro.csv", delimiter=",", skiprows=1).T
    angles = np.interp(path.stamps_ns * 1e-9, times, np.cumsum(rates * np.gradient(times)))
    correlation = np.corrcoef(np.diff(angles), np.diff(np.unwrap(yaw_of(path.poses))))[0, 1]

    end_ns = scans[0].stamp_ns + scans[-1].stamp_ns
    backwards = [replace(s, stamp_ns=end_ns - s.stamp_ns, times=-s.times) for s in scans[::-1]]
    x, y, yaw = xy_yaw(path.poses[-1] @ _track(backwards)[0][-1].T_odom_radar)
    header = ["Tracked", "Correlation of its turns with the gyro's", "Start to end"]
    header += ["There and back, with the scans reversed", "Time for a scan"]
    row = [
        f"{tracked_percent([estimate.status for estimate in estimates]):.0f} %",
        f"{abs(correlation):.2f}",
        f"{np.hypot(*between(path.poses[0], path.poses[-1])[:2, 2]):.0f} m",
        f"{np.hypot(x, y):.1f} m and {abs(np.degrees(yaw)):.1f}° from the start",
        f"{1e3 * np.median(seconds):.0f} ms",
    ]
    return table(header, [row])


def _harbour() -> str:
    rows = []
    for period, length in _LENGTHS.items():
        drive = Drive(replace(_HARBOUR, length=length), sweep_period=period)
        estimates, seconds = _track(drive)
        figures = score(_path(estimates), drive.truth).figures
        rows.append(
            [
                f"{1 / period:g} Hz",
                f"{length} m",
                f"{tracked_percent([estimate.status for estimate in estimates]):.0f} %",
                f"{figures['drift_percent']:.2f} %",
                f"{figures['ate_m']:.2f} m",
                f"{1e3 * np.median(seconds):.0f} ms",
                f"{1e3 * max(seconds):.0f} ms",
            ]
        )
    return table(["Rate", "Route", "Tracked", "Drift", "ATE", "Time for a scan", "Slowest"], rows)


def _track(scans: Iterable[Scan]) -> tuple[list[Estimate], list[float]]:
    odometry = Odometry.from_method("scan_to_map")
    odometry.warm_up()
    estimates = []
    seconds = []
    for scan in scans:
        start = time.process_time()
        estimates.append(odometry.process(scan))
        seconds.append(time.process_time() - start)
    return estimates, seconds


def _path(estimates: list[Estimate]) -> Trajectory:
    stamps_ns = np.array([estimate.stamp_ns for estimate in estimates])
    return Trajectory(stamps_ns, np.array([estimate.T_odom_radar for estimate in estimates]))
