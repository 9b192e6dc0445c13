"""The per-scan loop of mapping and localisation, behind `Mapper`, the node and the command line."""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.enums import StrEnum
from radar_odometry.core.geometry import inverse
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.estimate import Estimate, Status
from radar_odometry.mapping.alignment import Alignment
from radar_odometry.mapping.builder import MapBuilder
from radar_odometry.mapping.describer import Describer, Query
from radar_odometry.mapping.gnss import Gnss
from radar_odometry.mapping.initial_pose import InitialPose
from radar_odometry.mapping.keyframe import Map, deskewed_peaks
from radar_odometry.mapping.localizer import Localizer
from radar_odometry.mapping.poses import KeyframePose, OdometryPose, RelativePose
from radar_odometry.mapping.radar_geometry import GeometryChoice, geometry_of
from radar_odometry.mapping.search import MAX_SEARCHES, InitialPoseStatus, InitialSearch
from radar_odometry.mapping.steps import PendingScan, Step
from radar_odometry.mapping.track import DeadReckoning, History
from radar_odometry.preprocessing.pattern import pattern_scans
from radar_odometry.preprocessing.scale import REACH, scale_of
from radar_odometry.preprocessing.screen import RayScreen
from radar_odometry.scan import Scan

LOST_SECONDS = 2.5
"""Without a fix for this long, the radar is no longer localised."""
# These two are in search radii.
_MAX_RECKONING_SIGMA = 1 / 3  # of dead reckoning that one search can still mend
_MAP_EDGE = 2 / 3  # from the saved keyframes, beyond which a scan need not fit
_UNKNOWN_MOTION = np.diag([100.0, 100.0, np.pi]) ** 2  # the loosest edge that the graph can solve
_SEARCHES_BEFORE_RESUMING = 4  # each further one leaves a longer gap in the map


class MapState(StrEnum):
    """Whether the radar's pose in the map is known."""

    MAPPING = "mapping"
    """The pose is known, in a map that began with this run."""
    SEARCHING = "searching"
    """The pose is not known yet."""
    LOCALIZED = "localized"
    """The pose is known, in the saved map."""
    OUTSIDE = "outside"
    """The radar has left the saved map, or has not been found in the map for ten scans."""
    LOST = "lost"
    """The pose was known, but the scans no longer bear it out. The whole map is searched."""


@dataclass(frozen=True, eq=False)
class MapPose:
    """The radar's pose in the map, at the last estimate."""

    stamp_ns: int
    T_map_radar: Floats
    """(3, 3)."""
    covariance: Floats
    """(3, 3), of (x, y, yaw) along the map's axes. A saved map counts as exact."""
    score: float
    """The share of the last fitted scan that the map explains; 1 if that became a keyframe."""
    seconds_since_fix: float
    """For how long odometry alone has carried the pose since that scan."""


