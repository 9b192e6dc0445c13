"""One map at two resolutions."""

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.registration.moment_grid import MomentGrid

# A point is drawn only to its own cell's Gaussian. At 0.7 m, a turn that is mispredicted by 1°
# takes every point beyond 40 m out of its cell; four times that covers the start of a sharp turn.
_COARSENING = 4


class GridPyramid:
    """A fine grid for accuracy, and a coarse one that reaches a poorly predicted scan.

    The arguments are those of the fine `MomentGrid`, in metres.
    """

    def __init__(self, cell_size: float, fade_distance: float) -> None:
        self.fine = MomentGrid(cell_size, fade_distance)
        self.coarse = MomentGrid(_COARSENING * cell_size, fade_distance)

    def clear(self) -> None:
        """Forget every point."""
        self.fine.clear()
        self.coarse.clear()

    def add(self, cloud: Cloud, state: Floats, travelled: float = 0.0) -> None:
        """Insert a cloud seen from `state` (6,), `travelled` metres after the last one."""
        self.fine.add(cloud, state, travelled)
        self.coarse.add(cloud.thinned, state, travelled)
