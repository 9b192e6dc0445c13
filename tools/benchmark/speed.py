"""Time and memory of each method, each in a process of its own."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np

from radar_odometry import Odometry, Scan, open_sequence
from tools.benchmark import busy, overload
from tools.benchmark.report import OWN_METHODS, OXFORD, judged, peak_megabytes, real_data, table
from tools.benchmark.stored_scans import SCANS, read_scans, stored_drive

_REPEATS = 6
_DECODES = {"scan_to_map": 0.4, "orora": 2, "mc_ransac": 2, "r3o": 2.5}
_LEARNED_DECODES = 5
_LEARNED = ("hero", "under_the_radar")


def measure() -> str:
    real_data()
    bfloat16 = _has_bfloat16()
    limits = _DECODES | dict.fromkeys(_LEARNED, _LEARNED_DECODES)
    rows = []
    with stored_drive() as (folder, rendering):
        for method in OWN_METHODS:
            ms, decodes, mean, slowest, megabytes = _alone(method, {}, folder)
            speed = judged(decodes, limits.get(method, np.inf), 2)
            memory = judged(megabytes, 1000 if method in _LEARNED else 500, 0)
            deadline = judged(slowest, busy.DEADLINE_MS, 1)
            rows.append([f"`{method}`", f"{ms:.1f}", speed, f"{mean:.1f}", deadline, memory])
        hard_cases = overload.section(folder)
        under_load = busy.section(folder)
    for method in _LEARNED if bfloat16 else ():
        ms, decodes, *_ = _alone(method, {"learned.bfloat16": False}, None)
        rows.append(
            [f"`{method}`, float32", f"{ms:.1f}", judged(decodes, _LEARNED_DECODES, 2), "", "", ""]
        )

    # Imported here, so that ROS does not count towards the methods' memory.
    from tools.benchmark import fft_stream, start_up

    header = [
        "Method",
        "Real median, ms",
        "Decodes",
        "Simulated mean, ms",
        "99th percentile, ms",
        "Peak MB",
    ]
    return f"""
The time of `Odometry.process` after warm-up, on one thread. The first two columns are from the
**real** Oxford scans; a decode is the median time that `cv2.imread` takes for one of them in the
same process, which makes machines comparable. The targets are 0.4 decodes for `scan_to_map`,
2 for `orora` and `mc_ransac`, 2.5 for `r3o`, and 5 for the learned methods without bfloat16.
This CPU has {"" if bfloat16 else "no "}bfloat16.
The other columns are from {SCANS} **simulated** scans in town; the radar allows 250 ms.

{table(header, rows)}

The simulator renders {rendering:.0f} of those scans a second.

{hard_cases}

{under_load}

{fft_stream.section()}

{start_up.section()}
"""


def _has_bfloat16() -> bool:
    # Imported here, so that torch does not count towards the other methods' memory.
    from radar_odometry.frontends.learned.network import chosen_device, has_fast_bfloat16

    return has_fast_bfloat16(chosen_device("cpu"))


def _alone(method: str, settings: dict[str, object], folder: Path | None) -> tuple[float, ...]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_timed, method, settings, folder).result()


def _timed(method: str, settings: dict[str, object], folder: Path | None) -> tuple[float, ...]:
    cv2.setNumThreads(1)
    odometry, scans = (
        Odometry.from_method(method, settings),
        list(open_sequence(real_data() / OXFORD)),
    )
    odometry.warm_up()

    def milliseconds(scan: Scan) -> float:
        start = time.perf_counter()
        odometry.process(scan)
        return 1e3 * (time.perf_counter() - start)

    real, decodes = [], []
    for _ in range(_REPEATS):
        for path in (real_data() / OXFORD / "radar").glob("*.png"):
            start = time.perf_counter()
            cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
            decodes.append(1e3 * (time.perf_counter() - start))
        real += map(milliseconds, scans)
        odometry.reset()
    simulated = [milliseconds(scan) for scan in read_scans(folder)] if folder else [np.nan]
    median = np.median(real)
    return (
        median,
        median / np.median(decodes),
        np.mean(simulated),
        np.percentile(simulated, 99),
        peak_megabytes(),
    )
