"""A test pattern, which takes every method through its code before the first real scan."""

from dataclasses import replace

import cv2
import numpy as np

from radar_odometry.scan import Scan
from radar_odometry.sensors import Sensor


def pattern_scans(count: int = 8) -> list[Scan]:
    """Scans of scattered spots from a radar that stands still.

    The last but one is lost, and the last has alternating chirps.
    """
    rng = np.random.default_rng(0)
    spots = (rng.random((400, 1000)) < 0.004).astype(np.float32)
    power = np.asarray(cv2.convertScaleAbs(cv2.GaussianBlur(spots, (9, 3), 0), alpha=900), np.uint8)
    turn = np.linspace(0.0, 1.0, len(power), endpoint=False)
    rays = (-2 * np.pi * turn, (turn - 0.5) / 4, np.ones(len(power)))
    turns = [*range(count - 1), count]
    images = [
        power + rng.integers(8, size=power.shape, dtype=np.uint8) * (power < 128) for _ in turns
    ]
    sensor = Sensor(range_resolution=0.1)
    stamps_ns = (250_000_000 * turn for turn in turns)
    scans = [Scan(*pair, *rays, sensor) for pair in zip(stamps_ns, images, strict=True)]
    return [*scans[:-1], replace(scans[-1], chirps=(-1.0) ** np.arange(len(power)))]
