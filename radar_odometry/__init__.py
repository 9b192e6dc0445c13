"""Odometry from a spinning radar's polar scans.

The names exported here and in `extension` are the public Python interface. The rest may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from radar_odometry.errors import InputError
    from radar_odometry.estimate import Estimate, Flag, Status
    from radar_odometry.inputs import open_sequence
    from radar_odometry.mapper import Mapper, MapPose, MapState
    from radar_odometry.odometry import Odometry
    from radar_odometry.scan import Scan
    from radar_odometry.sensors import Sensor

__all__ = [
    "Estimate",
    "Flag",
    "InputError",
    "MapPose",
    "MapState",
    "Mapper",
    "Odometry",
    "Scan",
    "Sensor",
    "Status",
    "open_sequence",
]

_MODULES = {
    "Estimate": "estimate",
    "Flag": "estimate",
    "InputError": "errors",
    "MapPose": "mapper",
    "MapState": "mapper",
    "Mapper": "mapper",
    "Odometry": "odometry",
    "Scan": "scan",
    "Sensor": "sensors",
    "Status": "estimate",
    "open_sequence": "inputs",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the nodes can limit numpy's threads before it loads."""
    if name not in _MODULES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
