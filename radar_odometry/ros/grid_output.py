"""`map`: the occupancy grid, latched, as Nav2's static layer and RViz expect it."""

import array
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from nav_msgs.msg import MapMetaData
from nav_msgs.msg import OccupancyGrid as GridMessage
from rclpy.node import Node

from radar_odometry.config.node_settings import MapConfig
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import se2
from radar_odometry.mapping.config import MappingConfig
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.occupancy import GridBuilder, OccupancyGrid
from radar_odometry.ros.map_displays import REPEAT_PERIOD
from radar_odometry.ros.messages import build
from radar_odometry.ros.runtime import LAST_ONLY

_MIN_PERIOD = 2.0  # seconds; Nav2 inflates its whole costmap again for each message
_CELLS_PER_SECOND = 2e6  # a third of what a radar sends, so that a large grid crowds out no scans


class GridOutput:
    """Draws the grid in a thread of its own, since a large loop closure moves every keyframe."""

    def __init__(self, node: Node, config: MappingConfig, settings: MapConfig) -> None:
        self._node = node
        self._frame = settings.map_frame
        self._publisher = None
        if settings.publish_grid:
            self._publisher = node.create_publisher(GridMessage, "map", LAST_ONLY)
        self._builder = GridBuilder(config)
        self._worker = ThreadPoolExecutor(max_workers=1)
        self._drawing: Future[OccupancyGrid] | None = None
        self._drawn_poses: Floats | None = None
        self._next_time = 0.0
        self._logged_note = ""

    def grid_of(self, map_: Map) -> OccupancyGrid:
        """Wait for the grid of the map as it is now."""
        return self._start_drawing(map_).result()

    def poll(self, map_: Map, stamp_ns: int, is_watched: bool = False) -> None:
        """Publish a grid that is finished, or start the next if the map has changed.

        An unchanged one is repeated only while RViz watches the map, since each costs Nav2 time.
        """
        if self._publisher is None:
            return
        if self._drawing is None:
            # The mapper replaces the array of poses whenever the map changes.
            has_changed = len(map_) and map_.poses is not self._drawn_poses
            overdue = time.monotonic() - self._next_time
            is_repeat = len(map_) and is_watched and overdue >= REPEAT_PERIOD - _MIN_PERIOD
            if (has_changed and overdue >= 0) or is_repeat:
                self._drawn_poses = map_.poses
                self._drawing = self._start_drawing(map_)
        elif self._drawing.done():
            drawing, self._drawing = self._drawing, None
            grid = drawing.result()
            self._publisher.publish(self._message(grid, stamp_ns))
            period = max(_MIN_PERIOD, grid.cells.size / _CELLS_PER_SECOND)
            self._next_time = time.monotonic() + period
            if grid.note and grid.note != self._logged_note:
                self._logged_note = grid.note
                self._node.get_logger().warning(grid.note)

    def _start_drawing(self, map_: Map) -> Future[OccupancyGrid]:
        snapshot = replace(map_, keyframes=[*map_.keyframes])
        return self._worker.submit(self._builder.update, snapshot)

    def _message(self, grid: OccupancyGrid, stamp_ns: int) -> GridMessage:
        height, width = grid.cells.shape
        info = MapMetaData(
            map_load_time=build.time(stamp_ns),
            resolution=float(grid.resolution),
            width=width,
            height=height,
            origin=build.pose(se2(grid.origin[0], grid.origin[1], 0.0)),
        )
        # rclpy checks any other type of data cell by cell.
        data = array.array("b", grid.cells.tobytes())
        return GridMessage(header=build.header(stamp_ns, self._frame), info=info, data=data)
