"""Drift of every method, pair of ends and switch, on simulated drives."""

from radar_odometry.config import BACK_ENDS_FOR, METHODS
from radar_odometry.simulation import DriveConfig
from tools.benchmark.lockstep import CLOSE, Result, run_all
from tools.benchmark.report import judged, table
from tools.benchmark.workers import one_for_each_core

# No network was trained on these seeds. Settings are chosen on other drives.
DRIVES = {
    "town": DriveConfig("town", length=1200, seed=201),
    "suburb": DriveConfig("suburb", length=1200, seed=202),
    "highway": DriveConfig("highway", length=900, seed=203),
    "rural": DriveConfig("rural", length=700, seed=204),
}
# A gyro changes the drift in town by less than one drive differs from the next.
_MORE_TOWNS = {f"town {n}": DriveConfig("town", length=1200, seed=205 + n) for n in (2, 3, 4)}
_FOR_SWITCHES = DriveConfig("suburb", length=700, seed=206)
_TARGETS = {"scan_to_map": 0.12, "hero": 1.0, "r3o": 1.2}
_USUAL_TARGET, _JUDGED = 1.5, ("town", "suburb")

_PAIRS = {
    back_end: [f"hero back_end={back_end}", f"orora back_end={back_end}"]
    for back_end in BACK_ENDS_FOR["learned"]
}
_TRAINING = [
    f"{m}{w}" for m in ("hero", "under_the_radar") for w in ("", " learned.weights=untrained")
]
_GYRO = ["scan_to_map", "orora back_end=sliding_window"]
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
    suburb = results["suburb"]

    def both(result: Result) -> str:
        return f"{result.percent:.2f} / {result.degrees_per_100m:.3f}"

    def drift_cell(method: str, scene: str) -> str:
        result, target = results[scene][method], _TARGETS.get(method, _USUAL_TARGET)
        limit = target if scene in _JUDGED else float("inf")
        return f"{judged(result.percent, limit, 2)} / {result.degrees_per_100m:.3f}"

    def coverage(result: Result) -> str:
        return ", ".join(
            f"{100 * share:.1f}" if 0.9 <= share <= 0.99 else f"**{100 * share:.1f}**"
            for share in result.coverage
        )

    def without_and_with_drops(method: str, scene: str) -> list[str]:
        whole, dropped = (results[scene][method + w].percent for w in ("", " drops"))
        return [f"{whole:.2f}", judged(dropped, round(2 * whole, 3), 2)]

    lengths = ", ".join(f"{name} {config.length / 1000:g} km" for name, config in DRIVES.items())
    methods = [
        [f"`{m}`", _TARGETS.get(m, _USUAL_TARGET), *(drift_cell(m, s) for s in DRIVES)]
        for m in METHODS
    ]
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
            both(results["switches"][f"{method} {switch}"]),
        ]
        for method, options in _SWITCHES.items()
        for switch in ("", *options)
    ]
    drops = [
        [f"`{m}`", *(cell for s in _JUDGED for cell in without_and_with_drops(m, s))]
        for m in METHODS
    ]
    gyro_drives = [*_MORE_TOWNS, *DRIVES]
    gyro = [
        [f"`{v}`", g, *(both(results[s][v + w]) for s in gyro_drives)]
        for v in _GYRO
        for g, w in (("no", ""), ("yes", " gyro"))
    ]
    covered = [[f"`{m}`", *(coverage(results[s][m]) for s in DRIVES)] for m in METHODS]
    return f"""
All data here is **simulated**: an Oxford radar in ordinary traffic, from a cold start at speed
({lengths}). Real roads are harder, so do not set these
figures beside a paper's. Each is KITTI drift in % / °/100 m from one drive, which is a small
sample: read small differences as none.

## Methods

The target holds for the town and the suburb.

{table(["Method", "Target, %", *DRIVES], methods)}

## Every matching front end with every back end

In the suburb. `learned` has HERO's weights.

{table(["Back end", "`learned`", "`cen_orb`"], pairs)}

## Trained against untrained weights

In the suburb, with the same settings. An inlier here is a match between neighbouring scans that
is within {CLOSE} m of the true motion.

{table(["Weights", "Drift", "Inliers"], training)}

## What each switch costs

On {_FOR_SWITCHES.length:g} m of another suburb. No network was retrained for a switch.

{table(["Method", "Settings", "Drift"], switches)}

## With scans dropped

A quarter of the scans is dropped at random, up to three in a row.
Drift, in %, should at most double.

{table(["Method", *(s + w for s in _JUDGED for w in ("", ", with drops"))], drops)}

## With a gyro

The gyro has a noise of 0.7°/√h and a wandering bias of 0.09 to 0.17°/s.

{table(["Method", "Gyro", *gyro_drives], gyro)}

## Twist covariance

The share of scans, in %, whose true vx, vy and yaw rate lie within two stated sigmas.
The aim is 90 to 99, and shares outside it are bold. A calibrated Gaussian gives 95.
The radar is 1.2 m ahead of the rear axle.

{table(["Method", *DRIVES], covered)}
"""


def _results() -> dict[str, dict[str, Result]]:
    with_gyro = [variant + gyro for variant in _GYRO for gyro in ("", " gyro")]
    everywhere, drops = [*METHODS, *with_gyro], [f"{method} drops" for method in METHODS]
    jobs = {name: (drive, everywhere) for name, drive in DRIVES.items()}
    pairs = [variant for pair in _PAIRS.values() for variant in pair]
    jobs["suburb"] = DRIVES["suburb"], everywhere + drops + pairs + _TRAINING
    jobs["town"] = DRIVES["town"], everywhere + drops
    jobs |= {name: (drive, with_gyro) for name, drive in _MORE_TOWNS.items()}
    switches = [f"{method} {s}" for method, options in _SWITCHES.items() for s in ("", *options)]
    jobs = {"switches": (_FOR_SWITCHES, switches), **jobs}
    with one_for_each_core() as pool:
        futures = {name: pool.submit(run_all, *job) for name, job in jobs.items()}
        return {name: future.result() for name, future in futures.items()}
