"""What some tests need: modules that a machine may lack, and time."""

import importlib
import os
from types import ModuleType

import pytest

from radar_odometry.config import METHODS


def require(name: str) -> ModuleType:
    """The module. Without it the test skips, or fails if RADAR_ODOMETRY_REQUIRE lists it."""
    if name.partition(".")[0] in os.environ.get("RADAR_ODOMETRY_REQUIRE", "").split(","):
        return importlib.import_module(name)
    return pytest.importorskip(name, reason=f"{name} is not installed")


def methods(quick):
    """Every method as a test's parameter. Those that are not in `quick` are marked slow."""
    return [pytest.param(m, marks=() if m in quick else pytest.mark.slow) for m in METHODS]
