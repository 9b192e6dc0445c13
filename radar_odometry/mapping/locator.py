"""Ties a scan to an earlier keyframe, if and only if the evidence leaves no doubt."""

from collections.abc import Mapping

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, xy_yaw
from radar_odometry.mapping.alignment import FINEST, REACH, Aligner, Alignment, distances
from radar_odometry.mapping.keyframe import Keyframe, Map
from radar_odometry.mapping.link import KeyframePose, Link
from radar_odometry.mapping.places import Places
from radar_odometry.mapping.pose_graph import PoseGraph

_GATE = 4.5  # sigmas
_SLACK = Link(covariance=np.diag([0.15, 0.15, 0.004]) ** 2)  # between two passes of a map
_BASIN = (0.4, 0.012)  # sigmas, in metres and radians, within which no search is needed
# The least scores: after a search, after one without odometry to check it, and without a search.
_MIN_SCORE, _UNAIDED_SCORE, _GOOD_SCORE = 0.2, 0.25, 0.3
_MARGIN, _UNAIDED_MARGIN = 0.07, 0.12  # by which the best score must beat that of any other pose
_SAME_POSE = np.array([1.0, 1.0, 0.03])
_RETRIEVED, _MOST_PLACES = 8, 3
_RETRIEVED_RIVALS, _MOST_RIVALS = 80, 10


class Locator:
    """Every method takes `end`, and looks only at the keyframes before it."""

    def __init__(self, map_: Map, graph: PoseGraph, places: Places, min_similarity: float) -> None:
        self._map, self._graph, self._places = map_, graph, places
        self._aligner, self._min_similarity = Aligner(map_), min_similarity

    def anywhere(self, seen: Keyframe, end: int) -> KeyframePose | None:
        """With no idea where the radar is: try the places that look most alike.

        Among identical streets one of a few may win by luck, so a winner must then beat many more.
        """
        retrieved = self._places.nearest(seen.embedding, _RETRIEVED_RIVALS, end)
        alike = [keyframe for keyframe, _ in retrieved]

        def winner(count: int) -> KeyframePose | None:
            places = dict.fromkeys(self._apart(alike, count))
            return self._undisputed(seen, places, end, _UNAIDED_SCORE, _UNAIDED_MARGIN)

        return winner(_MOST_PLACES) and winner(_MOST_RIVALS)

    def near(self, seen: Keyframe, guess: KeyframePose, end: int) -> KeyframePose | None:
        """Try the nearest keyframe, then those that look alike, as far as `guess` allows."""
        nearest = int(distances(self._map.poses[:end], self.pose_of(guess)).argmin())
        if tie := self._tracked(seen, guess, nearest, end):
            return tie
        retrieved = self._places.nearest(seen.embedding, _RETRIEVED, end)
        alike = [keyframe for keyframe, cosine in retrieved if cosine >= self._min_similarity]
        return self._searched(seen, guess, self._apart([nearest, *alike], _MOST_PLACES), end)

    def refined(self, seen: Keyframe, guess: KeyframePose, end: int) -> KeyframePose | None:
        """Measure `guess` anew, by registration, unless odometry has done better than that can."""
        link = guess.link
        if link.translation_sigma < FINEST.translation_sigma and link.yaw_sigma < FINEST.yaw_sigma:
            return None
        tie = self._tracked(seen, guess, guess.keyframe, end)
        return tie or self._searched(seen, guess, [guess.keyframe], end)

    def pose_of(self, tie: KeyframePose) -> Floats:
        """`T_map_radar`."""
        return self._map.poses[tie.keyframe] @ tie.link.T

    def coincide(self, one: KeyframePose, other: KeyframePose) -> bool:
        """Whether two ties put the radar in the same pose."""
        difference = xy_yaw(between(self.pose_of(one), self.pose_of(other)))
        return bool((np.abs(difference) < _SAME_POSE).all())

    def _tracked(
        self, seen: Keyframe, guess: KeyframePose, keyframe: int, end: int
    ) -> KeyframePose | None:
        """Register without a search, if the guess is sure enough for that."""
        prior = self._prior(keyframe, guess)
        is_sure = prior.translation_sigma < _BASIN[0] and prior.yaw_sigma < _BASIN[1]
        if not is_sure or prior.length > REACH:
            return None
        found = self._aligner.registered(seen.points, keyframe, prior.T, end)
        return found.tie if _holds(found, _GOOD_SCORE) and self._agrees(found.tie, guess) else None

    def _searched(
        self, seen: Keyframe, guess: KeyframePose, keyframes: list[int], end: int
    ) -> KeyframePose | None:
        """Search around those of the keyframes that the radar may be near."""
        priors = {keyframe: self._prior(keyframe, guess) for keyframe in keyframes}
        within = {k: p for k, p in priors.items() if p.length < REACH + 3 * p.translation_sigma}
        tie = self._undisputed(seen, within, end, _MIN_SCORE, _MARGIN)
        return tie if tie and self._agrees(tie, guess) else None

    def _undisputed(
        self,
        seen: Keyframe,
        priors: Mapping[int, Link | None],
        end: int,
        min_score: float,
        margin: float,
    ) -> KeyframePose | None:
        """The best alignment near these keyframes, unless another pose fits nearly as well.

        A look-alike street scores as high as a true revisit on a real radar, so no threshold
        tells them apart. But it scores as high again one house farther on.
        """
        found = [
            self._aligner.registered(seen.points, keyframe, start, end)
            for keyframe, prior in priors.items()
            for start in self._aligner.searched(seen.points, keyframe, prior, end)
        ]
        best = max(found, key=lambda alignment: alignment.score, default=None)
        if best is None or not _holds(best, min_score):
            return None
        rivals = (other for other in found if not self.coincide(other.tie, best.tie))
        return None if any(rival.score + margin > best.score for rival in rivals) else best.tie

    def _apart(self, keyframes: list[int], count: int) -> list[int]:
        """The first `count` that are in different places."""
        poses, chosen = self._map.poses, keyframes[:1]
        for keyframe in keyframes:
            if distances(poses[chosen], poses[keyframe]).min() > REACH / 2:
                chosen.append(keyframe)
        return chosen[:count]

    def _prior(self, keyframe: int, guess: KeyframePose) -> Link:
        """Where odometry and the graph put the radar, as seen from a keyframe."""
        return self._graph.link(keyframe, guess.keyframe) @ guess.link @ _SLACK

    def _agrees(self, tie: KeyframePose, guess: KeyframePose) -> bool:
        return self._prior(tie.keyframe, guess).sigmas_to(tie.link.T) < _GATE


def _holds(alignment: Alignment, min_score: float) -> bool:
    is_near = alignment.tie.link.length < REACH
    return is_near and alignment.is_distinct and alignment.score >= min_score
