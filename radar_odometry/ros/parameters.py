"""Declares a node's parameters from the settings' own descriptions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor

from radar_odometry.config import SETTINGS, Config
from radar_odometry.config.parameter_file import check_version
from radar_odometry.core.settings import Section, Setting, Value, setting, settings_of
from radar_odometry.errors import InputError, unknown_name
from radar_odometry.ros.runtime import BaseNode


@dataclass(frozen=True)
class OutputConfig(Section):
    """The parameters of `odometry_node` that no offline run has."""

    odom_frame: str = setting("odom", "The fixed frame of the odometry")
    base_frame: str = setting("", "The frame whose motion is published; empty: the scan's own")
    publish_tf: bool = setting(True, "Publish the transform from odom_frame to base_frame")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.odom_frame in ("", self.base_frame):
            raise InputError("odom_frame must be a name, and another one than base_frame")


@dataclass(frozen=True)
class PlayerConfig(Section):
    """The parameters of `player_node`."""

    input: str = setting("", "A sequence folder, a bag, or demo for a simulated drive")
    rate: float = setting(
        1.0, "Multiple of the recorded pace; 0: wait for odometry after each scan", "", (0.0, 1e3)
    )
    base_frame: str = setting("", "Publish the radar's mount on this frame, if the input has it")
    subscribers: int = setting(1, "Subscribers to the scans to wait for", "", (1, 100))


@dataclass(frozen=True)
class MapConfig(Section):
    """The parameters of `mapping_node` that no offline run has."""

    map_frame: str = setting("map", "The fixed frame of the map")
    map_path: str = setting("", "The map's file: loaded if it exists, and written on saving")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.map_frame:
            raise InputError("map_frame must be a name")


Own = TypeVar("Own", bound=Section)

# Nodes share one parameter file, so each accepts the parameters of the others.
_KNOWN = SETTINGS | settings_of(PlayerConfig) | settings_of(OutputConfig) | settings_of(MapConfig)
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def declare_settings(node: BaseNode, section: type[Own]) -> tuple[Config, Own]:
    """Read the node's parameters, check them, and declare each as read-only.

    Args:
        node: The node, with the parameters that it was started with.
        section: The class of the parameters that only this node has.

    Returns:
        The settings that all nodes and the command line share, and the node's own.
    """
    given = _take_overrides(node)
    config = Config.load({key: value for key, value in given.items() if key in SETTINGS})
    own = section(**{key: value for key, value in given.items() if key in settings_of(section)})
    values = config.values() | vars(own)
    for key, declared in (SETTINGS | settings_of(section)).items():
        value = values.get(key)
        node.declare_parameter(key, value, _descriptor(declared, value), ignore_override=True)
    return config, own


def _take_overrides(node: BaseNode) -> Mapping[str, Any]:
    """The parameters that the node was started with. They are undeclared, to be declared anew."""
    given = {}
    for name, parameter in node.get_parameters_by_prefix("").items():
        if name.startswith(_ROS_OWN):
            continue
        node.undeclare_parameter(name)
        key = name.lower()
        value = parameter.value
        if key == "format_version":
            check_version(value, "the parameter file")
        elif key not in _KNOWN:
            raise unknown_name("parameter", name, _KNOWN)
        else:
            # ROS reads a bare y as true.
            given[key] = "y" if value is True and "y" in _KNOWN[key].choices else value
    return given


def _descriptor(declared: Setting, value: Value | None) -> ParameterDescriptor:
    """A value of None is a field of the sensor that is left to the input."""
    unit = f" ({declared.unit})" if declared.unit else ""
    descriptor = ParameterDescriptor(
        description=declared.help + unit,
        additional_constraints=", ".join(filter(None, declared.choices)),
        read_only=True,
        dynamic_typing=value is None,
    )
    if declared.limits and isinstance(declared.default, float):
        low, high = map(float, declared.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif declared.limits:
        low, high = map(int, declared.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor
