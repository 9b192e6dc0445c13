"""Runs many configurations along one simulated drive, rendering and describing each scan once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from radar_odometry import Odometry, Scan
from radar_odometry.backends.pairwise.match_fit import mismatches
from radar_odometry.config import Config
from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import ORIGIN, between, log
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import Guess
from radar_odometry.core.protocols import FrontEnd
from radar_odometry.evaluation.metrics import drift
from radar_odometry.simulation import Drive, DriveConfig

CLOSE = 0.35  # metres


@dataclass(frozen=True)
class Result:
    percent: float
    degrees_per_100m: float
    coverage: tuple[float, ...]
    """For each axis, the share of scans whose true twist is within two stated sigmas."""
    true_share: float
    """Of the matches between neighbouring scans, those within `CLOSE` of the true motion."""
    tracked: float
    """The share of the scans after the first that are `tracking`."""


def run_all(drive_config: DriveConfig, variants: Sequence[str]) -> dict[str, Result]:
    """A variant is a method, with any of `key=value`, `gyro` (it gets one) and `drops`."""
    drive, descriptions = Drive(drive_config), {}
    runs = {variant: _Run(variant, descriptions) for variant in variants}
    stamps_ns, rates = drive.gyro()
    batches = np.split(
        np.arange(len(rates)), np.searchsorted(stamps_ns, drive.truth.stamps_ns + 125 * 10**6)
    )
    seconds = np.diff(drive.truth.stamps_ns, prepend=drive.truth.stamps_ns[0] - 1) * 1e-9
    steps = log(between(np.roll(drive.truth.poses, 1, axis=0), drive.truth.poses))
    kept = kept_scans(len(drive))
    for scan, batch, interval, step, is_kept in zip(
        drive, batches, seconds, steps, kept, strict=False
    ):
        descriptions.clear()
        for run in runs.values():
            for i in batch if run.has_gyro else ():
                run.odometry.add_gyro(stamps_ns[i], rates[i])
            if is_kept or not run.has_drops:
                run.step(scan, interval, step / interval)
    return {variant: run.result(drive, kept) for variant, run in runs.items()}


def kept_scans(count: int) -> Bools:
    """A quarter is lost at random, but never four in a row."""
    kept = np.random.default_rng(0).permutation(count) >= count // 4
    for i in range(3, count):
        kept[i] |= not kept[i - 3 : i].any()
    return kept


class _Run:
    """One configuration. It stands between odometry and its front end, to share and to watch."""

    def __init__(self, variant: str, descriptions: dict[Any, Any]) -> None:
        method, *words = variant.split()
        config = Config.load({"method": method} | dict(w.split("=") for w in words if "=" in w))
        self.has_gyro, self.odometry = "gyro" in words, Odometry(config)
        self.has_drops = "drops" in words
        self._front_end: FrontEnd = self.odometry._front_end
        self.odometry._front_end = self
        self.odometry.reset()
        # `radon` describes by the predicted twist, and `learned` by the pose, which drops blur.
        own = variant if config.front_end == "radon" or self.has_drops else None
        self._key, self._descriptions = (
            (getattr(config, config.front_end), config.motion, own),
            descriptions,
        )
        self._matches: list[Any] = []
        self._tracked = 0
        self._states: list[tuple[Floats, Floats, Floats]] = []
        self._close: list[Floats] = [np.empty(0)]

    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Any:
        if self._key not in self._descriptions:
            self._descriptions[self._key] = self._front_end.describe(scan, twist, T_odom_radar)
        return self._descriptions[self._key]

    def match(self, earlier: Any, later: Any, guess: Guess) -> Any:
        self._matches.append(self._front_end.match(earlier, later, guess))
        return self._matches[-1]

    def step(self, scan: Scan, interval: float, true_twist: Floats) -> None:
        self._matches.clear()
        estimate = self.odometry.process(scan)
        self._tracked += estimate.status == "tracking"
        self._states.append(
            (estimate.T_odom_radar, estimate.twist, np.diag(estimate.twist_covariance))
        )
        if self._matches and isinstance(self._matches[0], Matches):
            self._close.append(
                np.hypot(*mismatches(self._matches[0], interval, true_twist)[0].T) < CLOSE
            )

    def result(self, drive: Drive, kept: Bools) -> Result:
        used = kept | (not self.has_drops)
        poses, twists, variances = map(np.array, zip(*self._states, strict=True))
        coverage = (np.abs(twists - drive.twists()[used]) < 2 * np.sqrt(variances))[1:].mean(axis=0)
        close = np.concatenate(self._close)
        return Result(
            *drift(poses, drive.truth.poses[used]),
            tuple(coverage),
            close.sum() / max(len(close), 1),
            self._tracked / (len(poses) - 1),
        )
