"""What an estimate rests on, as markers in the radar's frame."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import rotation, transform, yaw_of
from radar_odometry.estimate import Estimate

_GREEN = ColorRGBA(r=0.2, g=1.0, b=0.3, a=1.0)
_RED = ColorRGBA(r=1.0, g=0.2, b=0.2, a=0.8)
_YELLOW = ColorRGBA(r=1.0, g=0.9, b=0.2, a=0.9)
_BLUE = ColorRGBA(r=0.3, g=0.7, b=1.0, a=1.0)

# Each point is a Python object, so more would cost milliseconds and show nothing new.
_MOST_POINTS, _MOST_ELLIPSES, _ELLIPSE_SIDES = 1000, 60, 12
_KEYPOINT_SIGMAS = 5.0  # as in HERO's figure 4; a smaller ellipse would hide under its point
_POSITION_SIGMAS = 2.0
_CANDIDATE_LENGTH = 30.0
_ARROW = np.array([[-1.5, 0.8], [1.5, 0.0], [1.5, 0.0], [-1.5, -0.8]])


def markers_of(estimate: Estimate, header: Header) -> MarkerArray:
    """One marker for each namespace. One that has nothing to show deletes its forerunner."""
    keypoints, rotations = estimate.keypoints, estimate.rotations
    inliers, outliers = keypoints.points[keypoints.inliers], keypoints.points[~keypoints.inliers]
    kept, rejected = (
        rotations.candidates[mask] for mask in (rotations.inliers, ~rotations.inliers)
    )
    keyframes = transform(rotations.T_radar_keyframes[:, None], _ARROW)
    shown = _thinned(np.flatnonzero(keypoints.inliers), _MOST_ELLIPSES)
    ellipses = _ellipses(keypoints.points[shown], keypoints.covariances[shown], _KEYPOINT_SIGMAS)
    R_odom_radar = rotation(yaw_of(estimate.T_odom_radar))
    position_covariance = R_odom_radar.T @ estimate.pose_covariance[:2, :2] @ R_odom_radar
    own_ellipse = _ellipses(np.zeros((1, 2)), position_covariance[None], _POSITION_SIGMAS)
    contents = {
        "inliers": (Marker.POINTS, _thinned(inliers, _MOST_POINTS), 0.7, _GREEN),
        "outliers": (Marker.POINTS, _thinned(outliers, _MOST_POINTS), 0.5, _RED),
        "uncertainty": (Marker.LINE_LIST, ellipses, 0.08, _YELLOW),
        "position_uncertainty": (Marker.LINE_LIST, own_ellipse, 0.15, _BLUE),
        "rotation_inliers": (Marker.LINE_LIST, _spokes(kept), 0.15, _GREEN),
        "rotation_outliers": (Marker.LINE_LIST, _spokes(rejected), 0.1, _RED),
        "keyframes": (Marker.LINE_LIST, keyframes, 0.25, _BLUE),
    }
    return MarkerArray(
        markers=[
            Marker(
                header=header,
                ns=name,
                type=kind,
                action=Marker.ADD if points.size else Marker.DELETE,
                scale=Vector3(x=size, y=size if kind == Marker.POINTS else 0.0),
                color=colour,
                points=[Point(x=x, y=y) for x, y in points.reshape(-1, 2).tolist()],
            )
            for name, (kind, points, size, colour) in contents.items()
        ]
    )


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: max(1, -(-len(rows) // most))]


def _ellipses(centres: Floats, covariances: Floats, sigmas: float) -> Floats:
    """(N, 2 * sides, 2): the ends of the lines that draw ellipses of that many sigmas."""
    variances, axes = np.linalg.eigh(covariances)
    angles = 2 * np.pi / _ELLIPSE_SIDES * (np.arange(1, 2 * _ELLIPSE_SIDES + 1) // 2)
    radii = sigmas * np.sqrt(np.maximum(variances, 0.0))
    outline = np.c_[np.cos(angles), np.sin(angles)] * radii[:, None]
    return centres[:, None] + outline @ axes.transpose(0, 2, 1)


def _spokes(angles: Floats) -> Floats:
    """(N, 2, 2): a line from the radar in each direction."""
    tips = _CANDIDATE_LENGTH * np.c_[np.cos(angles), np.sin(angles)]
    return np.stack([np.zeros_like(tips), tips], axis=1)
