"""Poses to learn from, found in the scans themselves by a method that needs no training."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError, OutOfOrderError
from radar_odometry.estimate import Status
from radar_odometry.odometry import Odometry
from radar_odometry.scan import Scan


class Teacher:
    """Runs a method's odometry on one recording as it is read, and keeps the poses."""

    def __init__(self, method: str) -> None:
        self._odometry = Odometry.from_method(method)
        self._poses: dict[int, Floats] = {}

    def follow(self, scans: Iterable[Scan]) -> Iterator[Scan]:
        """Yield the scans with their estimates' stamps, but none that is out of order."""
        for scan in scans:
            try:
                estimate = self._odometry.process(scan)
            except OutOfOrderError:
                continue
            if estimate.status != Status.COASTING:
                self._poses[estimate.stamp_ns] = estimate.T_odom_radar
            yield replace(scan, stamp_ns=estimate.stamp_ns)

    def trajectory(self, recording: Path) -> Trajectory:
        """The poses of the scans that were tracked. `recording` is for the error's message."""
        if len(self._poses) < 2:
            raise InputError(
                f"{self._odometry.config.method} tracks no scan of {recording}, so it has no poses "
                "to teach; leave that recording out, or give --set train.teacher=none"
            )
        stamps_ns = sorted(self._poses)
        return Trajectory(np.array(stamps_ns), np.array([self._poses[t] for t in stamps_ns]))
