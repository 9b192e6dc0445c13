"""Every method on a whole real drive, and how little the default method's settings matter."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radar_odometry import Estimate, Odometry, Scan, open_sequence
from radar_odometry.config import DEFAULT_METHOD, SETTINGS, Config
from radar_odometry.core.geometry import wrap, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.score import score
from radar_odometry.evaluation.tracking import tracked_percent, wrong_seconds_percent
from radar_odometry.sensors import AZIMUTH_ERRORS
from tools.benchmark.report import OWN_METHODS, judged, real_data, table
from tools.benchmark.workers import one_for_each_core

DRIVE = "drives/radiate-2019-02-12"
ATE_TARGETS = {
    "scan_to_map": 1.5,
    "hero": 2.5,
    "under_the_radar": 3.0,
    "orora": 2.5,
    "mc_ransac": 2.5,
    "r3o": 2.5,
}
IMU_OFFSET = 1.68
"""Seconds by which the IMU's stamps are later than the radar's, as the gyro's check finds."""
_MAX_SIDES_APART = 2.5  # degrees, for the default method
_CFEAR_ATE = 4.4
_SIDES_DISTANCE = 420.0  # metres
UNCALIBRATED = {f"radar.{name}": 0.0 for name in ("range_offset", *AZIMUTH_ERRORS)}
_WITH_IMU = (DEFAULT_METHOD, "hero", "orora")
_TUNABLE = ("peaks.", "local_map.", "motion.linear", "motion.angular", "motion.max")
_JUMPS = 20
_SCANS_BEFORE, _SCANS_AFTER = 6, 13  # the scans after a jump cover 3 s
_SHORTEST_JUMP = 150.0  # metres, which is out of the radar's sight


def halved_and_doubled() -> list[str]:
    """`key=value` for half and twice each of the default method's settings, within its limits."""
    return [
        f"{key}={type(value)(min(value * factor, SETTINGS[key].limits[1])):g}"
        for key, value in _tunable().items()
        for factor in (0.5, 2)
    ]


def _tunable() -> dict[str, float]:
    """The default method's settings. A length that follows the scale has a street's value."""
    return {
        key: SETTINGS[key].at_unit_scale or value
        for key, value in Config.load().values().items()
        if key.startswith(_TUNABLE)
    }


def measure() -> str:
    with one_for_each_core() as pool:
        methods = [pool.submit(_method_row, method) for method in OWN_METHODS]
        without_gps = [pool.submit(_consistency_row, method, {}) for method in OWN_METHODS]
        without_gps.append(pool.submit(_consistency_row, DEFAULT_METHOD, UNCALIBRATED))
        unrepaired = pool.submit(_unrepaired_rows)
        settings = pool.submit(_setting_rows)
        with_imu = [pool.submit(_imu_row, method) for method in _WITH_IMU]
        rows = [job.result() for job in methods]
    header = ["Method", "ATE, m", "Target, m", "GPS offset, s", "Tracked, %", "Wrong seconds, %"]
    header += ["Jumps noticed at once", "Longest to track again, s"]
    rows.append(["CFEAR-3", f"{_CFEAR_ATE}", *[""] * (len(header) - 2)])
    sides = ["Method", "Left minus right, °", "Backwards: ATE, m", "Backwards minus forwards, °"]
    return f"""
All data here is **real**: the RADIATE drive (Sheeny et al.) of 2019-02-12, 714 scans over 1.5 km at
up to 18 m/s. Every run starts cold, with the method's preset, the recorded stamps and no gyro.
**Our methods were tuned on this drive, and the radar was calibrated on it**, so expect more error
on another. CFEAR-3 (Adolfsson et al.) is its authors' C++ as published, neither tuned nor
calibrated; this command does not run it. The networks have seen simulated scans only.

ATE is against the drive's GPS, which is itself good to about 2 m, so smaller figures rank nothing.
[Evaluation](../evaluation.md) defines it, the clock offset and the wrong seconds. For the last two
columns, the scans jump {_JUMPS} times from one random place of the drive to another.

{table(header, rows)}

## Measures that need no GPS

A wrong geometry bends each side of the road its own way. So two runs, on the left and on the right
half of each scan, are compared in heading after {_SIDES_DISTANCE:.0f} m. The default method's
target is {_MAX_SIDES_APART}°. Another run plays the scans backwards, with negated times and chirps,
and is compared in the heading between the drive's ends.

{table(sides, (job.result() for job in without_gps))}

The two sides differ by 2 to 3° in simulated towns too, where the geometry is exact. Most of the
real difference comes from the first 100 m, where the left side shows one hedge.

## With the drive's IMU

ATE in metres. The IMU gives 20 readings a second, with gaps, on the GPS's clock. As recorded, it
is set aside by [the check](../gyro.md#the-check). The last column has
`source.gyro_time_offset={IMU_OFFSET}`, which the check finds on this drive.

{table(["Method", "No gyro", "As recorded", "With the offset"], (job.result() for job in with_imu))}

## Without putting lost rays back

The same runs on the images as they are stored, without [the repair](../formats.md#lost-rays).

{table(["Method", "ATE, m"], unrepaired.result())}

## Half and twice each setting of `scan_to_map`

One setting is changed at a time. Each cell is ATE in metres, then the tracked scans and the wrong
seconds in percent.

{table(["Setting", "Preset", "Half", "Twice, or its limit"], settings.result())}
"""


