"""Finds a scan's pose in the map, by one path: candidates, alignment, verification."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import between, inverse, xy_yaw
from radar_odometry.mapping.alignment import SEARCH_RADIUS, Aligner, Alignment, distances
from radar_odometry.mapping.describer import Query
from radar_odometry.mapping.initial_pose import GATE_SIGMAS, InitialPose
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.keypoint_fit import search_poses, solve_pose
from radar_odometry.mapping.pose_graph import PoseGraph
from radar_odometry.mapping.poses import KeyframePose, RelativePose

_MAX_MAHALANOBIS = 4.5  # a Gaussian error in (x, y, yaw) exceeds it once in about 7000 times
# Added to every prior, since two passes along a street never register exactly alike. It is about
# four times `REGISTRATION_FLOOR`.
_MAP_ERROR = RelativePose(covariance=np.diag([0.15, 0.15, 0.004]) ** 2)

# The least `Alignment.score`. The fewer other checks a pose gets, the more it must score.
_MIN_SCORE_NEAR = 0.2  # checked against odometry and against other poses
_MIN_SCORE_GLOBAL = 0.25  # checked against other poses only
_MIN_SCORE_TRACKING = 0.3  # checked against odometry only
# By how much the best score must beat any other pose's. A ratio would let weak false fits through.
_MIN_LEAD_NEAR = 0.07
_MIN_LEAD_GLOBAL = 0.12
# Added to the score of a pose that a hint allows. Such a pose wins unless another scores 0.04 more,
# which is twice the most by which a simulated street's twin beat the street itself.
_HINT_BONUS = _MIN_LEAD_GLOBAL + 0.04

# Differences of (x, y, yaw) below which two results are one: over a grid cell, and under a lane.
_SAME_POSE = np.array([1.0, 1.0, 0.03])
# How far registration may move a pose from keypoints, and still confirm it.
_CONFIRMED_POSE = _SAME_POSE / 2
_MAX_OVERLAP_DISTANCE = 60.0  # metres; two scans that are farther apart share too little
# These bound the time of a search, whatever the map's size.
_PLACES_NEAR = 3
_PLACES_GLOBAL = 8
_REGISTRATIONS = 4

Priors = Mapping[int, RelativePose | None]
"""The keyframes to search around, each with the expected `T_keyframe_radar` if there is one."""


class Locator:
    """Locates scans in a map. A wrong pose does more harm than none, so doubt gives None.

    Where both the query and a keyframe have learned keypoints, these find and solve the pose, and
    the peaks only verify it. Otherwise the peaks do both.

    The methods share these arguments:
        query: The scan to locate.
        guess: Where odometry puts the radar.
        end: Only keyframes below this index are considered.
    """

    def __init__(self, map_: Map, graph: PoseGraph, min_similarity: float) -> None:
        self._map = map_
        self._graph = graph
        self._aligner = Aligner(map_)
        self._min_similarity = min_similarity
        self._embeddings: Floats = np.array([k.embedding for k in map_.keyframes], np.float32)
        """(K, D). Those of later keyframes are added when a search needs them."""

    @property
    def scale(self) -> float:
        """The map's."""
        return self._map.scale

    @property
    def radius(self) -> float:
        """`SEARCH_RADIUS` at the map's scale."""
        return SEARCH_RADIUS * self.scale

    def locate_near(
        self, query: Query, guess: KeyframePose, end: int, keyframe: int | None = None
    ) -> Alignment | None:
        """Find a pose that `guess` allows, at the nearest and the most similar keyframes.

        If `keyframe` is given, only that one is tried.
        """
        nearest = self.nearest(self.T_map_radar(guess), end)[0] if keyframe is None else keyframe
        prior = self._prior(nearest, guess)
        if prior.is_certain(self.scale) and prior.distance < self.radius:
            found = self._align(query, nearest, prior.T, end)
            is_good = found and found.is_distinct and found.score >= _MIN_SCORE_TRACKING
            if found and is_good and self.allows(guess, found.pose):
                return found

        if keyframe is not None:
            hint = self.as_hint(guess) if prior.distance > self.radius else None
            found = self._best(query, {keyframe: prior}, end, _MIN_SCORE_NEAR, _MIN_LEAD_NEAR, hint)
        elif prior.translation_sigma > self.radius:
            found = self.locate_anywhere(query, end)  # Such a guess rules out next to nothing.
        else:
            similar = self._by_similarity(query, end, self._min_similarity)
            places = self._distinct_places(chain([nearest], similar), _PLACES_NEAR)
            priors = {place: self._prior(place, guess) for place in places}
            priors = {
                place: prior
                for place, prior in priors.items()
                if prior.distance < self.radius + GATE_SIGMAS * prior.translation_sigma
            }
            found = self._best(query, priors, end, _MIN_SCORE_NEAR, _MIN_LEAD_NEAR)
        return found if found and self.allows(guess, found.pose) else None

    def locate_anywhere(
        self,
        query: Query,
        end: int,
        hint: InitialPose | None = None,
        known: Sequence[KeyframePose] = (),
    ) -> Alignment | None:
        """Try the places whose embeddings are most alike, those near `hint`, and `known` poses.

        A hint decides between places that fit about equally well. It counts for nothing against a
        better fit.
        """
        similar = self._by_similarity(query, end)
        priors: dict[int, RelativePose | None] = {}
        if hint:
            metres = distances(self._map.poses[:end], hint.pose.T)
            reach = self.radius + GATE_SIGMAS * hint.pose.translation_sigma
            near = similar[metres[similar] < reach]
            priors = dict.fromkeys(self._distinct_places(near, _PLACES_GLOBAL // 2))
            if metres.min() < _MAX_OVERLAP_DISTANCE * self.scale:
                nearest = int(metres.argmin())
                prior = RelativePose(inverse(self._map.poses[nearest])) @ hint.pose
                # Only its position counts, so that a hint that faces the wrong way can be outdone.
                priors[nearest] = replace(prior, covariance=np.eye(3))
        places = self._distinct_places(chain(priors, similar), _PLACES_GLOBAL)
        priors = dict.fromkeys(places) | priors
        return self._best(query, priors, end, _MIN_SCORE_GLOBAL, _MIN_LEAD_GLOBAL, hint, known)

    def improve_guess(
        self, query: Query, guess: KeyframePose, found: KeyframePose | None
    ) -> KeyframePose:
        """Move a wide guess to a fit that is not yet confirmed. It stays as uncertain.

        That is `found`, if it is near. Otherwise it is the best that `guess` allows, however weak.
        """
        hint = self.as_hint(guess)
        metres = distances(self.T_map_radar(found), hint.pose.T) if found else np.inf
        if not found or metres > _MAX_OVERLAP_DISTANCE * self.scale:
            priors = {guess.keyframe: guess.relative}
            fits = self._align_all(Query.of(query.keyframe), priors, guess.keyframe + 1, hint, ())
            allowed = [fit for fit in fits if self._bonus(fit.pose, hint)]
            found = max(allowed, key=lambda fit: fit.score).pose if allowed else guess
        T_keyframe_radar = between(self._map.poses[guess.keyframe], self.T_map_radar(found))
        return replace(guess, relative=replace(guess.relative, T=T_keyframe_radar))

    def rescale(self, scale: float) -> None:
        """Give the map another scale."""
        self._map.scale = scale
        self._aligner = Aligner(self._map)

    def score_at(self, points: Floats, pose: KeyframePose, end: int) -> float:
        """How well a scan's `deskewed_peaks` fit the map, once registered from `pose`."""
        return self._aligner.register(points, pose.keyframe, pose.relative.T, end).score

    def nearest(self, T_map_radar: Floats, end: int) -> tuple[int, float]:
        """The keyframe that is nearest to a pose (3, 3), and the metres to it."""
        metres = distances(self._map.poses[:end], T_map_radar)
        return int(metres.argmin()), float(metres.min())

    def T_map_radar(self, pose: KeyframePose) -> Floats:
        """(3, 3): the pose in the map's frame."""
        return self._map.poses[pose.keyframe] @ pose.relative.T

    def is_same_pose(
        self, one: KeyframePose, other: KeyframePose, tolerance: Floats = _SAME_POSE
    ) -> bool:
        """Whether two poses, perhaps relative to different keyframes, agree in the map's frame."""
        difference = xy_yaw(between(self.T_map_radar(one), self.T_map_radar(other)))
        return bool((np.abs(difference) < tolerance * [self.scale, self.scale, 1]).all())

    def allows(self, guess: KeyframePose, pose: KeyframePose) -> bool:
        """Whether odometry and the pose graph allow `pose`, if they put the radar at `guess`."""
        prior = self._prior(pose.keyframe, guess)
        return prior.mahalanobis_distance(pose.relative.T) < _MAX_MAHALANOBIS

    def as_hint(self, guess: KeyframePose) -> InitialPose:
        """Dead reckoning as a place to search."""
        return InitialPose(
            RelativePose(self._map.poses[guess.keyframe])
            @ guess.relative
            @ _MAP_ERROR.scaled(self.scale)
        )

    def _best(
        self,
        query: Query,
        priors: Priors,
        end: int,
        min_score: float,
        min_lead: float,
        hint: InitialPose | None = None,
        known: Sequence[KeyframePose] = (),
    ) -> Alignment | None:
        """The best pose near the keyframes in `priors`; None if another fits nearly as well.

        On a real radar, a street of similar houses scores as high as a true revisit, so no
        threshold tells them apart. But such a street also scores high one house farther on.
        """

        def merit(result: Alignment) -> float:
            return result.score + self._bonus(result.pose, hint)

        results = self._align_all(query, priors, end, hint, known)
        best = max(results, key=merit, default=None)
        if best is None or not best.is_distinct:
            return None
        if best.pose.relative.distance > self.radius:
            # Scans that overlap less score less, which is allowed for where the fit was expected.
            min_score = _MIN_SCORE_NEAR if self._bonus(best.pose, hint) else _MIN_SCORE_TRACKING
        if best.score < min_score:
            return None
        if query.learned:
            # A keypoint has one match, so keypoints may show only one of a street's repeats.
            results += self._align_all(Query.of(query.keyframe), priors, end, hint, known)
        others = (other for other in results if not self.is_same_pose(other.pose, best.pose))
        return None if any(merit(other) + min_lead > merit(best) for other in others) else best

    def _align_all(
        self,
        query: Query,
        priors: Priors,
        end: int,
        hint: InitialPose | None,
        known: Sequence[KeyframePose],
    ) -> list[Alignment]:
        """Search around each keyframe in `priors`, and align the scan from the best poses found."""
        guesses: list[tuple[float, KeyframePose]] = []
        for keyframe, prior in priors.items():
            keypoints = self._map.keyframes[keyframe].keypoints
            if keypoints and query.learned:
                found = np.array(search_poses(keypoints, query.learned, prior))
            else:
                found = self._aligner.search(query, keyframe, prior)
            scores = self._aligner.rough_scores(query.points, keyframe, found)
            for T_keyframe_radar, score in zip(found, scores, strict=True):
                guesses.append((score, KeyframePose(keyframe, RelativePose(T_keyframe_radar))))
        guesses.sort(key=lambda guess: -guess[0])
        # The hint's best poses take half of the places, whatever fits better elsewhere.
        poses = [pose for _, pose in guesses]
        allowed = [pose for pose in poses if self._bonus(pose, hint)][: _REGISTRATIONS // 2]

        tried: list[KeyframePose] = []
        for pose in (*known, *allowed, *poses):
            if not any(self.is_same_pose(pose, other, 2 * _SAME_POSE) for other in tried):
                tried.append(pose)
            if len(tried) == _REGISTRATIONS + len(known):
                break
        results = (self._align(query, pose.keyframe, pose.relative.T, end) for pose in tried)
        return [result for result in results if result]

    def _align(
        self, query: Query, keyframe: int, initial_guess: Floats, end: int
    ) -> Alignment | None:
        """Align a scan from a `T_keyframe_radar`; None unless the peaks confirm the keypoints."""
        keypoints = self._map.keyframes[keyframe].keypoints
        if not (keypoints and query.learned):
            return self._aligner.register(query.points, keyframe, initial_guess, end)
        relative = solve_pose(keypoints, query.learned, initial_guess)
        if relative is None:
            return None
        pose = KeyframePose(keyframe, relative)
        registered = self._aligner.register(query.points, keyframe, relative.T, end)
        is_confirmed = self.is_same_pose(pose, registered.pose, _CONFIRMED_POSE)
        return replace(registered, pose=pose) if is_confirmed else None

    def _bonus(self, pose: KeyframePose, hint: InitialPose | None) -> float:
        return _HINT_BONUS if hint and hint.allows(self.T_map_radar(pose)) else 0.0

    def _by_similarity(self, query: Query, end: int, min_cosine: float = 0.0) -> Ints:
        """The keyframes, with those first whose embeddings are most like the scan's.

        All are compared, since in hundreds of dimensions no tree is faster than that.
        """
        embedding = query.keyframe.embedding.astype(np.float32)
        if new := [k.embedding for k in self._map.keyframes[len(self._embeddings) : end]]:
            known = self._embeddings.reshape(-1, len(embedding))
            self._embeddings = np.concatenate([known, new], dtype=np.float32)
        cosines = self._embeddings[:end] @ embedding
        order = np.argsort(-cosines, kind="stable")
        return order[cosines[order] >= min_cosine] if min_cosine else order

    def _distinct_places(self, keyframes: Iterable[int], count: int) -> list[int]:
        """The first `count` keyframes that are over half a search radius from each other."""
        poses = self._map.poses
        chosen: list[int] = []
        for keyframe in keyframes:
            if (distances(poses[chosen], poses[keyframe]) > self.radius / 2).all():
                chosen.append(int(keyframe))
            if len(chosen) == count:
                break
        return chosen

    def _prior(self, keyframe: int, guess: KeyframePose) -> RelativePose:
        """`T_keyframe_radar`, as the pose graph and odometry predict it."""
        return (
            self._graph.relative_pose(keyframe, guess.keyframe)
            @ guess.relative
            @ _MAP_ERROR.scaled(self.scale)
        )
