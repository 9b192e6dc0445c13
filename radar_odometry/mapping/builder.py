"""Builds a map: adds keyframes on new ground, closes loops, and goes on after a break."""

from dataclasses import replace
from math import ceil

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import yaw_of
from radar_odometry.mapping.alignment import Alignment, distances
from radar_odometry.mapping.config import MappingConfig
from radar_odometry.mapping.describer import Query
from radar_odometry.mapping.keyframe import Keyframe, Map
from radar_odometry.mapping.locator import Locator
from radar_odometry.mapping.pose_graph import PoseGraph
from radar_odometry.mapping.poses import KeyframePose, RelativePose
from radar_odometry.mapping.search import Search
from radar_odometry.mapping.track import DeadReckoning
from radar_odometry.preprocessing.scale import REACH, scale_of
from radar_odometry.scan import Scan

# Metres along the path. Over less, odometry has hardly drifted, and a closure would add nothing.
_MIN_LOOP_LENGTH = 80.0
_UNKNOWN_MOTION = np.diag([100.0, 100.0, np.pi]) ** 2  # the loosest edge that the graph can solve
_SEARCHES_BEFORE_RESUMING = 4  # each further one leaves a longer gap in the map


class MapBuilder:
    """Extends a copy of a saved map, which may be empty. The saved keyframes never move."""

    def __init__(self, config: MappingConfig, saved: Map) -> None:
        self.map = replace(saved, keyframes=[*saved.keyframes], closures=[*saved.closures])
        self.saved_count = len(saved)
        self.loops: list[tuple[KeyframePose, int]] = []
        """This run's loop closures: each measured pose, and the keyframe whose pose it is."""
        self.note = ""
        """What the user should know, once odometry has broken off."""
        self._last_break = 0
        """The first keyframe after odometry last broke off. A fit to any before it is a loop."""
        self._config = config
        self._start_graph()

    @property
    def keyframe_distance(self) -> float:
        """Metres. With any more, a scan between two keyframes would be found at neither."""
        return min(self._config.at_scale(self.map.scale).keyframe_distance, self.locator.radius)

    def start(self, keyframe: Keyframe, T_map_keyframe: Floats) -> None:
        """Give an empty map its first keyframe."""
        self.map.keyframes.append(keyframe)
        self.map.poses = T_map_keyframe[None]
        self._start_graph()

    def adapt_scale(self, scan: Scan, may_grow: bool) -> None:
        """A new map has its first scan's scale, and takes a larger one if the echoes recede."""
        if not self.map:
            self.locator.rescale(scale_of(scan))
        elif may_grow and not self.saved_count:
            scale = scale_of(scan, self.map.scale, REACH)
            if scale > self.map.scale:
                self.locator.rescale(scale)

    def needs_scan(self, reckoning: DeadReckoning) -> bool:
        """Whether `extend` is due. Between keyframes, odometry suffices while it is certain."""
        is_far = reckoning.distance >= self.keyframe_distance
        return is_far or not reckoning.pose.relative.is_certain(self.map.scale)

    def extend(self, query: Query, reckoning: DeadReckoning) -> Alignment | None:
        """Make a keyframe on new ground. On mapped ground, the scan only gives a fix.

        Returns:
            The radar's pose; None on mapped ground that the scan does not fit.
        """
        pose = reckoning.pose
        covering = self._covering_keyframe(pose)
        found = None
        # Odometry that tracks is more exact than a fit to the last keyframes, so it is left alone.
        if covering is not None or not pose.relative.is_certain(self.map.scale):
            keyframe = pose.keyframe if covering is None else covering
            found = self.locator.locate_near(query, pose, len(self.map), keyframe)
        if found:
            pose = found.pose
            covering = self._covering_keyframe(pose)
        if covering is not None:
            return found
        return self._add_scan(query, pose, reckoning.approach)

    def resume(self, query: Query, reckoning: DeadReckoning, search: Search) -> Alignment | None:
        """Go on from a guess, if odometry broke off while mapping and `search` has found nothing.

        Returns:
            The radar's pose; None while the search has tries left. Those improve the guess.
        """
        pose = reckoning.pose
        if search.count < _SEARCHES_BEFORE_RESUMING:
            # Only the first scan is near enough to the last keyframe for a weak fit to count.
            if search.candidate or search.count == 1:
                reckoning.pose = self.locator.improve_guess(query, pose, search.candidate)
            return None
        if pose.relative.translation_sigma**2 > _UNKNOWN_MOTION[0, 0]:
            pose = replace(pose, relative=RelativePose(pose.relative.T, _UNKNOWN_MOTION))
        self.note = (
            "odometry broke off, and the scans after that fitted nothing in the map well; they "
            "are joined to it by a guess until a loop or GNSS places them"
        )
        self._last_break = len(self.map)
        return self._add_scan(query, pose, query.keyframe.approach)  # The way here is unknown.

    def add(self, keyframe: Keyframe, pose: KeyframePose) -> int:
        """Add a keyframe at a pose relative to an earlier one, and return its index."""
        self.graph.add_keyframe(pose)
        self.map.keyframes.append(keyframe)
        self.map.poses = self.graph.poses
        return len(self.map) - 1

    def close_with(self, query: Query, index: int, end: int) -> Alignment | None:
        """Look for a keyframe among those below `end`, and if it is there, optimise the graph."""
        closure = self.locator.locate_near(query, KeyframePose(index), end)
        if closure:
            self.graph.add_closure(closure.pose, index)
            self.map.poses = self.graph.poses
            self.map.closures.append((closure.pose.keyframe, index))
            self.loops.append((closure.pose, index))
        return closure

    def remove_from(self, end: int) -> None:
        """Forget the keyframes that were added at a wrong pose. The others stay where they are."""
        del self.map.keyframes[end:]
        self._last_break = min(self._last_break, end)
        self.map.poses = self.map.poses[:end]
        self.map.closures = [pair for pair in self.map.closures if max(pair) < end]
        self.loops = [(pose, keyframe) for pose, keyframe in self.loops if keyframe < end]
        self._start_graph()

    def _covering_keyframe(self, pose: KeyframePose) -> int | None:
        """The keyframe that makes a new one at `pose` needless; None on new ground.

        It must face the same way, and the graph must already know where it is from here. Otherwise
        a new keyframe is needed to close the loop with.
        """
        poses = self.map.poses
        T_map_radar = self.locator.T_map_radar(pose)
        metres = distances(poses, T_map_radar)
        metres[np.cos(yaw_of(poses) - yaw_of(T_map_radar)) < 0] = np.inf
        nearest = int(metres.argmin())
        if metres[nearest] >= self.keyframe_distance:
            return None
        is_known = self.graph.relative_pose(nearest, pose.keyframe).is_certain(self.map.scale)
        return nearest if is_known else None

    def _add_scan(self, query: Query, pose: KeyframePose, approach: Floats) -> Alignment:
        """Make a keyframe. Returns its fit to the saved map, or else its fit to itself."""
        index = self.add(replace(query.keyframe, approach=approach), pose)
        closure = self._close_loop(query, index)
        if closure and closure.pose.keyframe < self.saved_count:
            return closure
        return Alignment(KeyframePose(index))

    def _close_loop(self, query: Query, index: int) -> Alignment | None:
        """Look for a keyframe in the saved map, or else in this run's older keyframes."""
        old_count = index - ceil(_MIN_LOOP_LENGTH * self.map.scale / self.keyframe_distance)
        old_count = max(old_count, self._last_break)
        closure = self.close_with(query, index, self.saved_count) if self.saved_count else None
        if closure is None and old_count > self.saved_count:
            closure = self.close_with(query, index, old_count)
        return closure

    def _start_graph(self) -> None:
        self.graph = PoseGraph(self.map.poses)
        self.locator = Locator(self.map, self.graph, self._config.min_similarity)
