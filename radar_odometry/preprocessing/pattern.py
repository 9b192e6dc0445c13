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
    spots = (np.random.default_rng(0).random((400, 1000)) < 0.004).astype(np.float32)
    power = np.asarray(cv2.convertScaleAbs(cv2.GaussianBlur(spots, (9, 3), 0), alpha=900), np.uint8)
    turn = np.linspace(0.0, 1.0, len(power), endpoint=False)
    rays = (-2 * np.pi * turn, (turn - 0.5) / 4, np.ones(len(power)))
    turns = [*range(count - 1), count]
    scans = [Scan(i * 250_000_000, power, *rays, Sensor(range_resolution=0.1)) for i in turns]
    return [*scans[:-1], replace(scans[-1], chirps=(-1.0) ** np.arange(len(power)))]
