"""False streaks for training, so that the scores learn to ignore them."""

from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Bools
from radar_odometry.frontends.learned.view import View
from radar_odometry.preprocessing.cartesian import Resampler
from radar_odometry.scan import Scan

# The ranges that each streak's look is drawn from.
_WIDTHS = (0.7, 1.8)  # rays: the sigma across the streak, which is about the beam's
_HEIGHTS = (40.0, 110.0)  # counts above the ray's median
_PERIODS = (1.5, 7.0)  # metres between beads
_BEAD_LENGTHS = (0.15, 0.4)  # metres: a bead's sigma along the ray
_BEAD_SHARES = (0.45, 0.95)  # of the height; the rest is even along the ray
_FADING = (0.0, 0.006)  # of the height, for each metre
_WEAKEST_BEAD = 0.5  # of the strongest
_SPECKLE = 7.0  # counts
_VISIBLE_LIFT = 15  # counts


def with_streaks(scan: Scan, mean_count: float, rng: np.random.Generator) -> Scan:
    """Add streaks along random rays, `mean_count` of them on average.

    A near echo that saturates the receiver lifts its whole ray, and repeats at each multiple of its
    range. Those beads look like posts, but are elsewhere in the next scan.
    """
    power = scan.power.copy()
    ranges = scan.range_at(np.arange(power.shape[1]))
    for _ in range(rng.poisson(mean_count)):
        width, height, period, bead_length, bead_share, fading = (
            rng.uniform(*limits)
            for limits in (_WIDTHS, _HEIGHTS, _PERIODS, _BEAD_LENGTHS, _BEAD_SHARES, _FADING)
        )
        to_bead = (ranges + period / 2) % period - period / 2
        indices = np.rint(ranges / period).astype(int).clip(min=0)
        strengths = rng.uniform(_WEAKEST_BEAD, 1.0, indices[-1] + 1)
        beads = strengths[indices] * np.exp(-0.5 * (to_bead / bead_length) ** 2)
        along = height * (1 - bead_share + bead_share * beads) * np.exp(-fading * ranges)
        offsets = np.arange(-round(2 * width), round(2 * width) + 1)
        across = np.exp(-0.5 * (offsets / width) ** 2)
        rows = (rng.integers(len(power)) + offsets) % len(power)
        streak = np.median(power[rows]) + np.outer(across, along)
        streak += rng.normal(0, _SPECKLE, streak.shape)
        power[rows] = np.maximum(power[rows], streak.clip(0, 255))
    return replace(scan, power=power)


def streak_mask(view: View, streaked: Scan, clean: Scan) -> Bools:
    """(size, size): the pixels of a view of `streaked` that are much brighter than in `clean`."""
    resampler = Resampler(streaked, view.grid, view.T_radar_view, average_bins=False)
    return resampler.image(streaked.power - clean.power) > _VISIBLE_LIFT
