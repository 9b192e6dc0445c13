"""A map in forms that people and other programs read: a picture, a point cloud and Nav2's files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import yaml

from radar_odometry.core.atomic import write_atomically
from radar_odometry.evaluation.plan_view import GREEN, ORANGE, PlanView
from radar_odometry.mapping.earth_files import place_image
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.map_file import write_map
from radar_odometry.mapping.occupancy import FREE, OCCUPIED, OccupancyGrid

_MAX_POINTS = 2_000_000  # a point cloud of 32 MB
_PIXELS = 1600  # along the longer side; about as many as the saved figure has
_LEAST_PIXEL = 0.25  # metres at a scale of 1; in smaller ones a wall falls apart into dots
# The greys of Nav2's map saver. Its map server takes a pixel's darkness, from 0 to 1, for free
# below one threshold and for occupied above the other. An unknown pixel's is 0.1961.
_FREE_GREY = 254
_OCCUPIED_GREY = 0
_UNKNOWN_GREY = 205
_THRESHOLDS = {"occupied_thresh": 0.65, "free_thresh": 0.15}


def save_with_exports(path: Path, map_: Map, grid_of: Callable[[Map], OccupancyGrid]) -> None:
    """Write the map first, so that it is safe even if the process is killed while it draws."""
    write_map(path, map_)
    write_exports(path, map_, grid_of(map_))


def write_exports(map_path: Path, map_: Map, grid: OccupancyGrid) -> None:
    """Write the files whose names are the map's with `.pgm`, `.yaml`, `.ply` and `.png` added."""
    write_grid(map_path, grid)
    write_atomically(map_path.with_name(f"{map_path.name}.ply"), point_cloud_file(map_))
    write_picture(map_path.with_name(f"{map_path.name}.png"), map_)


def write_grid(map_path: Path, grid: OccupancyGrid) -> None:
    """Write the image and the YAML file that Nav2's map server reads, beside a map's file."""
    image_path = map_path.with_name(f"{map_path.name}.pgm")
    greys = np.full(grid.cells.shape, _UNKNOWN_GREY, np.uint8)
    greys[grid.cells == FREE] = _FREE_GREY
    greys[grid.cells == OCCUPIED] = _OCCUPIED_GREY
    height, width = grid.cells.shape
    # An image starts with its top row, and a grid with its bottom row.
    write_atomically(image_path, f"P5\n{width} {height}\n255\n".encode() + greys[::-1].tobytes())
    description = {
        "image": image_path.name,
        "mode": "trinary",
        "resolution": float(grid.resolution),
        "origin": [*grid.origin.tolist(), 0.0],
        "negate": 0,
        **_THRESHOLDS,
    }
    text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_atomically(map_path.with_name(f"{map_path.name}.yaml"), text.encode())


def point_cloud_file(map_: Map) -> bytes:
    """A binary PLY file of x, y, z and intensity, in the map's frame."""
    rows = np.insert(map_.points(_MAX_POINTS), 2, 0.0, axis=1).astype("<f4")
    fields = "".join(f"property float {name}\n" for name in ("x", "y", "z", "intensity"))
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(rows)}\n{fields}"
    return f"{header}end_header\n".encode() + rows.tobytes()


def write_picture(path: Path, map_: Map) -> None:
    """Draw the returns, the keyframes and the closures from above, and place that on the earth."""
    points = map_.points(_MAX_POINTS)
    positions = map_.poses[:, :2, 2]
    low = points[:, :2].min(axis=0) - 1
    high = points[:, :2].max(axis=0) + 1
    pixel = max((high - low).max() / _PIXELS, _LEAST_PIXEL * map_.scale)
    width, height = np.ceil((high - low) / pixel).astype(int)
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
    write_atomically(path, view.png(140))
    place_image(path, map_.georeference, view.metres_from_pixels())
