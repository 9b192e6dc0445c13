"""Front end `cen_orb`: Cen keypoints, ORB descriptors and the ratio test (ORORA II-A)."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from radar_odometry.core.arrays import Bools, Bytes, Floats, Ints
from radar_odometry.core.geometry import ORIGIN, inverse, transform, yaw_of
from radar_odometry.core.matches import Matches, Points, beam_covariances
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.cen_orb.config import CenOrbConfig
from radar_odometry.frontends.cen_orb.detectors import beam_centres, cen2018, cen2019
from radar_odometry.frontends.cen_orb.hamming import ratio_test_pairs
from radar_odometry.preprocessing.cartesian import Grid, cartesian_image
from radar_odometry.preprocessing.distortion import with_up_chirps
from radar_odometry.preprocessing.noise import noise_floor
from radar_odometry.scan import Scan

_MIN_KEYPOINTS = 10  # fewer could hardly give `_MIN_INLIERS` inliers
# Each keypoint is another target, so fewer count as evidence than of learned ones. With 12, the
# scenery of simulated empty country loses to the traffic; unrelated real streets do not reach 6.
_MIN_INLIERS = 8
_PULSE_REACH = 0.2  # metres along a ray, over which a point target keeps half its power
_TURN_STEP = 0.2  # radians; ORB hardly notices a turn of half this
_SEARCH_MARGIN = 5.0  # metres beyond the guess's three sigmas: keypoints are matched while skewed
_MATCH_VARIANCE = 0.01  # m² in every direction, so that a near match is not trusted below 0.1 m


@dataclass(frozen=True, eq=False)
class Features:
    """One scan's keypoints and their descriptors."""

    points: Points
    image: Bytes
    """The Cartesian image, kept so that the keypoints can be described at another heading."""
    descriptors: Bytes
    """(N, 32)."""


