"""When the mapping node saves its map: now and then, on request, and at the end."""

import traceback

from rclpy.node import Node
from std_srvs.srv import Trigger

from radar_odometry.errors import InputError
from radar_odometry.mapping.export import write_exports
from radar_odometry.mapping.map_store import MapStore
from radar_odometry.mapping.mapper import KeyframeMapper
from radar_odometry.ros.grid_output import GridOutput


class MapSaver:
    """Offers `~/save_map`. Each save first ties the map to the GNSS fixes so far."""

    def __init__(
        self, node: Node, mapper: KeyframeMapper, store: MapStore, grid: GridOutput
    ) -> None:
        self.fault = ""
        """Why `save_changes` has failed; empty once a save succeeds."""
        self._node = node
        self._mapper = mapper
        self._store = store
        self._grid = grid
        self._has_stale_exports = False
        node.create_service(Trigger, "~/save_map", self._on_request)

    def save_changes(self) -> None:
        """Write a map that has changed, without the exports, which take seconds to draw."""
        map_ = self._mapper.map
        if self._store.is_behind(map_) or not map_.georeference:
            self._mapper.tie_to_earth()
        try:
            if self._store.is_behind(map_):
                self._store.write(map_)
                self._has_stale_exports = True
            self.fault = ""
        except InputError as error:
            self.fault = f"the map is not being saved: {error}"

    def finish(self) -> None:
        """Map the last scan, and write the map and its exports if either is behind."""
        try:
            self._mapper.finish()
        except Exception:  # The map is worth saving without its last optimisation.
            self._node.get_logger().error(traceback.format_exc())
        if self._store.is_behind(self._mapper.map) or self._has_stale_exports:
            self._node.get_logger().info(self._save_with_exports())

    def _on_request(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            self._mapper.tie_to_earth()
            response.message = self._save_with_exports()
            response.success = True
        except InputError as error:
            response.message = str(error)
            response.success = False
        return response

    def _save_with_exports(self) -> str:
        """Returns a line for the user."""
        map_ = self._mapper.map
        path = self._store.write(map_)
        self.fault = ""
        write_exports(path, map_, self._grid.grid_of(map_))
        self._has_stale_exports = False
        return f"saved {len(map_)} keyframes to {path}"
