"""How a setting is declared: once, as a field of a frozen dataclass.

ROS parameters, `--set`, validation and the reference page all read the `Setting` on the field.
"""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias, TypeVar

from typing_extensions import Self

from radar_odometry.errors import InputError

Value: TypeAlias = bool | int | float | str
V = TypeVar("V", bool, int, float, str)

AUTO = -1.0
"""The value of a length that follows the scale of the scene."""

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Setting:
    """The description of one setting. Its type is that of its default."""

    default: Value
    help: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    at_unit_scale: float = 0.0
    """For a length that may be `AUTO`: what that stands for at a scale of 1."""
    exponent: float = 1.0
    """The power of the scale by which that grows."""

    def parsed(self, key: str, given: object) -> Value:
        """`given`, which may be text, as a valid value. An error names `key`."""
        value = self._to_own_type(given)
        if value is None:
            raise InputError(f"{key} must be {_KINDS[type(self.default)]}, not {given!r}")
        if self.choices and value not in self.choices:
            raise InputError(
                f"{key} must be one of {', '.join(filter(None, self.choices))}, not {given!r}"
            )
        if self.at_unit_scale and value == AUTO:
            return value
        if self.limits and not self.limits[0] <= float(value) <= self.limits[1]:
            allowed = f"{self.limits[0]:g} and {self.limits[1]:g} {self.unit}".rstrip()
            raise InputError(f"{key} must be between {allowed}, not {given!r}")
        return value

    def _to_own_type(self, given: object) -> Value | None:
        """`given` as the type of the default; None if it is no such value."""
        text = str(given).strip()
        if isinstance(self.default, bool):
            return _TRUTH.get(text.lower())
        if isinstance(self.default, str):
            if not isinstance(given, str):
                return None
            return text.lower() if self.choices else text
        try:
            number = float(text)
        except ValueError:
            return None
        if isinstance(self.default, int):
            return int(number) if number.is_integer() else None
        return number if math.isfinite(number) else None


def setting(
    default: V,
    help: str,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
) -> V:
    """A dataclass field with its default, one line of help, its unit and its allowed values."""
    metadata = {"setting": Setting(default, help, unit, limits, choices)}
    return field(default=default, metadata=metadata)


def scaled_length(
    at_unit_scale: float, help: str, limits: tuple[float, float], exponent: float = 1.0
) -> float:
    """A field in metres that follows the scale of the scene, unless the user sets it."""
    factor = (
        "the scene's scale" if exponent == 1 else f"the scene's scale to the power {exponent:g}"
    )
    help = f"{help}; {AUTO:g}: {at_unit_scale:g} m times {factor}"
    metadata = {
        "setting": Setting(AUTO, help, "m", limits, at_unit_scale=at_unit_scale, exponent=exponent)
    }
    return field(default=AUTO, metadata=metadata)


def settings_of(section: Any) -> dict[str, Setting]:
    """The settings that a dataclass declares, by field name."""
    return {f.name: f.metadata["setting"] for f in fields(section) if "setting" in f.metadata}


class Section:
    """The base of every settings dataclass: an instance holds only valid values."""

    def __post_init__(self) -> None:
        for name, declared in settings_of(self).items():
            object.__setattr__(self, name, declared.parsed(name, getattr(self, name)))

    def at_scale(self, scale: float) -> Self:
        """The same settings, with metres for each `scaled_length` that the user has not set."""
        lengths = {
            name: min(declared.at_unit_scale * scale**declared.exponent, declared.limits[1])
            for name, declared in settings_of(self).items()
            if declared.at_unit_scale and declared.limits and getattr(self, name) == AUTO
        }
        return replace(self, **lengths)  # type: ignore[type-var]
