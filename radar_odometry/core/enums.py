"""An enumeration whose members are text, as Python has from 3.11 on."""

from enum import Enum


class StrEnum(str, Enum):
    """A member equals its value, and prints and formats as that value."""

    def __str__(self) -> str:
        return str(self.value)
