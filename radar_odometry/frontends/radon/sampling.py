"""The Cartesian image as R³O makes it: bilinear samples of the filtered polar image (IV-B)."""

import cv2
import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, transform
from radar_odometry.frontends.radon.echoes import Echoes
from radar_odometry.preprocessing.cartesian import Grid, cartesian_image
from radar_odometry.preprocessing.distortion import doppler_corrections
from radar_odometry.scan import Scan


def sampled_image(echoes: Echoes, twist: Floats, grid: Grid) -> Floats:
    """Sample the echoes at each pixel's centre, corrected for `twist` (3,).

    Each echo must be a single bin. As in `Echoes.image`, the row grows with x, the column with y.
    """
    scan = echoes.scan
    ranges = echoes.ranges + doppler_corrections(scan, twist)[echoes.rays]
    bins = np.floor((ranges - scan.sensor.range_offset) / scan.sensor.range_resolution).astype(int)
    is_inside = (bins >= 0) & (bins < scan.power.shape[1])
    polar = np.zeros(scan.power.shape, np.float32)
    polar[echoes.rays[is_inside], bins[is_inside]] = echoes.weights[is_inside]
    image = cartesian_image(scan, polar, grid, average_bins=False)
    if scan.times.any():
        image = _deskew(image, scan, twist, grid)
    return np.ascontiguousarray(image[::-1, ::-1])


def rotate_image(image: Floats, yaw: float) -> Floats:
    """Turn a `sampled_image` counter-clockwise about the radar, by `yaw` radians (IV-D)."""
    centre = (len(image) - 1) / 2
    matrix = cv2.getRotationMatrix2D((centre, centre), np.degrees(yaw), 1.0)
    return np.asarray(cv2.warpAffine(image, matrix, image.shape), np.float32)


def _deskew(image: Floats, scan: Scan, twist: Floats, grid: Grid) -> Floats:
    """Move each pixel of a `cartesian_image` to where it was at mid-sweep."""
    at_mid_sweep = grid.to_metres(np.mgrid[: grid.size, : grid.size].T.astype(np.float64))
    rows, ring = scan.ring()
    T_ray_middle = exp(-scan.times[rows, None] * twist)
    # The ray that saw a place depends on where the radar was, and that on the ray. Two rounds
    # settle it, since the radar moves little between neighbouring rays.
    measured = at_mid_sweep
    for _ in range(2):
        bearings = np.arctan2(measured[..., 1], measured[..., 0]) % (2 * np.pi)
        nearest = np.searchsorted((ring[:-1] + ring[1:]) / 2, bearings)
        measured = transform(T_ray_middle[nearest], at_mid_sweep)
    columns, image_rows = np.moveaxis(grid.to_pixels(measured), -1, 0).astype(np.float32, order="C")
    return np.asarray(cv2.remap(image, columns, image_rows, cv2.INTER_LINEAR), np.float32)
