"""The per-scan loop of mapping and localisation, behind `Mapper`, the node and the command line.

`KeyframeMapper._use_scan` gives each scan to `MapBuilder` or to `Localizer`, as the state asks.
A fix then makes the state `LOCALIZED` if it is in the saved map, and otherwise `OUTSIDE`, or
`MAPPING` if there is no saved map. Time without a fix, or odometry's uncertainty, makes it `LOST`.
"""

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
from radar_odometry.mapping.poses import KeyframePose, OdometryPose
from radar_odometry.mapping.radar_geometry import GeometryChoice, geometry_of
from radar_odometry.mapping.search import MAX_SEARCHES, InitialPoseStatus, InitialSearch
from radar_odometry.mapping.steps import PendingScan, Step
from radar_odometry.mapping.track import DeadReckoning, History
from radar_odometry.preprocessing.pattern import pattern_scans
from radar_odometry.preprocessing.screen import RayScreen
from radar_odometry.scan import Scan

_LOST_SECONDS = 2.5  # without a fix, after which the radar is no longer localised
# A slow radar gets longer. Its last fix is one sweep old at each estimate, and two before the next.
_LOST_SWEEPS_AT_ESTIMATE = 1.5
_LOST_SWEEPS_BETWEEN_ESTIMATES = 2.5
_MAX_RECKONING_SIGMA = 1 / 3  # search radii; up to this, one search can mend dead reckoning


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
        self._sweep_period = 0.0
        self.map = self._builder.map
        self.gnss = Gnss(config.mapping)

    @property
    def state(self) -> MapState:
        """The state at the last estimate, whose own scan is still pending."""
        if self._state is MapState.SEARCHING and self._localizer.search.count >= MAX_SEARCHES:
            return MapState.OUTSIDE
        return self._state

    def state_after(self, seconds: float) -> MapState:
        """The state once no estimate has come for so long."""
        is_stale = self._is_fix_stale(_LOST_SWEEPS_BETWEEN_ESTIMATES, seconds)
        return MapState.LOST if is_stale else self.state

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
        return list(filter(None, [self._geometry.note, self._builder.note, self.gnss.note]))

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
            self._sweep_period = scan.sensor.sweep_period
        previous = self._pending
        step = previous.step_to(odometry, self._config.motion) if previous else None
        self._pending = PendingScan(odometry, scan, step)
        if previous and step:
            self._use_scan(previous, step)
            self._localizer.advance(step)
            if self._has_lost_pose():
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
        self._builder.adapt_scale(scan, may_grow=not self._describer.uses_network)
        scan = replace(scan, scale=self.map.scale)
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

    def _is_scan_due(self) -> bool:
        """Every scan is used, except between keyframes while the map is being extended."""
        reckoning = self._localizer.reckoning
        initial = self._localizer.initial_search
        if not reckoning or self._state not in (MapState.MAPPING, MapState.OUTSIDE):
            return True
        return self._builder.needs_scan(reckoning) or bool(initial and initial.wants_scan)

    def _has_lost_pose(self) -> bool:
        """Whether a known pose has gone unconfirmed for too long, or has become too uncertain."""
        pose = self._known_pose
        largest_sigma = _MAX_RECKONING_SIGMA * self._builder.locator.radius
        is_uncertain = pose is not None and pose.relative.translation_sigma > largest_sigma
        return is_uncertain or self._is_fix_stale(_LOST_SWEEPS_AT_ESTIMATE)

    def _is_fix_stale(self, sweeps: float, seconds_since_estimate: float = 0.0) -> bool:
        """Whether the radar is localised by a fix that is too old."""
        reckoning = self._localizer.reckoning
        if not reckoning or self._state is not MapState.LOCALIZED:
            return False
        limit = max(_LOST_SECONDS, sweeps * self._sweep_period)
        return reckoning.seconds + seconds_since_estimate > limit

    def _test_initial_pose(self, query: Query) -> bool:
        """Search for an open initial pose, and return whether that has used the scan up."""
        initial = self._localizer.initial_search
        if not (initial and initial.wants_scan):
            return False
        end = self._searchable_count
        reckoning = self._localizer.reckoning
        reckoned = reckoning.pose if reckoning else None
        is_lost = self._state is MapState.LOST
        found = initial.try_scan(self._builder.locator, query, reckoned, is_lost, end)
        if found:
            if end < len(self.map):
                self._builder.remove_from(end)
                self._history.remove_from(end)
            self._trusted_count = end
            self._place(found, is_from_search=True)
        return found is not None or self._known_pose is None

    def _start_map(self, query: Query, scan: Scan, T_odom_radar: Floats) -> None:
        self.map.geometry = geometry_of(scan.sensor)
        self._builder.start(query.keyframe, T_odom_radar)
        self._place(Alignment(KeyframePose(0)))

    def _relocalize(self, query: Query, may_add: bool) -> None:
        """Search the whole map. If that was being extended, go on even without a fix."""
        reckoning = self._localizer.reckoning
        if self._search(query, len(self.map)) or not (reckoning and may_add):
            return
        was_mapping = reckoning.pose.keyframe >= self._builder.saved_count
        if was_mapping and (fix := self._builder.resume(query, reckoning, self._localizer.search)):
            self._place(fix)

    def _track_in_map(self, query: Query, reckoning: DeadReckoning, may_add: bool) -> None:
        """Fit the scan to the saved map. If it does not fit, the radar has left it or slipped."""
        locator = self._builder.locator
        end = self._builder.saved_count
        if found := self._localizer.track(locator, query, reckoning.pose, end):
            self._place(found)
        elif may_add and self._localizer.has_left_map(locator, reckoning, end):
            self._extend_map(query, reckoning)
        else:
            self._search(query, end)

    def _extend_map(self, query: Query, reckoning: DeadReckoning) -> None:
        if fix := self._builder.extend(query, reckoning):
            self._place(fix)

    def _search(self, query: Query, end: int) -> bool:
        """Search the keyframes below `end`, and return whether that gave a fix."""
        gnss = self.gnss.hint(query.keyframe.stamp_ns, self.map.georeference)
        found = self._localizer.relocalize(self._builder.locator, query, end, gnss)
        if found:
            self._place(found, is_from_search=True)
        return found is not None

    def _place(self, fix: Alignment, is_from_search: bool = False) -> None:
        """Put the radar where a scan fitted the map or became a keyframe, and set the state."""
        self._localizer.place(fix)
        saved_count = self._builder.saved_count
        if fix.pose.keyframe < saved_count:
            self._state = MapState.LOCALIZED
        else:
            self._state = MapState.OUTSIDE if saved_count else MapState.MAPPING
        is_found = is_from_search or self._state is MapState.LOCALIZED
        if is_found and self.initial_pose_status is not InitialPoseStatus.ACCEPTED:
            self._trusted_count = len(self.map)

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
