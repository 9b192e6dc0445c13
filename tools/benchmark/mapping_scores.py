"""The measures of mapping, against a drive's truth. The benchmark and the tests share them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import between, se2, xy_yaw, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.mapper import KeyframeMapper
from radar_odometry.scan import Scan

STRETCH, NEAR, EARLIER = 25.0, 10.0, 100.0
"""Metres: a stretch is revisited if it comes this near to where the drive was that far back."""
FALSE_METRES, FALSE_DEGREES = 1.0, 2.0
SAME_PLACE = 5.0
"""Metres within which a retrieved place is right, as in Under the Radar IV-B2."""


@dataclass(frozen=True)
class LoopScore:
    """Counts of stretches, and the error of each closure."""

    revisited: int
    closed: int
    opposed: int
    """Revisited stretches that had only been driven the other way."""
    opposed_closed: int
    metres: Floats
    degrees: Floats

    @property
    def false(self) -> int:
        """How many closures are wrong."""
        return int(((self.metres >= FALSE_METRES) | (self.degrees >= FALSE_DEGREES)).sum())


def mismatch(measured: Floats, true: Floats) -> tuple[Floats, Floats]:
    """Metres and degrees between poses (N, 3, 3)."""
    x, y, yaw = xy_yaw(between(true, measured)).T
    return np.hypot(x, y), np.degrees(np.abs(yaw))


def keyframe_truth(map_: Map, truth: Trajectory) -> Floats:
    """(K, 3, 3): where each keyframe really was."""
    return truth.at(np.array([keyframe.stamp_ns for keyframe in map_.keyframes]))


def separations(these: Floats, those: Floats) -> Floats:
    """(N, M), metres between poses."""
    return np.linalg.norm(these[:, None, :2, 2] - those[None, :, :2, 2], axis=2)


def loop_score(mapper: KeyframeMapper, truth: Trajectory) -> LoopScore:
    """A stretch is closed if one of its keyframes has a true closure, or a scan a true old fix."""
    true = keyframe_truth(mapper.map, truth)
    pairs = np.array([(pose.keyframe, later) for pose, later in mapper.loops], int).reshape(-1, 2)
    measured = np.array([pose.relative.T for pose, _ in mapper.loops]).reshape(-1, 3, 3)
    metres, degrees = mismatch(measured, between(true[pairs[:, 0]], true[pairs[:, 1]]))
    good = pairs[(metres < FALSE_METRES) & (degrees < FALSE_DEGREES), 1]

    along, headings = truth.distances(), yaw_of(truth.poses)
    stretches = (along // STRETCH).astype(int)
    meets = (separations(truth.poses, truth.poses) < NEAR) & (along[:, None] - along > EARLIER)
    against = np.cos(headings[:, None] - headings) < -0.5
    revisited = set(stretches[meets.any(axis=1)])
    opposed = revisited - set(stretches[(meets & ~against).any(axis=1)])
    stamps_ns = [mapper.map.keyframes[keyframe].stamp_ns for keyframe in good]
    # On mapped ground no keyframe is added, and the radar is placed at an old one instead.
    placed = mapper.trajectory()
    made_ns = np.array([keyframe.stamp_ns for keyframe in mapper.map.keyframes])
    rows = np.searchsorted(truth.stamps_ns, placed.stamps_ns).clip(max=len(truth) - 1)
    anchors = mapper.anchors()
    is_old = along[rows] - np.interp(made_ns[anchors], truth.stamps_ns, along) > EARLIER
    fits = between(mapper.map.poses[anchors], placed.poses)
    is_true = mismatch(fits, between(true[anchors], truth.poses[rows]))[0] < FALSE_METRES
    stamps_ns += placed.stamps_ns[is_old & is_true].tolist()
    closed = set(stretches[np.searchsorted(truth.stamps_ns, stamps_ns)])
    counts = map(len, (revisited, revisited & closed, opposed, opposed & closed))
    return LoopScore(*counts, metres, degrees)


def localisation_errors(
    placed: Trajectory, truth: Trajectory, saved: Map, saved_truth: Floats
) -> tuple[Floats, Floats]:
    """Metres and degrees by which each pose is wrong, as seen from the truly nearest keyframe."""
    true = truth.at(placed.stamps_ns)
    nearest = separations(true, saved_truth).argmin(axis=1)
    measured = between(saved.poses[nearest], placed.poses)
    return mismatch(measured, between(saved_truth[nearest], true))


def true_poses_in(saved: Map, saved_truth: Trajectory, truth: Trajectory) -> Floats:
    """(N, 3, 3): another drive's true poses in a map's frame, by way of the nearest keyframes."""
    places = keyframe_truth(saved, saved_truth)
    nearest = separations(truth.poses, places).argmin(axis=1)
    return saved.poses[nearest] @ between(places[nearest], truth.poses)


def recall_at(counts: Iterable[int], cosines: Floats, metres: Floats, asked: Bools) -> list[float]:
    """Of the `asked` rows, the share with a right place among their N most similar columns."""
    ranked = np.take_along_axis(metres, np.argsort(-cosines, axis=1), axis=1)[asked]
    return [float((ranked[:, :count] < SAME_PLACE).any(axis=1).mean()) for count in counts]


def turned(scan: Scan, angle: float) -> Scan:
    """The scan as a radar that is turned left by `angle` on its mount would give it."""
    return replace(scan, azimuths=scan.azimuths - angle)


def turned_truth(truth: Trajectory, angle: float) -> Trajectory:
    """The poses of that radar."""
    return replace(truth, poses=truth.poses @ se2(0.0, 0.0, angle))
