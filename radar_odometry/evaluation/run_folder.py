"""The folder that a run leaves behind. Poses are on disk as soon as they are known."""

import csv
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from radar_odometry.config import Config
from radar_odometry.config.parameter_file import read_parameters
from radar_odometry.core.arrays import Floats
from radar_odometry.core.atomic import append_line, write_atomically
from radar_odometry.core.geometry import inverse, transform, xy_yaw
from radar_odometry.core.health import poor_tracking, stamp_notes
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.core.version import package_version
from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate, Flag, Status
from radar_odometry.evaluation.clock_steps import score_across_steps
from radar_odometry.evaluation.map_score import score_in_map
from radar_odometry.evaluation.metrics import DEFAULT_STEP
from radar_odometry.evaluation.pairing import covered_by
from radar_odometry.evaluation.picture import aligned_truth, draw_run
from radar_odometry.evaluation.radar_map import RadarMap, keyframe_map, strong_returns
from radar_odometry.evaluation.score import summary
from radar_odometry.evaluation.timeline import draw_timeline
from radar_odometry.evaluation.tracking import (
    tracked_percent,
    tracking_summary,
    untrue_tracking,
    wrong_seconds_percent,
)
from radar_odometry.io.formats.trajectory_files import tum_line, write_tum
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.sequence import Sequence
from radar_odometry.io.truth_checks import check_truth
from radar_odometry.preprocessing.scale import scale_of
from radar_odometry.scan import Scan

FORMAT_VERSION = 1
TRAJECTORY_FILE = "trajectory.tum"
OPTIMIZED_FILE = "trajectory_optimized.tum"
SCANS_FILE = "scans.csv"
CONFIG_FILE = "config.yaml"
_METRICS_FILE = "metrics.json"
_TIMELINE_FILE = "timeline.png"  # the last to be written
_STATE_COLUMNS = ("x", "y", "yaw", "vx", "vy", "yaw_rate", "sigma_vx", "sigma_vy", "sigma_yaw_rate")
_COLUMNS = [
    ("stamp_ns", "int64"),
    ("status", "U16"),
    *((name, "float64") for name in _STATE_COLUMNS),
    ("keypoints", "int64"),
    ("inliers", "int64"),
    ("process_ms", "float64"),
    ("flags", "U128"),
]
_MAP_VALUES = ("x", "y", "yaw", "sigma_x", "sigma_y", "sigma_yaw", "score", "seconds_since_fix")
MAP_COLUMNS = [("map_state", "U16"), *((f"map_{name}", "float64") for name in _MAP_VALUES)]
_NOT_INDEPENDENT = (
    "the map rests on GNSS fixes, so its optimised ATE against the same GPS is not independent"
)


@dataclass(frozen=True, eq=False)
class MappingResult:
    """What mapping or localisation adds to a run."""

    trajectory: Trajectory
    """`T_map_radar` at each scan that has a place in the map; there may be none."""
    keyframe_poses: Floats
    """(K, 3, 3), each optimised `T_map_keyframe`."""
    keyframe_points: list[Floats]
    """For each keyframe (N, 3): x and y of its returns in its own frame, and their weights."""
    figures: dict[str, int]
    """By their keys in `metrics.json`."""
    notes: list[str]
    T_truth_map: Floats | None = None
    """(3, 3): where a saved map lies in the truth's frame; None for a new map."""
    used_gnss: bool = False
    scale: float = 1.0
    """The map's."""


def is_run(folder: Path) -> bool:
    """Whether a run has written there, even one that was killed."""
    return all((folder / name).is_file() for name in (TRAJECTORY_FILE, SCANS_FILE, CONFIG_FILE))


def is_finished(folder: Path) -> bool:
    """Whether a run has written all of its files there."""
    return (folder / _METRICS_FILE).is_file() and (folder / _TIMELINE_FILE).is_file()


def read_metrics(folder: Path) -> dict[str, Any]:
    """A finished run's `metrics.json`."""
    try:
        return dict(json.loads((folder / _METRICS_FILE).read_bytes()))
    except ValueError as error:
        raise InputError(f"{folder / _METRICS_FILE} is damaged: {error}") from error


