"""The folder that a run leaves behind. Poses are on disk as soon as they are known."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from radar_odometry.arrays import Floats
from radar_odometry.atomic import append_line, write_atomically
from radar_odometry.config import Config
from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate, Status
from radar_odometry.evaluation.picture import aligned_truth, draw_run
from radar_odometry.evaluation.radar_map import RadarMap, strong_returns
from radar_odometry.evaluation.score import score, summary
from radar_odometry.geometry import inverse, transform, xy_yaw
from radar_odometry.io.sequence import Sequence
from radar_odometry.io.trajectory_files import tum_line, write_tum
from radar_odometry.scan import Scan
from radar_odometry.trajectory import Trajectory

FORMAT_VERSION = 1
TRAJECTORY_FILE = "trajectory.tum"
OPTIMIZED_FILE = "trajectory_optimized.tum"
_SCANS_FILE = "scans.csv"
_COLUMNS = (
    "stamp_ns,status,x,y,yaw,vx,vy,yaw_rate,sigma_vx,sigma_vy,sigma_yaw_rate,"
    "keypoints,inliers,process_ms\n"
)


class RunFolder:
    """`add` each estimate, then `finish`."""

    def __init__(self, path: Path, config: Config) -> None:
        self.path, self._method = path, config.method
        path.mkdir(parents=True, exist_ok=True)
        # First, so that of two runs that chose one folder, the second changes nothing.
        (path / TRAJECTORY_FILE).touch(exist_ok=False)
        write_atomically(path / "config.yaml", config.to_yaml().encode())
        append_line(path / _SCANS_FILE, _COLUMNS)
        self._map = RadarMap()
        self._stamps_ns: list[int] = []
        self._poses: list[Floats] = []
        self._coasted = 0

    @property
    def trajectory(self) -> Trajectory:
        """The poses so far."""
        return Trajectory(np.array(self._stamps_ns), np.array(self._poses))

    def add(self, scan: Scan, estimate: Estimate, seconds: float) -> None:
        """Record one scan's estimate, which took `seconds` to compute."""
        append_line(self.path / TRAJECTORY_FILE, tum_line(estimate.stamp_ns, estimate.T_odom_radar))
        sigmas = np.sqrt(np.diag(estimate.twist_covariance))
        state = (f"{v:.6f}" for v in (*xy_yaw(estimate.T_odom_radar), *estimate.twist, *sigmas))
        inliers = np.concatenate([estimate.keypoints.inliers, estimate.rotations.inliers])
        append_line(
            self.path / _SCANS_FILE,
            f"{estimate.stamp_ns},{estimate.status},{','.join(state)},"
            f"{len(inliers)},{inliers.sum()},{seconds * 1e3:.1f}\n",
        )
        self._stamps_ns.append(estimate.stamp_ns)
        self._poses.append(estimate.T_odom_radar)
        self._coasted += estimate.status is Status.COASTING
        if estimate.status is Status.TRACKING:
            self._map.add(transform(estimate.T_odom_radar, strong_returns(scan, estimate.twist)[0]))

    def finish(
        self,
        sequence: Sequence,
        optimized: Trajectory | None = None,
        mapped: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Write `metrics.json` and the picture, and return the metrics.

        With mapping, `optimized` is the trajectory in the map, and `mapped` has its metrics.
        Truth that cannot be used costs only the scores: the cause goes into `notes`.
        """
        trajectory, truth, figures, notes = self.trajectory, None, {}, sequence.remarks()
        mapped, drawn = dict(mapped or {}), {self._method: trajectory}
        notes += mapped.pop("notes", [])
        if optimized is not None:
            write_tum(self.path / OPTIMIZED_FILE, optimized)
        if optimized:
            T_odom_map = trajectory.at(optimized.stamps_ns[:1])[0] @ inverse(optimized.poses[0])
            drawn["optimised"] = Trajectory(optimized.stamps_ns, T_odom_map @ optimized.poses)
        try:
            if sequence.truth:
                scored = score(trajectory, sequence.truth)
                truth, figures = aligned_truth(trajectory, sequence.truth), scored.figures
                notes += scored.notes
                if optimized and len(optimized) > 2:
                    mapped["ate_optimized_m"] = score(optimized, sequence.truth).figures["ate_m"]
        except InputError as error:
            notes.append(f"not scored: {error}")
        metrics = {
            "format_version": FORMAT_VERSION,
            "sequence": sequence.name,
            "method": self._method,
            "range_resolution_m": sequence.sensor.range_resolution,
            "scans": len(trajectory),
            "skipped": sequence.skipped,
            "coasted": self._coasted,
            "distance_m": float(trajectory.distances()[-1]),
            **figures,
            **mapped,
            "notes": notes,
        }
        write_atomically(self.path / "metrics.json", f"{json.dumps(metrics, indent=2)}\n".encode())
        title = f"{self._method} on {sequence.name}\n{summary(figures)}".strip()
        draw_run(self.path / "trajectory.png", title, self._map, drawn, truth)
        return metrics
