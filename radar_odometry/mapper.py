"""The public interface of mapping and localisation. `mapping/` does the work."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.estimate import Estimate
from radar_odometry.mapping.initial_pose import InitialPose
from radar_odometry.mapping.map_file import read_map, write_map
from radar_odometry.mapping.mapper import KeyframeMapper, MapPose, MapState
from radar_odometry.mapping.occupancy import GridBuilder
from radar_odometry.scan import Scan

__all__ = ["MapPose", "MapState", "Mapper"]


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
        self._config = config.mapping

    def process(self, scan: Scan, estimate: Estimate) -> None:
        """Add the next scan, with the estimate that `Odometry.process` gave for it.

        The scan is compared with the map during the next call, because deskewing it takes the
        motion both before and after it.
        """
        # A copy, since the caller may fill the same array with the next scan.
        self._mapper.process(replace(scan, power=scan.power.copy()), estimate)

    def set_initial_pose(self, T_map_radar: Floats, covariance: Floats | None = None) -> None:
        """Say roughly where the radar is at the next scan, so that localisation searches there.

        The pose is taken only if the scans fit the map there. Until then, a known pose is kept.

        Args:
            T_map_radar: (3, 3). It may be 6 m or 30° off.
            covariance: (3, 3), of x, y and yaw along the map's axes, if it may be farther off.

        Raises:
            InputError: If one of them is not such a matrix.
        """
        self._mapper.set_initial_pose(InitialPose.checked(T_map_radar, covariance))

    def add_gnss(
        self, stamp_ns: int, latitude: float, longitude: float, sigma: float = 0.0
    ) -> None:
        """Take in a GNSS fix in degrees, with its error in metres along each axis if that is known.

        The fixes tie the map to the earth when it is saved. In a map that is tied already, the
        latest one says where to search.
        """
        self._mapper.gnss.add(int(stamp_ns), latitude, longitude, sigma)

    @property
    def pose(self) -> MapPose | None:
        """The radar's pose in the map at the last estimate; None while that is unknown."""
        return self._mapper.pose

    @property
    def global_pose(self) -> tuple[float, float, float] | None:
        """The radar's latitude, longitude and heading from north, clockwise, all in degrees.

        None without a `pose`, or if the map is not tied to the earth.
        """
        pose = self._mapper.pose
        earth = self._mapper.map.georeference
        if not (pose and earth):
            return None
        ((latitude, longitude),) = earth.to_degrees(pose.T_map_radar[None, :2, 2]).tolist()
        return latitude, longitude, float(earth.headings(pose.T_map_radar[None])[0])

    @property
    def state(self) -> MapState:
        """Whether the radar's pose in the map is known, and in which map."""
        return self._mapper.state

    @property
    def notes(self) -> list[str]:
        """What the user should know, such as that the map was made with another radar geometry."""
        return self._mapper.notes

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

    def save(self, path: str | PathLike[str], *, exports: bool = False) -> None:
        """Write the map to `path`, replacing any file there. Mapping can go on afterwards.

        Args:
            path: The map's file.
            exports: Whether to write Nav2's occupancy grid, a picture and a point cloud beside it.

        Raises:
            InputError: If the map is still empty, or the file cannot be written.
        """
        file = Path(path).expanduser()
        self._mapper.tie_to_earth()
        map_ = self._mapper.map
        if exports:
            from radar_odometry.mapping.export import save_with_exports  # Loads matplotlib.

            save_with_exports(file, map_, GridBuilder(self._config).update)
        else:
            write_map(file, map_)
