"""Planar poses at known times: an estimate, a ground truth or a route."""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.core.geometry import between, exp, log, path_lengths


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses `T_world_radar` (N, 3, 3) at increasing `stamps_ns` (N,)."""

    stamps_ns: Ints
    poses: Floats
    has_times: bool = True
    """False if the source only orders its poses; the stamps are then a nominal 4 Hz."""
    has_headings: bool = True
    """False if the source gives positions only; the headings then follow the path."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it."""
    from_gps: bool = False
    """True for a GPS's or an INS's own log, whose clock and mount are not the radar's."""
    other_readings: tuple["Trajectory", ...] = ()
    """Always empty. It remains for programs written against 0.2.0."""

    def __len__(self) -> int:
        return len(self.poses)

    def at(self, stamps_ns: Ints) -> Floats:
        """Poses at other times, with a constant twist between neighbours and beyond the ends."""
        start = np.clip(np.searchsorted(self.stamps_ns, stamps_ns) - 1, 0, len(self) - 2)
        fraction = (stamps_ns - self.stamps_ns[start]) / np.diff(self.stamps_ns)[start]
        steps = log(between(self.poses[start], self.poses[start + 1]))
        return self.poses[start] @ exp(fraction[:, None] * steps)

    def subset(self, kept: Bools | Ints) -> "Trajectory":
        """The poses that a mask (N,) or indices select."""
        return replace(self, stamps_ns=self.stamps_ns[kept], poses=self.poses[kept])

    def with_notes(self, *notes: str) -> "Trajectory":
        """A copy that also has these notes, each once."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))

    def distances(self) -> Floats:
        """(N,), metres along the path up to each pose."""
        return path_lengths(self.poses[:, :2, 2])
