"""What `radar-odometry calibrate` finds on simulated drives with faults, and on the real drive."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from radar_odometry import Odometry, open_sequence
from radar_odometry.calibration import findings as keys
from radar_odometry.calibration.calibrate import calibrate
from radar_odometry.calibration.findings import Finding, describe
from radar_odometry.calibration.recording import Recording
from radar_odometry.core.settings import Value
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.score import score
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.sensors import GEOMETRY
from radar_odometry.simulation import DriveConfig
from tools.benchmark.faulty_drives import (
    Faults,
    faulty_drive,
    record,
    true_zero_azimuth,
    write_scans,
)
from tools.benchmark.real_drive import DRIVE, UNCALIBRATED
from tools.benchmark.report import judged, real_data, table
from tools.benchmark.workers import one_for_each_core

_LENGTH = 300.0  # metres
# Each drive's description, simulation, faults, and the wrong settings that calibration is given.
_CASES: list[tuple[str, DriveConfig, Faults, dict[str, Value]]] = [
    (
        "Town; bins given 40 % too short; mounted at 30°; gyro on -y, in deg/s, 80 ms late",
        DriveConfig(sensor="radiate", length=_LENGTH, seed=510),
        Faults(mount_degrees=30, gyro_axis="-y", gyro_in_degrees=True, gyro_offset=0.08),
        {keys.RESOLUTION: 0.105},
    ),
    (
        "Realistic town; no bin size; counter-clockwise, at -170°; gyro 250 ms early",
        DriveConfig.realistic(length=_LENGTH, seed=511),
        Faults(-170, clockwise=False, gyro_offset=-0.25, gps_offset=1.8, has_ray_times=False),
        {keys.GYRO_AXIS: "z"},
    ),
    (
        "Suburb; no bin size; 2 Hz; alternating chirps; at 2°; gyro on x, an hour late",
        DriveConfig(scene="suburb", sensor="radiate", length=_LENGTH, seed=512),
        Faults(
            2, 0.5, gyro_axis="x", gyro_offset=3600, has_ray_times=False, alternating_chirps=True
        ),
        {},
    ),
]
_GEOMETRY_LENGTH = 800.0
# Each drive's scene, and its radar's true values of `GEOMETRY`.
_GEOMETRIES = [
    ("town", (-0.5, 0.049, -0.08, -0.15, -0.05, 0.07)),
    ("suburb", (0.3, 0.044, 0.12, 0.1, 0.0, -0.05)),
    ("town", (0.0, 0.054, 0.0, 0.0, 0.0, 0.0)),
]
_GEOMETRY_TARGETS = (0.05, np.inf, 0.04, 0.04, np.inf, np.inf)


def measure() -> str:
    with one_for_each_core() as pool:
        real = pool.submit(_real_tables)
        geometries = list(pool.map(_geometry_row, range(len(_GEOMETRIES))))
        rows = list(pool.map(_simulated_row, range(len(_CASES))))
    header = ["Drive and faults", "Bin size, %", "Mounting angle, °", "Gyro's delay, ms"]
    header += ["GPS's delay, ms", "Period, %", "Chirps, sense, axis and unit"]
    found, runs, seconds = real.result()
    return f"""
## The radar's geometry, from the scans alone

Each drive is {_GEOMETRY_LENGTH:.0f} m of a realistic **simulated** radar, with no truth and no
gyro. Calibration starts from no offset and no azimuth errors. A cell is the error, and then the
stated uncertainty, in m, s and degrees. The targets are 0.05 m for the offset and 0.04° once a
turn. Nothing was tuned on these drives.

{table(["Drive", *(f"`{name}`" for name in GEOMETRY)], geometries)}

## Simulated drives with wrong settings

Each drive is {_LENGTH:.0f} m of a **simulated** RADIATE-like radar, with a MEMS gyro and an exact
GPS whose antenna is 0.9 m from the radar. A cell is the error of the estimate, and then the
uncertainty that the command states. The targets are 0.3 % for the bin size, 0.4° for the mounting
angle and 10 ms for the gyro's delay. Nothing was tuned on these drives. A GPS that wanders widens
the bin size's uncertainty, as on the real drive below.

{table(header, rows)}

## The real drive

This is the **real** RADIATE drive of [the whole-drive benchmark](real_drive.md), with its own GPS
and IMU, starting from no offset and no azimuth errors. It takes {seconds:.0f} s of one core. The
true values are not known. The preset's bin size and the settings of `scan_to_map` were chosen on
this drive, and calibration was developed with it.

{found}

