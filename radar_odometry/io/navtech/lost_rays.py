"""Puts rays back at their azimuths, in images that have no encoder counts.

A recorder that writes each ray to the next free row closes up over a lost packet. Every later ray
of that sweep is then one step early, which looks like a turn, and the last rows still hold the
sweep before. RADIATE's recordings lose rays in almost every second sweep.
"""

from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.io.navtech.sweep import Sweep

NOTE = (
    "some sweeps have lost rays; the later rays are put back at their azimuths "
    "(source.repair_lost_rays)"
)

# Left-over rays differ from the sweep before by a third of what fresh ones do, on RADIATE's
# JPEG-compressed scans, and by nothing on lossless ones.
_LEFT_OVER_DIFFERENCE = 0.5
_MIN_NOISY_SHARE = 0.75  # of a ray's cells; where weak returns are set to zero, far fewer remain
_MAX_LOST_SHARE = 0.25  # a real drive's worst sweep loses 2 %; more than this is a duplicate
_LONGEST_FILLED_GAP = 3  # rays, which is about the beam's width
_REFERENCE_RAYS = 16  # enough for a median
_NEAR_SHARE = 0.02  # of a ray's bins: 2 to 6 m on Navtech's radars, which is the vehicle itself
_PATTERN_MEMORY = 20  # sweeps, so that a passing car does not change the pattern


class LostRays:
    """Repairs a stream of sweeps that may have lost rays.

    The number of rows left over from the sweep before gives the number of lost rays. Aligning the
    nearest bins with the vehicle's own echoes, which are the same in every sweep, gives their rows.
    """

    def __init__(self, is_enabled: bool) -> None:
        self._is_enabled = is_enabled
        self._previous: Bytes = np.empty((0, 0), np.uint8)
        self._pattern: Floats = np.empty((0, 0))
        """(rays, near bins): the mean of the vehicle's own echoes in complete sweeps."""
        self._complete_sweeps = 0
        self.count = 0
        """How many rays have been lost so far."""

    def restore(self, sweep: Sweep) -> Sweep:
        """Take in the next sweep, and return it with each ray in its own row.

        A few lost rays are filled with the weaker of their neighbours; a longer run stays blank.
        """
        if sweep.counts is not None or not self._is_enabled:
            return sweep
        return replace(sweep, power=self._restore_rows(sweep.power))

    def _restore_rows(self, power: Bytes) -> Bytes:
        """Repair `power` (rays, bins), or learn the vehicle's echoes from it if it is complete."""
        previous = self._previous
        self._previous = power
        near = power[:, : max(1, int(_NEAR_SHARE * power.shape[1]))].astype(np.float32)
        if power.shape != previous.shape:
            self._pattern = near
            self._complete_sweeps = 0
            return power

        lost = _count_left_over_rays(power, previous)
        if not lost:
            self._complete_sweeps += 1
            gain = 1 / min(self._complete_sweeps, _PATTERN_MEMORY)
            self._pattern = self._pattern + gain * (near - self._pattern)
            return power

        self.count += lost
        rows = _find_rows(near[:-lost], self._pattern)
        every_row = np.arange(len(power))
        before = np.maximum(np.searchsorted(rows, every_row, side="right") - 1, 0)
        after = np.minimum(np.searchsorted(rows, every_row), len(rows) - 1)
        restored = np.minimum(power[before], power[after])
        gaps = np.abs(every_row - rows[before]) + np.abs(rows[after] - every_row) - 1
        restored[gaps > _LONGEST_FILLED_GAP] = 0
        return restored


def _count_left_over_rays(power: Bytes, previous: Bytes) -> int:
    """How many of the last rows repeat the noise of the sweep before, as fresh rays never do.

    Echoes repeat whenever the radar stands, so a row without noise is no evidence.
    """

    def differences(rows: Ints, previous_rows: Ints) -> Floats:
        return np.abs(power[rows].astype(np.int16) - previous[previous_rows]).mean(axis=1)

    rays = len(power)
    spread = np.arange(0, rays, max(1, rays // _REFERENCE_RAYS))
    last = rays - 1 - np.arange(int(_MAX_LOST_SHARE * rays) + 1)
    # A fresh row differs as much as most do, or in a quiet sector as much as from its neighbour.
    if_fresh = np.minimum(np.median(differences(spread, spread)), differences(last, last - 1))
    is_left_over = differences(last, last) < _LEFT_OVER_DIFFERENCE * if_fresh
    # A driver may blank the farthest bins of every ray.
    used_bins = power[spread].any(axis=0).sum()
    is_left_over &= np.count_nonzero(power[last], axis=1) > _MIN_NOISY_SHARE * used_bins
    return int(is_left_over.argmin())


def _find_rows(near: Floats, pattern: Floats) -> Ints:
    """(N,): the rising rows of `pattern` (rays, bins) that the rays `near` (N, bins) fit best.

    Dynamic programming over the number of rays that were lost before each ray.
    """
    count = len(near)
    lost = len(pattern) - count
    # costs[k][i]: the least mismatch of the first i rays, if at most k are lost among them.
    costs = []
    best = np.r_[0.0, np.full(count, np.inf)]
    for shift in range(lost + 1):
        mismatches = np.abs(near - pattern[shift : shift + count]).sum(axis=1, dtype=np.float64)
        totals = np.r_[0.0, np.cumsum(mismatches)]
        costs.append(best - totals)
        best = totals + np.minimum.accumulate(costs[-1])

    # Trace back from the last loss to the first. Each one moves all later rays down a row.
    rows = np.arange(count)
    end = count
    for shift in range(lost, 0, -1):
        end = int(costs[shift][: end + 1].argmin())
        rows[end:] += 1
    return rows
