"""All settings of a run, from a method's preset, a parameter file and single overrides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from typing_extensions import Self

from radar_odometry.config.file_settings import read_for_command_line
from radar_odometry.config.parameter_file import FORMAT_VERSION
from radar_odometry.config.registry import (
    BACK_ENDS,
    BACK_ENDS_FOR,
    FRONT_ENDS,
    OWN_SECTIONS,
    part_sections,
)
from radar_odometry.core.motion import MotionConfig
from radar_odometry.core.protocols import BackEnd, FrontEnd
from radar_odometry.core.settings import Section, Setting, Value, setting, settings_of
from radar_odometry.errors import InputError, unknown_name
from radar_odometry.io.input_settings import InputSettings, SourceConfig
from radar_odometry.mapping.config import MappingConfig
from radar_odometry.sensors import SENSORS, Sensor

PRESETS = Path(__file__).parents[1] / "presets"
DEFAULT_METHOD = "scan_to_map"
METHODS = (
    DEFAULT_METHOD,
    *sorted(path.stem for path in PRESETS.glob("*.yaml") if path.stem != DEFAULT_METHOD),
)
"""A method is a preset: a parameter file in `PRESETS`."""

_PART_SECTIONS = part_sections()


@dataclass(frozen=True)
class Config(Section):
    """Every setting. A section's settings have dotted keys, such as `motion.deskew`."""

    method: str = setting(DEFAULT_METHOD, "The preset to start from", choices=METHODS)
    front_end: str = setting("peaks", "What a scan shows", choices=tuple(FRONT_ENDS))
    back_end: str = setting("local_map", "What motion explains it", choices=tuple(BACK_ENDS))
    sensor: str = setting("", "A known radar; empty: ask the input", choices=("", *SENSORS))
    radar: Mapping[str, Value] = field(default_factory=dict)
    """The fields of `Sensor` that were set by hand. They override every other source."""

    source: SourceConfig = field(default_factory=SourceConfig)
    motion: MotionConfig = field(default_factory=MotionConfig)
    mapping: MappingConfig = field(default_factory=MappingConfig)
    parts: Mapping[str, Section] = field(
        default_factory=lambda: {name: section() for name, section in _PART_SECTIONS.items()}
    )
    """The sections of the front and back ends. Each also reads as an attribute: `config.peaks`."""

    def __getattr__(self, name: str) -> Any:
        if name not in _PART_SECTIONS:
            raise AttributeError(f"Config has no section '{name}'")
        return self.parts[name]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.back_end not in BACK_ENDS_FOR[self.front_end]:
            pairs = "; ".join(f"{f} with {', '.join(b)}" for f, b in BACK_ENDS_FOR.items())
            raise InputError(
                f"front end {self.front_end} cannot feed back end {self.back_end}; "
                f"these pairs work: {pairs}"
            )

    @classmethod
    def load(cls, overrides: Mapping[str, object] | None = None, file: Path | None = None) -> Self:
        """The method's preset, changed by `file`, changed in turn by `overrides`.

        Of a file with settings for several radars, `FILE:NAMESPACE` chooses one.
        """
        given = {**(_read_values(file) if file else {}), **_parse_values(overrides or {})}
        values = {**_read_values(PRESETS / f"{given.get('method', DEFAULT_METHOD)}.yaml"), **given}
        arguments: dict[str, Any] = {key: value for key, value in values.items() if "." not in key}
        for name, section in SECTIONS.items():
            chosen = {k.partition(".")[2]: v for k, v in values.items() if k.startswith(f"{name}.")}
            arguments[name] = chosen if section is Sensor else section(**chosen)
        parts = {name: arguments.pop(name) for name in _PART_SECTIONS}
        return cls(**arguments, parts=parts)

    def build_front_end(self) -> FrontEnd:
        """Build the front end that `front_end` names."""
        part = FRONT_ENDS[self.front_end]
        return part.build(*(self.parts[name] for name in part.settings))

    def build_back_end(self, front_end: FrontEnd) -> BackEnd:
        """Build the back end that `back_end` names, with no scans in it."""
        part = BACK_ENDS[self.back_end]
        sections = (self.parts[name] for name in part.settings)
        return part.build(front_end.match, *sections, self.motion)

    @property
    def hints(self) -> InputSettings:
        """The settings that readers need."""
        return InputSettings(self.sensor, self.radar, self.source)

    def values(self) -> dict[str, Value]:
        """Every setting that has a value, by key. `load` turns them back into this object.

        Another package's settings are left out unless its part is chosen, so that the values also
        load where that package is not installed.
        """
        values = {key: getattr(self, key) for key in settings_of(self)}
        in_use = {*FRONT_ENDS[self.front_end].settings, *BACK_ENDS[self.back_end].settings}
        for name, section in SECTIONS.items():
            if name in _PART_SECTIONS and name not in OWN_SECTIONS | in_use:
                continue
            chosen = self.radar if section is Sensor else vars(getattr(self, name))
            values |= {f"{name}.{key}": value for key, value in chosen.items()}
        return values

    def to_yaml(self) -> str:
        """A ROS parameter file with every value, which reproduces this configuration."""
        parameters: dict[str, Any] = {"format_version": FORMAT_VERSION}
        for key, value in self.values().items():
            section, _, name = key.rpartition(".")
            (parameters.setdefault(section, {}) if section else parameters)[name] = value
        return yaml.safe_dump({"/**": {"ros__parameters": parameters}}, sort_keys=False)


SECTIONS: dict[str, Any] = {
    "radar": Sensor,
    "source": SourceConfig,
    "motion": MotionConfig,
    **_PART_SECTIONS,
    "mapping": MappingConfig,
}
SETTINGS: dict[str, Setting] = settings_of(Config) | {
    f"{name}.{key}": declared
    for name, section in SECTIONS.items()
    for key, declared in settings_of(section).items()
}


def _parse_values(given: Mapping[str, object]) -> dict[str, Value]:
    values = {}
    for spelling, value in given.items():
        key = spelling.strip().lower()
        if key not in SETTINGS:
            raise unknown_name("setting", spelling, SETTINGS)
        values[key] = SETTINGS[key].parsed(key, value)
    return values


def _read_values(path: Path) -> dict[str, Value]:
    parameters = read_for_command_line(path, SETTINGS).values
    try:
        return _parse_values(parameters)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
