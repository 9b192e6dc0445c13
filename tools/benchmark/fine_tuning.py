"""What `hero` gains by learning, without poses, from the first half of the real drive."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from radar_odometry import Odometry, Scan, open_sequence
from radar_odometry.core.geometry import between, path_lengths
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.metrics import step_errors
from radar_odometry.evaluation.score import score
from tools.benchmark.real_drive import DRIVE
from tools.benchmark.report import OXFORD, judged, real_data, table

_INDEX = "Navtech_Polar.txt"
_IMAGES = "Navtech_Polar"
_GAP = 30  # scans between the two parts, so that they show different streets
_STRETCH = 50  # scans: about 100 m
_FIRST_SCANS = (0, 7, 14)  # of the second part: the runs differ by the odometry's own noise
_STARTS = ("hero", "hero_v1")
_FROM_RANDOM = "--set train.learning_rate=2e-3 --set train.steps=2000"


def measure() -> str:
    sequence = open_sequence(real_data() / DRIVE)
    scans = list(sequence)
    count = len(scans) // 2
    unseen = scans[count + _GAP :]
    parts = [unseen[first:] for first in _FIRST_SCANS]
    references = [_run(Odometry.from_method("scan_to_map"), part)[0] for part in parts]
    oxford = open_sequence(real_data() / OXFORD)

    def row(name: str, weights: str) -> list[str]:
        odometry = Odometry.from_method("hero", {"learned.weights": weights})
        figures = []
        for part, reference in zip(parts, references, strict=True):
            trajectory, inliers = _run(odometry, part)
            metres, degrees = step_errors(trajectory.poses, reference.poses)
            ate = score(trajectory, sequence.truth).figures["ate_m"]
            drift = _drift_percent(trajectory, reference)
            figures.append([ate, drift, 100 * metres.mean(), degrees.mean(), inliers])
        ates, drifts, *others = np.transpose(figures)
        step_cm, step_degrees, inliers = np.mean(others, axis=1)
        elsewhere, _ = _run(odometry, list(oxford))
        oxford_metres, _ = step_errors(elsewhere.poses, oxford.truth.at(elsewhere.stamps_ns))
        return [
            name,
            *(f"{min(each):.2f} to {max(each):.2f}" for each in (ates, drifts)),
            f"{step_cm:.2f} / {step_degrees:.3f}",
            f"{inliers:.0f}",
            f"{100 * oxford_metres.mean():.1f}",
        ]

    def trained_row(name: str, flags: list[str]) -> list[str]:
        with TemporaryDirectory() as folder:
            weights, minutes = _train(Path(folder), count, flags)
            return [*row(name, str(weights)), judged(minutes, 30, 1)]

    rows = []
    for start in _STARTS:
        rows.append([*row(f"`{start}`", start), ""])
        rows.append(trained_row(f"`{start}`, fine-tuned", ["--init", start]))
    rows.append(trained_row("Random, after 1 step", ["--set", "train.steps=1"]))
    rows.append(trained_row("Random, trained", _FROM_RANDOM.split()))
    header = ["Weights", "ATE, m", "Drift, %", "Step, cm / °", "Inliers a scan"]
    header += ["Oxford step, cm", "Minutes"]
    length = path_lengths(references[0].poses[:, :2, 2])[-1]
    return f"""
All data here is **real**. This command was given the first {count} scans of
[the RADIATE drive](real_drive.md), without their GPS and IMU:

```bash
radar-odometry train FIRST_HALF --init hero --out tuned
```

`hero` then ran on the drive's last {len(unseen)} scans, which cover {length:.0f} m of other
streets, from {len(parts)} starts a few scans apart. The table gives those runs' range or mean.
**The command's settings were chosen on this same split.** The shipped weights were trained on a
simulator that was fitted to this radar. So the command was also run with `--init hero_v1`, the
first release's weights, to which the radar is new. The last row has seen nothing but those scans:
it has `{_FROM_RANDOM}` in place of `--init`.

{table(header, rows)}

ATE is against the GPS, which is good to about 2 m, so it cannot rank the weights. The drift over
{_STRETCH} scans and the error of a step are against `scan_to_map`. That is no truth, though it
drifts about half as much as `hero` on realistic simulated drives. It was also the teacher on the
first half, so an error that it makes everywhere would be learned, and not show here.
The Oxford step is from [another radar's scans](real.md), and shows what the network forgets.
"""


def _train(folder: Path, count: int, flags: list[str]) -> tuple[Path, float]:
    """Train on a recording of the drive's first `count` scans. Return the weights and minutes."""
    drive = (real_data() / DRIVE).absolute()
    part = folder / "first_half"
    (part / _IMAGES).mkdir(parents=True)
    for image in sorted((drive / _IMAGES).iterdir())[:count]:
        (part / _IMAGES / image.name).symlink_to(image)
    lines = (drive / _INDEX).read_text().splitlines(keepends=True)
    (part / _INDEX).write_text("".join(lines[:count]))
    command = [sys.executable, "-m", "radar_odometry.cli", "train", part, *flags]
    began = time.perf_counter()
    subprocess.run([*command, "--out", folder / "tuned"], check=True, stdout=sys.stderr)
    return folder / "tuned" / "weights.safetensors", (time.perf_counter() - began) / 60


def _run(odometry: Odometry, scans: list[Scan]) -> tuple[Trajectory, float]:
    """The trajectory from a cold start, and the mean number of inliers."""
    odometry.reset()
    estimates = [odometry.process(scan) for scan in scans]
    stamps_ns = np.array([estimate.stamp_ns for estimate in estimates])
    poses = np.array([estimate.T_odom_radar for estimate in estimates])
    inliers = np.mean([estimate.keypoints.inliers.sum() for estimate in estimates])
    return Trajectory(stamps_ns, poses), float(inliers)


def _drift_percent(trajectory: Trajectory, reference: Trajectory) -> float:
    """The error at the end of every stretch, over the stretches' lengths."""
    ours, theirs = (
        between(each.poses[:-_STRETCH], each.poses[_STRETCH:]) for each in (trajectory, reference)
    )
    errors = np.linalg.norm(between(theirs, ours)[:, :2, 2], axis=1)
    along = path_lengths(reference.poses[:, :2, 2])
    return float(100 * errors.sum() / (along[_STRETCH:] - along[:-_STRETCH]).sum())
