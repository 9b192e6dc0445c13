"""What `--mapping` and `--map` add to a run."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate
from radar_odometry.evaluation.run_folder import MappingResult
from radar_odometry.mapping.export import save_with_exports, write_grid
from radar_odometry.mapping.initial_pose import GATE_SIGMAS, InitialPose
from radar_odometry.mapping.map_file import read_map, write_map
from radar_odometry.mapping.occupancy import GridBuilder
from radar_odometry.scan import Scan

MAP_FILE = "map.safetensors"
_INITIAL_POSE_NOTES = {
    "searching": "the recording ended before a scan fitted the map at --initial-pose",
    "accepted": "the pose rests on --initial-pose: no search of the whole map has confirmed it",
    "rejected": "--initial-pose was rejected: the scans do not fit there, or fit better elsewhere",
}


@dataclass(frozen=True)
class MapOptions:
    """The values of `--mapping`, `--map` and `--initial-pose`. It is true if a map is used."""

    mapping: bool = False
    file: Path | None = None
    initial_pose: InitialPose | None = None

    def __post_init__(self) -> None:
        if self.initial_pose and (self.file is None or self.makes_file):
            raise InputError("--initial-pose is a place in a saved map; give that map with --map")

    def __bool__(self) -> bool:
        return self.mapping or self.file is not None

    @property
    def makes_file(self) -> bool:
        """Whether the file is to be written. One that exists is only ever read."""
        return self.mapping and self.file is not None and not self.file.exists()


def parse_initial_pose(text: str) -> InitialPose:
    """The value of `--initial-pose`: x and y in metres, yaw in degrees, and perhaps a radius."""
    words = text.strip(" ()[]").split(",")
    try:
        values = [float(word) for word in (words if len(words) > 1 else words[0].split())]
    except ValueError:
        values = []
    if len(values) not in (3, 4) or not np.isfinite(values).all() or min(values[3:], default=0) < 0:
        raise InputError(
            "--initial-pose takes X,Y,YAW or X,Y,YAW,RADIUS, in metres and degrees, such as "
            f"120.5,-40,90; not '{text}'"
        )
    x, y, degrees, radius = [*values, 0.0][:4]
    variance = (radius / GATE_SIGMAS) * (radius / GATE_SIGMAS)
    return InitialPose.checked(se2(x, y, np.radians(degrees)), np.diag([variance, variance, 0.0]))


class MappingRun:
    """`add` each scan, then `finish`."""

    def __init__(self, config: Config, options: MapOptions) -> None:
        from radar_odometry.mapping.mapper import (
            KeyframeMapper,  # Loads GTSAM, which few commands need.
        )

        self._options = options
        self._state_counts = Counter[str]()
        self._has_saved_map = options.file is not None and not options.makes_file
        saved = read_map(options.file) if options.file and self._has_saved_map else None
        self.saved_map = saved
        """The map to localise in, as it was read; None without one."""
        self.mapper = KeyframeMapper(config, saved)
        if options.initial_pose:
            self.mapper.set_initial_pose(options.initial_pose)
        self._config = config.mapping
        self._recorded_stamps_ns: dict[int, int] = {}
        """Each scan's own stamp by its estimate's, where the two differ."""
        self._corrections: list[Floats | None] = []
        """`T_map_odom` as it was known at each scan."""

    @property
    def localized_count(self) -> int:
        """How many scans had a fix in the saved map, or followed one closely."""
        return self._state_counts["localized"]

    def live_trajectory(self, odometry: Trajectory) -> Trajectory | None:
        """`T_map_radar` at each pose of the odometry, as known then; None if it never was known.

        Odometry carries the last known pose on, and the first one back to the start.
        """
        latest = next((T for T in self._corrections if T is not None), None)
        if latest is None:
            return None
        poses = []
        for T_map_odom, T_odom_radar in zip(self._corrections, odometry.poses, strict=True):
            latest = latest if T_map_odom is None else T_map_odom
            poses.append(latest @ T_odom_radar)
        return Trajectory(odometry.stamps_ns, np.array(poses))

    def add(self, scan: Scan, estimate: Estimate) -> None:
        """Map one scan."""
        self.mapper.process(scan, estimate)
        self._state_counts[self.mapper.state] += 1
        if estimate.stamp_ns != scan.stamp_ns:
            self._recorded_stamps_ns[estimate.stamp_ns] = scan.stamp_ns
        if self.saved_map:
            self._corrections.append(self.mapper.T_map_odom)

    def finish(self, folder: Path) -> MappingResult:
        """Save the map, and return what the run's folder takes from it."""
        self.mapper.finish()
        map_ = self.mapper.map
        # A saved keyframe names its scan, so it gets that scan's stamp, not the recovered one.
        first_new = len(self.saved_map or ())
        map_.keyframes[first_new:] = [
            replace(new, stamp_ns=self._recorded_stamps_ns.get(new.stamp_ns, new.stamp_ns))
            for new in map_.keyframes[first_new:]
        ]
        options = self._options
        notes = self.mapper.notes
        if options.mapping and map_:
            builder = GridBuilder(self._config)
            save_with_exports(folder / MAP_FILE, map_, builder.update)
            grid = builder.update(map_)
            if options.file and options.makes_file:
                write_map(options.file, map_)
                write_grid(options.file, grid)
            if grid.resolution > self._config.grid_resolution:
                notes.append(
                    f"the map is so large that its grid has cells of {grid.resolution:g} m"
                )
        elif options.mapping:
            notes.append("no map: that takes two scans in a row that odometry can match")
        figures = {"loops": len(self.mapper.loops), "keyframes": len(map_)}
        if self._has_saved_map:
            figures["localized"] = self.localized_count
            if not figures["localized"]:
                notes.append(f"outside the map: no scan was found in {options.file}")
            elif outside := self._state_counts["outside"]:
                notes.append(f"outside the map for {outside} scans")
        if options.initial_pose and (
            note := _INITIAL_POSE_NOTES.get(self.mapper.initial_pose_status)
        ):
            notes.append(note)
        points = [keyframe.points for keyframe in map_.keyframes]
        return MappingResult(self.mapper.trajectory(), map_.poses, points, figures, notes)
