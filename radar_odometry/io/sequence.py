"""A recording, whatever its form: scans, and where it has them, truth and a gyro."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from radar_odometry.core.arrays import Floats
from radar_odometry.core.stamp_order import in_order
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.feed import Feed
from radar_odometry.io.formats import wheel_speeds, yaw_rates
from radar_odometry.io.formats.fixes import Fixes
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.input_settings import DEFAULT_FRAME, InputSettings
from radar_odometry.scan import Scan
from radar_odometry.sensors import Sensor

_MAX_REMARKS = 20  # about a screenful; a damaged recording could give one for every scan
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


class Sequence(ABC):
    """A recording of radar scans, from a folder or a bag.

    Iterating reads one `Scan` at a time, with rising stamps. Scans that cannot be used are skipped
    and counted, and `InputError` is raised if none can be used.
    """

    sensor: Sensor
    """The radar's settings at the start."""
    _delay_ns = 0
    """What the reader adds to times that count from the recording's start."""

    def __init__(self, name: str, kind: str, hints: InputSettings) -> None:
        self.name = name
        """The name of the recording's folder or file."""
        self.kind = kind
        """The dataset's name, "polar images", "bag" or "Navtech recording"."""
        self.hints = hints
        """The user's settings for this input."""
        self.frame = hints.source.frame or DEFAULT_FRAME
        """The radar's TF frame."""
        self.notes: list[str] = []
        """What the reader assumed or repaired, as sentences for the user."""
        self.skipped = 0
        """How many scans the last iteration passed over."""
        self.skip_causes: list[str] = []
        """The first few of them, each with its cause."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of scans before any is skipped; an estimate for a stream of rays."""

    def __iter__(self) -> Iterator[Scan]:
        self.skipped = 0
        self.skip_causes = []
        is_empty = True
        for scan in in_order(self._skip_unreadable(), self._skip, self._note_damage):
            is_empty = False
            yield scan
        if is_empty:
            cause = self.skip_causes[0] if self.skip_causes else "it holds no whole sweep"
            raise InputError(f"{self.name} has no usable scan; {cause}")

    def with_gyro(self) -> Iterator[tuple[Scan, list[Reading]]]:
        """Iterate over the scans together with the gyro.

        Yields:
            Each scan, and the readings not yet given, up to the first one after its sweep. A
            reading is a stamp in nanoseconds and a yaw rate in rad/s, counter-clockwise.
        """
        offset = self.hints.source.gyro_time_offset
        feed = Feed(self.gyro(), "gyro", "source.gyro_time_offset", offset, self.note)
        return ((scan, feed.until(scan)) for scan in self)

    def wheel_feed(self) -> Feed:
        """The base's forward speeds in m/s. `until(scan)` gives them as `with_gyro` gives rates."""
        source = self.hints.source
        recorded: Iterator[Reading] = iter(())
        if source.wheels.lower().endswith(_TABLE_SUFFIXES):
            recorded = wheel_speeds.read_wheel_csv(Path(source.wheels), self.note)
        elif source.wheels.lower() != "none":
            recorded = self._own_wheels()
        readings = (
            wheel_speeds.apply_settings((stamp_ns + self._delay_ns, speed), source)
            for stamp_ns, speed in recorded
        )
        setting = "source.wheel_time_offset"
        return Feed(readings, "wheel speed", setting, source.wheel_time_offset, self.note)

    def gyro(self) -> Iterator[Reading]:
        """The yaw rates that the settings select, in the order recorded; there may be none.

        They are in rad/s and on the radar's clock, as far as the settings say how to get there.
        """
        source = self.hints.source
        return (
            yaw_rates.apply_settings((stamp_ns + self._delay_ns, rate), source)
            for stamp_ns, rate in self._recorded_gyro()
        )

    def _recorded_gyro(self) -> Iterator[Reading]:
        chosen = self.hints.source.gyro
        axis = self.hints.source.gyro_axis
        if not chosen.lower().endswith(_TABLE_SUFFIXES):
            return iter(()) if chosen.lower() == "none" else self._own_gyro()
        if axis == "auto":
            raise InputError(f"set source.gyro_axis to the axis of {chosen} that points up")
        return yaw_rates.read_gyro_csv(Path(chosen), axis, self.hints.source.gyro_unit, self.note)

    @cached_property
    def truth(self) -> Trajectory | None:
        """The radar's true poses, if the recording has them. They are read on first use."""
        return self._truth()

    def gnss(self, topic: str = "") -> Fixes:
        """The recording's own GNSS fixes, or those on a bag's topic; `InputError` without any."""
        if topic:
            raise InputError(f"there is no file {topic}, and {self.name} is no bag with topics")
        raise InputError(f"{self.name} has no GNSS fixes of its own; give a file of them")

    def note(self, text: str) -> None:
        """Record an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    def remarks(self) -> list[str]:
        """The notes, and why scans were skipped."""
        return self.notes + [f"skipped {cause}" for cause in self.skip_causes]

    def mount(self, base_frame: str) -> Floats | None:
        """`T_base_radar` (4, 4), if the recording knows that frame."""
        return None

    @abstractmethod
    def _read(self) -> Iterator[tuple[str, Scan | InputError]]:
        """Each scan, or why it cannot be read, with a label by which the user can find it."""

    def _truth(self) -> Trajectory | None:
        """Read the radar's true poses; None if the recording has none."""
        return None

    def _own_gyro(self) -> Iterator[Reading]:
        """Read the gyro that belongs to the recording, rather than a file that the user names."""
        if chosen := self.hints.source.gyro:
            raise InputError(f"source.gyro must be a .csv file or none here, not '{chosen}'")
        return iter(())

    def _own_wheels(self) -> Iterator[Reading]:
        """Read the wheel speeds that belong to the recording, if it has any."""
        if chosen := self.hints.source.wheels:
            raise InputError(f"source.wheels must be a .csv file or none here, not '{chosen}'")
        return iter(())

    def _skip_unreadable(self) -> Iterator[tuple[str, Scan]]:
        for label, scan in self._read():
            if isinstance(scan, InputError):
                self._skip(label, scan)
            else:
                yield label, scan

    def _skip(self, label: str, cause: InputError) -> None:
        self.skipped += 1
        if len(self.skip_causes) < _MAX_REMARKS:
            self.skip_causes.append(f"{label}: {cause}")

    def _note_damage(self, text: str) -> None:
        """Record a fault that may recur with other words for each scan, while there is room."""
        if len(self.notes) < _MAX_REMARKS:
            self.note(text)
