"""A recording, whatever its form: scans, and where it has them, truth and a gyro."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from radar_odometry.core.arrays import Floats
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats import yaw_rates
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.input_settings import DEFAULT_FRAME, InputSettings
from radar_odometry.io.stamp_order import in_order
from radar_odometry.scan import Scan
from radar_odometry.sensors import Sensor

_MOST_CAUSES = 20
_LONGEST_GYRO_LEAD_NS = 10 * 10**9


class Sequence(ABC):
    """Iterating reads one scan at a time, and passes over those that cannot be used."""

    sensor: Sensor
    """The radar's settings at the start."""

    def __init__(self, name: str, kind: str, hints: InputSettings) -> None:
        self.name, self.kind, self.hints = name, kind, hints
        self.frame = hints.source.frame or DEFAULT_FRAME
        self.notes: list[str] = []
        """What was assumed, in words."""
        self.skipped = 0
        """How many scans the last iteration passed over."""
        self.skip_causes: list[str] = []
        """The first few of them, each with its cause."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of scans before any is skipped; an estimate for a stream of rays."""

    def __iter__(self) -> Iterator[Scan]:
        self.skipped, self.skip_causes = 0, []
        is_empty = True
        for scan in in_order(self._readable(), self._skip, self._note_stamp):
            is_empty = False
            yield scan
        if is_empty:
            cause = self.skip_causes[0] if self.skip_causes else "it holds no whole sweep"
            raise InputError(f"{self.name} has no usable scan; {cause}")

    def with_gyro(self) -> Iterator[tuple[Scan, list[Reading]]]:
        """Each scan, with the gyro's new readings up to the first one after its sweep."""
        readings, latest_ns = self.gyro(), 0
        for scan in self:
            batch, end_ns = [], scan.stamp_ns + round(scan.times.max() * 1e9)
            while latest_ns < end_ns and (reading := next(readings, None)):
                if reading[0] > latest_ns:
                    latest_ns = reading[0]
                    if scan.stamp_ns - latest_ns < _LONGEST_GYRO_LEAD_NS:
                        batch.append(reading)
            yield scan, batch

    def gyro(self) -> Iterator[Reading]:
        """The yaw rates that the settings select, in the order recorded; there may be none."""
        chosen, axis = self.hints.source.gyro, self.hints.source.gyro_axis
        if not chosen.lower().endswith((".csv", ".txt")):
            return iter(()) if chosen.lower() == "none" else self._own_gyro()
        if axis == "auto":
            raise InputError(f"set source.gyro_axis to the axis of {chosen} that points up")
        return yaw_rates.read_gyro_csv(Path(chosen), axis)

    @cached_property
    def truth(self) -> Trajectory | None:
        """The radar's true poses, if the recording has them. They are read on first use."""
        return self._truth()

    def note(self, text: str) -> None:
        """Record an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    def remarks(self) -> list[str]:
        """The notes, and why scans were skipped."""
        return self.notes + [f"skipped {cause}" for cause in self.skip_causes]

    @abstractmethod
    def mount(self, base_frame: str) -> Floats | None:
        """`T_base_radar` (4, 4), if the recording knows that frame."""

    @abstractmethod
    def _read(self) -> Iterator[tuple[str, Scan | InputError]]:
        """Each scan, or why it cannot be read, with a label by which the user can find it."""

    @abstractmethod
    def _truth(self) -> Trajectory | None: ...

    @abstractmethod
    def _own_gyro(self) -> Iterator[Reading]: ...

    def _readable(self) -> Iterator[tuple[str, Scan]]:
        for label, scan in self._read():
            if isinstance(scan, InputError):
                self._skip(label, scan)
            else:
                yield label, scan

    def _skip(self, label: str, cause: InputError) -> None:
        self.skipped += 1
        if len(self.skip_causes) < _MOST_CAUSES:
            self.skip_causes.append(f"{label}: {cause}")

    def _note_stamp(self, text: str) -> None:
        if len(self.notes) < _MOST_CAUSES:
            self.note(text)
