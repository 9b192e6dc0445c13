"""What the benchmark's pages share."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from radar_odometry.config import METHODS

OWN_METHODS = tuple(method for method in METHODS if not method.endswith("_paper"))
"""The methods that our targets apply to. The slower `_paper` ones have a page of their own."""
OXFORD = "oxford/2019-01-10-14-36-48-radar-oxford-10k-partial"


def real_data() -> Path:
    """The folder of real scans."""
    folder = Path(os.environ.get("RADAR_ODOMETRY_TEST_DATA", ""))
    if not (folder / OXFORD).is_dir():
        raise SystemExit(
            "error: this page needs real scans; set RADAR_ODOMETRY_TEST_DATA to their folder, "
            "or run the simulated page alone: python -m tools.benchmark drift"
        )
    return folder


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1.024e-3


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def judged(value: float, limit: float, digits: int) -> str:
    """A figure, marked if it is over its target."""
    return f"{value:.{digits}f}" + (f" (**misses** {limit:g})" if value > limit else "")