class KeyframeMapper:
    """The states of mapping and localisation. `MapBuilder` and `Localizer` do their work."""

    def __init__(self, config: Config, saved: Map | None = None) -> None:
        self._config = config
        self._describer = Describer(config, saved)
        saved = saved or Map(
            self._describer.embedding, keypoint_weights=self._describer.keypoint_weights
        )
        self._builder = MapBuilder(config.mapping, saved)
        self._localizer = Localizer()
        self._geometry = GeometryChoice(saved.geometry)
        self._is_placed = saved.georeference is not None
        self._history = History()
        self._screen = RayScreen()
        self._pending: PendingScan | None = None
        self._state = MapState.SEARCHING
        self._next_initial_pose: InitialPose | None = None
        self._trusted_count = len(saved)
        """The map's size when the radar was last found in it. Later keyframes hang on that pose."""
        self._break_note = ""
        self.map = self._builder.map
        self.gnss = Gnss(config.mapping)

    @property
    def state(self) -> MapState:
        """The state at the last estimate, whose own scan is still pending."""
        if self._state is MapState.SEARCHING and self._localizer.search.count >= MAX_SEARCHES:
            return MapState.OUTSIDE
        return self._state

    @property
    def pose(self) -> MapPose | None:
        """None while the radar's pose in the map is unknown."""
        reckoning = self._localizer.reckoning
        if not (self._known_pose and reckoning and self._pending):
            return None
        relative = reckoning.pose.relative
        if self._state is MapState.LOCALIZED:
            relative = self._localizer.with_measured_covariance(reckoning, self.map.scale)
        pose = self._builder.graph.pose_in_map(reckoning.pose.keyframe) @ relative
        covariance = pose.covariance_in_parent
        stamp_ns = self._pending.odometry.stamp_ns
        return MapPose(stamp_ns, pose.T, covariance, reckoning.score, reckoning.seconds)

    @property
    def T_map_odom(self) -> Floats | None:
        """(3, 3), as of the last estimate; None while the radar's pose in the map is unknown."""
        if not (self._known_pose and self._pending):
            return None
        T_map_radar = self._builder.locator.T_map_radar(self._known_pose)
        return T_map_radar @ inverse(self._pending.odometry.T_odom_radar)

    @property
    def loops(self) -> list[tuple[KeyframePose, int]]:
        """As `MapBuilder.loops`."""
        return self._builder.loops

    @property
    def notes(self) -> list[str]:
        """What the user should know about the map, as sentences."""
        return list(filter(None, [self._geometry.note, self._break_note, self.gnss.note]))

    @property
    def initial_pose_status(self) -> InitialPoseStatus:
        """What has become of the last initial pose."""
        if self._next_initial_pose:
            return InitialPoseStatus.SEARCHING
        return self._localizer.initial_pose_status

    def process(self, scan: Scan | None, estimate: Estimate | OdometryPose) -> None:
        """Map the previous scan, now that the motion after it is known, and hold on to this one.

        Args:
            scan: The estimate's scan, or None if that was lost.
            estimate: The odometry's next estimate.
        """
        odometry = OdometryPose(
            estimate.stamp_ns, estimate.T_odom_radar, estimate.pose_covariance, estimate.status
        )
        if scan:  # A frozen driver's scans would fit the place where it froze.
            scan, _ = self._screen.usable_rays(scan)
        previous = self._pending
        step = previous.step_to(odometry, self._config.motion) if previous else None
        self._pending = PendingScan(odometry, scan, step)
        if previous and step:
            self._use_scan(previous, step)
            self._localizer.advance(step)
            if self._has_lost_pose(previous.scan or scan):
                self._state = MapState.LOST
            self._record(odometry.stamp_ns)
        if self._next_initial_pose:
            self._localizer.initial_search = InitialSearch(self._next_initial_pose)
            self._next_initial_pose = None
            if not self._searchable_count:
                self._localizer.initial_search.status = InitialPoseStatus.UNUSED

    def set_initial_pose(self, initial_pose: InitialPose) -> None:
        """Search around this pose, which is the radar's at the next estimate.

        A known pose is kept until the scans fit the new one, so a stray click does not lose it.
        """
        self._next_initial_pose = initial_pose

    def finish(self) -> None:
        """Map the last scan too, which otherwise waits for the next estimate, and use the GNSS."""
        if self._pending:
            self._use_scan(self._pending, None)
            self._pending = replace(self._pending, scan=None)
        self.tie_to_earth()

    def tie_to_earth(self) -> None:
        """Use the GNSS fixes so far. A saved map that has a place on the earth keeps it."""
        if not self._is_placed or len(self.map) > self._builder.saved_count:
            self.gnss.tie(self._builder, self._history, self._is_placed)

    def trajectory(self) -> Trajectory:
        """`T_map_radar` at every estimate at which it was known, by the graph as it is now."""
        return self._history.trajectory(self.map.poses)

    def anchors(self) -> Ints:
        """(N,), the keyframe that each pose of `trajectory` hangs on."""
        return self._history.keyframes

    def position_sigmas(self) -> Floats:
        """(N,), metres: how far each pose of `trajectory` may be off in the map."""
        if self.gnss.is_tied:  # The georeference's sigma then holds the keyframes' drift.
            return self._history.sigmas
        keyframes, rows = np.unique(self.anchors(), return_inverse=True)
        drifts = [self._builder.graph.pose_in_map(k).translation_sigma for k in keyframes.tolist()]
        return np.hypot(self._history.sigmas, np.array(drifts)[rows])

    @property
    def _known_pose(self) -> KeyframePose | None:
        reckoning = self._localizer.reckoning
        is_known = self._state not in (MapState.SEARCHING, MapState.LOST)
        return reckoning.pose if reckoning and is_known else None

    @property
    def _searchable_count(self) -> int:
        """How many keyframes an initial pose is tested against.

        Those that hang on the current pose are left out: they would fit even if it is wrong.
        """
        return self._trusted_count if self._known_pose else len(self.map)

    def _use_scan(self, pending: PendingScan, step_after: Step | None) -> None:
        """Use one scan as the state asks."""
        scan = pending.scan
        twist = pending.twist(step_after)
        if scan is None or twist is None or not self._is_scan_due():
            return
        odometry = pending.odometry
        scan = self._at_map_scale(scan)
        query = self._describer.describe(odometry.stamp_ns, self._geometry.applied(scan), twist)
        if query is None:
            return
        # A scan that odometry could not match may be noise, which must not enter the map.
        may_add = odometry.status is not Status.COASTING
        reckoning = self._localizer.reckoning
        if not self._test_initial_pose(query):
            match self._state:
                case MapState.SEARCHING if not self.map:
                    if may_add:
                        self._start_map(query, scan, odometry.T_odom_radar)
                case MapState.SEARCHING | MapState.LOST:
                    self._relocalize(query, may_add)
                case MapState.LOCALIZED if reckoning:
                    self._track_in_map(query, reckoning, may_add)
                case MapState.MAPPING | MapState.OUTSIDE if reckoning and may_add:
                    self._extend_map(query, reckoning)
        self._choose_geometry(scan, twist)
        self._record(odometry.stamp_ns)

    def _at_map_scale(self, scan: Scan) -> Scan:
        """A new map has its first scan's scale, and takes a larger one if the echoes recede."""
        may_grow = not (self._builder.saved_count or self._describer.uses_network)
        if not self.map:
            self._builder.locator.rescale(scale_of(scan))
        elif may_grow and (scale := scale_of(scan, self.map.scale, REACH)) > self.map.scale:
            self._builder.locator.rescale(scale)
        return replace(scan, scale=self.map.scale)

    def _is_scan_due(self) -> bool:
        """While the map is being extended, odometry suffices between keyframes."""
        reckoning = self._localizer.reckoning
        initial = self._localizer.initial_search
        if not reckoning or self._state not in (MapState.MAPPING, MapState.OUTSIDE):
            return True
        is_far = reckoning.distance >= self._builder.keyframe_distance
        is_certain = reckoning.pose.relative.is_certain(self.map.scale)
        return is_far or not is_certain or bool(initial and initial.wants_scan)

    def _has_lost_pose(self, scan: Scan | None) -> bool:
        """Whether a known pose has gone unconfirmed for too long."""
        reckoning = self._localizer.reckoning
        if not (reckoning and self._known_pose):
            return False
        # A scan is used one sweep late, which on a slow radar is longer than the limit.
        limit = max(LOST_SECONDS, 1.5 * scan.sensor.sweep_period if scan else 0.0)
        is_stale = self._state is MapState.LOCALIZED and reckoning.seconds > limit
        largest_sigma = _MAX_RECKONING_SIGMA * self._builder.locator.radius
        return is_stale or reckoning.pose.relative.translation_sigma > largest_sigma

    def _test_initial_pose(self, query: Query) -> bool:
        """Search for an open initial pose, and return whether that has used the scan up."""
        initial = self._localizer.initial_search
        if not (initial and initial.wants_scan):
            return False
        end = self._searchable_count
        found = initial.try_scan(self._builder.locator, query, self._known_pose, end)
        if found:
            if end < len(self.map):
                self._builder.remove_from(end)
                self._history.remove_from(end)
            self._trusted_count = end
            self._take_fix(found)
        return found is not None or self._known_pose is None

    def _start_map(self, query: Query, scan: Scan, T_odom_radar: Floats) -> None:
        self.map.geometry = geometry_of(scan.sensor)
        self._builder.start(query.keyframe, T_odom_radar)
        self._place(KeyframePose(0))

    def _relocalize(self, query: Query, may_add: bool) -> None:
        """Search the whole map. If that was being extended, go on even without a fix."""
        reckoning = self._localizer.reckoning
        if self._search(query, len(self.map)) or not (reckoning and may_add):
            return
        pose = reckoning.pose
        if pose.keyframe < self._builder.saved_count:
            return
        search = self._localizer.search
        if search.count < _SEARCHES_BEFORE_RESUMING:
            # Only the first scan is near enough to the last keyframe for a weak fit to count.
            if search.candidate or search.count == 1:
                reckoning.pose = self._builder.locator.improve_guess(query, pose, search.candidate)
        else:
            if pose.relative.translation_sigma**2 > _UNKNOWN_MOTION[0, 0]:
                pose = replace(pose, relative=RelativePose(pose.relative.T, _UNKNOWN_MOTION))
            self._break_note = (
                "odometry broke off, and the scans after that fitted nothing in the map well; they "
                "are joined to it by a guess until a loop or GNSS places them"
            )
            self._builder.last_break = len(self.map)
            self._add_keyframe(query, DeadReckoning(pose))

    def _track_in_map(self, query: Query, reckoning: DeadReckoning, may_add: bool) -> None:
        """Fit the scan to the saved map. If it does not fit, the radar has left it or slipped."""
        locator = self._builder.locator
        end = self._builder.saved_count
        if found := self._localizer.track(locator, query, reckoning.pose, end):
            self._take_fix(found)
            return
        _, metres = locator.nearest(locator.T_map_radar(reckoning.pose), end)
        was_just_seen = reckoning.distance < locator.radius or not self._localizer.search.count
        if metres > _MAP_EDGE * locator.radius and was_just_seen and may_add:
            self._extend_map(query, reckoning)
        else:
            self._search(query, end)

    def _extend_map(self, query: Query, reckoning: DeadReckoning) -> None:
        """Make a keyframe on new ground. On mapped ground, the scan only gives a fix."""
        builder = self._builder
        pose = reckoning.pose
        covering = builder.covering_keyframe(pose)
        found = None
        # Odometry that tracks is more exact than a fit to the last keyframes, so it is left alone.
        if covering is not None or not pose.relative.is_certain(self.map.scale):
            keyframe = pose.keyframe if covering is None else covering
            found = builder.locator.locate_near(query, pose, len(self.map), keyframe)
        if found and builder.covering_keyframe(found.pose) is not None:
            self._place(found.pose, found.score)
        elif found or covering is None:
            reckoning.pose = found.pose if found else pose
            self._add_keyframe(query, reckoning)

    def _add_keyframe(self, query: Query, reckoning: DeadReckoning) -> None:
        keyframe = replace(query.keyframe, approach=reckoning.approach)
        index = self._builder.add(keyframe, reckoning.pose)
        closure = self._builder.close_loop(query, index)
        if closure and closure.pose.keyframe < self._builder.saved_count:
            self._take_fix(closure)
        else:
            self._place(KeyframePose(index))

    def _search(self, query: Query, end: int) -> bool:
        """Search the keyframes below `end`, and return whether that gave a fix."""
        gnss = self.gnss.hint(query.keyframe.stamp_ns, self.map.georeference)
        found = self._localizer.relocalize(self._builder.locator, query, end, gnss)
        if found:
            self._take_fix(found)
        return found is not None

    def _take_fix(self, found: Alignment) -> None:
        """Put the radar where it was found in the map."""
        if self.initial_pose_status is not InitialPoseStatus.ACCEPTED:
            self._trusted_count = len(self.map)
        self._place(found.pose, found.score)

    def _place(self, pose: KeyframePose, score: float = 1.0) -> None:
        self._localizer.place(pose, score)
        saved_count = self._builder.saved_count
        if pose.keyframe < saved_count:
            self._state = MapState.LOCALIZED
        else:
            self._state = MapState.OUTSIDE if saved_count else MapState.MAPPING

    def _choose_geometry(self, scan: Scan, twist: Floats) -> None:
        """Let a scan help to choose between the radar's geometry and the saved map's."""
        pose = self._known_pose
        end = self._builder.saved_count

        def score(read: Scan) -> float:
            points = deskewed_peaks(read.with_true_azimuths(), twist)
            if points is None or pose is None:
                return 0.0
            return self._builder.locator.score_at(points, pose, end)

        if self._state is MapState.LOCALIZED:
            self._geometry.try_both(scan, score)
        elif end and self._state is MapState.SEARCHING and not self._localizer.has_candidate:
            self._geometry.alternate()

    def _record(self, stamp_ns: int) -> None:
        if pose := self._known_pose:
            self._history.add(stamp_ns, pose)


def warm_up(config: Config) -> None:
    """Compile and load all that the first scans would otherwise wait for."""
    mapper = KeyframeMapper(config)
    # The scans are given twice: the stamps then go back, so the global search runs too.
    for scan in pattern_scans(3) * 2:
        mapper.process(scan, OdometryPose(scan.stamp_ns, np.eye(3), np.zeros((3, 3))))
