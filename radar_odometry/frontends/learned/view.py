"""The network's input: a scan seen from above, in units that do not depend on the radar."""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import ORIGIN, inverse, transform
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.preprocessing.cartesian import Grid, cartesian_image
from radar_odometry.preprocessing.noise import power_above_floor
from radar_odometry.scan import Scan

_COUNTS_PER_UNIT = 50.0
_VALID_FACTOR = 3.0  # HERO's β
_VALID_COUNTS = 22.0  # noise alone is this far above its median in under 0.1 % of the bins


@dataclass(frozen=True, eq=False)
class View:
    """An image of a scan. Its centre and axes are at `T_radar_view`."""

    scan: Scan
    grid: Grid
    T_radar_view: Floats
    image: Floats
    """(size, size), power above the scan's own noise floor."""
    valid_cells: Bools
    """(cells,), row by row: whether a cell shows enough to give a keypoint (HERO IV-B)."""

    @classmethod
    def of(cls, scan: Scan, config: LearnedConfig, T_radar_view: Floats = ORIGIN) -> Self:
        """`scan` must have up-chirps only."""
        grid, power = Grid(config.image_size, config.resolution), power_above_floor(scan)
        means = cv2.reduce(power, 1, cv2.REDUCE_AVG, dtype=cv2.CV_32F)
        thresholds = np.clip(_VALID_FACTOR * means, _VALID_COUNTS, 255).astype(np.uint8)
        bright = (power > thresholds).view(np.uint8) * np.uint8(255)
        image, valid = cartesian_image(
            scan, cv2.merge([power, bright]), grid, T_radar_view
        ).transpose(2, 0, 1)
        cells = grid.size // config.cell_size
        shares = (
            cv2.resize(valid.astype(np.float32), (cells, cells), interpolation=cv2.INTER_AREA) / 255
        )
        return cls(
            scan,
            grid,
            T_radar_view,
            image / np.float32(_COUNTS_PER_UNIT),
            (shares.ravel() >= config.min_valid_share) & bool(valid.any()),
        )

    def to_metres(self, pixels: Floats) -> Floats:
        """(N, 2) in the radar's frame, from (column, row)."""
        return transform(self.T_radar_view, self.grid.to_metres(pixels.astype(np.float64)))

    def to_pixels(self, xy: Floats) -> Floats:
        """The inverse of `to_metres`."""
        return self.grid.to_pixels(transform(inverse(self.T_radar_view), xy))
