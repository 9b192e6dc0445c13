"""The time from starting the odometry node to its first pose, beside a radar that already runs.

Usage: python -m tools.benchmark.start_up [METHOD ...] prints this part of the speed page.
"""

import os
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import radar_odometry
from radar_odometry import Scan
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark.live_node import starting_node
from tools.benchmark.report import OWN_METHODS, table

_POSES = 8


def section(methods: Sequence[str] = OWN_METHODS) -> str:
    """Start each method's node twice in each kind of install, and describe the result."""
    scan = Drive(DriveConfig(length=20.0)).scan(0)
    rows = []
    for method in methods:
        starts = []
        for install in (_usual_install, _read_only_install):
            with install():
                starts += [_start(method, scan), _start(method, scan)]
        seconds, latencies = zip(*starts, strict=True)
        rows.append([f"`{method}`", *(f"{s:.1f}" for s in seconds), f"{1e3 * max(latencies):.0f}"])
    header = ["Method", "First start", "Later", "Read-only: first", "Later", "Worst latency, ms"]
    return f"""\
## From start to the first pose

Seconds from starting the node's process to hearing its first odometry. A **simulated** radar stands
still, and sends four scans a second all the while. The [first start](../install.md#the-first-start)
has an empty numba cache. In the read-only install neither the package nor the home folder can be
written to, and Python has no bytecode for the package. The latency is that of the first
{_POSES} poses of all four starts, and would show a backlog.

{table(header, rows)}"""


def _start(method: str, scan: Scan) -> tuple[float, float]:
    """The seconds to the first pose, and the worst latency of the first few."""
    with starting_node(method) as node:
        start = time.monotonic()
        answers = node.send_steadily(scan, _POSES)
        if "[ERROR]" in node.process.output:
            raise RuntimeError(f"the node logged an error:\n{node.process.output}")
    return answers[0].heard_at - start, max(a.heard_at - a.sent_at for a in answers)


@contextmanager
def _usual_install() -> Iterator[None]:
    with TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        yield


@contextmanager
def _read_only_install() -> Iterator[None]:
    """Nodes start from a copy of the package. Files block its caches, since root ignores modes."""
    with TemporaryDirectory() as folder:
        package = Path(folder, "radar_odometry")
        source = Path(radar_odometry.__file__).parent
        shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
        for module in list(package.rglob("__init__.py")):
            module.with_name("__pycache__").touch()
        temporary = Path(folder, "tmp")
        temporary.mkdir()
        variables = {"XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": "", "TMPDIR": str(temporary)}
        before = Path.cwd()
        os.chdir(folder)  # `python -m` looks here first.
        try:
            with patch.dict(os.environ, variables):
                yield
        finally:
            os.chdir(before)


if __name__ == "__main__":
    print(section(sys.argv[1:] or OWN_METHODS))
