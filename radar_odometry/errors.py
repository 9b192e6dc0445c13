"""The exception that is the input's fault rather than a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Data or settings that cannot be used. The message is one line: the cause and the remedy."""


class OutOfOrderError(InputError):
    """A scan that is not later than the one before it."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name: it lists a few known names, or the nearest of many."""
    names = sorted(known)
    if len(names) <= 10:
        return InputError(f"unknown {kind} '{name}'; choose one of: {', '.join(names)}")
    same_ending = [other for other in names if other.endswith(f".{name.lower()}")]
    nearest = same_ending or get_close_matches(name.lower(), names, n=1, cutoff=0.0)
    return InputError(f"unknown {kind} '{name}'; did you mean '{nearest[0]}'?")
