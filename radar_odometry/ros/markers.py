"""An estimate's keypoints, rotation candidates and uncertainty, as markers in the radar's frame."""

from math import ceil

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
_PINK = ColorRGBA(r=1.0, g=0.48, b=0.84, a=1.0)

# Each point is a Python object, so more would cost milliseconds and show nothing new.
_MAX_POINTS = 1000
_MAX_ELLIPSES = 60
_ELLIPSE_SIDES = 12
_KEYPOINT_SIGMAS = 5.0  # as in HERO's figure 4; a smaller ellipse would hide under its point
_POSITION_SIGMAS = 2.0
_CANDIDATE_LENGTH = 30.0  # metres; long enough for a degree to show
_LIFT = 2.0  # metres, so that the scan's points do not hide the markers from above
_ARROW = np.array([[-1.5, 0.8], [1.5, 0.0], [1.5, 0.0], [-1.5, -0.8]])  # metres; two lines


def estimate_markers(estimate: Estimate, header: Header) -> MarkerArray:
    """One marker for each namespace. An empty one deletes what the last scan showed there."""
    keypoints = estimate.keypoints
    rotations = estimate.rotations
    inliers = keypoints.points[keypoints.inliers]
    outliers = keypoints.points[~keypoints.inliers]
    kept = rotations.candidates[rotations.inliers]
    rejected = rotations.candidates[~rotations.inliers]
    keyframes = transform(rotations.T_radar_keyframes[:, None], _ARROW)
    shown = _subsample(np.flatnonzero(keypoints.inliers), _MAX_ELLIPSES)
    ellipses = _ellipses(keypoints.points[shown], keypoints.covariances[shown], _KEYPOINT_SIGMAS)
    own_ellipse = _position_ellipse(estimate.T_odom_radar, estimate.pose_covariance)
    contents = {
        "inliers": (Marker.POINTS, _subsample(inliers, _MAX_POINTS), 0.7, _GREEN),
        "outliers": (Marker.POINTS, _subsample(outliers, _MAX_POINTS), 0.5, _RED),
        "uncertainty": (Marker.LINE_LIST, ellipses, 0.08, _YELLOW),
        "position_uncertainty": (Marker.LINE_LIST, own_ellipse, 0.15, _BLUE),
        "rotation_inliers": (Marker.LINE_LIST, _spokes(kept), 0.15, _GREEN),
        "rotation_outliers": (Marker.LINE_LIST, _spokes(rejected), 0.1, _RED),
        "keyframes": (Marker.LINE_LIST, keyframes, 0.25, _BLUE),
    }
    return MarkerArray(markers=[marker(header, name, *shape) for name, shape in contents.items()])


def map_uncertainty(header: Header, T_map_base: Floats, covariance: Floats) -> Marker:
    """The ellipse of a pose in the map (3, 3), in the base's frame."""
    ellipse = _position_ellipse(T_map_base, covariance)
    return marker(header, "position_uncertainty", Marker.LINE_LIST, ellipse, 0.3, _PINK)


def marker(
    header: Header, name: str, kind: int, points: Floats, size: float, colour: ColorRGBA
) -> Marker:
    """Points or lines (..., 2), of a size in metres."""
    return Marker(
        header=header,
        ns=name,
        type=kind,
        action=Marker.ADD if points.size else Marker.DELETE,
        scale=Vector3(x=size, y=size if kind == Marker.POINTS else 0.0),
        color=colour,
        # Otherwise RViz drops a marker that comes before a mapper's or a filter's TF.
        frame_locked=True,
        points=[Point(x=x, y=y, z=_LIFT) for x, y in points.reshape(-1, 2).tolist()],
    )


def _position_ellipse(T_fixed_body: Floats, covariance: Floats) -> Floats:
    """The lines of a pose's ellipse in the body's frame, for a covariance in the fixed one."""
    R_fixed_body = rotation(yaw_of(T_fixed_body))
    in_body = R_fixed_body.T @ covariance[:2, :2] @ R_fixed_body
    return _ellipses(np.zeros((1, 2)), in_body[None], _POSITION_SIGMAS)


def _subsample(rows: np.ndarray, max_count: int) -> np.ndarray:
    """At most `max_count` of the rows, evenly spaced."""
    return rows[:: max(1, ceil(len(rows) / max_count))]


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
