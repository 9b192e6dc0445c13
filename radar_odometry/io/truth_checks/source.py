"""Names a place in a truth for the user."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Source:
    """Where a trajectory came from."""

    name: str = "the truth"
    lines: Mapping[int, int] = field(default_factory=dict)
    """The line of each stamp, if the source is a text file."""

    def place(self, stamp_ns: int) -> str:
        """The line of a pose, or else its time."""
        line = self.lines.get(int(stamp_ns))
        return f"line {line}" if line else f"time {stamp_ns / 1e9:.3f}"
