"""A back end and a front end that radar_odometry finds through the entry points in pyproject.toml.

Both are as short as they can be and still follow a simulated drive. See docs/extending.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter
from scipy.spatial import KDTree

from radar_odometry import Scan
from radar_odometry.extension import (
    FrontEndPart,
    Guess,
    Matches,
    Motion,
    Points,
    Section,
    mismatches,
    pairwise_back_end,
    setting,
)


@dataclass(frozen=True)
class CauchyConfig(Section):
    """Least squares with Cauchy weights."""

    scale: float = setting(0.3, "Mismatch at which a match has half its weight", "m", (0.01, 10.0))


def estimate_motion(
    matches: Matches, interval: float, twist: np.ndarray, config: CauchyConfig
) -> Motion:
    """Refine the predicted twist by iteratively reweighted Gauss-Newton steps."""
    for _ in range(20):
        errors, jacobians = mismatches(matches, interval, twist)
        distances = np.linalg.norm(errors, axis=1)
        weights = 1 / (1 + (distances / config.scale) ** 2)
        hessian = np.einsum("n,nij,nik->jk", weights, jacobians, jacobians)
        gradient = np.einsum("n,nij,ni->j", weights, jacobians, errors)
        twist = twist - np.linalg.lstsq(hessian, gradient, rcond=None)[0]
    return Motion.from_fit(matches, interval, twist, inliers=distances < 2 * config.scale)


CAUCHY = pairwise_back_end(estimate_motion, {"cauchy": CauchyConfig})


class BrightSpots:
    """A front end without descriptors: it pairs each bright spot with the nearest one.

    That needs a good guess, so the first step is poor if the vehicle is already moving.
    """

    COUNT = 300
    MAX_RANGE = 80.0  # metres
    SIGMA = 0.3  # metres: about half the distance between two rays at 40 m

    def describe(self, scan: Scan, twist: np.ndarray, T_odom_radar: np.ndarray) -> Points | None:
        """Find the brightest local maxima of the polar image, or None if there are too few."""
        used = scan.bins_within(self.MAX_RANGE)
        power = uniform_filter(scan.power[:, used].astype(np.float32), size=(1, 5))
        is_peak = power == maximum_filter(power, size=(5, 61))
        is_bright = power > np.median(power) + 30  # 15 dB above the noise
        rays, bins = np.nonzero(is_peak & is_bright)
        if len(rays) < 20:
            return None
        brightest = np.argsort(-power[rays, bins])[: self.COUNT]
        rays = rays[brightest]
        ranges = scan.ranges[used][bins[brightest]]
        directions = np.column_stack([np.cos(scan.azimuths[rays]), np.sin(scan.azimuths[rays])])
        # The points stay as measured: the back end undoes their skew and Doppler shift.
        betas = scan.chirps[rays] * scan.sensor.doppler_beta
        return Points(ranges[:, None] * directions, scan.times[rays], betas)

    def match(self, earlier: Points, later: Points, guess: Guess) -> Matches:
        """Pair each later point with the earlier one nearest to where the guess puts it."""
        rotation = guess.T_earlier_later[:2, :2]
        translation = guess.T_earlier_later[:2, 2]
        distances, nearest = KDTree(earlier.xy).query(later.xy @ rotation.T + translation)
        is_near = distances < guess.search_radii(later.xy)
        information = np.tile(np.eye(2) / self.SIGMA**2, (is_near.sum(), 1, 1))
        return Matches(earlier[nearest[is_near]], later[is_near], information)


BRIGHT_SPOTS = FrontEndPart(yields=Matches, build=BrightSpots)
