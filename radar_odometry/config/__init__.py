"""All settings of a run, the methods' presets, and the registry of front and back ends."""

from radar_odometry.config.configuration import (
    DEFAULT_METHOD,
    METHODS,
    PRESETS,
    SECTIONS,
    SETTINGS,
    Config,
)
from radar_odometry.config.registry import BACK_ENDS_FOR

__all__ = [
    "BACK_ENDS_FOR",
    "DEFAULT_METHOD",
    "METHODS",
    "PRESETS",
    "SECTIONS",
    "SETTINGS",
    "Config",
]
