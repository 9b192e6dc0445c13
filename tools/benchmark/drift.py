"""Drift of every method, pair of ends and switch, on simulated drives."""

import numpy as np

from radar_odometry.config import BACK_ENDS_FOR
from radar_odometry.simulation import DriveConfig
from tools.benchmark.lockstep import CLOSE, Result, run_all
from tools.benchmark.report import OWN_METHODS, judged, table
from tools.benchmark.workers import one_for_each_core

_SEEDS = 3
# No network was trained on these seeds.
_LENGTHS = {"town": 1000, "suburb": 1200, "highway": 900, "rural": 700}
_FIRST_SEEDS = {"town": 510, "suburb": 520, "highway": 530, "rural": 550}
DRIVES = {
    scene: [DriveConfig(scene, length=length, seed=_FIRST_SEEDS[scene] + i) for i in range(_SEEDS)]
    for scene, length in _LENGTHS.items()
}
_REALISTIC_LENGTH = 800
_REALISTIC = {
    f"realistic {scene}": [
        DriveConfig.realistic(scene=scene, length=_REALISTIC_LENGTH, seed=560 + 10 * n + i)
        for i in range(_SEEDS)
    ]
    for n, scene in enumerate(("parkland", "suburb"))
}
_FOR_SWITCHES = DriveConfig("suburb", length=700, seed=590)
_TARGETS = {"scan_to_map": 0.12, "hero": 1.0, "r3o": 1.2}
_USUAL_TARGET, _JUDGED = 1.5, ("town", "suburb")

_PAIRS = {
    back_end: [f"hero back_end={back_end}", f"orora back_end={back_end}"]
    for back_end in BACK_ENDS_FOR["learned"]
}
_TRAINING = [
    f"{m}{w}" for m in ("hero", "under_the_radar") for w in ("", " learned.weights=untrained")
]
_GYRO = ["scan_to_map", "orora"]
_PLAIN_ORORA = "gnc_acote.refine=false"
_NO_KEYFRAMES = "orientation_graph.graph=false orientation_graph.keyframes=false"
_SWITCHES = {
    "hero": [
        "sliding_window.size=2",
        "sliding_window.size=3",
        "sliding_window.ransac=false",
        "learned.weighting=scalar",
        "learned.min_valid_share=0",
        "learned.min_log_determinant=4",
    ],
    "under_the_radar": [
        "learned.locations=false",
        "learned.weighting=uniform",
        "weighted_svd.ransac=false",
    ],
    "orora": [
        "motion.deskew=false",
        "motion.doppler=false",
        _PLAIN_ORORA,
        f"{_PLAIN_ORORA} gnc_acote.azimuth_sigma=9",
        f"{_PLAIN_ORORA} gnc_acote.azimuth_sigma=10.8",
        f"{_PLAIN_ORORA} gnc_acote.anisotropic=false",
        "cen_orb.detector=cen2019",
    ],
    "r3o": [
        "orientation_graph.graph=false",
        _NO_KEYFRAMES,
        f"{_NO_KEYFRAMES} radon.outlier_removal=false",
        "orientation_graph.longitudinal_only=true",
        "motion.deskew=false",
        "motion.doppler=false",
    ],
    "scan_to_map": ["motion.deskew=false", "motion.doppler=false"],
}


