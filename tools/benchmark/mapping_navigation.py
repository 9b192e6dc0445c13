"""The figures of the occupancy grid and of initial poses, for the page on mapping."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.config import Config
from radar_odometry.core.geometry import se2
from radar_odometry.mapping.initial_pose import InitialPose
from radar_odometry.mapping.occupancy import GridBuilder
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark import mapping_scores as scores
from tools.benchmark.mapping_drives import Run, ran
from tools.benchmark.mapping_grid import GridScore, grid_score

METHOD = "scan_to_map"
GRID_DRIVES = {
    "town, triple traffic": DriveConfig("town", length=500.0, seed=31, traffic=3.0),
    "suburb": DriveConfig("suburb", length=500.0, seed=32),
    "highway, double traffic": DriveConfig("highway", length=500.0, seed=33, traffic=2.0),
    "town, realistic": DriveConfig.realistic(scene="town", length=500.0, seed=34),
}
START_DRIVES = {
    "town": DriveConfig("town", length=400.0, seed=35),
    "look-alike streets": DriveConfig("terraces", length=700.0, seed=36, loops=True),
}
STARTS, SCANS_PER_START = 5, 30
# Each is relative to the true pose. The houses of the look-alike streets are 12 m apart.
GUESSES = {
    "none": None,
    "3.6 m and 15° off": se2(3.0, -2.0, np.radians(15)),
    "24 m too far ahead": se2(24.0, 0.0, 0.0),
}


@dataclass(frozen=True)
class Start:
    """One cold start in a saved map."""

    scans_needed: int | None
    """Until the first true pose."""
    was_false: bool
    ends_false: bool
    was_confirmed_falsely: bool


def grid(config: DriveConfig) -> GridScore:
    """Map a drive, and score its grid."""
    drive = Drive(config)
    map_ = ran([METHOD], drive)[0].mapper.map
    return grid_score(GridBuilder(Config().mapping).update(map_), map_, drive)


def starts(config: DriveConfig) -> dict[str, list[Start]]:
    """Map a drive. A second visit then starts at places along it, with each of `GUESSES`."""
    drive, again = Drive(config), Drive(replace(config, visit=1))
    saved = ran([METHOD], drive)[0].mapper.map
    true_poses = scores.true_poses_in(saved, drive.truth, again.truth)
    results: dict[str, list[Start]] = {name: [] for name in GUESSES}
    for first in np.linspace(0, len(again) - SCANS_PER_START, STARTS + 2)[1:-1].astype(int):
        scans = [again.scan(first + index) for index in range(SCANS_PER_START)]
        for name, error in GUESSES.items():
            run = Run(METHOD, saved)
            if error is not None:
                run.mapper.set_initial_pose(InitialPose.checked(true_poses[first] @ error))
            errors = []
            for scan, true_pose in zip(scans, true_poses[first:], strict=False):
                run.add(scan)
                T_map_odom = run.mapper.T_map_odom
                placed = None if T_map_odom is None else T_map_odom @ run.poses[-1]
                errors.append(np.nan if placed is None else scores.mismatch(placed, true_pose)[0])
            results[name].append(_start(errors, run.mapper.initial_pose_status == "confirmed"))
    return results


def _start(errors: Sequence[float], is_confirmed: bool) -> Start:
    """`errors` has the metres at each scan, and NaN where there was no pose."""
    true = np.flatnonzero(np.less(errors, scores.FALSE_METRES))
    is_false = np.greater_equal(errors, scores.FALSE_METRES).tolist()
    needed = int(true[0]) + 1 if len(true) else None
    return Start(needed, any(is_false), is_false[-1], is_false[-1] and is_confirmed)
