"""Maps drives and localises in them. Each scan is rendered once, for all methods."""

import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from radar_odometry import Odometry, Scan, open_sequence
from radar_odometry.config import Config
from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import se2, wrap, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.metrics import absolute_error
from radar_odometry.mapping.export import save_with_exports
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.mapper import KeyframeMapper, MapState, warm_up
from radar_odometry.mapping.occupancy import GridBuilder
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark import mapping_scores as scores
from tools.benchmark.report import OXFORD

STARTS, SCANS_PER_START = 6, 30
ANGLES = np.radians(np.arange(0, 360, 23))
RADIATE = "radiate/fog_6_0"


class Run:
    """One method's odometry, feeding a mapper."""

    def __init__(self, method: str, saved: Map | None = None) -> None:
        """`method` is a method's name, which settings such as `mapping.pooling=max` may follow."""
        name, *settings = method.split()
        config = Config.load({"method": name, **dict(each.split("=") for each in settings)})
        self.odometry, self.mapper = Odometry(config), KeyframeMapper(config, saved)
        self.poses: list[Floats] = []
        self.states: list[MapState] = []
        self.seconds: list[float] = []

    def add(self, scan: Scan) -> None:
        """Only the mapper is timed."""
        estimate, start = self.odometry.process(scan), time.process_time()
        self.mapper.process(scan, estimate)
        self.seconds.append(time.process_time() - start)
        self.poses.append(estimate.T_odom_radar)
        self.states.append(self.mapper.state)


def ran(methods: Sequence[str], scans: Iterable[Scan], maps: Sequence[Map] = ()) -> list[Run]:
    """A run of each method over the same scans, each in its own saved map if there are any."""
    runs = list(map(Run, methods, maps or [None] * len(methods)))
    for scan in scans:
        for run in runs:
            run.add(scan)
    for run in runs:
        run.mapper.finish()
    return runs


@dataclass(frozen=True)
class Found:
    """One start in a saved map."""

    scans_needed: int | None
    lost: int
    """Later scans that were not localised."""
    metres: Floats
    degrees: Floats

    @classmethod
    def of(cls, run: Run, truth: Trajectory, saved: Map, saved_truth: Trajectory) -> "Found":
        """Every pose from the first fix on counts."""
        if MapState.LOCALIZED not in run.states:
            return cls(None, 0, np.empty(0), np.empty(0))
        first, places = (
            run.states.index(MapState.LOCALIZED),
            scores.keyframe_truth(saved, saved_truth),
        )
        errors = scores.localisation_errors(run.mapper.trajectory(), truth, saved, places)
        return cls(first + 1, sum(s is not MapState.LOCALIZED for s in run.states[first:]), *errors)


@dataclass(frozen=True)
class Mapped:
    """One method on one drive."""

    loops: scores.LoopScore
    ate: float
    optimised_ate: float
    starts: list[Found]

    @classmethod
    def of(cls, run: Run, truth: Trajectory) -> "Mapped":
        """Without any starts yet."""
        optimised = run.mapper.trajectory()
        before = absolute_error(np.array(run.poses), truth.poses)
        after = absolute_error(optimised.poses, truth.at(optimised.stamps_ns))
        return cls(scores.loop_score(run.mapper, truth), before, after, [])


def mapped(config: DriveConfig, methods: Sequence[str], starts: int = STARTS) -> dict[str, Mapped]:
    """Map a drive. If it has loops, a second visit then starts at places along it."""
    drive = Drive(config)
    runs = ran(methods, drive)
    results, maps = [Mapped.of(run, drive.truth) for run in runs], [run.mapper.map for run in runs]
    if config.loops:
        again = Drive(replace(config, visit=1))
        for first in np.linspace(0, len(again) - SCANS_PER_START, starts + 2)[1:-1].astype(int):
            scans = map(again.scan, range(first, first + SCANS_PER_START))
            for run, saved, result in zip(ran(methods, scans, maps), maps, results, strict=True):
                result.starts.append(Found.of(run, again.truth, saved, drive.truth))
    return dict(zip(methods, results, strict=True))


def coverage(config: DriveConfig) -> Bools:
    """(N, 3): whether x, y and yaw are within two sigmas, for each scan of a second visit."""
    drive, again = Drive(config), Drive(replace(config, visit=1))
    mapper = ran(["scan_to_map"], drive)[0].mapper
    saved, stamps_ns = mapper.map, mapper.trajectory().stamps_ns
    # Scans pair with the truth by their order, since their stamps may be late.
    mapped_truth = Trajectory(stamps_ns, drive.truth.poses[-len(stamps_ns) :])
    run, covered = Run("scan_to_map", saved), []
    for scan, true in zip(
        again, scores.true_poses_in(saved, mapped_truth, again.truth), strict=True
    ):
        run.add(scan)
        if (pose := run.mapper.pose) and run.states[-1] is MapState.LOCALIZED:
            error = xy_yaw(pose.T_map_radar) - xy_yaw(true)
            error[2] = wrap(error[2])
            covered.append(error**2 < 4 * np.diag(pose.covariance))
    return np.array(covered)


def parked(config: DriveConfig, count: int) -> list[Scan]:
    """Scans from one spot."""
    route = Trajectory(np.array([0, count * 10**9]), np.array([np.eye(3), se2(0.01, 0.0, 0.0)]))
    return list(map(Drive(config, route).scan, range(count)))


def real(data: Path, method: str, angles: Floats = ANGLES) -> tuple[list[Found], list[MapState]]:
    """In a map of the first four Oxford scans: the last four at each angle, then RADIATE's."""
    sequence = open_sequence(data / OXFORD)
    scans, truth = list(sequence), sequence.truth
    saved, starts = ran([method], scans[:4])[0].mapper.map, []
    for angle in angles:
        (run,) = ran([method], (scores.turned(scan, angle) for scan in scans[4:]), [saved])
        starts.append(Found.of(run, scores.turned_truth(truth, angle), saved, truth))
    return starts, ran([method], open_sequence(data / RADIATE), [saved])[0].states


def load(config: DriveConfig, method: str) -> tuple[Mapped, dict[str, float]]:
    """The mapper's pace and the process's memory, so it needs a process of its own."""
    drive = Drive(config)
    warm_up(Config.load({"method": method}))
    (run,) = ran([method], drive)
    with tempfile.TemporaryDirectory() as folder:
        grid_of = GridBuilder(Config().mapping).update
        save_with_exports(Path(folder) / "map", run.mapper.map, grid_of)
        size = (Path(folder) / "map").stat().st_size
    status = Path("/proc/self/status").read_text()
    behind = worst = 0.0
    for seconds in run.seconds:
        behind = max(behind - drive.sensor.sweep_period, 0.0) + seconds
        worst = max(worst, behind)
    figures = {
        "keyframes": len(run.mapper.map),
        "mean_ms": 1e3 * float(np.mean(run.seconds)),
        "late_mean_ms": 1e3 * float(np.mean(run.seconds[-len(drive) // 10 :])),
        "delay_ms": 1e3 * worst,
        "peak_mb": int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6,
        "file_mb": size / 1e6,
    }
    return Mapped.of(run, drive.truth), figures
