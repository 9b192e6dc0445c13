"""The network's input: a scan seen from above, in units that do not depend on the radar."""

from dataclasses import dataclass

import cv2
import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import ORIGIN, inverse, transform
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.preprocessing.cartesian import Grid, Resampler
from radar_odometry.preprocessing.noise import power_above_floor
from radar_odometry.scan import Scan

_COUNTS_PER_UNIT = 50.0  # brings echoes to the order of 1; the weights are trained for this scale
_RAW_COUNTS_PER_UNIT = 255.0  # the papers' scale
_VALID_FACTOR = 3.0  # β of HERO IV-B: a valid bin exceeds this multiple of its ray's mean
_VALID_COUNTS = 22.0  # noise alone is this far above its median in under 0.1 % of the bins


@dataclass(frozen=True, eq=False)
class View:
    """A Cartesian image of a scan, with the mask of the cells that may give a keypoint.

    The image has a frame of its own, at `T_radar_view`: its origin is the image's centre, x points
    up and y to the left. Motion distortion is not removed here; the back end does that.
    """

    scan: Scan
    grid: Grid
    T_radar_view: Floats
    image: Floats
    """(size, size), power above the scan's own noise floor, or the papers' raw power."""
    valid_cells: Bools
    """(cells,), row by row: whether a cell shows enough to give a keypoint (HERO IV-B)."""

    @classmethod
    def from_scan(cls, scan: Scan, config: LearnedConfig, T_radar_view: Floats = ORIGIN) -> Self:
        """Draw a scan whose rays are all up-chirps, around the pose `T_radar_view` (3, 3)."""
        grid = Grid(config.image_size, config.resolution)
        if config.subtract_floor:
            power = power_above_floor(scan)
            counts_per_unit = _COUNTS_PER_UNIT
            least_valid = _VALID_COUNTS
        else:
            power = scan.power.copy()
            power[:, : scan.bins_within(np.inf).start] = 0
            counts_per_unit = _RAW_COUNTS_PER_UNIT
            least_valid = 0.0
        ray_means = cv2.reduce(power, 1, cv2.REDUCE_AVG, dtype=cv2.CV_32F)
        thresholds = np.clip(_VALID_FACTOR * ray_means, least_valid, 255).astype(np.uint8)

        resampler = Resampler(scan, grid, T_radar_view, average_bins=config.subtract_floor)
        resampler.round_positions()  # Stored weights then give the same keypoints with any OpenCV.
        is_valid = power[:, : resampler.bins] > thresholds
        image = resampler.image(power)
        mask = resampler.image(is_valid.view(np.uint8) * np.uint8(255))

        cells = grid.size // config.cell_size
        means = cv2.resize(mask.astype(np.float32), (cells, cells), interpolation=cv2.INTER_AREA)
        valid_cells = (means.ravel() / 255 >= config.min_valid_share) & bool(mask.any())
        return cls(scan, grid, T_radar_view, image / np.float32(counts_per_unit), valid_cells)

    def to_metres(self, pixels: Floats) -> Floats:
        """Convert pixels (N, 2), as (column, row), to metres (N, 2) in the radar's frame."""
        return transform(self.T_radar_view, self.grid.to_metres(pixels.astype(np.float64)))

    def to_pixels(self, xy: Floats) -> Floats:
        """The inverse of `to_metres`."""
        return self.grid.to_pixels(transform(inverse(self.T_radar_view), xy))