def read_scans(folder: Path) -> list[dict[str, str]]:
    """The rows of a run's `scans.csv`."""
    with (folder / SCANS_FILE).open() as file:
        return list(csv.DictReader(file))


def read_clock_steps(folder: Path, path: Trajectory) -> list[int]:
    """The index in a run's `path` of the first pose after each step of its clock."""
    stepped = [scan for scan in read_scans(folder) if Flag.CLOCK_STEP in scan.get("flags", "")]
    stamps_ns = [int(scan["stamp_ns"]) for scan in stepped]
    return [int(index) for index in np.flatnonzero(np.isin(path.stamps_ns, stamps_ns))]


def read_input_settings(folder: Path) -> InputSettings:
    """The settings that a run read its recording with. Its method need not be installed."""
    values = read_parameters(folder / CONFIG_FILE)
    sections = ("sensor", "radar", "source")
    return Config.load({k: v for k, v in values.items() if k.partition(".")[0] in sections}).hints


def clear_run(folder: Path) -> None:
    """Make way for a new attempt at a run. That replaces its other files."""
    for name in (_TIMELINE_FILE, _METRICS_FILE, SCANS_FILE, TRAJECTORY_FILE):
        (folder / name).unlink(missing_ok=True)


class RunFolder:
    """`add` each estimate, then `finish`."""

    def __init__(self, path: Path, config: Config, has_map: bool = False) -> None:
        self.path = path
        self._columns = _COLUMNS + MAP_COLUMNS if has_map else _COLUMNS
        self._method = config.method
        path.mkdir(parents=True, exist_ok=True)
        # First, so that of two runs that chose one folder, the second changes nothing.
        (path / TRAJECTORY_FILE).touch(exist_ok=False)
        write_atomically(path / CONFIG_FILE, config.to_yaml().encode())
        append_line(path / SCANS_FILE, ",".join(name for name, _ in self._columns) + "\n")
        self._map = RadarMap()
        self._stamps_ns: list[int] = []
        self._poses: list[Floats] = []
        self._rows: dict[int, int] = {}
        """Each stamp's place in those two lists."""
        self._is_revised = False
        self._statuses: list[Status] = []
        self._flags: list[frozenset[Flag]] = []

    @property
    def trajectory(self) -> Trajectory:
        """The poses so far, as the closed windows have revised them."""
        return Trajectory(np.array(self._stamps_ns), np.array(self._poses))

    def add(
        self, scan: Scan, estimate: Estimate, seconds: float, map_cells: tuple[str, ...] = ()
    ) -> None:
        """Record one scan's estimate, which took `seconds` to compute, and any `MAP_COLUMNS`."""
        append_line(self.path / TRAJECTORY_FILE, tum_line(estimate.stamp_ns, estimate.T_odom_radar))
        sigmas = np.sqrt(np.diag(estimate.twist_covariance))
        state = (f"{v:.6f}" for v in (*xy_yaw(estimate.T_odom_radar), *estimate.twist, *sigmas))
        inliers = np.concatenate([estimate.keypoints.inliers, estimate.rotations.inliers])
        counts = (len(inliers), inliers.sum(), f"{seconds * 1e3:.1f}")
        flags = "|".join(sorted(estimate.flags))
        cells = (estimate.stamp_ns, estimate.status, *state, *counts, flags, *map_cells)
        append_line(self.path / SCANS_FILE, ",".join(map(str, cells)) + "\n")
        for stamp_ns, pose in estimate.window_poses.items():
            self._poses[self._rows[stamp_ns]] = pose
            self._is_revised = True
        self._rows[estimate.stamp_ns] = len(self._poses)
        self._stamps_ns.append(estimate.stamp_ns)
        self._poses.append(estimate.T_odom_radar)
        self._statuses.append(estimate.status)
        self._flags.append(estimate.flags)
        if estimate.status is Status.TRACKING:
            self._map.scale = max(self._map.scale, scale_of(scan))
            self._map.add(transform(estimate.T_odom_radar, strong_returns(scan, estimate.twist)[0]))

    def finish(
        self,
        sequence: Sequence,
        mapped: MappingResult | None = None,
        request: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Write `metrics.json` and the pictures, and return the metrics.

        Truth that cannot be used costs only the scores: the cause goes into `notes`.

        Args:
            sequence: The recording, after it has been read through.
            mapped: What mapping or localisation made, if there was any.
            request: What the command asked for, to be recorded. Its `time_offset` and `step` are
                as for `score`.
        """
        request = dict(request or {})
        time_offset_s = request.get("time_offset")
        step = request.get("step", DEFAULT_STEP)
        trajectory = self.trajectory
        if self._is_revised:
            write_tum(self.path / TRAJECTORY_FILE, trajectory)
        notes = sequence.remarks() + stamp_notes(self._flags)
        figures: dict[str, Any] = {}
        if (tracked := tracked_percent(self._statuses)) is not None:
            figures["tracked_percent"] = tracked
        if mapped:
            write_tum(self.path / OPTIMIZED_FILE, mapped.trajectory)
            figures |= mapped.figures
            notes += mapped.notes

        truth = None
        try:
            if sequence.truth:
                checked = check_truth(sequence.truth)
                notes += checked.notes
                steps = [i for i, flags in enumerate(self._flags) if Flag.CLOCK_STEP in flags]
                scored, truth = score_across_steps(trajectory, steps, checked, time_offset_s, step)
                figures |= scored.figures
                notes += [note for note in scored.notes if note not in checked.notes]
                wrong = wrong_seconds_percent(trajectory, self._statuses, truth, 0.0)
                if wrong is not None:
                    figures["wrong_seconds_percent"] = wrong
                if mapped and len(mapped.trajectory) > 2:
                    optimized = score_in_map(mapped.trajectory, truth, mapped.T_truth_map)
                    figures |= optimized.figures
                    notes += optimized.notes
                    if not optimized.figures:
                        mapped = replace(mapped, T_truth_map=None)
                    if mapped.used_gnss:
                        notes.append(_NOT_INDEPENDENT)
            elif time_offset_s is not None:
                notes.append("the truth's time offset is unused: the recording has no truth")
        except InputError as error:
            notes.append(f"not scored: {error}")

        if poor := poor_tracking(self._flags) or untrue_tracking(figures):
            figures["warning"] = f"tracked badly: {poor}"

        metrics = {
            "format_version": FORMAT_VERSION,
            "version": package_version(),
            "sequence": sequence.name,
            "method": self._method,
            "range_resolution_m": sequence.sensor.range_resolution,
            "scans": len(trajectory),
            "skipped": sequence.skipped,
            "coasted": self._statuses.count(Status.COASTING),
            "distance_m": float(trajectory.distances()[-1]),
            **figures,
            "notes": notes,
            "run": request,
        }
        write_atomically(self.path / _METRICS_FILE, f"{json.dumps(metrics, indent=2)}\n".encode())
        heading = f"{self._method} on {sequence.name}"
        self._draw_trajectory(f"{heading}\n{summary(figures)}".strip(), truth, mapped)
        scans = np.loadtxt(
            self.path / SCANS_FILE, self._columns, delimiter=",", skiprows=1, ndmin=1
        )
        title = f"{heading}\n{tracking_summary(figures)}".strip()
        draw_timeline(self.path / _TIMELINE_FILE, title, scans, truth)
        return metrics

    def _draw_trajectory(
        self, title: str, truth: Trajectory | None, mapped: MappingResult | None
    ) -> None:
        """Draw in the map's frame, or without a pose in a map, in the odometry frame.

        `truth` is on the estimate's clock, and covers some of it.
        """
        reference = self.trajectory
        paths = {self._method: reference}
        radar_map = self._map
        T_truth_map = None
        if mapped and (placed := mapped.trajectory):
            first = np.argmin(np.abs(reference.stamps_ns - placed.stamps_ns[0]))
            T_map_odom = placed.poses[0] @ inverse(reference.poses[first])
            reference = replace(reference, poses=T_map_odom @ reference.poses)
            paths = {self._method: reference, "optimised": placed}
            radar_map = keyframe_map(
                mapped.keyframe_poses, mapped.keyframe_points, placed, mapped.scale
            )
            if truth and covered_by(truth, placed.stamps_ns).sum() > 1:
                reference = placed
                T_truth_map = mapped.T_truth_map
        drawn_truth = aligned_truth(reference, truth, T_truth_map) if truth else None
        draw_run(self.path / "trajectory.png", title, radar_map, paths, drawn_truth)
