"""Transforms between the frames of a vehicle, in three dimensions, as TF carries them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import se2
from radar_odometry.errors import InputError
from radar_odometry.io.datasets import fomo_frames

BASE_FRAME = "base_link"
FLIP = np.diag([1.0, -1.0, -1.0, 1.0])
"""Converts between x forward, y right, z down and x forward, y left, z up, in either direction."""
STEADY_SECONDS = 10.0
"""How long `/tf` is watched for a mount. Its publishers repeat one at least once a second."""

_Links: TypeAlias = Mapping[str, tuple[str, Floats]]
"""For each child, its parent and `T_parent_child`."""

_UPRIGHT_SUFFIX = "_flu"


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
    """A forest of frames, each with one parent.

    Args:
        z_down: What a radar frame with z down means, as the setting `source.z_down` says it.
    """

    def __init__(self, z_down: str = "auto") -> None:
        self.z_down = z_down
        self._parents: dict[str, tuple[str, Floats]] = {}
        self._steady: dict[str, tuple[str, Floats]] = {}
        """The links on `/tf` that have never changed."""
        self._moving: set[str] = set()

    def __contains__(self, frame: str) -> bool:
        frame = frame.lstrip("/")
        return frame in self._parents or any(frame == name for name, _ in self._parents.values())

    def add(self, parent: str, child: str, T_parent_child: Floats) -> None:
        """Set or replace the child's pose (4, 4) in its parent's frame."""
        self._parents[child.lstrip("/")] = (parent.lstrip("/"), T_parent_child)

    def add_message(self, message: Any) -> None:
        """Take in a `tf2_msgs/TFMessage`. Like tf2, ignore a transform that is not a pose."""
        for parent, child, T_parent_child in _links_in(message):
            self.add(parent, child, T_parent_child)

    def add_repeated_message(self, message: Any) -> None:
        """Take in a message of `/tf`. A link there counts as a mount until it changes."""
        for parent, child, T_parent_child in _links_in(message):
            _, T_before = self._steady.get(child, (parent, T_parent_child))
            if child in self._moving or not np.allclose(T_before, T_parent_child, rtol=0):
                self._moving.add(child)
                self._steady.pop(child, None)
            else:
                self._steady[child] = (parent, T_parent_child)

    def root_of(self, frame: str) -> tuple[str, Floats]:
        """The frame's farthest static ancestor, and `T_root_frame`."""
        return _root_of(self._parents, frame)

    def lookup(self, target: str, source: str) -> Floats | None:
        """`T_target_source` (4, 4), or None if no chain of static transforms joins the two."""
        return _lookup(self._parents, target, source)

    def mount(self, target: str, source: str) -> Floats | None:
        """The same between two frames on the vehicle, which steady links on `/tf` may join too."""
        T_target_source = self.lookup(target, source)
        if T_target_source is None:
            return _lookup(self._steady | self._parents, target, source)
        return T_target_source

    def radar_frame(self, frame_id: str) -> str:
        """The radar's name in TF, given the frame that its messages name."""
        return fomo_frames.RADAR if self.is_fomos_radar(frame_id) else frame_id

    def is_fomos_radar(self, frame_id: str) -> bool:
        """Whether these are the frames of the FoMo dataset, and that one is its radar's."""
        parents = {child: parent for child, (parent, _) in self._parents.items()}
        return fomo_frames.is_radar(frame_id, parents)

    def scan_frame(self, frame_id: str, base_frame: str = "") -> str:
        """Find the frame that scans are in: x along azimuth zero, z through the radar's top.

        That is the radar's own frame, unless it is the FRD frame of an upright radar. Then it is
        the child `<radar's frame>_flu`, which this call adds.

        Args:
            frame_id: The frame that the radar's messages name.
            base_frame: A frame with z up, for a tree that has no `base_link`.
        """
        radar = self.radar_frame(frame_id)
        if not (self._takes_frd(radar) and self._has_z_down(radar, base_frame)):
            return radar
        upright = radar + _UPRIGHT_SUFFIX
        self.add(radar, upright, FLIP)
        return upright

    def z_down_note(self, frame_id: str, base_frame: str = "") -> str:
        """Say which meaning `auto` gives a radar frame with z down; empty if nothing is assumed."""
        radar = self.radar_frame(frame_id)
        if self.z_down != "auto" or not self._has_z_down(radar, base_frame):
            return ""
        if self._takes_frd(radar):
            return f"'{radar}' has z down, and is taken as FoMo's FRD frame of an upright radar"
        return (
            f"'{radar}' has z down, so the radar is taken to hang upside down; if it is upright "
            "and the frame is FRD, set source.z_down=frd"
        )

    def _takes_frd(self, radar: str) -> bool:
        return self.is_fomos_radar(radar) if self.z_down == "auto" else self.z_down == "frd"

    def _has_z_down(self, radar: str, base_frame: str) -> bool:
        """Compare with `base_link`, else with `base_frame`, else with the root of the tree."""
        itself = (radar.lstrip("/"), radar.lstrip("/") + _UPRIGHT_SUFFIX)
        links = self._steady | self._parents
        for reference in (BASE_FRAME, base_frame.lstrip("/"), self.root_of(radar)[0]):
            if reference not in itself and (T := _lookup(links, reference, radar)) is not None:
                return bool(T[2, 2] < 0)
        # The radar is the root. Nothing says which way is up, except the setting.
        return self.z_down == "frd" and radar in self


def _links_in(message: Any) -> Iterator[tuple[str, str, Floats]]:
    for link in message.transforms:
        with suppress(InputError):
            T = transform_from(link.transform.translation, link.transform.rotation)
            yield link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/"), T


def _root_of(links: _Links, frame: str) -> tuple[str, Floats]:
    frame = frame.lstrip("/")
    T = np.eye(4)
    seen = set()  # A faulty tree may have a cycle.
    while frame in links and frame not in seen:
        seen.add(frame)
        frame, T_parent_child = links[frame]
        T = T_parent_child @ T
    return frame, T


def _lookup(links: _Links, target: str, source: str) -> Floats | None:
    target_root, T_root_target = _root_of(links, target)
    source_root, T_root_source = _root_of(links, source)
    return np.linalg.inv(T_root_target) @ T_root_source if target_root == source_root else None
