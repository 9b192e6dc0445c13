"""A map in forms that people and other programs read: a picture and a point cloud."""

from pathlib import Path

import numpy as np

from radar_odometry.core.atomic import write_atomically
from radar_odometry.evaluation.plan_view import GREEN, ORANGE, PlanView
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.map_file import write_map

_MAX_POINTS = 2_000_000  # a point cloud of 32 MB
_PIXELS = 1600  # along the longer side; about as many as the saved figure has


def save_with_exports(path: Path, map_: Map) -> None:
    """Write the map, and beside it its name with `.png` and with `.ply` added."""
    write_map(path, map_)
    write_atomically(path.with_name(f"{path.name}.ply"), point_cloud_file(map_))
    write_atomically(path.with_name(f"{path.name}.png"), picture_file(map_))


def point_cloud_file(map_: Map) -> bytes:
    """A binary PLY file of x, y, z and intensity, in the map's frame."""
    rows = np.insert(map_.points(_MAX_POINTS), 2, 0.0, axis=1).astype("<f4")
    fields = "".join(f"property float {name}\n" for name in ("x", "y", "z", "intensity"))
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(rows)}\n{fields}"
    return f"{header}end_header\n".encode() + rows.tobytes()


def picture_file(map_: Map) -> bytes:
    """A PNG file of the returns, the keyframes and the closures, from above."""
    points = map_.points(_MAX_POINTS)
    positions = map_.poses[:, :2, 2]
    low = points[:, :2].min(axis=0) - 1
    high = points[:, :2].max(axis=0) + 1
    width, height = np.ceil((high - low) / (high - low).max() * _PIXELS).astype(int)
    columns, rows = ((points[:, :2] - low) / (high - low) * [width, height]).astype(np.int32).T
    density = np.sqrt(np.bincount(rows * width + columns, points[:, 2], width * height))
    greys = np.minimum(255 * density / np.percentile(density[density > 0], 97), 255).astype(
        np.uint8
    )

    view = PlanView((12, float(np.clip(11.3 * height / width, 3, 11.3)) + 0.8))
    axes = view.axes
    image = greys.reshape(height, width)
    extent = (low[0], high[0], low[1], high[1])
    # By default matplotlib resamples the colours rather than the data, which takes 300 MB.
    axes.imshow(image, "gray", origin="lower", extent=extent, interpolation_stage="data")
    axes.plot(*positions.T, ".", color=ORANGE, markersize=3, label=f"{len(map_)} keyframes")
    ends = positions[np.array(map_.closures, np.intp).reshape(-1, 2)]
    lines = np.insert(ends, 2, np.nan, axis=1).reshape(-1, 2)
    axes.plot(*lines.T, ".-", color=GREEN, markersize=3, label=f"{len(ends)} closures")
    return view.png(140)
