"""Undoes what the radar's own motion does to a scan: skew and Doppler shift.

A `twist` is the radar's (vx, vy, yaw rate) in its own frame, held through the sweep.
"""

from dataclasses import replace

import cv2
import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import exp, transform
from radar_odometry.core.matches import Points
from radar_odometry.core.motion import MotionConfig
from radar_odometry.scan import Scan


def without_disabled_effects(scan: Scan, motion: MotionConfig) -> Scan:
    """The scan with no ray times or no Doppler constant, if those corrections are off."""
    if not motion.deskew:
        scan = replace(scan, times=np.zeros_like(scan.times))
    if not motion.doppler:
        scan = replace(scan, sensor=replace(scan.sensor, doppler_beta=0.0))
    return scan


def doppler_corrected(points: Points, twist: Floats) -> Floats:
    """(N, 2): the points at their true ranges. On an up-chirp, what approaches looks too near."""
    directions = points.directions
    return points.xy + (points.betas * (directions @ twist[:2]))[:, None] * directions


def undistorted(points: Points, twist: Floats) -> Floats:
    """(N, 2): the points in the radar's frame at mid-sweep, if it moved at `twist`."""
    return transform(exp(points.times[:, None] * twist), doppler_corrected(points, twist))


def doppler_corrections(scan: Scan, twist: Floats) -> Floats:
    """(rays,), the metres to add to each ray's ranges."""
    closing = twist[0] * np.cos(scan.azimuths) + twist[1] * np.sin(scan.azimuths)
    return scan.chirps * scan.sensor.doppler_beta * closing


def with_up_chirps(scan: Scan, twist: Floats) -> Scan:
    """The scan as up-chirps alone would have seen it.

    Alternating chirps shift neighbouring rays in opposite directions, which would tear each
    wall of a Cartesian image into a zigzag.
    """
    if (scan.chirps > 0).all():
        return scan
    shifts = (scan.chirps - 1) * doppler_corrections(scan, twist) / scan.sensor.range_resolution
    rays, bins = scan.power.shape
    columns = np.arange(bins, dtype=np.float32) + shifts.astype(np.float32)[:, None]
    rows = np.repeat(np.arange(rays, dtype=np.float32)[:, None], bins, axis=1)
    power = cv2.remap(scan.power, columns, rows, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
    return replace(scan, power=np.asarray(power, np.uint8), chirps=np.ones(rays))