def measure() -> str:
    results = _results()
    suburb = results["suburb"][0]

    def both(result: Result) -> str:
        return f"{result.percent:.2f} / {result.degrees_per_100m:.3f}"

    def drifts(variant: str, scene: str) -> list[float]:
        return [drive[variant].percent for drive in results[scene]]

    def mean_and_worst(variant: str, scene: str, limit: float = np.inf) -> str:
        values = drifts(variant, scene)
        return f"{judged(np.mean(values), limit, 2)}, {max(values):.2f}"

    def coverage(method: str, scene: str) -> str:
        shares = np.mean([drive[method].coverage for drive in results[scene]], axis=0)
        return ", ".join(
            f"{100 * share:.1f}" if 0.9 <= share <= 0.99 else f"**{100 * share:.1f}**"
            for share in shares
        )

    def without_and_with_drops(method: str, scene: str) -> list[str]:
        whole, dropped = (results[scene][0][method + w].percent for w in ("", " drops"))
        return [f"{whole:.2f}", judged(dropped, round(2 * whole, 3), 2)]

    def method_row(method: str) -> list[object]:
        target = _TARGETS.get(method, _USUAL_TARGET)
        cells = [mean_and_worst(method, s, target if s in _JUDGED else np.inf) for s in DRIVES]
        return [f"`{method}`", target, *cells]

    def realistic_cells(method: str, scene: str) -> list[str]:
        tracked = min(drive[method].tracked for drive in results[scene])
        return [mean_and_worst(method, scene), f"{100 * tracked:.1f}"]

    lengths = ", ".join(f"{scene} {length / 1000:g} km" for scene, length in _LENGTHS.items())
    realistic = [
        [f"`{m}`", *(cell for s in _REALISTIC for cell in realistic_cells(m, s))]
        for m in OWN_METHODS
    ]
    realistic_header = ["Method", *(cell for s in _REALISTIC for cell in (s, "Least tracked, %"))]
    pairs = [
        [f"`{name}`", *(both(suburb[v]) for v in variants)] for name, variants in _PAIRS.items()
    ]
    training = [
        [f"`{v}`", both(suburb[v]), f"{100 * suburb[v].true_share:.0f} %"] for v in _TRAINING
    ]
    switches = [
        [
            f"`{method}`",
            f"`{switch}`" if switch else "the preset",
            both(results["switches"][0][f"{method} {switch}"]),
        ]
        for method, options in _SWITCHES.items()
        for switch in ("", *options)
    ]
    drops = [
        [f"`{m}`", *(cell for s in _JUDGED for cell in without_and_with_drops(m, s))]
        for m in OWN_METHODS
    ]
    gyro = [
        [f"`{v}`", g, *(mean_and_worst(v + w, s) for s in DRIVES)]
        for v in _GYRO
        for g, w in (("no", ""), ("yes", " gyro"))
    ]
    covered = [[f"`{m}`", *(coverage(m, s) for s in DRIVES)] for m in OWN_METHODS]
    return f"""
All data here is **simulated**, in ordinary traffic and from a cold start at speed. Real roads are
harder, so do not set these figures beside a paper's. Two of the town drives helped to choose
how `scan_to_map` adds a scan to its map; no other setting was chosen on these seeds.
Figures are KITTI drift: the mean and the worst of {_SEEDS} drives in %, or that of one drive in
% / °/100 m. These are small samples, so read small differences as none.

## Methods

An Oxford radar on a flat road without clutter ({lengths}).
The target is for the mean in the town and in the suburb.

{table(["Method", "Target, %", *DRIVES], map(method_row, OWN_METHODS))}

## With what real roads add

A RADIATE-like radar on {_REALISTIC_LENGTH} m, with
[clutter, tilt, lost rays and late stamps](../simulator.md).
These scans carry encoder counts that hide the lost rays, so they are not put back.

{table(realistic_header, realistic)}

## Every matching front end with every back end

On one suburb drive. `learned` has HERO's weights.

{table(["Back end", "`learned`", "`cen_orb`"], pairs)}

## Trained against untrained weights

On one suburb drive, with the same settings. An inlier here is a match between neighbouring
scans that is within {CLOSE} m of the true motion.

{table(["Weights", "Drift", "Inliers"], training)}

## What each switch costs

On {_FOR_SWITCHES.length:g} m of another suburb. No network was retrained for a switch.

{table(["Method", "Settings", "Drift"], switches)}

## With scans dropped

On one drive each, a quarter of the scans is dropped at random, up to three in a row.
Drift, in %, should at most double.

{table(["Method", *(s + w for s in _JUDGED for w in ("", ", with drops"))], drops)}

## With a gyro

The gyro has a noise of 0.7°/√h and a wandering bias of 0.09 to 0.17°/s. This radar's azimuths
are exact, so a gyro [has little to gain, and can lose](../gyro.md#what-to-expect).

{table(["Method", "Gyro", *DRIVES], gyro)}

## Twist covariance

The mean share of scans, in %, whose true vx, vy and yaw rate lie within two stated sigmas.
The aim is 90 to 99, and shares outside it are bold. A calibrated Gaussian gives 95.
The radar is 1.2 m ahead of the rear axle.

{table(["Method", *DRIVES], covered)}
"""


def _results() -> dict[str, list[dict[str, Result]]]:
    """For each scene and each of its drives, the result of each variant."""
    everywhere = [*OWN_METHODS, *(variant + gyro for variant in _GYRO for gyro in ("", " gyro"))]
    drops = [f"{method} drops" for method in OWN_METHODS]
    pairs = [variant for pair in _PAIRS.values() for variant in pair]
    on_the_first = {"suburb": drops + pairs + _TRAINING, "town": drops}
    switches = [f"{method} {s}" for method, options in _SWITCHES.items() for s in ("", *options)]
    jobs = {"switches": [(_FOR_SWITCHES, switches)]}
    for scene, (first, *others) in DRIVES.items():
        jobs[scene] = [(first, everywhere + on_the_first.get(scene, []))]
        jobs[scene] += [(drive, everywhere) for drive in others]
    jobs |= {
        scene: [(drive, OWN_METHODS) for drive in drives] for scene, drives in _REALISTIC.items()
    }
    with one_for_each_core() as pool:
        futures = {name: [pool.submit(run_all, *job) for job in of] for name, of in jobs.items()}
        return {name: [future.result() for future in of] for name, of in futures.items()}
