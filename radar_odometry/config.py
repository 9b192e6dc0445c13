"""All settings of a run, from a method's preset, a parameter file and single overrides."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import yaml

from radar_odometry.backends.gnc_acote import GncAcoteConfig
from radar_odometry.backends.local_map import LocalMapConfig
from radar_odometry.backends.orientation_graph_config import OrientationGraphConfig
from radar_odometry.backends.ransac import RansacConfig
from radar_odometry.backends.sliding_window_config import SlidingWindowConfig
from radar_odometry.backends.weighted_svd import WeightedSvdConfig
from radar_odometry.errors import InputError, unknown_name
from radar_odometry.frontends.cen_orb import CenOrbConfig
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.peaks import PeaksConfig
from radar_odometry.frontends.radon.config import RadonConfig
from radar_odometry.io.hints import Hints, SourceConfig
from radar_odometry.mapping.config import MappingConfig
from radar_odometry.motion import MotionConfig
from radar_odometry.parameter_file import FORMAT_VERSION, read_parameters
from radar_odometry.sensors import SENSORS, Sensor
from radar_odometry.settings import Section, Setting, Value, setting, settings_of

PRESETS = Path(__file__).parent / "presets"
METHODS = ("scan_to_map", "hero", "under_the_radar", "orora", "mc_ransac", "r3o")
DEFAULT_METHOD = "scan_to_map"

_TAKE_MATCHES = ("sliding_window", "gnc_acote", "ransac", "mc_ransac", "weighted_svd")
BACK_ENDS_FOR = {
    "learned": _TAKE_MATCHES,
    "cen_orb": _TAKE_MATCHES,
    "radon": ("orientation_graph",),
    "peaks": ("local_map",),
}
"""The back ends that can use what each front end yields."""
BACK_ENDS = tuple(dict.fromkeys(name for names in BACK_ENDS_FOR.values() for name in names))


@dataclass(frozen=True)
class Config(Section):
    """Every setting. A section's settings have dotted keys, such as `motion.deskew`."""

    method: str = setting(DEFAULT_METHOD, "The preset to start from", choices=METHODS)
    front_end: str = setting("peaks", "What a scan shows", choices=tuple(BACK_ENDS_FOR))
    back_end: str = setting("local_map", "What motion explains it", choices=BACK_ENDS)
    sensor: str = setting("", "A known radar; empty: ask the input", choices=("", *SENSORS))
    radar: Mapping[str, Value] = field(default_factory=dict)
    """The fields of `Sensor` that were set by hand. They override every other source."""

    source: SourceConfig = field(default_factory=SourceConfig)
    motion: MotionConfig = field(default_factory=MotionConfig)
    cen_orb: CenOrbConfig = field(default_factory=CenOrbConfig)
    peaks: PeaksConfig = field(default_factory=PeaksConfig)
    local_map: LocalMapConfig = field(default_factory=LocalMapConfig)
    learned: LearnedConfig = field(default_factory=LearnedConfig)
    radon: RadonConfig = field(default_factory=RadonConfig)
    sliding_window: SlidingWindowConfig = field(default_factory=SlidingWindowConfig)
    weighted_svd: WeightedSvdConfig = field(default_factory=WeightedSvdConfig)
    gnc_acote: GncAcoteConfig = field(default_factory=GncAcoteConfig)
    ransac: RansacConfig = field(default_factory=RansacConfig)
    orientation_graph: OrientationGraphConfig = field(default_factory=OrientationGraphConfig)
    mapping: MappingConfig = field(default_factory=MappingConfig)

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
        """The method's preset, changed by `file`, changed in turn by `overrides`."""
        given = {**(_from_file(file) if file else {}), **_parsed(overrides or {})}
        values = {**_from_file(PRESETS / f"{given.get('method', DEFAULT_METHOD)}.yaml"), **given}
        arguments: dict[str, Any] = {key: value for key, value in values.items() if "." not in key}
        for name, section in SECTIONS.items():
            chosen = {k.partition(".")[2]: v for k, v in values.items() if k.startswith(f"{name}.")}
            arguments[name] = chosen if section is Sensor else section(**chosen)
        return cls(**arguments)

    @property
    def hints(self) -> Hints:
        """The settings that readers need."""
        return Hints(self.sensor, self.radar, self.source)

    def values(self) -> dict[str, Value]:
        """Every setting that has a value, by key. `load` turns them back into this object."""
        values = {key: getattr(self, key) for key in settings_of(self)}
        for name, section in SECTIONS.items():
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


SECTIONS: dict[str, Any] = {"radar": Sensor} | {
    f.name: f.type for f in fields(Config) if isinstance(f.type, type) and Section in f.type.mro()
}
SETTINGS: dict[str, Setting] = settings_of(Config) | {
    f"{name}.{key}": declared
    for name, section in SECTIONS.items()
    for key, declared in settings_of(section).items()
}


def _parsed(given: Mapping[str, object]) -> dict[str, Value]:
    values = {}
    for spelling, value in given.items():
        key = spelling.strip().lower()
        if key not in SETTINGS:
            raise unknown_name("setting", spelling, SETTINGS)
        values[key] = SETTINGS[key].parsed(key, value)
    return values


def _from_file(path: Path) -> dict[str, Value]:
    parameters = read_parameters(path)
    try:
        return _parsed(parameters)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
