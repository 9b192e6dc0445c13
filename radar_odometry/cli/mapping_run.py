"""What `--mapping`, `--map` and `--gnss` add to a run."""

from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.atomic import check_writable
from radar_odometry.core.geometry import rigid_fit, se2, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate
from radar_odometry.evaluation.map_score import pose_in_truth
from radar_odometry.evaluation.run_folder import MappingResult
from radar_odometry.io.formats.fixes import Fixes, read_fixes
from radar_odometry.io.sequence import Sequence
from radar_odometry.mapping.earth_files import write_global_trajectory
from radar_odometry.mapping.export import save_with_exports
from radar_odometry.mapping.initial_pose import GATE_SIGMAS, InitialPose
from radar_odometry.mapping.map_file import read_map
from radar_odometry.mapping.occupancy import GridBuilder
from radar_odometry.scan import Scan

MAP_FILE = "map.safetensors"
GLOBAL_FILE = "trajectory_global.csv"
_INITIAL_POSE_NOTES = {
    "searching": "the recording ended before a scan fitted the map at --initial-pose",
    "accepted": "the pose rests on --initial-pose: no search of the whole map has confirmed it",
    "rejected": "--initial-pose was rejected: the scans do not fit there, or fit better elsewhere",
}


@dataclass(frozen=True)
class MapOptions:
    """`--mapping`, `--map`, `--initial-pose` and `--gnss`. It is true if a map is used."""

    mapping: bool = False
    file: Path | None = None
    initial_pose: InitialPose | None = None
    gnss: str | None = None

    def __post_init__(self) -> None:
        if self.initial_pose and (self.file is None or self.makes_file):
            raise InputError("--initial-pose is a place in a saved map; give that map with --map")
        if self.gnss is not None and not self:
            raise InputError("--gnss ties a map to the earth; give --mapping or --map too")
        if self.file and self.makes_file:
            check_writable(self.file)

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

    def __init__(self, config: Config, options: MapOptions, sequence: Sequence) -> None:
        from radar_odometry.mapping.mapper import KeyframeMapper  # Loads GTSAM, which is slow.

        self._options = options
        self._sequence = sequence
        self._state_counts = Counter[str]()
        self.saved_map = read_map(options.file) if options.file and not options.makes_file else None
        """The map to localise in, as it was read; None without one."""
        self.mapper = KeyframeMapper(config, self.saved_map)
        if options.initial_pose:
            self.mapper.set_initial_pose(options.initial_pose)
        self._config = config.mapping
        self._recorded_stamps_ns: dict[int, int] = {}
        """Each scan's own stamp by its estimate's, where the two differ."""
        self._corrections: list[Floats | None] = []
        """`T_map_odom` as it was known at each scan."""
        self._fixes = deque[tuple[int, float, float, float]]()
        if options.gnss is not None:
            fixes = _read_gnss(options.gnss, sequence)
            sigmas = np.zeros(len(fixes.degrees)) if fixes.sigmas is None else fixes.sigmas
            columns = (fixes.stamps_ns, *fixes.degrees.T, sigmas)
            self._fixes.extend(zip(*(column.tolist() for column in columns), strict=True))
            if fixes.antenna is not None:
                self.mapper.gnss.antenna = fixes.antenna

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

    def add(self, scan: Scan, estimate: Estimate) -> tuple[str, ...]:
        """Map one scan, and return its cells for the `MAP_COLUMNS` of `scans.csv`."""
        now_ns = estimate.stamp_ns + round(self._config.gnss_time_offset * 1e9)
        while self._fixes and self._fixes[0][0] <= now_ns:
            self.mapper.gnss.add(*self._fixes.popleft())
        self.mapper.process(scan, estimate)
        self._state_counts[self.mapper.state] += 1
        if estimate.stamp_ns != scan.stamp_ns:
            self._recorded_stamps_ns[estimate.stamp_ns] = scan.stamp_ns
        if self.saved_map:
            self._corrections.append(self.mapper.T_map_odom)
        values = [np.nan] * 8
        if pose := self.mapper.pose:
            sigmas = np.sqrt(np.diag(pose.covariance))
            values = [*xy_yaw(pose.T_map_radar), *sigmas, pose.score, pose.seconds_since_fix]
        return self.mapper.state, *(f"{value:.6f}" for value in values)

    def finish(self, folder: Path, time_offset_s: float | None) -> MappingResult:
        """Save the map and the global path, and return what the run's folder takes from the map."""
        for fix in self._fixes:
            self.mapper.gnss.add(*fix)
        self.mapper.finish()
        map_ = self.mapper.map
        trajectory = self.mapper.trajectory()
        # A saved keyframe names its scan, so it gets that scan's stamp, not the recovered one.
        first_new = len(self.saved_map or ())
        map_.keyframes[first_new:] = [
            replace(new, stamp_ns=self._recorded_stamps_ns.get(new.stamp_ns, new.stamp_ns))
            for new in map_.keyframes[first_new:]
        ]
        if not self.saved_map:
            map_.T_truth_map = pose_in_truth(trajectory, self._sequence, time_offset_s)
        notes = self.mapper.notes
        if self._options.mapping:
            notes += self._save(folder)
        if map_.georeference and len(trajectory) > 1:
            sigmas = self.mapper.position_sigmas()
            write_global_trajectory(folder / GLOBAL_FILE, map_.georeference, trajectory, sigmas)
        figures = {"loops": len(self.mapper.loops), "keyframes": len(map_)}
        if self.saved_map:
            figures["localized"] = self.localized_count
        points = [keyframe.points for keyframe in map_.keyframes]
        return MappingResult(
            trajectory,
            map_.poses,
            points,
            figures,
            notes + self._state_notes(),
            self._saved_pose_in_truth(),
            self.mapper.gnss.is_tied,
            map_.scale,
        )

    def _save(self, folder: Path) -> list[str]:
        """Write the map with its exports, and return any notes."""
        map_ = self.mapper.map
        if not map_:
            return ["no map: that takes two scans in a row that odometry can match"]
        builder = GridBuilder(self._config)
        save_with_exports(folder / MAP_FILE, map_, builder.update)
        if self._options.file and not self.saved_map:
            save_with_exports(self._options.file, map_, builder.update)
        note = builder.update(map_).note
        return [note] if note else []

    def _state_notes(self) -> list[str]:
        notes = []
        if self.saved_map and not self.localized_count:
            notes.append(f"outside the map: no scan was found in {self._options.file}")
        elif outside := self._state_counts["outside"]:
            notes.append(f"outside the map for {outside} scans")
        if lost := self._state_counts["lost"]:
            notes.append(f"lost for {lost} scans, which have no pose in the map")
        if note := _INITIAL_POSE_NOTES.get(self.mapper.initial_pose_status):
            notes.append(note)
        return notes

    def _saved_pose_in_truth(self) -> Floats | None:
        """A saved map's `T_truth_map`, found without this run's poses; None for a new map."""
        saved = self.saved_map
        if not saved:
            return None
        with suppress(InputError):
            truth = self._sequence.truth
            earth = self.mapper.map.georeference
            # A GPS track's frame starts at its own first fix, wherever the map's drive started.
            if earth and truth and (truth.from_gps or not truth.has_headings):
                fixes = self._sequence.gnss()
                _, rows, truth_rows = np.intersect1d(
                    fixes.stamps_ns, truth.stamps_ns, return_indices=True
                )
                if len(rows) > 1:
                    in_map = earth.to_map(fixes.degrees[rows])
                    return rigid_fit(truth.poses[truth_rows, :2, 2], in_map)
        return np.eye(3) if saved.T_truth_map is None else saved.T_truth_map


def _read_gnss(source: str, sequence: Sequence) -> Fixes:
    """The fixes that `--gnss` names."""
    if source != "input" and Path(source).is_file():
        fixes = read_fixes(Path(source))
    else:
        fixes = sequence.gnss("" if source == "input" else source)
    for note in fixes.notes:
        sequence.note(note)
    return fixes
