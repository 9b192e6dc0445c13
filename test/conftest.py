"""Fixtures that many tests share."""

import os
from pathlib import Path

import pytest

from tools.processes import use_private_domain

# DDS must not announce itself to the network, nor meet another test run on this machine.
use_private_domain()
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def real_data() -> Path:
    """The folder of real scans and routes, which their licences keep out of this repository."""
    folder = os.environ.get("RADAR_ODOMETRY_TEST_DATA")
    if not folder:
        pytest.skip("RADAR_ODOMETRY_TEST_DATA does not name a folder of real radar data")
    if not (Path(folder) / "oxford").is_dir():
        pytest.fail(f"RADAR_ODOMETRY_TEST_DATA is {folder}, which holds no test data")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def oxford_sequence(real_data: Path) -> Path:
    """Eight consecutive real scans, starting at 9.5 m/s, with their truth."""
    return real_data / "oxford" / "2019-01-10-14-36-48-radar-oxford-10k-partial"


@pytest.fixture(scope="session")
def real_drive(real_data: Path) -> Path:
    """A whole RADIATE drive of 714 scans, with its GPS."""
    return real_data / "drives" / "radiate-2019-02-12"
