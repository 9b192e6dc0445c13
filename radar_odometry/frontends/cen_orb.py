"""Front end `cen_orb`: Cen keypoints, ORB descriptors and the ratio test (ORORA II-A)."""

from dataclasses import dataclass

import cv2
import numpy as np

from radar_odometry.arrays import Bytes, Floats
from radar_odometry.frontends.cen import cen2018, cen2019
from radar_odometry.frontends.hamming import ratio_test_pairs
from radar_odometry.geometry import ORIGIN, inverse, se2, transform, yaw_of
from radar_odometry.matches import Matches, Points, beam_covariances
from radar_odometry.motion import Guess
from radar_odometry.preprocessing.cartesian import Grid, cartesian_image
from radar_odometry.preprocessing.distortion import with_up_chirps
from radar_odometry.preprocessing.noise import noise_floor
from radar_odometry.scan import Scan
from radar_odometry.settings import Section, setting

_MIN_KEYPOINTS = 10


@dataclass(frozen=True)
class CenOrbConfig(Section):
    """Hand-made keypoints and descriptors."""

    detector: str = setting("cen2018", "Keypoint detector", choices=("cen2018", "cen2019"))
    threshold: float = setting(3.0, "Cen2018: noise sigmas that a target exceeds", "", (0.5, 20.0))
    smoothing: float = setting(0.75, "Cen2018: sigma of the filter along a ray", "m", (0.05, 5.0))
    max_regions: int = setting(10000, "Cen2019: most regions to mark", "", (100, 100000))
    voxel_size: float = setting(0.6, "Keypoints within a voxel are averaged", "m", (0.01, 10.0))
    max_range: float = setting(100.0, "Farthest keypoint", "m", (10.0, 300.0))
    resolution: float = setting(0.2592, "Pixel size of the image that ORB reads", "m", (0.1, 2.0))
    patch_size: int = setting(21, "Side of ORB's patch", "pixels", (7, 63))
    ratio: float = setting(0.8, "Best over second-best descriptor distance", "", (0.1, 1.0))
    range_sigma: float = setting(0.15, "Error of a match along the ray", "m", (0.001, 5.0))
    azimuth_sigma: float = setting(0.3, "Error of a match across the ray", "°", (0.01, 20.0))


@dataclass(frozen=True, eq=False)
class Features:
    """One scan's keypoints with their descriptors (N, 32)."""

    points: Points
    descriptors: Bytes


class CenOrb:
    """Describes scans by hand-made features and matches them."""

    def __init__(self, config: CenOrbConfig) -> None:
        self._config = config
        margin = config.patch_size + 2
        self._grid = Grid(
            2 * (int(config.max_range / config.resolution) + margin), config.resolution
        )
        self._orb = cv2.ORB.create(
            nlevels=1, edgeThreshold=config.patch_size, patchSize=config.patch_size
        )

    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Features | None:
        """The scan's keypoints, or None if it has too few to match.

        ORB does not know a place again after a turn of some 20°, as a few lost scans bring. So its
        image keeps its bearing in the odometry frame.
        """
        scan = with_up_chirps(scan, twist)
        xy = voxel_means(self._detections(scan), self._config.voxel_size)
        if len(xy) < _MIN_KEYPOINTS:
            return None
        T_grid_radar = se2(0.0, 0.0, yaw_of(T_odom_radar))
        image = cartesian_image(scan, scan.power, self._grid, inverse(T_grid_radar))
        pixels = self._grid.to_pixels(transform(T_grid_radar, xy)).tolist()
        _, descriptors = self._orb.compute(image, cv2.KeyPoint.convert(pixels))
        return Features(Points.seen_in(scan, xy), np.asarray(descriptors, np.uint8))

    def match(self, earlier: Features, later: Features, guess: Guess) -> Matches:
        """Each later keypoint with its clearly best partner among those the guess allows."""
        config, xy = self._config, later.points.xy
        expected = transform(guess.T_earlier_later, xy)
        pairs = ratio_test_pairs(
            earlier.descriptors,
            earlier.points.xy,
            later.descriptors,
            expected,
            guess.search_radii(xy) + 5.0,
            config.ratio,
        )
        covariances = beam_covariances(
            xy[pairs[:, 1]], config.range_sigma, np.radians(config.azimuth_sigma)
        ) + 0.01 * np.eye(2)
        return Matches(
            earlier.points[pairs[:, 0]], later.points[pairs[:, 1]], np.linalg.inv(covariances)
        )

    def _detections(self, scan: Scan) -> Floats:
        """(N, 2), metres."""
        config, bins = self._config, scan.bins_within(self._config.max_range)
        if bins.stop - bins.start < 3:
            return np.empty((0, 2))
        order = scan.ray_order
        power = np.subtract(scan.power[order, bins], noise_floor(scan)[bins], dtype=np.float32)
        if config.detector == "cen2018":
            cells = cen2018(
                power, config.threshold, config.smoothing / scan.sensor.range_resolution
            )
        else:
            cells = cen2019(power, config.max_regions)
        azimuths = scan.azimuths[order[cells[:, 0].astype(int)]]
        ranges = scan.range_at(bins.start + cells[:, 1])
        return ranges[:, None] * np.stack([np.cos(azimuths), np.sin(azimuths)], axis=1)


def voxel_means(xy: Floats, size: float) -> Floats:
    """The mean of the points (N, 2) in each occupied square, which spreads them more evenly."""
    cells = np.floor(xy / size).astype(np.int64)
    _, voxel = np.unique((cells[:, 0] << 32) + cells[:, 1], return_inverse=True)
    sums = np.stack([np.bincount(voxel, xy[:, axis]) for axis in (0, 1)], axis=1)
    return sums / np.bincount(voxel)[:, None]
