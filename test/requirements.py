"""Modules that some tests need and some machines lack."""

import importlib
import os
from types import ModuleType

import pytest


def require(name: str) -> ModuleType:
    """The module. Without it the test skips, or fails if RADAR_ODOMETRY_REQUIRE lists it."""
    if name.partition(".")[0] in os.environ.get("RADAR_ODOMETRY_REQUIRE", "").split(","):
        return importlib.import_module(name)
    return pytest.importorskip(name, reason=f"{name} is not installed")