`scan_to_map` then runs on the same drive, with its gyro. The GPS is itself good to about 2 m, so
smaller differences rank nothing.

{runs}
"""


def _geometry_row(case: int) -> list[str]:
    scene, values = _GEOMETRIES[case]
    true = dict(zip(GEOMETRY, values, strict=True))
    config = DriveConfig.realistic(scene=scene, length=_GEOMETRY_LENGTH, seed=520 + case)
    drive = faulty_drive(config, Faults(), **true)
    with TemporaryDirectory() as name:
        write_scans(Path(name) / "scans", drive, ray_times=True)
        recording = Recording(Path(name) / "scans", {"sensor": "radiate", **UNCALIBRATED})
        found = {finding.key: finding for finding in calibrate(recording, None).findings}
    cells = (
        _error(found[f"radar.{name}"], value, 1, 3, target)
        for (name, value), target in zip(true.items(), _GEOMETRY_TARGETS, strict=True)
    )
    return [scene.capitalize(), *cells]


def _simulated_row(case: int) -> list[str]:
    label, config, faults, settings = _CASES[case]
    drive = faulty_drive(config, faults)
    with TemporaryDirectory() as name:
        folder = Path(name)
        record(folder, drive, faults)
        recording = Recording(folder / "scans", settings | {"source.gyro": f"{name}/gyro.csv"})
        calibration = calibrate(recording, read_trajectory(folder / "gps.csv"))
    found = {finding.key: finding for finding in calibration.findings}
    choices = {
        keys.CHIRPS: "alternating" if faults.alternating_chirps else "same",
        keys.CLOCKWISE: faults.clockwise,
        keys.GYRO_AXIS: faults.gyro_axis,
        keys.GYRO_UNIT: "deg/s" if faults.gyro_in_degrees else "rad/s",
    }
    missed = [f"`{key}`" for key, right in choices.items() if found[key].value != right]
    resolution = drive.sensor.range_resolution
    return [
        label,
        _error(found[keys.RESOLUTION], resolution, 100 / resolution, 2, target=0.3),
        _error(found[keys.ZERO_AZIMUTH], true_zero_azimuth(faults), 1, 2, target=0.4),
        _error(found[keys.GYRO_OFFSET], faults.gyro_offset, 1000, 1, target=10),
        _error(found[keys.TRUTH_OFFSET], faults.gps_offset, 1000, 0),
        _error(found[keys.PERIOD], faults.period, 100 / faults.period, 2),
        f"**misses** {', '.join(missed)}" if missed else "All right",
    ]


def _error(
    finding: Finding, true: float, factor: float, digits: int, target: float = np.inf
) -> str:
    """The error and the stated uncertainty, each times `factor`."""
    if finding.value is None or finding.measured is None:
        return "Not shown"
    error = abs(finding.measured.value - true) * factor
    return f"{judged(error, target, digits)}; ± {finding.measured.uncertainty * factor:.{digits}f}"


def _real_tables() -> tuple[str, str, float]:
    path = real_data() / DRIVE
    start = time.process_time()
    findings = calibrate(Recording(path, UNCALIBRATED), open_sequence(path).truth).findings
    seconds = time.process_time() - start
    rows = [
        [f"`{f.key}`", f.value, describe(f.key, f.measured) if f.measured else f.reason]
        for f in findings
    ]
    written = {finding.key: finding.value for finding in findings if finding.value is not None}
    runs = [["Uncalibrated", *_run(path, UNCALIBRATED)], ["The written file", *_run(path, written)]]
    return (
        table(["Setting", "Written", "Measured"], [[k, str(v).lower(), m] for k, v, m in rows]),
        table(["Settings", "ATE, m", "GPS offset, s", "The gyro is"], runs),
        seconds,
    )


def _run(path: Path, settings: dict[str, Value]) -> list[str]:
    sequence = open_sequence(path, settings)
    odometry = Odometry.from_method(settings=settings)
    estimates = []
    for scan, readings in sequence.with_gyro():
        for reading in readings:
            odometry.add_gyro(*reading)
        estimates.append(odometry.process(scan))
    stamps_ns = np.array([estimate.stamp_ns for estimate in estimates])
    trajectory = Trajectory(stamps_ns, np.array([estimate.T_odom_radar for estimate in estimates]))
    offset = odometry.config.source.truth_time_offset or None
    scored = score(trajectory, sequence.truth, time_offset_s=offset)
    gyro = "Set aside" if odometry.gyro_status.is_fault else "Used"
    return [f"{scored.figures['ate_m']:.2f}", f"{scored.time_offset_s:.2f}", gyro]
