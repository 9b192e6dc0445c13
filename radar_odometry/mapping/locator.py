"""Finds a scan's pose in the map, for loop closure and localisation, and verifies it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, xy_yaw
from radar_odometry.mapping.alignment import (
    REGISTRATION_FLOOR,
    SEARCH_RADIUS,
    Aligner,
    Alignment,
    distances,
)
from radar_odometry.mapping.describer import Query
from radar_odometry.mapping.initial_pose import GATE_SIGMAS, InitialPose
from radar_odometry.mapping.keyframe import Keyframe, Map
from radar_odometry.mapping.keypoint_fit import search_poses, solve_pose
from radar_odometry.mapping.places import PlaceIndex
from radar_odometry.mapping.pose_graph import PoseGraph
from radar_odometry.mapping.poses import KeyframePose, RelativePose

_MAX_MAHALANOBIS = 4.5  # a Gaussian error in (x, y, yaw) exceeds it once in about 7000 times
# Added to every prior, since two passes along a street never register exactly alike. It is about
# four times `REGISTRATION_FLOOR`.
_MAP_ERROR = RelativePose(covariance=np.diag([0.15, 0.15, 0.004]) ** 2)
# A prior within these sigmas is about as good as the search's result, so the search is skipped.
_TRACKING_TRANSLATION_SIGMA = 0.4  # metres
_TRACKING_YAW_SIGMA = 0.012  # radians

# The least `Alignment.score`. The fewer other checks a pose gets, the more it must score.
_MIN_SCORE_NEAR = 0.2  # checked against odometry and against other poses
_MIN_SCORE_GLOBAL = 0.25  # checked against other poses only
_MIN_SCORE_TRACKING = 0.3  # checked against odometry only
# By how much the best score must beat any other pose's. A ratio would let weak false fits through.
_MIN_LEAD_NEAR = 0.07
_MIN_LEAD_GLOBAL = 0.12
# Added to the score of a pose that an initial pose allows. Such a pose wins unless another scores
# 0.04 more, which is twice the most by which a simulated street's twin beat the street itself.
_INITIAL_POSE_BONUS = _MIN_LEAD_GLOBAL + 0.04

# Differences of (x, y, yaw) below which two results are one: over a grid cell, and under a lane.
_SAME_POSE = np.array([1.0, 1.0, 0.03])
# How far registration may move a pose from keypoints, and still confirm it.
_CONFIRMED_POSE = _SAME_POSE / 2
# Each place costs a search and a few registrations, which is what limits these two.
_PLACES_TRIED = 3
_PLACES_TO_CONFIRM = 10
# More keyframes are retrieved than places tried, since neighbours look alike and count as one.
_RETRIEVED_NEAR = 8
_RETRIEVED_GLOBAL = 80


class Locator:
    """Locates scans in a map. A wrong pose does more harm than none, so doubt gives None.

    Where both the query and a keyframe have learned keypoints, these find and solve the pose, and
    the peaks only verify it. Otherwise the peaks do both.

    The methods share these arguments:
        query: The scan to locate.
        guess: Where odometry puts the radar.
        end: Only keyframes below this index are considered.
    """

    def __init__(
        self, map_: Map, graph: PoseGraph, places: PlaceIndex, min_similarity: float
    ) -> None:
        self._map = map_
        self._graph = graph
        self._places = places
        self._aligner = Aligner(map_)
        self._min_similarity = min_similarity

    def locate_globally(self, query: Query, end: int) -> KeyframePose | None:
        """Locate a scan without a guess, by trying the places whose embeddings are most alike.

        Among identical streets one of a few may win by luck, so a winner must then beat many more.
        """
        similar = self._similar_keyframes(query, end)

        def best_of(count: int) -> KeyframePose | None:
            no_priors = dict.fromkeys(self._distinct_places(similar, count))
            return self._align_best(query, no_priors, end, _MIN_SCORE_GLOBAL, _MIN_LEAD_GLOBAL)

        if best_of(_PLACES_TRIED) is None:
            return None
        return best_of(_PLACES_TO_CONFIRM)

    def locate_from_initial_pose(
        self, query: Query, initial: InitialPose, current: KeyframePose | None, end: int
    ) -> KeyframePose | None:
        """Search where the user says that the radar is.

        The user's word decides between places that fit about equally well. It counts for nothing
        against a better fit, whether among the most similar places or at the `current` pose.
        """
        embedding = query.keyframe.embedding
        metres = distances(self._map.poses[:end], initial.pose.T)
        reach = SEARCH_RADIUS + GATE_SIGMAS * initial.pose.translation_sigma
        near = np.flatnonzero(metres < reach).tolist()
        if not near:
            return None
        near.sort(key=lambda keyframe: -self._map.keyframes[keyframe].embedding @ embedding)
        places = self._distinct_places([int(metres.argmin()), *near], _PLACES_TO_CONFIRM)
        results = self._align_all(query, dict.fromkeys(places), end)
        good = [result for result in results if _is_good(result, _MIN_SCORE_GLOBAL)]
        if not good:
            return None

        similar = self._similar_keyframes(query, end)
        rivals = self._distinct_places(similar, _PLACES_TO_CONFIRM)
        if current and current.keyframe < end:
            rivals.append(current.keyframe)
        # By their peaks, as in `_align_best`.
        rivals = rivals + places if query.learned else [k for k in rivals if k not in places]
        results += self._align_all(Query(query.keyframe), dict.fromkeys(rivals), end)

        def is_allowed(result: Alignment) -> bool:
            return initial.allows(self.T_map_radar(result.pose))

        def score(result: Alignment) -> float:
            return result.score + _INITIAL_POSE_BONUS * is_allowed(result)

        best = max(good, key=score)
        others = (other for other in results if not self.is_same_pose(other.pose, best.pose))
        is_ambiguous = any(score(other) + _MIN_LEAD_GLOBAL > score(best) for other in others)
        return None if is_ambiguous else best.pose

    def locate_near(self, query: Query, guess: KeyframePose, end: int) -> KeyframePose | None:
        """Try the keyframe nearest to `guess`, then similar ones within its uncertainty."""
        nearest = int(distances(self._map.poses[:end], self.T_map_radar(guess)).argmin())
        if pose := self._track(query, guess, nearest, end):
            return pose
        retrieved = self._places.nearest(query.keyframe.embedding, _RETRIEVED_NEAR, end)
        similar = [keyframe for keyframe, cosine in retrieved if cosine >= self._min_similarity]
        candidates = self._distinct_places([nearest, *similar], _PLACES_TRIED)
        return self._search(query, guess, candidates, end)

    def refine(self, keyframe: Keyframe, guess: KeyframePose, end: int) -> KeyframePose | None:
        """Register a scan to the keyframe of `guess`, unless odometry is more certain already."""
        if (
            guess.relative.translation_sigma < REGISTRATION_FLOOR.translation_sigma
            and guess.relative.yaw_sigma < REGISTRATION_FLOOR.yaw_sigma
        ):
            return None
        query = Query(keyframe)
        pose = self._track(query, guess, guess.keyframe, end)
        return pose or self._search(query, guess, [guess.keyframe], end)

    def score_at(self, points: Floats, pose: KeyframePose, end: int) -> float:
        """How well a scan's `deskewed_peaks` fit the map, once registered from `pose`."""
        return self._aligner.register(points, pose.keyframe, pose.relative.T, end).score

    def T_map_radar(self, pose: KeyframePose) -> Floats:
        """(3, 3): the pose in the map's frame."""
        return self._map.poses[pose.keyframe] @ pose.relative.T

    def is_same_pose(
        self, one: KeyframePose, other: KeyframePose, tolerance: Floats = _SAME_POSE
    ) -> bool:
        """Whether two poses, perhaps relative to different keyframes, agree in the map's frame."""
        difference = xy_yaw(between(self.T_map_radar(one), self.T_map_radar(other)))
        return bool((np.abs(difference) < tolerance).all())

    def is_within_gate(self, pose: KeyframePose, guess: KeyframePose) -> bool:
        """Whether odometry and the pose graph allow `pose`, if they put the radar at `guess`."""
        prior = self._prior(pose.keyframe, guess)
        return prior.mahalanobis_distance(pose.relative.T) < _MAX_MAHALANOBIS

    def _track(
        self, query: Query, guess: KeyframePose, keyframe: int, end: int
    ) -> KeyframePose | None:
        """Align with a keyframe without a search, if the guess is certain enough for that."""
        prior = self._prior(keyframe, guess)
        is_certain = (
            prior.translation_sigma < _TRACKING_TRANSLATION_SIGMA
            and prior.yaw_sigma < _TRACKING_YAW_SIGMA
        )
        if not is_certain or prior.distance > SEARCH_RADIUS:
            return None
        result = self._align(query, keyframe, prior.T, end)
        if result is None or not _is_good(result, _MIN_SCORE_TRACKING):
            return None
        return result.pose if self.is_within_gate(result.pose, guess) else None

    def _search(
        self, query: Query, guess: KeyframePose, keyframes: list[int], end: int
    ) -> KeyframePose | None:
        """Search around those of the keyframes that the radar may be near, at three sigmas."""
        priors = {}
        for keyframe in keyframes:
            prior = self._prior(keyframe, guess)
            if prior.distance < SEARCH_RADIUS + 3 * prior.translation_sigma:
                priors[keyframe] = prior
        pose = self._align_best(query, priors, end, _MIN_SCORE_NEAR, _MIN_LEAD_NEAR)
        return pose if pose and self.is_within_gate(pose, guess) else None

    def _align_best(
        self,
        query: Query,
        priors: Mapping[int, RelativePose | None],
        end: int,
        min_score: float,
        min_lead: float,
    ) -> KeyframePose | None:
        """The best pose near the keyframes in `priors`; None if another fits nearly as well.

        On a real radar, a street of similar houses scores as high as a true revisit, so no
        threshold tells them apart. But such a street also scores high one house farther on.
        """
        results = self._align_all(query, priors, end)
        best = max(results, key=lambda result: result.score, default=None)
        if best is None or not _is_good(best, min_score):
            return None
        if query.learned:
            # A keypoint has one match, so keypoints may show only one of a street's repeats.
            results += self._align_all(Query(query.keyframe), priors, end)
        others = (other for other in results if not self.is_same_pose(other.pose, best.pose))
        is_ambiguous = any(other.score + min_lead > best.score for other in others)
        return None if is_ambiguous else best.pose

    def _align_all(
        self, query: Query, priors: Mapping[int, RelativePose | None], end: int
    ) -> list[Alignment]:
        """Search around each keyframe in `priors`, and align the scan from every pose found."""
        results = []
        for keyframe, prior in priors.items():
            keypoints = self._map.keyframes[keyframe].keypoints
            if keypoints and query.learned:
                guesses = search_poses(keypoints, query.learned, prior)
            else:
                guesses = list(self._aligner.search(query.keyframe.points, keyframe, prior, end))
            results += [self._align(query, keyframe, guess, end) for guess in guesses]
        return [result for result in results if result]

    def _align(
        self, query: Query, keyframe: int, initial_guess: Floats, end: int
    ) -> Alignment | None:
        """Align a scan from a `T_keyframe_radar`; None unless the peaks confirm the keypoints."""
        points = query.keyframe.points
        keypoints = self._map.keyframes[keyframe].keypoints
        if not (keypoints and query.learned):
            return self._aligner.register(points, keyframe, initial_guess, end)
        relative = solve_pose(keypoints, query.learned, initial_guess)
        if relative is None:
            return None
        pose = KeyframePose(keyframe, relative)
        registered = self._aligner.register(points, keyframe, relative.T, end)
        is_confirmed = self.is_same_pose(pose, registered.pose, _CONFIRMED_POSE)
        return replace(registered, pose=pose) if is_confirmed else None

    def _similar_keyframes(self, query: Query, end: int) -> list[int]:
        """The keyframes whose embeddings are most like the scan's, best first."""
        retrieved = self._places.nearest(query.keyframe.embedding, _RETRIEVED_GLOBAL, end)
        return [keyframe for keyframe, _ in retrieved]

    def _distinct_places(self, keyframes: list[int], count: int) -> list[int]:
        """The first `count` keyframes that are over half a search radius from each other."""
        poses = self._map.poses
        chosen = keyframes[:1]
        for keyframe in keyframes:
            if distances(poses[chosen], poses[keyframe]).min() > SEARCH_RADIUS / 2:
                chosen.append(keyframe)
        return chosen[:count]

    def _prior(self, keyframe: int, guess: KeyframePose) -> RelativePose:
        """`T_keyframe_radar`, as the pose graph and odometry predict it."""
        return self._graph.relative_pose(keyframe, guess.keyframe) @ guess.relative @ _MAP_ERROR


def _is_good(alignment: Alignment, min_score: float) -> bool:
    is_near = alignment.pose.relative.distance < SEARCH_RADIUS
    return is_near and alignment.is_distinct and alignment.score >= min_score
