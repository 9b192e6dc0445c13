"""The per-scan loop of mapping and localisation, behind `Mapper`, the node and the command line."""

from array import array
from dataclasses import replace
from math import ceil

import numpy as np

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.enums import StrEnum
from radar_odometry.core.geometry import inverse, se2, transform, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.estimate import Estimate
from radar_odometry.mapping.describer import Describer, Query
from radar_odometry.mapping.initial_pose import InitialPose
from radar_odometry.mapping.initial_search import InitialPoseStatus, InitialSearch
from radar_odometry.mapping.keyframe import Keyframe, Map, deskewed_peaks
from radar_odometry.mapping.locator import Locator
from radar_odometry.mapping.places import PlaceIndex
from radar_odometry.mapping.pose_graph import PoseGraph
from radar_odometry.mapping.poses import KeyframePose, OdometryPose
from radar_odometry.mapping.radar_geometry import GeometryChoice, geometry_of
from radar_odometry.mapping.steps import PendingScan, Step
from radar_odometry.preprocessing.pattern import pattern_scans
from radar_odometry.scan import Scan

# Metres along the path. Over less, odometry has hardly drifted, and a closure would add nothing.
_MIN_LOOP_LENGTH = 80.0
# Metres without a fix, after which the radar has left the saved map: one search radius.
_MAX_DISTANCE_WITHOUT_FIX = 15.0
# Failed searches after which the state is `OUTSIDE`: 2.5 s at 4 Hz. The search goes on regardless.
_SEARCHES_BEFORE_OUTSIDE = 10
_PATH_SPACING = 0.5  # metres between the positions that a keyframe keeps of the way to it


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