def _load() -> tuple[list[Scan], Trajectory]:
    sequence = open_sequence(real_data() / DRIVE)
    return list(sequence), sequence.truth


def _run(odometry: Odometry, scans: list[Scan]) -> list[Estimate]:
    odometry.reset()
    return [odometry.process(scan) for scan in scans]


def _figures(estimates: list[Estimate], truth: Trajectory) -> tuple[float, float, float, float]:
    """ATE, clock offset, tracked scans and wrong seconds."""
    stamps_ns = np.array([estimate.stamp_ns for estimate in estimates])
    trajectory = Trajectory(stamps_ns, np.array([estimate.T_odom_radar for estimate in estimates]))
    statuses = [estimate.status for estimate in estimates]
    scored = score(trajectory, truth)
    wrong = wrong_seconds_percent(trajectory, statuses, truth, scored.time_offset_s)
    return scored.figures["ate_m"], scored.time_offset_s, tracked_percent(statuses), wrong


def _method_row(method: str) -> list[str]:
    scans, truth = _load()
    odometry = Odometry.from_method(method)
    estimates = _run(odometry, scans)
    ate, offset, tracked, wrong = _figures(estimates, truth)

    noticed = 0
    longest = 0.0
    for spliced in _jumps(scans, np.array([e.T_odom_radar[:2, 2] for e in estimates])):
        is_tracked = [e.status == "tracking" for e in _run(odometry, spliced)[_SCANS_BEFORE:]]
        noticed += not is_tracked[0]
        longest = max(longest, is_tracked.index(True) / 4 if any(is_tracked) else np.inf)
    target = ATE_TARGETS[method]
    return [
        f"`{method}`",
        judged(ate, target, 2),
        f"{target:.1f}",
        f"{offset:.2f}",
        f"{tracked:.1f}",
        judged(wrong, 1, 1),
        f"{noticed} of {_JUMPS}",
        judged(longest, 3, 2),
    ]


def left_minus_right(odometry: Odometry, scans: list[Scan]) -> float:
    """Degrees between the headings of runs that each see one side of the road."""
    headings = []
    count = len(scans)
    for side in (1, -1):
        odometry.reset()
        distance = 0.0
        for index, scan in enumerate(scans[:count]):
            is_seen = side * np.sin(scan.azimuths)[:, None] > 0
            estimate = odometry.process(replace(scan, power=scan.power * is_seen))
            distance += estimate.twist[0] * scan.sensor.sweep_period
            if side == 1 and distance > _SIDES_DISTANCE:
                count = index + 1
                break
        headings.append(yaw_of(estimate.T_odom_radar))
    return float(np.degrees(wrap(headings[0] - headings[1])))


