"""The public interface of mapping and localisation. `mapping/` does the work."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.estimate import Estimate
from radar_odometry.mapping.map_file import read_map, write_map
from radar_odometry.mapping.mapper import KeyframeMapper, MapState
from radar_odometry.scan import Scan

__all__ = ["MapState", "Mapper"]


class Mapper:
    """Builds a map with loop closures from any method's odometry, or localises in a saved one.

    Args:
        settings: Settings to change, as for `Odometry.from_method`, such as
            `{"mapping.keyframe_distance": 3.0}`.
        map_path: A saved map to localise in, which is only read. Without it, a new map starts.

    Raises:
        InputError: If a setting is unknown or invalid, or if the map is missing, corrupt, made
            with another embedding, or without the keypoints that `mapping.closures` asks for.
    """

    def __init__(
        self,
        settings: Mapping[str, object] | None = None,
        map_path: str | PathLike[str] | None = None,
    ) -> None:
        config = Config.load(dict(settings or {}))
        saved = None if map_path is None else read_map(Path(map_path).expanduser())
        self._mapper = KeyframeMapper(config, saved)

    def process(self, scan: Scan, estimate: Estimate) -> None:
        """Add the next scan, with the estimate that `Odometry.process` gave for it.

        The scan is compared with the map during the next call, because deskewing it takes the
        motion both before and after it.
        """
        # A copy, since the caller may fill the same array with the next scan.
        self._mapper.process(replace(scan, power=scan.power.copy()), estimate)

    @property
    def state(self) -> MapState:
        """Whether the radar's pose in the map is known, and in which map."""
        return self._mapper.state

    @property
    def T_map_odom(self) -> Floats | None:
        """(3, 3): the odometry frame's pose in the map's frame; None while that is unknown.

        The radar is at `T_map_odom @ estimate.T_odom_radar`. It jumps when a loop closes.
        """
        return self._mapper.T_map_odom

    def trajectory(self) -> tuple[Ints, Floats]:
        """The radar's path in the map's frame, corrected by every loop closed so far.

        Returns:
            The stamps (N,) in nanoseconds and the poses `T_map_radar` (N, 3, 3), of those
            estimates at which the radar's pose in the map was known.
        """
        trajectory = self._mapper.trajectory()
        return trajectory.stamps_ns, trajectory.poses

    def save(self, path: str | PathLike[str]) -> None:
        """Write the map to `path`, replacing any file there. Mapping can go on afterwards.

        Raises:
            InputError: If the map is still empty, or the file cannot be written.
        """
        write_map(Path(path).expanduser(), self._mapper.map)
