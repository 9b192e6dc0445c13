"""Static transforms between frames, in three dimensions, as `/tf_static` carries them."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import se2
from radar_odometry.errors import InputError

BASE_FRAME = "base_link"
FLIP = np.diag([1.0, -1.0, -1.0, 1.0])
"""Converts between x forward, y right, z down and x forward, y left, z up, in either direction."""


def se3(translation: ArrayLike, rotation: Rotation) -> Floats:
    """Build a transform (4, 4) from a translation (3,) and a rotation."""
    T = np.eye(4)
    T[:3, :3] = rotation.as_matrix()
    T[:3, 3] = translation
    return T


def planar(T: Floats) -> Floats:
    """Project poses (..., 3 or 4, 4) onto the ground plane, keeping x, y and yaw: (..., 3, 3)."""
    return se2(T[..., 0, 3], T[..., 1, 3], np.arctan2(T[..., 1, 0], T[..., 0, 0]))


def spatial(T: Floats) -> Floats:
    """(4, 4): a planar pose (3, 3), level and at height zero."""
    lifted = np.eye(4)
    lifted[:2, :2] = T[:2, :2]
    lifted[:2, 3] = T[:2, 2]
    return lifted


def transform_from(position: Any, orientation: Any) -> Floats:
    """Build a transform (4, 4) from a message's vector and quaternion, or raise `InputError`."""
    xyz = [position.x, position.y, position.z]
    quaternion = [orientation.x, orientation.y, orientation.z, orientation.w]
    if not np.isfinite([*xyz, *quaternion]).all() or not any(quaternion):
        raise InputError("a transform is not finite, or its quaternion is zero")
    return se3(xyz, Rotation.from_quat(quaternion))


class StaticFrames:
    """A forest of frames, each with one parent."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Floats]] = {}

    def add(self, parent: str, child: str, T_parent_child: Floats) -> None:
        """Set or replace the child's pose (4, 4) in its parent's frame."""
        self._parents[child.lstrip("/")] = (parent.lstrip("/"), T_parent_child)

    def add_message(self, message: Any) -> None:
        """Take in a `tf2_msgs/TFMessage`. Like tf2, ignore a transform that is not a pose."""
        for link in message.transforms:
            with suppress(InputError):
                T = transform_from(link.transform.translation, link.transform.rotation)
                self.add(link.header.frame_id, link.child_frame_id, T)

    def root_of(self, frame: str) -> tuple[str, Floats]:
        """The frame's farthest ancestor, and `T_root_frame`."""
        frame = frame.lstrip("/")
        T = np.eye(4)
        seen = set()  # A faulty tree may have a cycle.
        while frame in self._parents and frame not in seen:
            seen.add(frame)
            frame, T_parent_child = self._parents[frame]
            T = T_parent_child @ T
        return frame, T

    def lookup(self, target: str, source: str) -> Floats | None:
        """`T_target_source` (4, 4), or None if no chain of transforms joins the two."""
        target_root, T_root_target = self.root_of(target)
        source_root, T_root_source = self.root_of(source)
        return np.linalg.inv(T_root_target) @ T_root_source if target_root == source_root else None