def _consistency_row(method: str, settings: dict[str, float]) -> list[str]:
    sequence = open_sequence(real_data() / DRIVE, settings)
    scans = list(sequence)
    odometry = Odometry.from_method(method)
    apart = left_minus_right(odometry, scans)
    forwards = _run(odometry, scans)
    backwards = _run(
        odometry,
        [
            replace(scan, stamp_ns=2 * 10**18 - e.stamp_ns, times=-scan.times, chirps=-scan.chirps)
            for scan, e in zip(scans, forwards, strict=True)
        ][::-1],
    )
    poses = np.array([estimate.T_odom_radar for estimate in backwards[::-1]])
    trajectory = Trajectory(np.array([estimate.stamp_ns for estimate in forwards]), poses)
    turn = wrap(-yaw_of(poses[0]) - yaw_of(forwards[-1].T_odom_radar))
    misses = method == DEFAULT_METHOD and not settings and abs(apart) > _MAX_SIDES_APART
    return [
        f"`{method}`" + (", uncalibrated" if settings else ""),
        f"{apart:+.1f}" + (f" (**misses** {_MAX_SIDES_APART})" if misses else ""),
        f"{score(trajectory, sequence.truth).figures['ate_m']:.2f}",
        f"{np.degrees(turn):+.1f}",
    ]


def _jumps(scans: list[Scan], positions: np.ndarray) -> Iterator[list[Scan]]:
    """Scans from two places that are far apart, stamped as one run."""
    pairs = np.random.default_rng(1).integers(len(scans) - _SCANS_AFTER, size=(5 * _JUMPS, 2))
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    for here, there in pairs[lengths > _SHORTEST_JUMP][:_JUMPS]:
        spliced = scans[here : here + _SCANS_BEFORE] + scans[there : there + _SCANS_AFTER]
        yield [replace(scan, stamp_ns=10**9 + i * 250_000_000) for i, scan in enumerate(spliced)]


def _imu_row(method: str) -> list[str]:
    row = [f"`{method}`"]
    for settings in ({"source.gyro": "none"}, {}, {"source.gyro_time_offset": IMU_OFFSET}):
        sequence = open_sequence(real_data() / DRIVE, settings)
        odometry = Odometry.from_method(method, settings)
        estimates = []
        for scan, readings in sequence.with_gyro():
            for reading in readings:
                odometry.add_gyro(*reading)
            estimates.append(odometry.process(scan))
        row.append(f"{_figures(estimates, sequence.truth)[0]:.2f}")
    return row


def _unrepaired_rows() -> list[list[str]]:
    sequence = open_sequence(real_data() / DRIVE)
    scans = [sequence.scan(index) for index in range(len(sequence))]
    runs = {m: _run(Odometry.from_method(m), scans) for m in (DEFAULT_METHOD, "orora", "r3o")}
    return [[f"`{m}`", f"{_figures(run, sequence.truth)[0]:.2f}"] for m, run in runs.items()]


def _setting_rows() -> list[list[str]]:
    scans, truth = _load()
    preset = _tunable()
    rows: dict[str, list[str]] = {}
    for setting in halved_and_doubled():
        key, value = setting.split("=")
        estimates = _run(Odometry.from_method(DEFAULT_METHOD, {key: value}), scans)
        ate, _, tracked, wrong = _figures(estimates, truth)
        row = rows.setdefault(key, [f"`{key}`", f"{preset[key]:g}"])
        row.append(f"{ate:.2f}; {tracked:.1f}; {wrong:.1f}")
    return list(rows.values())
