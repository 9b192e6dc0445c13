"""Whether memory, time and the path stay flat on a long drive, and what the node adds to a scan.

`python -m tools.benchmark.long_run SCANS` prints the page for a shorter drive.
"""

import os
import sys
import time
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from radar_odometry import Odometry, Status
from radar_odometry.config import DEFAULT_METHOD
from radar_odometry.ros.displays import PATH_POSES
from tools.benchmark.lap import METRES, Lap
from tools.benchmark.live_node import live_node
from tools.benchmark.report import OWN_METHODS, judged, table
from tools.benchmark.workers import one_for_each_core

_LEARNED = ("hero", "under_the_radar")
_MOST_SLOWING, _MOST_GROWTH_MB, _MOST_OVERHEAD_MS = 1.2, 20, 10
_PACED_SCANS = 28  # The diagnostics look back over five seconds, and so leave out the first scans.
_SPARE_SCANS = 1000


def measure(scans: int = 10_000) -> str:
    tenth = scans // 10
    longest_first = sorted(OWN_METHODS, key=lambda m: (m not in _LEARNED, m == DEFAULT_METHOD))
    with TemporaryDirectory() as folder:
        lap = Lap.simulated(Path(folder))
        with one_for_each_core() as pool:
            jobs = {method: pool.submit(_method, method, lap, tenth) for method in longest_first}
            node_job = pool.submit(_node, lap, tenth)
            methods, node = [jobs[method].result() for method in OWN_METHODS], node_job.result()
        latencies = [_latency(method, lap) for method in OWN_METHODS]

    header = ["Method", "Tracked, %", "First tenth, ms", "Last tenth, ms", "Ratio"]
    header += ["MB after a tenth", "MB at the end", "Growth, MB"]
    return f"""
All scans are **simulated**. One closed lap of {METRES:g} m in town, without traffic, is rendered
once as {len(lap.files)} scans, and driven again and again with advancing stamps. So what grows with
time or distance shows here, and what would grow only with new ground does not.

## Time and memory over {10 * tenth:,} scans

Each method runs on one thread in a process of its own, one for each core. Time is the mean
processor time of `Odometry.process`, and memory is the resident set. Flat means a ratio of at most
{_MOST_SLOWING}, and a growth of at most {_MOST_GROWTH_MB} MB.

{table(header, methods)}

## The node and its path

The same drive goes through DDS to a real node with `{DEFAULT_METHOD}`. The node keeps its path
in the same way for every method, and at most {PATH_POSES} poses of it.

{table(["Scans", "Node's MB", "Poses in `~/path`"], node)}

## What the node adds

Each method's node runs alone, and gets images in the Oxford format at the radar's 4 Hz. The figures
are its own [diagnostics](../nodes.md#diagnostics), over the last five seconds. What it adds
is the time from a scan's arrival to its odometry, less the method's own.
The target is {_MOST_OVERHEAD_MS} ms.

{table(["Method", "Node adds, mean ms", "Longest from arrival to odometry, ms"], latencies)}
"""


def _method(method: str, lap: Lap, tenth: int) -> list[str]:
    odometry, seconds, tracked = Odometry.from_method(method), np.zeros(10 * tenth), 0
    odometry.warm_up()
    for index, scan in enumerate(lap.scans(len(seconds))):
        start = time.process_time()
        tracked += odometry.process(scan).status is Status.TRACKING
        seconds[index] = time.process_time() - start
        if index + 1 == tenth:
            early = _megabytes(os.getpid())
    first, last = 1e3 * seconds.reshape(10, tenth).mean(axis=1)[[0, -1]]
    late = _megabytes(os.getpid())
    return [
        f"`{method}`",
        f"{100 * tracked / (len(seconds) - 1):.1f}",
        f"{first:.1f}",
        f"{last:.1f}",
        judged(last / first, _MOST_SLOWING, 2),
        f"{early:.0f}",
        f"{late:.0f}",
        judged(late - early, _MOST_GROWTH_MB, 1),
    ]


def _node(lap: Lap, tenth: int) -> list[list[str]]:
    scans, sent, rows = lap.scans(10 * tenth + _SPARE_SCANS), 0, []
    with live_node(DEFAULT_METHOD) as node:
        for goal in (tenth, 2 * tenth, 5 * tenth, 10 * tenth):
            for scan in islice(scans, max(goal - sent, 0)):
                node.send(scan)
            poses, sent = node.path_length(scans), int(node.report()["scans"])
            megabytes = _megabytes(node.process.process.pid)
            rows.append([f"{sent:,}", f"{megabytes:.0f}", judged(poses, PATH_POSES, 0)])
    return rows


def _latency(method: str, lap: Lap) -> list[str]:
    with live_node(method) as node:
        start = time.monotonic()
        for index, scan in enumerate(lap.scans(_PACED_SCANS)):
            node.send(scan, start + index * scan.sensor.sweep_period)
        values = node.report()
    overhead = judged(float(values["overhead_ms"]), _MOST_OVERHEAD_MS, 1)
    return [f"`{method}`", overhead, values["latency_ms"]]


def _megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1.024e-3


if __name__ == "__main__":
    print(measure(*map(int, sys.argv[1:])))
