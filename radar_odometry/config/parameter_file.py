"""Reads ROS parameter files, which hold presets, users' settings and a run's `config.yaml`."""

from pathlib import Path

import yaml

from radar_odometry.core.text import read_text
from radar_odometry.errors import InputError

FORMAT_VERSION = 1


def read_parameters(path: Path) -> dict[str, object]:
    """The file's values by dotted key. A plain mapping without the ROS wrapper reads the same."""
    text = read_text(path)
    try:
        document = yaml.safe_load(text)
        values = _flatten(document) if isinstance(document, dict) else None
    # PyYAML lets Python's own errors through, for an impossible date or a mapping inside itself.
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if values is None:
        raise InputError(f"{path} must hold settings, as lines of the form 'name: value'")
    check_version(values.pop("format_version", FORMAT_VERSION), str(path))
    return values


def check_version(version: object, source: str) -> None:
    """Refuse settings that were written for another release's format."""
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{source} has settings format {version}, and this release reads format "
            f"{FORMAT_VERSION}; upgrade radar_odometry"
        )


def _flatten(mapping: dict[object, object], prefix: str = "") -> dict[str, object]:
    """Nested mappings as one with dotted keys, without the names of the nodes."""
    values: dict[str, object] = {}
    for name, value in mapping.items():
        key = str(name).strip().lower()
        if key == "ros__parameters" and isinstance(value, dict):
            values |= _flatten(value)
        elif isinstance(value, dict):
            values |= _flatten(value, f"{prefix}{key}.")
        else:
            values[prefix + key] = value
    return values