class KeyframeMapper:
    """Builds a pose graph of keyframes from any method's odometry, and localises in a saved one.

    The radar's pose is kept relative to one keyframe. Odometry moves it on, and a new keyframe or
    a fix in the saved map replaces it. The saved keyframes never move; new ones are added where
    the radar leaves them.
    """

    def __init__(self, config: Config, saved: Map | None = None) -> None:
        self._config = config
        self._describer = Describer(config, saved)
        saved = saved or Map(
            self._describer.embedding, keypoint_weights=self._describer.keypoint_weights
        )
        self.map = replace(saved, keyframes=[*saved.keyframes], closures=[*saved.closures])
        self.loops: list[tuple[KeyframePose, int]] = []
        """This run's loop closures: each measured pose, and the keyframe whose pose it is."""
        self._saved_count = len(saved)
        self._geometry = GeometryChoice(saved.geometry)

        self._pending: PendingScan | None = None
        self._pose: KeyframePose | None = None
        """The radar's pose at the pending scan; None while it is unknown."""
        self._unconfirmed_pose: KeyframePose | None = None
        """What the last global search found, until the next one confirms it."""
        self._motion_since_fix = np.eye(3)
        self._path_since_fix = [np.zeros(2)]
        """The radar's positions, in its frame at the last fix or keyframe."""
        self._placed_count = len(saved)
        """The map's size when the radar was last found in it. Later keyframes hang on that pose."""
        self._search_count = 0
        self._initial_search: InitialSearch | None = None
        self._next_initial_pose: InitialPose | None = None
        # Flat arrays, since they grow with every scan. A pose is (keyframe, x, y, yaw).
        self._past_stamps_ns = array("q")
        self._past_poses = array("d")
        if saved:
            self._start_graph(saved.poses)

    @property
    def state(self) -> MapState:
        """The state after the last scan but one, since the last is still pending."""
        if self._pose is None:
            is_early = self._search_count < _SEARCHES_BEFORE_OUTSIDE
            return MapState.SEARCHING if is_early else MapState.OUTSIDE
        if not self._saved_count:
            return MapState.MAPPING
        return MapState.LOCALIZED if self._pose.keyframe < self._saved_count else MapState.OUTSIDE

    @property
    def notes(self) -> list[str]:
        """What the user should know about the map, as sentences."""
        return [self._geometry.note] if self._geometry.note else []

    @property
    def initial_pose_status(self) -> InitialPoseStatus:
        """What has become of the last initial pose."""
        if self._next_initial_pose:
            return InitialPoseStatus.SEARCHING
        return self._initial_search.status if self._initial_search else InitialPoseStatus.NONE

    @property
    def T_map_odom(self) -> Floats | None:
        """(3, 3), as of the last estimate; None while the radar's pose in the map is unknown."""
        if self._pose is None or self._pending is None:
            return None
        return self._locator.T_map_radar(self._pose) @ inverse(self._pending.odometry.T_odom_radar)

    def process(self, scan: Scan | None, estimate: Estimate | OdometryPose) -> None:
        """Map the previous scan, now that the motion after it is known, and hold on to this one.

        Args:
            scan: The estimate's scan, or None if that was lost.
            estimate: The odometry's next estimate.
        """
        odometry = OdometryPose(estimate.stamp_ns, estimate.T_odom_radar, estimate.pose_covariance)
        previous = self._pending
        step = previous.step_to(odometry, self._config.motion) if previous else None
        self._pending = PendingScan(odometry, scan, step)
        if previous:
            self._map_scan(previous, step)
            self._try_geometries(previous, step)
            if self._pose:
                self._past_stamps_ns.append(previous.odometry.stamp_ns)
                self._past_poses.extend([self._pose.keyframe, *xy_yaw(self._pose.relative.T)])
            self._advance_pose(step)
        if self._next_initial_pose:
            self._initial_search = InitialSearch(self._next_initial_pose)
            self._next_initial_pose = None
            self._unconfirmed_pose = None
            self._search_count = 0
            if not self._searchable_count():
                self._initial_search.status = InitialPoseStatus.UNUSED

    def set_initial_pose(self, initial_pose: InitialPose) -> None:
        """Search around this pose, which is the radar's at the next estimate.

        A known pose is kept until the scans fit the new one, so a stray click does not lose it.
        """
        self._next_initial_pose = initial_pose

    def finish(self) -> None:
        """Map the last scan too, which otherwise waits for the next estimate."""
        if self._pending:
            self._map_scan(self._pending, None)
            self._pending = replace(self._pending, scan=None)

    def trajectory(self) -> Trajectory:
        """`T_map_radar` at every estimate at which it was known, by the graph as it is now."""
        keyframes, x, y, yaw = np.array(self._past_poses).reshape(-1, 4).T
        stamps_ns = np.array(self._past_stamps_ns, np.int64)
        poses = self.map.poses[keyframes.astype(np.intp)] @ se2(x, y, yaw)
        if self._pose and self._pending:
            stamps_ns = np.append(stamps_ns, self._pending.odometry.stamp_ns)
            poses = np.concatenate([poses, [self._locator.T_map_radar(self._pose)]])
        return Trajectory(stamps_ns, poses)

    def _map_scan(self, pending: PendingScan, step_after: Step | None) -> None:
        """Use one scan to start the map, to localise in it, or as its next keyframe."""
        pose = self._pose
        distance = np.hypot(*self._motion_since_fix[:2, 2])
        is_localized = self.state is MapState.LOCALIZED
        is_due = not pose or is_localized or distance >= self._config.mapping.keyframe_distance
        search = self._initial_search
        if not (is_due or (search and search.wants_scan)):
            return
        query = self._describe(pending, step_after)
        if query is None:
            return
        if search and search.wants_scan:
            end = self._searchable_count()
            if found := search.search(self._locator, query, pose, end):
                self._remove_keyframes_from(end)
                self._set_fix(found)
            if found or not pose or not is_due:
                return
        if not self.map and pending.scan:
            self.map.geometry = geometry_of(pending.scan.sensor)
            self._start_graph(pending.odometry.T_odom_radar[None])
            self._store_keyframe(query.keyframe)
        elif pose is None:
            self._relocalize(query, len(self.map))
        elif is_localized and (fix := self._locator.locate_near(query, pose, self._saved_count)):
            self._set_fix(fix)
        elif is_localized and distance < _MAX_DISTANCE_WITHOUT_FIX:
            # Odometry may have slipped by more than its covariance allows.
            self._relocalize(query, self._saved_count)
        else:
            self._add_keyframe(query.keyframe, pose)
            self._close_loop(query)

    def _describe(self, pending: PendingScan, step_after: Step | None) -> Query | None:
        """The scan as a query; None if it is lost, empty or cannot be deskewed."""
        scan = pending.scan
        twist = pending.twist(step_after)
        if scan is None or twist is None:
            return None
        return self._describer.describe(
            pending.odometry.stamp_ns, self._geometry.applied(scan), twist
        )

    def _try_geometries(self, pending: PendingScan, step_after: Step | None) -> None:
        """Let a localised scan help to choose between the radar's geometry and the map's."""
        pose = self._pose
        twist = pending.twist(step_after)
        if self.state is not MapState.LOCALIZED or not (pose and pending.scan) or twist is None:
            return

        def score(scan: Scan) -> float:
            points = deskewed_peaks(scan.with_true_azimuths(), twist)
            return (
                0.0 if points is None else self._locator.score_at(points, pose, self._saved_count)
            )

        self._geometry.try_both(pending.scan, score)

    def _advance_pose(self, step: Step | None) -> None:
        """Move the radar on by odometry's step. If that is unknown, so is the pose from here on."""
        if step is None:
            self._pose = None
            self._unconfirmed_pose = None
            self._search_count = 0
            if self._initial_search and self._initial_search.is_open:
                self._initial_search.status = InitialPoseStatus.REJECTED
            return
        if self._pose:
            self._pose = self._pose.after(step.motion)
        if self._unconfirmed_pose:
            self._unconfirmed_pose = self._unconfirmed_pose.after(step.motion)
        if self._initial_search and self._initial_search.is_open:
            self._initial_search.advance(step.motion)
        self._motion_since_fix = self._motion_since_fix @ step.motion.T
        position = self._motion_since_fix[:2, 2]
        if self._pose and np.hypot(*(position - self._path_since_fix[-1])) >= _PATH_SPACING:
            self._path_since_fix.append(position)

    def _relocalize(self, query: Query, end: int) -> None:
        """Search the keyframes below `end`. A pose is accepted once two scans in a row agree."""
        found = self._locator.locate_globally(query, end)
        self._search_count += 1
        if found is None and self._saved_count:
            self._geometry.alternate()
        expected = self._unconfirmed_pose
        if found and expected and self._locator.is_same_pose(found, expected):
            self._set_fix(found)
        else:
            self._unconfirmed_pose = found

    def _searchable_count(self) -> int:
        """How many keyframes an initial pose is tested against.

        Those that hang on the current pose are left out: they would fit even if it is wrong.
        """
        return self._placed_count if self._pose else len(self.map)

    def _remove_keyframes_from(self, end: int) -> None:
        """Forget the keyframes that were added at a wrong pose. The others stay where they are."""
        self._placed_count = end
        if end == len(self.map):
            return
        del self.map.keyframes[end:]
        self.map.poses = self.map.poses[:end]
        self.map.closures = [pair for pair in self.map.closures if max(pair) < end]
        self.loops = [(pose, keyframe) for pose, keyframe in self.loops if keyframe < end]
        past_poses = np.array(self._past_poses).reshape(-1, 4)
        is_kept = past_poses[:, 0] < end
        self._past_stamps_ns = array("q", np.array(self._past_stamps_ns)[is_kept].tolist())
        self._past_poses = array("d", past_poses[is_kept].ravel().tolist())
        self._start_graph(self.map.poses)

    def _add_keyframe(self, keyframe: Keyframe, pose: KeyframePose) -> None:
        """Add a keyframe with an edge from odometry, and one from registration if that helps."""
        index = len(self.map)
        registered = self._locator.refine(keyframe, pose, index)
        self._graph.add_keyframe(pose)
        if registered:
            self._graph.add_registration(registered, index)
        path = np.array([*self._path_since_fix, self._motion_since_fix[:2, 2]])
        approach = transform(inverse(self._motion_since_fix), path).astype(np.float32)
        self._store_keyframe(replace(keyframe, approach=approach))

    def _close_loop(self, newest: Query) -> None:
        """Look for the newest keyframe in the saved map, or else in this run's older keyframes."""
        index = len(self.map) - 1
        guess = KeyframePose(index)
        old_count = index - ceil(_MIN_LOOP_LENGTH / self._config.mapping.keyframe_distance)
        closure = None
        if self._saved_count:
            closure = self._locator.locate_near(newest, guess, self._saved_count)
        if closure is None and old_count > self._saved_count:
            closure = self._locator.locate_near(newest, guess, old_count)
        if closure is None:
            return
        self._graph.add_registration(closure, index)
        self.map.poses = self._graph.poses
        self.map.closures.append((closure.keyframe, index))
        self.loops.append((closure, index))
        if closure.keyframe < self._saved_count:
            self._set_fix(closure)

    def _store_keyframe(self, keyframe: Keyframe) -> None:
        """Put the graph's newest keyframe into the map, and the radar at that keyframe."""
        self.map.keyframes.append(keyframe)
        self.map.poses = self._graph.poses
        self._places.add(keyframe.embedding)
        self._set_pose(KeyframePose(len(self.map) - 1))

    def _set_fix(self, pose: KeyframePose) -> None:
        """Put the radar where it was found in the map."""
        if self.initial_pose_status is not InitialPoseStatus.ACCEPTED:
            self._placed_count = len(self.map)
        self._set_pose(pose)

    def _set_pose(self, pose: KeyframePose) -> None:
        self._pose = pose
        self._unconfirmed_pose = None
        self._motion_since_fix = np.eye(3)
        self._path_since_fix = [np.zeros(2)]

    def _start_graph(self, fixed_poses: Floats) -> None:
        self._graph = PoseGraph(fixed_poses)
        self._places = PlaceIndex()
        for keyframe in self.map.keyframes:
            self._places.add(keyframe.embedding)
        min_similarity = self._config.mapping.min_similarity
        self._locator = Locator(self.map, self._graph, self._places, min_similarity)


def warm_up(config: Config) -> None:
    """Compile and load all that the first scans would otherwise wait for."""
    mapper = KeyframeMapper(config)
    # The scans are given twice: the stamps then go back, so the global search runs too.
    for scan in pattern_scans(3) * 2:
        mapper.process(scan, OdometryPose(scan.stamp_ns, np.eye(3), np.zeros((3, 3))))
