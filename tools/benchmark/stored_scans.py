"""A simulated drive that is rendered once, and kept on disk so that it takes no memory."""

import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from radar_odometry import Scan
from radar_odometry.simulation import Drive, DriveConfig

SCANS = 1000


@contextmanager
def stored_drive(count: int = SCANS) -> Iterator[tuple[Path, float]]:
    """A folder with the first scans of a drive in town, and how many were rendered a second."""
    with TemporaryDirectory() as folder:
        drive = Drive(DriveConfig(length=3.2 * count, seed=205))
        start = time.perf_counter()
        for index, scan in enumerate(islice(drive, count)):
            Path(folder, f"{index:05}").write_bytes(pickle.dumps(scan))
        yield Path(folder), count / (time.perf_counter() - start)


def read_scans(folder: Path) -> Iterator[Scan]:
    """The scans of a `stored_drive`, in order."""
    return (pickle.loads(file.read_bytes()) for file in sorted(folder.iterdir()))
