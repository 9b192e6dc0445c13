"""Searches over several scans: for the radar's place, and to test an initial pose."""

from radar_odometry.core.enums import StrEnum
from radar_odometry.mapping.alignment import Alignment, distances
from radar_odometry.mapping.describer import Query
from radar_odometry.mapping.initial_pose import GATE_SIGMAS, InitialPose
from radar_odometry.mapping.locator import Locator
from radar_odometry.mapping.poses import KeyframePose, RelativePose

MAX_SEARCHES = 10
"""Scans after which a place is taken not to be in the map: 2.5 s at 4 Hz."""
_CHECK_DISTANCE = 5.0  # metres between searches of the whole map; over less, the view is the same


class Search:
    """Searches the whole map with each scan, and accepts a pose once two in a row agree."""

    def __init__(self) -> None:
        self.count = 0
        self.candidate: KeyframePose | None = None
        """What the last scan found, until the next one confirms it."""

    def advance(self, motion: RelativePose) -> None:
        """Follow the radar's motion to the next scan."""
        if self.candidate:
            self.candidate = self.candidate.after(motion)

    def try_scan(
        self,
        locator: Locator,
        query: Query,
        end: int,
        hint: InitialPose | None = None,
        rival: KeyframePose | None = None,
    ) -> Alignment | None:
        """The confirmed fit, if any. It must also beat `rival`. See `Locator.locate_anywhere`."""
        known = [pose for pose in (self.candidate, rival) if pose and pose.keyframe < end]
        found = locator.locate_anywhere(query, end, hint, known)
        self.count += 1
        if found and self.candidate and locator.is_same_pose(found.pose, self.candidate):
            self.candidate = None
            return found
        self.candidate = found.pose if found else None
        return None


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

    def __init__(self, hint: InitialPose) -> None:
        self.status = InitialPoseStatus.SEARCHING
        self._hint = hint
        self.search = Search()
        self._metres_to_check = 0.0

    @property
    def wants_scan(self) -> bool:
        """Whether `try_scan` is due."""
        is_open = self.status in (InitialPoseStatus.SEARCHING, InitialPoseStatus.ACCEPTED)
        return is_open and (self._metres_to_check <= 0 or self.search.candidate is not None)

    def advance(self, motion: RelativePose) -> None:
        """Follow the radar's motion to the next scan."""
        self._hint = self._hint.after(motion)
        self._metres_to_check -= motion.distance
        self.search.advance(motion)

    def try_scan(
        self, locator: Locator, query: Query, reckoned: KeyframePose | None, is_lost: bool, end: int
    ) -> Alignment | None:
        """Search the keyframes below `end` with one scan. `reckoned` is by dead reckoning.

        Returns:
            The fit that two scans in a row agree on, unless the radar is known to be there.
        """
        current = None if is_lost else reckoned
        if self.status is InitialPoseStatus.SEARCHING:
            found = self.search.try_scan(locator, query, end, self._hint, current)
            if found and self._is_near_hint(locator, found.pose):
                self.status = InitialPoseStatus.ACCEPTED
            elif found or self.search.count >= MAX_SEARCHES:
                self.status = InitialPoseStatus.REJECTED
        else:
            found = self.search.try_scan(locator, query, end)
            self._metres_to_check = _CHECK_DISTANCE * locator.scale
            if found and _agrees(locator, found, reckoned):
                self.status = InitialPoseStatus.CONFIRMED
            elif found:
                self.status = InitialPoseStatus.REJECTED
        return None if found and _agrees(locator, found, current) else found

    def _is_near_hint(self, locator: Locator, pose: KeyframePose) -> bool:
        """Whether the search around the hint reaches a pose, whichever way that faces."""
        reach = locator.radius + GATE_SIGMAS * self._hint.pose.translation_sigma
        return bool(distances(locator.T_map_radar(pose), self._hint.pose.T) < reach)


def _agrees(locator: Locator, found: Alignment, current: KeyframePose | None) -> bool:
    return current is not None and (
        locator.is_same_pose(found.pose, current) or locator.allows(current, found.pose)
    )
