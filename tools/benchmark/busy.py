"""Whether each method keeps up with the radar while other programs load every core.

Usage: python -m tools.benchmark.busy [SCANS [METHOD ...]] prints this part of the speed page.
"""

import os
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np

from radar_odometry import Odometry
from tools.benchmark.load import busy_cores
from tools.benchmark.report import OWN_METHODS, judged, table
from tools.benchmark.stored_scans import read_scans, stored_drive

DEADLINE_MS = 250
_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OMP_WAIT_POLICY",
    "OPENCV_FOR_THREADS_NUM",
)


def section(folder: Path, methods: Sequence[str] = OWN_METHODS) -> str:
    """Measure on the scans of a `stored_drive`, and describe the result."""
    rows = []
    with patch.dict(os.environ):
        for variable in _THREAD_VARIABLES:
            os.environ.pop(variable, None)
        for method in methods:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                offline = pool.submit(_offline_seconds, method, folder).result()
            live = _node_seconds(method, folder)
            rows.append([f"`{method}`", *_summary(offline), *_summary(live)])
    header = ["Method", "Python: median", "99 %", "Worst", "Node: median", "99 %", "Worst"]
    return f"""\
## A busy computer

Milliseconds for each of {len(offline)} **simulated** scans in town, while other programs
compute without pause, one for each core. The 99th percentile must stay under
{DEADLINE_MS} ms. No thread limit is set in the environment.

- **Python** is the time of `Odometry.process`, in a program of its own.
- **Node** runs from publishing a scan to hearing its odometry. Every display has a subscriber, as
  with RViz. Each scan is sent as soon as the last is answered, so it also waits for that one's
  displays.

{table(header, rows)}"""


def _offline_seconds(method: str, folder: Path) -> list[float]:
    odometry = Odometry.from_method(method)
    odometry.warm_up()
    seconds = []
    with busy_cores():
        for scan in read_scans(folder):
            start = time.perf_counter()
            odometry.process(scan)
            seconds.append(time.perf_counter() - start)
    return seconds


def _node_seconds(method: str, folder: Path) -> list[float]:
    # Imported here, so that the process above is one without ROS.
    from tools.benchmark.live_node import live_node

    with live_node(method) as node:
        node.watch_displays()
        with busy_cores():
            return [node.send(scan) for scan in read_scans(folder)]


def _summary(seconds: list[float]) -> list[str]:
    median, slow, worst = 1e3 * np.percentile(seconds, [50, 99, 100])
    return [f"{median:.0f}", judged(slow, DEADLINE_MS, 0), f"{worst:.0f}"]


if __name__ == "__main__":
    with stored_drive(*map(int, sys.argv[1:2])) as (scans, _):
        print(section(scans, sys.argv[2:] or OWN_METHODS))
