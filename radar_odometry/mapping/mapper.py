"""The per-scan loop of mapping and localisation, which the node and the command line share."""

from array import array
from dataclasses import replace
from enum import StrEnum
from math import ceil

import numpy as np

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import inverse, se2, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate
from radar_odometry.mapping.embeddings import new_embedder
from radar_odometry.mapping.keyframe import Keyframe, Map, still_points
from radar_odometry.mapping.link import KeyframePose, Link, Reading
from radar_odometry.mapping.locator import Locator
from radar_odometry.mapping.moments import Moment, Step
from radar_odometry.mapping.places import Places
from radar_odometry.mapping.pose_graph import PoseGraph
from radar_odometry.preprocessing.pattern import pattern_scans
from radar_odometry.scan import Scan

_SHORTEST_LOOP = 80.0  # metres
_LONGEST_UNSEEN = 15.0  # metres without a fix, after which the radar has left the saved map
_PATIENCE = 10  # scans that are searched for in vain before they count as outside


class State(StrEnum):
    """How the radar stands to the map."""

    MAPPING = "mapping"
    """It is placed, in a map that began with this run."""
    SEARCHING = "searching"
    """It has no place yet."""
    LOCALIZED = "localized"
    """It is placed in the saved map."""
    OUTSIDE = "outside"
    """It has left the saved map, or has searched the map in vain."""


