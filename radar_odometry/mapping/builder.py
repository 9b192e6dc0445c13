"""Builds a map: adds keyframes on new ground, and closes loops."""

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
from radar_odometry.mapping.poses import KeyframePose

# Metres along the path. Over less, odometry has hardly drifted, and a closure would add nothing.
_MIN_LOOP_LENGTH = 80.0


class MapBuilder:
    """Extends a copy of a saved map, which may be empty. The saved keyframes never move."""

    def __init__(self, config: MappingConfig, saved: Map) -> None:
        self.map = replace(saved, keyframes=[*saved.keyframes], closures=[*saved.closures])
        self.saved_count = len(saved)
        self.loops: list[tuple[KeyframePose, int]] = []
        """This run's loop closures: each measured pose, and the keyframe whose pose it is."""
        self.last_break = 0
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

    def covering_keyframe(self, pose: KeyframePose) -> int | None:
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

    def add(self, keyframe: Keyframe, pose: KeyframePose) -> int:
        """Add a keyframe at a pose relative to an earlier one, and return its index."""
        self.graph.add_keyframe(pose)
        self.map.keyframes.append(keyframe)
        self.map.poses = self.graph.poses
        return len(self.map) - 1

    def close_loop(self, query: Query, index: int) -> Alignment | None:
        """Look for a keyframe in the saved map, or else in this run's older keyframes."""
        old_count = index - ceil(_MIN_LOOP_LENGTH * self.map.scale / self.keyframe_distance)
        old_count = max(old_count, self.last_break)
        closure = self.close_with(query, index, self.saved_count) if self.saved_count else None
        if closure is None and old_count > self.saved_count:
            closure = self.close_with(query, index, old_count)
        return closure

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
        self.last_break = min(self.last_break, end)
        self.map.poses = self.map.poses[:end]
        self.map.closures = [pair for pair in self.map.closures if max(pair) < end]
        self.loops = [(pose, keyframe) for pose, keyframe in self.loops if keyframe < end]
        self._start_graph()

    def _start_graph(self) -> None:
        self.graph = PoseGraph(self.map.poses)
        self.locator = Locator(self.map, self.graph, self._config.min_similarity)
