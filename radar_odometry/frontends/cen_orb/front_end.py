"""Front end `cen_orb`: Cen keypoints, ORB descriptors and the ratio test (ORORA II-A)."""

from dataclasses import dataclass

import cv2
import numpy as np

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.core.geometry import ORIGIN, transform, yaw_of
from radar_odometry.core.matches import Matches, Points, beam_covariances
from radar_odometry.core.motion import Guess
from radar_odometry.core.settings import Section, setting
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


@dataclass(frozen=True)
class CenOrbConfig(Section):
    """Hand-made keypoints and descriptors."""

    detector: str = setting("cen2018", "Keypoint detector", choices=("cen2018", "cen2019"))
    threshold: float = setting(2.0, "Cen2018: noise sigmas that a target exceeds", "", (0.5, 20.0))
    smoothing: float = setting(0.75, "Cen2018: sigma of the filter along a ray", "m", (0.05, 5.0))
    max_regions: int = setting(10000, "Cen2019: most regions to mark", "", (100, 100000))
    voxel_size: float = setting(0.6, "Keypoints within a voxel are averaged", "m", (0.01, 10.0))
    max_range: float = setting(100.0, "Farthest keypoint", "m", (10.0, 300.0))
    resolution: float = setting(0.2592, "Pixel size of the image that ORB reads", "m", (0.1, 2.0))
    patch_size: int = setting(21, "Side of ORB's patch", "pixels", (7, 63))
    ratio: float = setting(0.8, "Best over second-best descriptor distance", "", (0.1, 1.0))
    range_sigma: float = setting(0.1, "Error of a match along the ray", "m", (0.001, 5.0))
    azimuth_sigma: float = setting(0.3, "Error of a match across the ray", "°", (0.01, 20.0))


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
        self._grid = Grid(
            2 * (int(config.max_range / config.resolution) + margin), config.resolution
        )
        self._orb = cv2.ORB.create(
            nlevels=1, edgeThreshold=config.patch_size, patchSize=config.patch_size
        )

    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Features | None:
        """The scan's keypoints, or None if it has too few to match."""
        scan = with_up_chirps(scan, twist)
        xy = voxel_means(self._detect(scan), self._config.voxel_size)
        if len(xy) < _MIN_KEYPOINTS:
            return None
        image = cartesian_image(scan, scan.power, self._grid)
        return Features(Points.seen_in(scan, xy), image, self._descriptors(image, xy, 0.0))

    def match(self, earlier: Features, later: Features, guess: Guess) -> Matches:
        """Pair each later keypoint with its clearly best partner near where the guess puts it.

        The descriptors are not rotation-invariant. After a sharp turn or lost scans, the later scan
        is described again at the headings that the guess allows, and the most matches win.
        """
        config = self._config
        xy = later.points.xy
        expected = transform(guess.T_earlier_later, xy)
        radii = guess.search_radii(xy) + _SEARCH_MARGIN

        def pairs_at(yaw: float) -> Ints:
            turned = self._descriptors(later.image, xy, yaw) if yaw else later.descriptors
            return ratio_test_pairs(
                earlier.descriptors, earlier.points.xy, turned, expected, radii, config.ratio
            )

        nearest = round(float(yaw_of(guess.T_earlier_later)) / _TURN_STEP)
        steps = (0, -1, 1) if guess.yaw_sigma > _TURN_STEP / 2 else (0,)
        pairs = max((pairs_at((nearest + step) * _TURN_STEP) for step in steps), key=len)
        covariances = beam_covariances(
            xy[pairs[:, 1]], config.range_sigma, np.radians(config.azimuth_sigma)
        ) + _MATCH_VARIANCE * np.eye(2)
        return Matches(
            earlier.points[pairs[:, 0]],
            later.points[pairs[:, 1]],
            np.linalg.inv(covariances),
            min_inliers=_MIN_INLIERS,
        )

    def _descriptors(self, image: Bytes, xy: Floats, yaw: float) -> Bytes:
        """(N, 32) for keypoints `xy` (N, 2), with the radar's turn of `yaw` radians undone."""
        keypoints = cv2.KeyPoint.convert(self._grid.to_pixels(xy).tolist())
        if yaw:
            for keypoint in keypoints:
                keypoint.angle = np.degrees(yaw) % 360
        return np.asarray(self._orb.compute(image, keypoints)[1], np.uint8)

    def _detect(self, scan: Scan) -> Floats:
        """Detect one point for each target: (N, 2), in metres in the radar's frame."""
        config = self._config
        bins = scan.bins_within(config.max_range)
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
        reach = max(1, round(_PULSE_REACH / scan.sensor.range_resolution))
        rays, ray_offsets, range_bins = beam_centres(power, cells, reach).T
        azimuths = scan.azimuths[order[rays.astype(int)]] + ray_offsets * (2 * np.pi / len(order))
        ranges = scan.range_at(bins.start + range_bins)
        return ranges[:, None] * np.stack([np.cos(azimuths), np.sin(azimuths)], axis=1)


def voxel_means(xy: Floats, size: float) -> Floats:
    """The mean of the points (N, 2) in each occupied square of `size` metres (ORORA III-C)."""
    cells = np.floor(xy / size).astype(np.int64)
    _, voxel = np.unique((cells[:, 0] << 32) + cells[:, 1], return_inverse=True)
    sums = np.stack([np.bincount(voxel, xy[:, axis]) for axis in (0, 1)], axis=1)
    return sums / np.bincount(voxel)[:, None]