class CenOrb:
    """Describes scans by hand-made features and matches them."""

    def __init__(self, config: CenOrbConfig) -> None:
        self._config = config
        margin = config.patch_size + 2
        size = config.image_size or 2 * (int(config.max_range / config.resolution) + margin)
        self._grid = Grid(size, config.resolution)
        self._orb = cv2.ORB.create(
            nlevels=1, edgeThreshold=config.patch_size, patchSize=config.patch_size
        )

    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Features | None:
        """The scan's keypoints, or None if it has too few to match."""
        scan = with_up_chirps(scan, twist)
        xy = voxel_means(self._detect(scan), self._config.voxel_size)
        xy = xy[self._has_whole_patch(xy)]
        if len(xy) < _MIN_KEYPOINTS:
            return None
        image = self._draw(scan)
        return Features(Points.seen_in(scan, xy), image, self._descriptors(image, xy, 0.0))

    def match(self, earlier: Features, later: Features, guess: Guess) -> Matches:
        """Pair keypoints with their clearly best partners near where the guess puts it.

        The descriptors are not rotation-invariant. After a sharp turn or lost scans, the later scan
        is described again at the headings that the guess allows, and the most matches win.
        """
        config = self._config
        xy = later.points.xy

        def pairs_at(yaw: float) -> Ints:
            turned = self._descriptors(later.image, xy, yaw) if yaw else later.descriptors
            return self._pairs(earlier, replace(later, descriptors=turned), guess)

        yaws = _likely_turns(guess) if config.turn_descriptors else [0.0]
        pairs = max(map(pairs_at, yaws), key=len)
        covariances = beam_covariances(
            xy[pairs[:, 1]], config.range_sigma, np.radians(config.azimuth_sigma)
        ) + _MATCH_VARIANCE * np.eye(2)
        return Matches(
            earlier.points[pairs[:, 0]],
            later.points[pairs[:, 1]],
            np.linalg.inv(covariances),
            min_inliers=_MIN_INLIERS,
        )

    def _pairs(self, earlier: Features, later: Features, guess: Guess) -> Ints:
        """(K, 2) rows of (earlier index, later index) that pass the ratio test."""

        def search(stored: Features, queries: Features, T_stored_query: Floats) -> Ints:
            return ratio_test_pairs(
                stored.descriptors,
                stored.points.xy,
                queries.descriptors,
                transform(T_stored_query, queries.points.xy),
                guess.search_radii(queries.points.xy) + _SEARCH_MARGIN,
                self._config.ratio,
            )

        if self._config.queries == "later":
            return search(earlier, later, guess.T_earlier_later)
        pairs = search(later, earlier, inverse(guess.T_earlier_later))[:, ::-1]
        # ORORA's rotation depends on the matches' order. Its code lists them by their earlier
        # point's voxel, in rows along x.
        x, y = np.floor(earlier.points.xy[pairs[:, 0]] / self._config.voxel_size).T
        return pairs[np.lexsort((x, -y))]

    def _has_whole_patch(self, xy: Floats) -> Bools:
        """(N,): whether each point (N, 2) is far enough from the image's edge for ORB."""
        reach = (self._grid.size - 1) / 2 - self._config.patch_size
        return np.abs(xy).max(axis=1) < reach * self._grid.resolution

    def _draw(self, scan: Scan) -> Bytes:
        """The Cartesian image that ORB reads."""
        if self._config.average_bins:
            return cartesian_image(scan, scan.power, self._grid)
        # As in ORORA's code: without the vehicle's own echoes, and stretched to the whole byte.
        power = scan.power.astype(np.float32)
        power[:, : scan.bins_within(np.inf).start] = 0
        image = cartesian_image(scan, power, self._grid, average_bins=False)
        return np.asarray(cv2.convertScaleAbs(image, alpha=255 / max(image.max(), 1.0)), np.uint8)

    def _descriptors(self, image: Bytes, xy: Floats, yaw: float) -> Bytes:
        """(N, 32) for keypoints `xy` (N, 2), with the radar's turn of `yaw` radians undone."""
        keypoints = cv2.KeyPoint.convert(self._grid.to_pixels(xy).tolist())
        if yaw:
            for keypoint in keypoints:
                keypoint.angle = np.degrees(yaw) % 360
        return np.asarray(self._orb.compute(image, keypoints)[1], np.uint8)

    def _detect(self, scan: Scan) -> Floats:
        """Detect the targets: (N, 2), in metres in the radar's frame."""
        config = self._config
        bins = scan.bins_within(config.max_range)
        if bins.stop - bins.start < 3:
            return np.empty((0, 2))
        order = scan.ray_order
        floor = noise_floor(scan)[bins] if config.subtract_floor else 0.0
        power = np.subtract(scan.power[order, bins], floor, dtype=np.float32)
        if config.detector == "cen2018":
            smoothing = config.smoothing_bins or config.smoothing / scan.sensor.range_resolution
            cells = cen2018(power, config.threshold, float(smoothing))
        else:
            cells = cen2019(power, config.max_regions)
        if config.beam_centres:
            reach = max(1, round(_PULSE_REACH / scan.sensor.range_resolution))
            rays, ray_offsets, range_bins = beam_centres(power, cells, reach).T
        else:
            rays, range_bins = cells.T
            ray_offsets = 0.0
        azimuths = scan.azimuths[order[rays.astype(int)]] + ray_offsets * (2 * np.pi / len(order))
        ranges = scan.range_at(bins.start + range_bins)
        return ranges[:, None] * np.stack([np.cos(azimuths), np.sin(azimuths)], axis=1)


def _likely_turns(guess: Guess) -> list[float]:
    """The turns, in radians, for which to describe the later scan. The likeliest comes first."""
    nearest = round(float(yaw_of(guess.T_earlier_later)) / _TURN_STEP)
    steps = (0, -1, 1) if guess.yaw_sigma > _TURN_STEP / 2 else (0,)
    return [(nearest + step) * _TURN_STEP for step in steps]


def voxel_means(xy: Floats, size: float) -> Floats:
    """The mean of the points (N, 2) in each occupied square of `size` metres (ORORA III-C)."""
    cells = np.floor(xy / size).astype(np.int64)
    _, voxel = np.unique((cells[:, 0] << 32) + cells[:, 1], return_inverse=True)
    sums = np.stack([np.bincount(voxel, xy[:, axis]) for axis in (0, 1)], axis=1)
    return sums / np.bincount(voxel)[:, None]
