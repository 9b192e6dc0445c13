"""Declares a node's parameters from the settings' own descriptions."""

import sys
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.parameter import Parameter

from radar_odometry.config import SETTINGS, Config
from radar_odometry.config.file_settings import FileSettings, ParameterFile, check_parts_fit
from radar_odometry.config.node_settings import NODE_SETTINGS, ODOMETRY_NODE, ROS_PARAMETERS
from radar_odometry.config.parameter_file import check_version
from radar_odometry.core.settings import Section, Setting, Value, settings_of
from radar_odometry.errors import InputError, unknown_name
from radar_odometry.ros.runtime import BaseNode

Own = TypeVar("Own", bound=Section)

_SETTINGS_FILE = {"settings_file": Setting("", "A parameter file for the node to read itself")}
_KNOWN = SETTINGS | NODE_SETTINGS | _SETTINGS_FILE


def declare_settings(node: BaseNode, section: type[Own]) -> tuple[Config, Own]:
    """Read the node's parameters, check them, and declare each as read-only.

    Args:
        node: The node, with the parameters that it was started with.
        section: The class of the parameters that only this node has.

    Returns:
        The settings that all nodes and the command line share, and the node's own.
    """
    from_files = _check_params_files(node)
    given = _take_overrides(node, from_files.foreign)
    if file := given.pop("settings_file", ""):
        path = Path(str(file)).expanduser()
        saved = _read_settings_file(node, path, given)
        is_clock_given = "use_sim_time" in from_files.values or _has_argument("use_sim_time")
        if "use_sim_time" in saved and not is_clock_given:
            _set_clock(node, saved["use_sim_time"])
        given = saved | given
    config = Config.load({key: value for key, value in given.items() if key in SETTINGS})
    own = section(**{key: value for key, value in given.items() if key in settings_of(section)})
    values = config.values() | vars(own)
    for key, declared in (SETTINGS | settings_of(section)).items():
        value = values.get(key)
        node.declare_parameter(key, value, _descriptor(declared, value), ignore_override=True)
    return config, own


def _check_params_files(node: BaseNode) -> FileSettings:
    """Read each `--params-file` again, since ROS does not say which section a value came from."""
    merged = FileSettings()
    for path in _arguments_after("--params-file"):
        try:
            file = ParameterFile(Path(path), SETTINGS | _SETTINGS_FILE)
        except InputError:
            continue  # ROS has read it, so it is a pipe, or YAML that only ROS's parser takes.
        found = file.for_node(node.get_fully_qualified_name(), node.default_name)
        for warning in found.warnings:
            node.get_logger().warning(warning)
        merged.values |= found.values
        merged.foreign |= found.foreign
    return merged


def _take_overrides(node: BaseNode, foreign: set[str]) -> dict[str, Any]:
    """The parameters that the node was started with. They are undeclared, to be declared anew."""
    given = {}
    for name, parameter in node.get_parameters_by_prefix("").items():
        if name.startswith(ROS_PARAMETERS):
            continue
        node.undeclare_parameter(name)
        key = name.lower()
        value = parameter.value
        if key == "format_version":
            check_version(value, "the parameter file")
        elif key in _KNOWN:
            # ROS reads a bare y as true.
            given[key] = "y" if value is True and "y" in _KNOWN[key].choices else value
        elif key not in foreign:
            raise unknown_name("parameter", name, _KNOWN)
    return given


def _read_settings_file(node: BaseNode, path: Path, given: dict[str, Any]) -> dict[str, Any]:
    """The file's values for this node. The player and the mapper follow the odometry's section."""
    name = node.get_fully_qualified_name()
    is_odometry = node.default_name == ODOMETRY_NODE
    found = ParameterFile(path, SETTINGS).for_node(name, node.default_name, not is_odometry)
    if is_odometry and "method" in given:
        method = str(SETTINGS["method"].parsed("method", given["method"]))
        check_parts_fit(path, found.values, method)
        if str(found.values.get("method", method)).strip().lower() != method:
            found.warnings.append(
                f"the method is {method}, and not {found.values['method']} as in {path}; "
                "odometry.launch.py leaves the choice to the file"
            )
    if is_odometry and not found.values and not found.warnings:
        found.warnings.append(f"{path} has no parameters for {name}; put them under that name")
    for warning in found.warnings:
        node.get_logger().warning(warning)
    return found.values


def _set_clock(node: BaseNode, use_sim_time: object) -> None:
    value = Setting(False, "").parsed("use_sim_time", use_sim_time)
    node.set_parameters([Parameter("use_sim_time", value=value)])


def _has_argument(name: str) -> bool:
    """Whether the command line has `-p name:=value`, or `-p node:name:=value`."""
    rules = _arguments_after("-p", "--param")
    return any(rule.partition(":=")[0].rpartition(":")[2] == name for rule in rules)


def _arguments_after(*flags: str) -> list[str]:
    return [value for flag, value in pairwise(sys.argv) if flag in flags]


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
        low = min(low, declared.default)  # A length may be `AUTO`.
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif declared.limits:
        low, high = map(int, declared.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor
