"""Random windows of neighbouring scans, cropped and turned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import ORIGIN, se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.view import View
from radar_odometry.scan import Scan

_MAX_SHIFT = 1.5  # metres along each axis: a few pixels, so that crops still overlap almost fully


@dataclass(frozen=True, eq=False)
class Recording:
    """Scans that can be read in any order, and their poses if the scheme learns from any."""

    scans: Sequence[Scan]
    poses: Trajectory | None = None
    """The ground truth, or a teacher's estimates of the scans that it tracked."""


def random_scans(
    recordings: Sequence[Recording], offsets: Sequence[int], rng: np.random.Generator
) -> tuple[Recording, list[Scan]]:
    """Draw a start uniformly from all recordings; return its recording and scans at `offsets`."""
    starts = np.array([max(len(recording.scans) - offsets[-1], 0) for recording in recordings])
    if not starts.any():
        raise InputError(f"training needs a recording of at least {offsets[-1] + 1} scans")
    chosen = rng.choice(len(recordings), p=starts / starts.sum())
    start = int(rng.integers(starts[chosen]))
    return recordings[chosen], [recordings[chosen].scans[start + offset] for offset in offsets]


def random_views(
    scans: Sequence[Scan],
    turns: Floats,
    crop_size: int,
    config: LearnedConfig,
    rng: np.random.Generator,
    T_radar_first: Floats = ORIGIN,
) -> list[View]:
    """Crop about the same random part of each scan.

    The crops are shifted a little against each other, so that the network cannot learn to match a
    pixel to the same pixel. A crop as large as the image is the papers' input: centred on the
    radar, with ahead at the top before it is turned.

    Args:
        scans: N neighbouring scans.
        turns: (N,), radians by which each crop is turned about its centre.
        crop_size: The side of each crop, in pixels.
        config: Gives the resolution, and the size of the image that the crops are taken from.
        rng: The source of the crops' place, heading and shifts.
        T_radar_first: (N, 3, 3), the first scan's pose in each scan's frame, if it may be known.
            The crops then show the same ground however far the radar has moved.
    """
    if crop_size >= config.image_size:
        poses = se2(0.0, 0.0, turns)
    else:
        reach = (config.image_size - crop_size / 2) / 2 * config.resolution
        centre = reach * rng.random() * np.exp(2j * np.pi * rng.random())
        heading = rng.uniform(-np.pi, np.pi)
        shifts = rng.uniform(-_MAX_SHIFT, _MAX_SHIFT, (len(scans), 2))
        x, y = (shifts + np.array([centre.real, centre.imag])).T
        poses = T_radar_first @ se2(x, y, heading + turns)
    cropped = replace(config, image_size=crop_size)
    return [
        View.from_scan(_up_chirp_rays(scan), cropped, pose)
        for scan, pose in zip(scans, poses, strict=True)
    ]


def _up_chirp_rays(scan: Scan) -> Scan:
    """Drop the down-chirps of an alternating scan. Lining them up would need a known twist."""
    up = scan.chirps > 0
    if up.all() or not up.any():
        return scan
    return Scan(
        scan.stamp_ns,
        scan.power[up],
        scan.azimuths[up],
        scan.times[up],
        scan.chirps[up],
        scan.sensor,
    )
