"""Files that a GIS reads: a path as CSV and GeoJSON, and the place of a picture."""

import json
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.mapping.georeference import Georeference

_GAP_STEPS = 4  # times the usual step between poses, over which a line is not drawn


def write_global_trajectory(
    path: Path, earth: Georeference, trajectory: Trajectory, sigmas: Floats
) -> None:
    """Write at least two poses of the map, with sigmas (N,) in metres, as CSV and as GeoJSON."""
    degrees = earth.to_degrees(trajectory.poses[:, :2, 2])
    columns = (*degrees.T, earth.headings(trajectory.poses), np.hypot(sigmas, earth.sigma))
    lines = ["time,latitude,longitude,heading,sigma\n"]
    for stamp_ns, *values in zip(trajectory.stamps_ns.tolist(), *columns, strict=True):
        time = divmod(stamp_ns, 10**9)
        lines.append("{}.{:09d},{:.9f},{:.9f},{:.3f},{:.3f}\n".format(*time, *values))
    write_atomically(path, "".join(lines).encode())

    steps = np.abs(np.diff(trajectory.stamps_ns))
    gaps = np.flatnonzero(steps > _GAP_STEPS * np.median(steps)) + 1
    features = [
        {
            "type": "Feature",
            "properties": {"start": stamps_ns[0] / 1e9, "end": stamps_ns[-1] / 1e9},
            "geometry": {"type": "LineString", "coordinates": part[:, ::-1].round(8).tolist()},
        }
        for part, stamps_ns in zip(
            np.split(degrees, gaps), np.split(trajectory.stamps_ns, gaps), strict=True
        )
        if len(part) > 1
    ]
    collection = {"type": "FeatureCollection", "features": features}
    write_atomically(path.with_suffix(".geojson"), f"{json.dumps(collection)}\n".encode())


def place_image(path: Path, earth: Georeference | None, map_from_pixels: Floats) -> None:
    """Write an image's world file, and the file from which GDAL takes its projection.

    Args:
        path: The image's file.
        earth: The map's place. Without one, those files of an earlier map are removed.
        map_from_pixels: (3, 3), from (column, row, 1) to the map's frame. (0, 0) is the outer
            corner of the top left pixel.
    """
    world_path = path.with_suffix(".pgw")
    projection_path = path.with_name(f"{path.name}.aux.xml")
    if earth is None:
        world_path.unlink(missing_ok=True)
        projection_path.unlink(missing_ok=True)
        return
    affine = (earth.T_earth_map @ map_from_pixels)[:2]
    world = [*affine[:, 0], *affine[:, 1], *affine @ [0.5, 0.5, 1.0]]
    write_atomically(world_path, "".join(f"{value:.9f}\n" for value in world).encode())
    numbers = ", ".join(f"{value:.9f}" for value in affine[:, [2, 0, 1]].ravel())
    system = escape(earth.projection.crs.to_wkt("WKT1_GDAL"))
    text = f"<PAMDataset><SRS>{system}</SRS><GeoTransform>{numbers}</GeoTransform></PAMDataset>\n"
    write_atomically(projection_path, text.encode())
