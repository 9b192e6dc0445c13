"""What a map keeps of a scan, and the map itself."""

from dataclasses import dataclass, field

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import transform
from radar_odometry.mapping.georeference import Georeference
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.registration.peaks import PeaksConfig, find_peaks
from radar_odometry.scan import Scan

DESCRIPTOR_LENGTH = 248
"""The channels of a learned descriptor."""

# Not the user's settings: a saved map must suit every later run. Weak peaks stay, since it is they
# that tell similar streets apart.
_PEAKS = PeaksConfig(relative_threshold=0.2)
_FADING_RANGE = 20.0  # metres, within which `find_peaks` scales a weight by the range


def deskewed_peaks(scan: Scan, twist: Floats) -> Floats | None:
    """The scan's peaks, freed of motion distortion and Doppler shift.

    Args:
        scan: The polar scan.
        twist: (vx, vy, yaw rate) of the radar during the sweep.

    Returns:
        (N, 3): x and y in metres in the radar's frame at mid-sweep, and a weight from 0 to 1.
        None if the scan has too few peaks.
    """
    cloud = find_peaks(scan, twist, _PEAKS)
    if cloud is None:
        return None
    return np.c_[undistorted(cloud.points, twist), cloud.weights].astype(np.float32)


def peak_strengths(points: Floats) -> Floats:
    """(N,), from 0 to 1: the weights of `deskewed_peaks` (N, 3), without their fading nearby."""
    weights = points[:, 2]
    fading = np.clip(np.hypot(points[:, 0], points[:, 1]) / _FADING_RANGE, 0.01, 1.0)
    # The first release did not fade them. Deskewing changes a range, so the test has a margin.
    is_faded = (weights < fading + 0.5).all()
    return np.minimum(weights / fading, 1.0) if is_faded else weights


def as_cloud(points: Floats, scale: float, gain: float = 1.0) -> Cloud:
    """Points (N, 3) as a radar that stands still would have measured them."""
    points = points.astype(np.float64)
    return Cloud.at_rest(points[:, :2], gain * points[:, 2], scale)


@dataclass(frozen=True, eq=False)
class LearnedKeypoints:
    """A keyframe's best keypoints, which are matched into later scans."""

    points: Floats
    """(M, 3), float32: x and y as for `deskewed_peaks`, and a score from 0 to 1."""
    descriptors: Floats
    """(M, 248), float16, of unit length."""


@dataclass(frozen=True, eq=False)
class Keyframe:
    """What is kept of one scan, to recognise its place and to register other scans to it."""

    stamp_ns: int
    points: Floats
    """(N, 3), as from `deskewed_peaks`."""
    embedding: Floats
    """A unit vector, for place recognition."""
    keypoints: LearnedKeypoints | None = None
    approach: Floats = field(default_factory=lambda: np.zeros((2, 2), np.float32))
    """(P, 2), float32: the radar's path to here from the last keyframe or fix, in this frame."""


@dataclass(eq=False)
class Map:
    """Keyframes in the order of their making."""

    embedding: str
    """The name of what made the keyframes' embeddings."""
    keyframes: list[Keyframe] = field(default_factory=list)
    poses: Floats = field(default_factory=lambda: np.empty((0, 3, 3)))
    """(K, 3, 3): each `T_map_keyframe`."""
    closures: list[tuple[int, int]] = field(default_factory=list)
    """The earlier and the later keyframe of each loop."""
    keypoint_weights: str = ""
    """The name of the weights that gave the keyframes' keypoints; empty if they have none."""
    geometry: dict[str, float] = field(default_factory=dict)
    """The radar's `GEOMETRY` when the map began; empty if its release did not record that."""
    georeference: Georeference | None = None
    """Where the map lies on the earth, if GNSS fixes have tied it there."""
    T_truth_map: Floats | None = None
    """(3, 3): where it lay in its drive's ground truth. Only the scores of later runs use it."""
    scale: float = 1.0
    """The `Scan.scale` at which scans are described and aligned."""

    def __len__(self) -> int:
        return len(self.keyframes)

    def points(self, max_count: int) -> Floats:
        """(N, 3): x and y in the map's frame, and weight, in equal shares from the keyframes."""
        share = max(1, max_count // max(len(self), 1))
        parts = [np.empty((0, 3), np.float32)]
        for keyframe, pose in zip(self.keyframes, self.poses, strict=True):
            points = keyframe.points[np.argsort(-keyframe.points[:, 2], kind="stable")]
            # Every other one, since the very strongest alone would all be near the radar.
            points = points if len(points) <= share else points[: 2 * share : 2]
            parts.append(np.c_[transform(pose, points[:, :2]), points[:, 2]].astype(np.float32))
        return np.concatenate(parts)
