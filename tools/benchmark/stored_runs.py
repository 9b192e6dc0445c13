"""Runs whose scans and results are kept on disk, so that an interrupted benchmark resumes."""

import hashlib
import io
import os
import pickle
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_odometry import Odometry, open_sequence
from radar_odometry.config import Config
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.tracking import tracked_percent
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark.report import peak_megabytes, real_data

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "radar_odometry_papers"

Source = str | DriveConfig
"""A recording's path below the real data, or a drive to simulate."""


@dataclass(frozen=True)
class Run:
    """One configuration's result on one source."""

    trajectory: Trajectory
    tracked_percent: float
    milliseconds: float
    """The median processor time of a scan."""
    megabytes: float
    """The process's peak so far."""


def store_scans(source: Source) -> None:
    """Decode or render a source's scans, unless that has been done."""
    folder = _scan_folder(source)
    if (folder / "truth").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    scans = open_sequence(real_data() / source) if isinstance(source, str) else Drive(source)
    for index, scan in enumerate(scans):
        (folder / f"{index:05}.scan").write_bytes(pickle.dumps(scan))
    write_atomically(folder / "truth", pickle.dumps(scans.truth))


def truth_of(source: Source) -> Trajectory:
    """The truth of a source whose scans are stored."""
    return pickle.loads((_scan_folder(source) / "truth").read_bytes())


def missing(config: Config, sources: Iterable[Source]) -> list[Source]:
    """The sources on which `config` has not been run yet."""
    return [source for source in sources if not _run_file(config, source).exists()]


def store_runs(settings: dict[str, object], sources: Sequence[Source]) -> None:
    """Run a configuration on each source, from a cold start and without a gyro."""
    odometry = Odometry(Config.load(settings))
    for source in sources:
        odometry.reset()
        poses, statuses, seconds = {}, [], []
        for file in sorted(_scan_folder(source).glob("*.scan")):
            scan = pickle.loads(file.read_bytes())
            start = time.process_time()
            estimate = odometry.process(scan)
            seconds.append(time.process_time() - start)
            poses.update({estimate.stamp_ns: estimate.T_odom_radar, **estimate.window_poses})
            statuses.append(estimate.status)
        figures = np.array([tracked_percent(statuses), 1e3 * np.median(seconds), peak_megabytes()])
        content = io.BytesIO()
        np.savez(content, stamps_ns=list(poses), poses=list(poses.values()), figures=figures)
        path = _run_file(odometry.config, source)
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, content.getvalue())


def stored_run(config: Config, source: Source) -> Run | None:
    """The result that `store_runs` has left, if any."""
    if missing(config, [source]):
        return None
    with np.load(_run_file(config, source)) as stored:
        return Run(Trajectory(stored["stamps_ns"], stored["poses"]), *stored["figures"])


def _scan_folder(source: Source) -> Path:
    return CACHE / "scans" / _digest(source)


def _run_file(config: Config, source: Source) -> Path:
    """Named after the settings, so that a changed preset is run again."""
    defaults = Config().values()
    changed = {key: value for key, value in config.values().items() if value != defaults.get(key)}
    return CACHE / config.method / f"{_digest(sorted(changed.items()))}-{_digest(source)}.npz"


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]