class Mapper:
    """Takes any method's odometry. A saved map stays as it is, and grows where the radar leaves it.

    The radar's place is a `KeyframePose` to one keyframe. Odometry moves it on, and a new
    keyframe or a fix in the saved map replaces it.
    """

    def __init__(self, config: Config, saved: Map | None = None) -> None:
        self._config, self._embedder = config, new_embedder(config)
        saved = saved or Map(self._embedder.name)
        if saved.embedding != self._embedder.name:
            raise InputError(
                f"the map's places are '{saved.embedding}' and this run's would be "
                f"'{self._embedder.name}'; set mapping.embedding as it was for the map"
            )
        self.map = Map(saved.embedding, [*saved.keyframes], saved.poses, [*saved.closures])
        self.loops: list[tuple[KeyframePose, int]] = []
        """This run's closures, each as measured, with the keyframe that made it."""
        self._saved, self._places = len(saved), Places()
        for keyframe in saved.keyframes:
            self._places.add(keyframe.embedding)
        self._tie: KeyframePose | None = None
        self._sighting: KeyframePose | None = None
        """What the last search found, until the next one confirms it."""
        self._moment: Moment | None = None
        self._since_tied, self._searches = np.eye(3), 0
        self._stamps_ns, self._ties = array("q"), array("d")
        if saved:
            self._start_graph(saved.poses)

    @property
    def state(self) -> State:
        """As of the scan before the last."""
        if self._tie is None:
            return State.SEARCHING if self._searches < _PATIENCE else State.OUTSIDE
        if not self._saved:
            return State.MAPPING
        return State.LOCALIZED if self._tie.keyframe < self._saved else State.OUTSIDE

    @property
    def T_map_odom(self) -> Floats | None:
        """What puts the last reading in its place; None while it has none."""
        if self._tie is None or self._moment is None:
            return None
        return self._locator.pose_of(self._tie) @ inverse(self._moment.reading.T_odom_radar)

    def process(self, scan: Scan | None, estimate: Estimate | Reading) -> None:
        """Take in every estimate of the odometry, with its scan unless that was lost."""
        reading = Reading(estimate.stamp_ns, estimate.T_odom_radar, estimate.pose_covariance)
        last = self._moment
        step = last.step_to(reading, self._config.motion) if last else None
        self._moment = Moment(reading, scan, step)
        if last is None:
            return
        self._use(last, step)
        if self._tie:
            self._stamps_ns.append(last.reading.stamp_ns)
            self._ties.extend([self._tie.keyframe, *xy_yaw(self._tie.link.T)])
        if step is None:
            self._tie, self._sighting, self._searches = None, None, 0
            return
        self._tie = self._tie and self._tie.moved(step.link)
        self._sighting = self._sighting and self._sighting.moved(step.link)
        self._since_tied = self._since_tied @ step.link.T

    def finish(self) -> None:
        """Use the last scan too, which otherwise waits for the next estimate."""
        if self._moment:
            self._use(self._moment, None)
            self._moment = replace(self._moment, scan=None)

    def trajectory(self) -> Trajectory:
        """`T_map_radar` at every reading that had a place, by the graph as it is now."""
        keyframes, *offsets = np.array(self._ties).reshape(-1, 4).T
        stamps_ns = np.array(self._stamps_ns, np.int64)
        poses = self.map.poses[keyframes.astype(np.intp)] @ se2(*offsets)
        if self._tie and self._moment:
            stamps_ns = np.append(stamps_ns, self._moment.reading.stamp_ns)
            poses = np.concatenate([poses, [self._locator.pose_of(self._tie)]])
        return Trajectory(stamps_ns, poses)

    def _use(self, moment: Moment, departure: Step | None) -> None:
        tie, moved = self._tie, np.hypot(*self._since_tied[:2, 2])
        is_localized = tie is not None and tie.keyframe < self._saved
        is_due = moved >= self._config.mapping.keyframe_distance
        if tie and not (is_due or is_localized):
            return
        scan, twist = moment.scan, moment.twist(departure)
        if scan is None or twist is None or (points := still_points(scan, twist)) is None:
            return
        seen = Keyframe(moment.reading.stamp_ns, points, self._embedder.embed(scan, twist, points))
        if not self.map:
            self._start_graph(moment.reading.T_odom_radar[None])
            self._keep(seen)
        elif tie is None:
            self._search(seen, len(self.map))
        elif is_localized and (fix := self._locator.near(seen, tie, self._saved)):
            self._retie(fix)
        elif is_localized and moved < _LONGEST_UNSEEN:
            self._search(seen, self._saved)  # Odometry may have slipped without admitting it.
        else:
            self._extend(seen, tie)

    def _search(self, seen: Keyframe, end: int) -> None:
        """A place counts once two scans in a row agree on it."""
        found, self._searches = self._locator.anywhere(seen, end), self._searches + 1
        if found and self._sighting and self._locator.coincide(found, self._sighting):
            self._retie(found)
        else:
            self._sighting = found

    def _extend(self, seen: Keyframe, tie: KeyframePose) -> None:
        """Make a keyframe, and close a loop with the saved map or else with this run's past."""
        new = len(self.map)
        registered = self._locator.refined(seen, tie, new)
        self._graph.extend(tie)
        if registered:
            self._graph.close(registered, new)
        self._keep(seen)
        older = new - ceil(_SHORTEST_LOOP / self._config.mapping.keyframe_distance)
        ends = [self._saved] * (self._saved > 0) + [older] * (older > self._saved)
        closure = next(
            filter(None, (self._locator.near(seen, KeyframePose(new), e) for e in ends)), None
        )
        if closure is None:
            return
        self._graph.close(closure, new)
        self.map.poses = self._graph.poses
        self.map.closures.append((closure.keyframe, new))
        self.loops.append((closure, new))
        if closure.keyframe < self._saved:
            self._retie(closure)

    def _keep(self, seen: Keyframe) -> None:
        self.map.keyframes.append(seen)
        self.map.poses = self._graph.poses
        self._places.add(seen.embedding)
        self._retie(KeyframePose(len(self.map) - 1, Link()))

    def _retie(self, tie: KeyframePose) -> None:
        self._tie, self._sighting, self._since_tied = tie, None, np.eye(3)

    def _start_graph(self, pinned: Floats) -> None:
        self._graph = PoseGraph(pinned)
        self._locator = Locator(self.map, self._graph, self._places, self._embedder.min_similarity)


def warm_up(config: Config) -> None:
    """Compile and load all that the first scans would otherwise wait for."""
    mapper = Mapper(config)
    # A reset in the stamps makes it search the map of the first few.
    for scan in pattern_scans(3) * 2:
        mapper.process(scan, Reading(scan.stamp_ns, np.eye(3), np.zeros((3, 3))))
