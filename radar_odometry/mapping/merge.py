"""Joins two maps. The newer one's keyframes are placed in the older one's frame, and win."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, rigid_fit, transform
from radar_odometry.errors import InputError
from radar_odometry.mapping.alignment import SEARCH_RADIUS
from radar_odometry.mapping.builder import MapBuilder
from radar_odometry.mapping.config import MappingConfig
from radar_odometry.mapping.describer import Query
from radar_odometry.mapping.georeference import Georeference
from radar_odometry.mapping.initial_pose import InitialPose
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.poses import KeyframePose, RelativePose
from radar_odometry.mapping.radar_geometry import describe_geometry

# A map's file keeps no covariances. These of (x, y, yaw) give 0.3 m and 0.3° after 100 m.
_VARIANCE_PER_METRE = np.diag([0.03, 0.03, 5e-4]) ** 2
_SEEDS_TRIED = 60  # the keyframes most like the old map's; each costs one search
_GEOREFERENCE_YAW_SIGMA = 0.1  # radians; a map of a short drive may be turned that far


def merge_maps(old: Map, new: Map, config: MappingConfig) -> tuple[Map, list[str]]:
    """The joined map, and notes for the user. Raises `InputError` if nothing joins the two."""
    if old.embedding != new.embedding:
        raise InputError(
            f"one map's places are '{old.embedding}' and the other's '{new.embedding}'; make the "
            "new one with the old one's mapping.embedding, mapping.pooling and learned.weights"
        )
    if old.scale != new.scale:
        raise InputError(
            f"one map's scale is {old.scale:g} and the other's {new.scale:g}; extend the old one "
            "instead, by running the new drive with --map"
        )
    builder = MapBuilder(config, old)
    by_gnss = _pose_by_georeferences(old, new)
    if seed := _find_seed(builder, new, by_gnss):
        poses = _place(builder, new, *seed)
        notes = [f"{len(builder.loops)} of the new map's {len(new)} keyframes fit the old map"]
    elif by_gnss:
        poses = by_gnss.T @ new.poses
        notes = ["the maps share no place that fits, so their georeferences alone join them"]
    else:
        raise InputError(
            "the maps do not overlap: no place of the new one was found in the old one; map a "
            "stretch that both cover, or make both with --gnss"
        )

    # A lane's width to the side counts as the same place.
    metres, _ = KDTree(poses[:, :2, 2]).query(old.poses[:, :2, 2])
    kept = np.flatnonzero(
        metres > max(builder.keyframe_distance, builder.locator.radius / 2)
    ).tolist()
    notes.append(f"{len(old) - len(kept)} of the old map's {len(old)} keyframes are replaced")
    keyframes = [old.keyframes[index] for index in kept]
    if old.keypoint_weights != new.keypoint_weights and old.keypoint_weights:
        notes.append("the old map's keypoints are left out: the new one's are not of its weights")
        keyframes = [replace(keyframe, keypoints=None) for keyframe in keyframes]
    if old.geometry and new.geometry and old.geometry != new.geometry:
        notes.append(
            f"the old map was made with {describe_geometry(old.geometry)}, and the new one with "
            f"{describe_geometry(new.geometry)}; if that is one radar, the two may fit badly"
        )
    index_of = {index: row for row, index in enumerate(kept)}
    closures = [(index_of[a], index_of[b]) for a, b in old.closures if {a, b} <= index_of.keys()]
    closures += [(a + len(kept), b + len(kept)) for a, b in new.closures]
    merged = replace(
        new,
        keyframes=keyframes + new.keyframes,
        poses=np.concatenate([old.poses[kept], poses]),
        closures=closures,
        georeference=old.georeference or _moved_georeference(new, poses),
        T_truth_map=old.T_truth_map,
    )
    return merged, notes


def _pose_by_georeferences(old: Map, new: Map) -> RelativePose | None:
    """`T_old_new`, with the uncertainty of a pose that it gives; None unless both maps have one."""
    if not (old.georeference and new.georeference):
        return None
    # Two more points, so that even one keyframe gives the heading.
    points = np.r_[new.poses[:, :2, 2], transform(new.poses[0], 100 * np.eye(2))]
    in_old = old.georeference.to_map(new.georeference.to_degrees(points))
    if not np.isfinite(in_old).all():
        raise InputError("the maps are of different parts of the earth")
    least_sigma = SEARCH_RADIUS * old.scale / 3
    variance = old.georeference.sigma**2 + new.georeference.sigma**2 + least_sigma**2
    covariance = np.diag([variance, variance, _GEOREFERENCE_YAW_SIGMA**2])
    return RelativePose(rigid_fit(in_old, points), covariance)


def _find_seed(
    builder: MapBuilder, new: Map, by_gnss: RelativePose | None
) -> tuple[int, KeyframePose] | None:
    """A keyframe of the new map and its pose in the old one, which its neighbour confirms."""
    locator = builder.locator
    end = builder.saved_count
    embeddings = np.array([keyframe.embedding for keyframe in builder.map.keyframes])
    likeness = np.array([(embeddings @ keyframe.embedding).max() for keyframe in new.keyframes])

    def locate(index: int) -> KeyframePose | None:
        hint = InitialPose(replace(by_gnss, T=by_gnss.T @ new.poses[index])) if by_gnss else None
        if hint and locator.nearest(hint.pose.T, end)[1] > 2 * locator.radius:
            return None
        found = locator.locate_anywhere(Query.of(new.keyframes[index]), end, hint)
        is_allowed = found and (not hint or hint.allows(locator.T_map_radar(found.pose)))
        return found.pose if found and is_allowed else None

    for index in np.argsort(-likeness, kind="stable")[:_SEEDS_TRIED].tolist():
        if pose := locate(index):
            for other in {max(index - 1, 0), min(index + 1, len(new) - 1)} - {index}:
                expected = pose.after(_edge(new, index, other))
                if (found := locate(other)) and locator.is_same_pose(found, expected):
                    return index, pose
    return None


def _place(builder: MapBuilder, new: Map, seed: int, seed_pose: KeyframePose) -> Floats:
    """(K, 3, 3): the new map's keyframes in the old frame, bent to fit wherever the two meet.

    They are added outwards from the seed, as if driven, so that each closure guides the next.
    """
    order = [*range(seed, len(new)), *range(seed - 1, -1, -1)]
    added: dict[int, int] = {}
    loops: dict[int, list[int]] = {index: [] for index in order}
    for a, b in new.closures:
        loops[a].append(b)
        loops[b].append(a)
    for index in order:
        before = index - 1 if index > seed else index + 1
        pose = (
            seed_pose if index == seed else KeyframePose(added[before], _edge(new, before, index))
        )
        added[index] = builder.add(new.keyframes[index], pose)
        for other in loops[index]:
            if other in added and other != index:
                edge = KeyframePose(added[other], _edge(new, other, index))
                builder.graph.add_closure(edge, added[index])
                builder.map.poses = builder.graph.poses
        builder.close_with(Query.of(new.keyframes[index]), added[index], builder.saved_count)
    return builder.map.poses[[added[index] for index in range(len(new))]]


def _edge(map_: Map, a: int, b: int) -> RelativePose:
    """`T_a_b` between two keyframes, as their map has it."""
    T_a_b = between(map_.poses[a], map_.poses[b])
    return RelativePose(T_a_b, _VARIANCE_PER_METRE * max(np.hypot(*T_a_b[:2, 2]), 1.0))


def _moved_georeference(new: Map, poses: Floats) -> Georeference | None:
    """The new map's georeference, for the frame in which its keyframes are at `poses`."""
    earth = new.georeference
    if earth is None:
        return None
    T_new_old = rigid_fit(new.poses[:, :2, 2], poses[:, :2, 2])
    return replace(earth, T_earth_map=earth.T_earth_map @ T_new_old)
