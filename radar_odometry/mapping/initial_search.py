"""Tests an initial pose against the scans, until they confirm it or rule it out."""

from radar_odometry.core.enums import StrEnum
from radar_odometry.mapping.describer import Query
from radar_odometry.mapping.initial_pose import InitialPose
from radar_odometry.mapping.locator import Locator
from radar_odometry.mapping.poses import KeyframePose, RelativePose

_MAX_SEARCHES = 10  # scans, after which an initial pose is given up: 2.5 s at 4 Hz
_CHECK_DISTANCE = 5.0  # metres between searches of the whole map; over less, the view is the same


class InitialPoseStatus(StrEnum):
    """What has become of the last initial pose."""

    NONE = "none"
    SEARCHING = "searching"
    ACCEPTED = "accepted"
    """The scans fit there. Other places may fit as well."""
    CONFIRMED = "confirmed"
    """A search of the whole map has found the same pose."""
    REJECTED = "rejected"
    """The scans do not fit there, or they fit better elsewhere."""
    UNUSED = "unused"
    """There was no map to search, since this run's map began at the radar's own pose."""


class InitialSearch:
    """Searches around an initial pose, and then checks the result against the whole map.

    Where streets are identical, no scan can show that the user chose the wrong one. So the check
    goes on until the radar comes to a place that is unlike any other.
    """

    def __init__(self, guess: InitialPose) -> None:
        self.status = InitialPoseStatus.SEARCHING
        self._guess = guess
        self._search_count = 0
        self._metres_to_check = 0.0
        self._unconfirmed_pose: KeyframePose | None = None

    @property
    def is_open(self) -> bool:
        """Whether later scans can still change the status."""
        return self.status in (InitialPoseStatus.SEARCHING, InitialPoseStatus.ACCEPTED)

    @property
    def wants_scan(self) -> bool:
        """Whether `search` is due."""
        return self.is_open and (self._metres_to_check <= 0 or self._unconfirmed_pose is not None)

    def advance(self, motion: RelativePose) -> None:
        """Follow the radar's motion to the next scan."""
        self._guess = self._guess.after(motion)
        self._metres_to_check -= motion.distance
        if self._unconfirmed_pose:
            self._unconfirmed_pose = self._unconfirmed_pose.after(motion)

    def search(
        self, locator: Locator, query: Query, current: KeyframePose | None, end: int
    ) -> KeyframePose | None:
        """Search with one scan. The arguments are those of `Locator.locate_from_initial_pose`.

        Returns:
            The pose that two scans in a row agree on, if `current` is unknown or rules it out.
        """
        is_searching = self.status is InitialPoseStatus.SEARCHING
        if is_searching:
            found = locator.locate_from_initial_pose(query, self._guess, current, end)
            self._search_count += 1
        else:
            found = locator.locate_globally(query, end)
            self._metres_to_check = _CHECK_DISTANCE
        expected = self._unconfirmed_pose
        if not (found and expected and locator.is_same_pose(found, expected)):
            self._unconfirmed_pose = found
            if is_searching and self._search_count >= _MAX_SEARCHES:
                self.status = InitialPoseStatus.REJECTED
            return None

        self._unconfirmed_pose = None
        agrees = current is not None and (
            locator.is_same_pose(found, current) or locator.is_within_gate(found, current)
        )
        if is_searching:
            self.status = InitialPoseStatus.ACCEPTED
        else:
            self.status = InitialPoseStatus.CONFIRMED if agrees else InitialPoseStatus.REJECTED
        return None if agrees else found
