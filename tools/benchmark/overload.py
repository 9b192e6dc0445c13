"""The slowest scans of each method, and a node that is starved and has to catch up."""

import signal
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from radar_odometry import Odometry, Scan, open_sequence
from tools.benchmark.real_drive import DRIVE
from tools.benchmark.report import OWN_METHODS, judged, real_data, table
from tools.benchmark.stored_scans import read_scans

_LIMIT_MS = 150
_GAPS = (4, 8, 12, 20, 28, 36)  # turns
_LEAD = 6  # scans on each side of a fault
_STARVED = range(20, 60)  # scans: ten seconds
_SENT = 120


def section(folder: Path) -> str:
    """`folder` holds simulated scans."""
    real = list(islice(open_sequence(real_data() / DRIVE), 200, 480))
    simulated = list(islice(read_scans(folder), 280))
    rows = [
        [
            f"`{method}`",
            *(judged(slowest_ms(method, scans), _LIMIT_MS, 0) for scans in (real, simulated)),
            *_starved_cells(method, simulated[:_SENT]),
        ]
        for method in OWN_METHODS
    ]
    header = ["Method", "Slowest real scan, ms", "Slowest simulated scan, ms"]
    header += ["Tracking again after, s", "Answered since", "Their worst latency, ms"]
    return f"""## Gaps, noise and a starved node

The slowest scan is in processor time, at cold starts, after gaps of 1 to 9 s, and on pure noise.
The **real** scans are from the RADIATE drive, and the **simulated** ones from an Oxford radar. The
limit is {_LIMIT_MS} ms.

For the other columns, a node gets those simulated scans at 4 Hz. For ten seconds it may run for
only 10 ms in each turn. The time to track again counts from the end of that, to the first answer
after which every answer is `tracking` and is less than a turn old.

{table(header, rows)}"""


def slowest_ms(method: str, scans: list[Scan]) -> float:
    cv2.setNumThreads(1)
    odometry = Odometry.from_method(method)
    odometry.warm_up()
    slowest = 0.0
    for run in _hard_runs(scans):
        odometry.reset()
        for scan in run:
            start = time.process_time()
            odometry.process(scan)
            slowest = max(slowest, 1e3 * (time.process_time() - start))
    return slowest


def _hard_runs(scans: list[Scan]) -> Iterator[list[Scan]]:
    for index, gap in enumerate(_GAPS):
        start = 40 * index
        yield scans[start : start + _LEAD] + scans[start + _LEAD + gap :][:_LEAD]
    rng = np.random.default_rng(0)
    shape = scans[0].power.shape
    for noise in (
        lambda: rng.integers(0, 256, shape),
        lambda: 20 * np.log10(1 + 100 * rng.exponential(size=shape)),
    ):
        noisy = [replace(scan, power=noise().astype(np.uint8)) for scan in scans[_LEAD : 4 * _LEAD]]
        yield [*scans[:_LEAD], *noisy, *scans[4 * _LEAD : 5 * _LEAD]]
        yield noisy[:_LEAD]


def _starved_cells(method: str, scans: list[Scan]) -> list[str]:
    # Imported here, so that ROS does not count towards the methods' memory.
    from tools.benchmark.live_node import live_node

    with live_node(method) as node:
        process = node.process.process

        def starve(index: int) -> None:
            process.send_signal(signal.SIGCONT)
            if index in _STARVED:
                time.sleep(0.01)
                process.send_signal(signal.SIGSTOP)

        answers = node.play(scans, starve)
    failed = [i for i in range(_STARVED.stop - 1, _SENT) if answers.get(i, np.inf) > 0.25]
    first = failed[-1] + 1 if failed else _STARVED.stop
    latencies = [answers[index] for index in range(first, _SENT)]
    if not latencies:
        return ["**Never**", "", ""]
    seconds = (first - _STARVED.stop) / 4 + latencies[0]
    return [f"{seconds:.2f}", f"All {len(latencies)}", f"{1e3 * max(latencies):.0f}"]
