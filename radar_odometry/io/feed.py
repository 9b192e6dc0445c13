"""Hands a sensor's recorded readings out scan by scan, as they would have arrived."""

from collections.abc import Callable, Iterable, Iterator

from radar_odometry.core.readings import MOST_STRAY_READINGS
from radar_odometry.core.stamp_order import with_following
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.scan import Scan

# Older readings are dropped, so that a log that starts long before the radar is not buffered.
_LONGEST_LEAD_NS = 10 * 10**9


class Feed:
    """The readings with rising stamps. Repeated and stray ones are left out.

    Args:
        readings: In the order recorded.
        name: Whose they are, for the notes.
        setting: The one that corrects their clock.
        offset: Its value, in seconds.
        note: Takes a sentence for the user.
    """

    def __init__(
        self,
        readings: Iterable[Reading],
        name: str,
        setting: str,
        offset: float,
        note: Callable[[str], None],
    ) -> None:
        self._readings = self._rising(readings)
        self._name = name
        self._setting = setting
        self._offset = offset
        self._note = note
        self._latest_ns: int | None = None

    def until(self, scan: Scan) -> list[Reading]:
        """The readings not yet given, up to the first one after the scan's sweep."""
        end_ns = scan.stamp_ns + round(scan.times.max() * 1e9)
        first_ns = None
        is_first = self._latest_ns is None
        batch = []
        while self._latest_ns is None or self._latest_ns < end_ns:
            if (reading := next(self._readings, None)) is None:
                break
            first_ns = first_ns or reading[0]
            if scan.stamp_ns - reading[0] < _LONGEST_LEAD_NS:
                batch.append(reading)
        if is_first and first_ns is not None and not batch:
            # The log has ended before the first scan, so odometry will never hear of it.
            seconds = (first_ns - scan.stamp_ns) * 1e-9
            self._note(
                f"the {self._name} is unused: its stamps are {-seconds:.1f} s earlier than the "
                f"scans'; if it is on another clock, set {self._setting} to about "
                f"{self._offset + seconds:.1f}"
            )
        return batch

    def _rising(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """A stamp far ahead would hold up all that follow it, so the next few are looked at."""
        for reading, following in with_following(readings, MOST_STRAY_READINGS):
            latest_ns = -1 if self._latest_ns is None else self._latest_ns
            later_ns = [stamp_ns for stamp_ns, _ in following if stamp_ns > latest_ns]
            is_ahead = bool(later_ns) and later_ns[-1] < reading[0]
            if reading[0] < latest_ns or is_ahead:
                self._note(
                    f"the {self._name}'s readings are skipped where their stamps are out of order"
                )
            elif reading[0] > latest_ns:
                self._latest_ns = reading[0]
                yield reading
