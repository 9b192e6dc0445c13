"""Every method, and every pair of ends, on the real scans."""

import numpy as np

from radar_odometry import Odometry, Scan, open_sequence
from radar_odometry.config import BACK_ENDS_FOR
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import xy_yaw
from radar_odometry.evaluation.metrics import step_errors
from tools.benchmark.report import OWN_METHODS, OXFORD, judged, real_data, table

_TARGETS = {"scan_to_map": (8, 15, 0.10), "under_the_radar": (12, 25, 0.20)}
_USUAL_TARGETS = (10, 20, 0.15)


def measure() -> str:
    sequence = open_sequence(real_data() / OXFORD)
    oxford, fog, standing = (
        list(s)
        for s in (
            sequence,
            *(open_sequence(real_data() / p) for p in ("radiate", "mulran/KAIST03")),
        )
    )
    truth = sequence.truth.at(np.array([scan.stamp_ns for scan in oxford]))

    def method_row(method: str) -> list[str]:
        odometry = Odometry.from_method(method)
        metres, degrees = step_errors(_poses(odometry, oxford), truth)
        figures = 100 * metres.mean(), 100 * metres.max(), degrees.mean()
        x, _, yaw = xy_yaw(_poses(odometry, fog)[-1])
        moved = 100 * np.hypot(*_poses(odometry, standing)[-1, :2, 2])
        judgements = map(judged, figures, _TARGETS.get(method, _USUAL_TARGETS), (2, 1, 3))
        return [
            f"`{method}`",
            *judgements,
            f"{x:.2f} m, {np.degrees(yaw):.2f}°",
            judged(moved, 3, 1),
        ]

    def pair(front_end: str, back_end: str) -> str:
        odometry = Odometry.from_method("hero", {"front_end": front_end, "back_end": back_end})
        return judged(100 * step_errors(_poses(odometry, oxford), truth)[0].mean(), 20, 1)

    header = ["Method", "Oxford mean, cm", "Worst, cm", "Mean yaw, °", "RADIATE end", "MulRan, cm"]
    pairs = [[f"`{b}`", pair("learned", b), pair("cen_orb", b)] for b in BACK_ENDS_FOR["learned"]]
    return f"""
All data here is **real**, and every run starts cold, with no hint of the speed.

- **Oxford**: {len(oxford)} scans of the Oxford Radar RobotCar Dataset (Barnes et al.), from
  9.5 m/s, at 0.0438 m a bin. The error of each step against the dataset's truth. That truth is
  itself noisy by about 7 cm and 0.07° a step, so these columns show that a method works and
  cannot rank good ones.
- **RADIATE** (Sheeny et al.): {len(fog)} scans in fog, without truth. The target is where other
  programs end: 28.0 ± 0.6 m ahead, at -3.2° ± 0.6°.
- **MulRan** (Kim et al.): {len(standing)} scans at a standstill. The target is under 3 cm.

{table(header, map(method_row, OWN_METHODS))}

## Every matching front end with every back end

The mean error of a step on the Oxford scans, in cm. The target is 20.

{table(["Back end", "`learned`", "`cen_orb`"], pairs)}
"""


def _poses(odometry: Odometry, scans: list[Scan]) -> Floats:
    odometry.reset()
    return np.array([odometry.process(scan).T_odom_radar for scan in scans])
