"""Whether a site can run on localisation: its covariance, its latitudes, and a whole shift.

`python -m tools.benchmark.localization HOURS` prints the page for a shorter shift.
"""

import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pyproj import Geod

from radar_odometry import Mapper, MapState, Odometry, Scan, open_sequence
from radar_odometry.config import DEFAULT_METHOD, Config
from radar_odometry.core.geometry import path_lengths, se2
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.map_file import read_map
from radar_odometry.mapping.mapper import warm_up
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark import mapping_drives as drives
from tools.benchmark.lap import METRES, Lap
from tools.benchmark.real_drive import DRIVE, IMU_OFFSET
from tools.benchmark.report import judged, peak_megabytes, real_data, table
from tools.benchmark.workers import one_for_each_core

COVERAGE_DRIVES = {
    "town": DriveConfig("town", length=600.0, seed=61),
    "suburb": DriveConfig("suburb", length=600.0, seed=62),
    "town, triple traffic": DriveConfig("town", length=600.0, seed=63, traffic=3.0),
    "suburb, realistic, no lost rays": DriveConfig.realistic(
        scene="suburb", length=600.0, seed=64, lost_rays=0.0
    ),
    "suburb, realistic": DriveConfig.realistic(scene="suburb", length=600.0, seed=64),
}
_SCANS_PER_HOUR = 4 * 3600
_LARGE_METRES = 100_000
_STARTS, _SCANS_PER_START = 6, 40
_WITHHELD_NS = 15 * 10**9


def measure(hours: int = 8) -> str:
    with one_for_each_core() as pool:
        jobs = [pool.submit(*job) for job in ((shift, hours), (large_maps,), (on_earth,))]
        covered = {name: pool.submit(coverage, c) for name, c in COVERAGE_DRIVES.items()}
        laps, large, earth = (job.result() for job in jobs)
        return page([[name, *job.result()] for name, job in covered.items()], earth, laps, large)


def page(*tables: list[list[str]]) -> str:
    covered, earth, laps, large = tables
    large_header = ["Scans", "Keyframes", "Starts localised", "Localised, mean ms"]
    large_header += ["Localised, 99th percentile", "Searching, mean ms", "Searching, longest"]
    return f"""
The odometry is `{DEFAULT_METHOD}`. Times are processor time on one thread.

## The covariance (simulated)

A second drive, with other speeds, traffic and parked cars, localises in the first one's map. The
table has the share of its scans whose error is within two sigmas, which should be 90 to 99.8 %. The
true pose in the map is taken from the nearest keyframe. No constant was chosen on these drives.

In the last row, four scans in ten have lost rays that are not put back. Such a scan is partly
turned, for odometry and the map alike, so the covariance cannot show it.

{table(["Drive", "Scans", "x, %", "y, %", "Yaw, %"], covered)}

## Latitude and longitude (real)

The RADIATE drive is mapped with its GPS, and then localised in that map without it. The distances
are from `Mapper.global_pose` to the GPS, with no fit, and the target is 2.5 m. Both passes have the
same scans, so this shows the georeference, and not how well a later drive fits the map. In the
second row the map gets every other {_WITHHELD_NS // 10**9} s of fixes, and the others score it.

{table(["Scored against", "Fixes", "Root mean square, m", "Worst, m"], earth)}

## A whole shift (simulated)

One lap of {METRES:g} m is driven again and again while mapping. The time is that of odometry and
mapping together. Memory is the process's peak, with a save after each hour; the target is 1000 MB.

{table(["Hour", "Keyframes", "Not mapping, scans", "A scan, ms", "Memory, MB", "File, MB"], laps)}

## A map of {_LARGE_METRES // 1000} km

A drive's own map is filled up with copies of another simulated street. {_STARTS} cold starts of
{_SCANS_PER_START} scans each follow: of a second visit, or for the real drive, of its own scans.
The searches also include scans of a street that is not in the map. The times are the mapper's
alone, and the targets are 25 ms while localised and 200 ms while searching.

{table(large_header, large)}
"""


def coverage(config: DriveConfig) -> list[str]:
    covered = drives.coverage(config)
    return [str(len(covered)), *(f"{100 * share:.1f}" for share in covered.mean(axis=0))]


def on_earth() -> list[list[str]]:
    sequence = open_sequence(real_data() / DRIVE)
    odometry, fixes = Odometry.from_method(), sequence.gnss()
    pairs = [(scan, odometry.process(scan)) for scan in sequence]
    is_odd = fixes.stamps_ns // _WITHHELD_NS % 2 == 1
    every = np.ones_like(is_odd)
    rows = []
    cases = {"The fixes that made the map": (every, every), "Withheld fixes": (~is_odd, is_odd)}
    for name, (given, scored) in cases.items():
        with TemporaryDirectory() as folder:
            mapper = Mapper()
            for stamp_ns, degrees in zip(fixes.stamps_ns[given], fixes.degrees[given], strict=True):
                mapper.add_gnss(stamp_ns, *degrees)
            for pair in pairs:
                mapper.process(*pair)
            mapper.save(Path(folder) / "map")
            mapper = Mapper(map_path=Path(folder) / "map")
        placed = []
        for scan, estimate in pairs:
            mapper.process(scan, estimate)
            if pose := mapper.global_pose:
                placed.append([estimate.stamp_ns * 1e-9 + IMU_OFFSET, *pose[:2]])
        seconds, latitudes, longitudes = np.transpose(placed)
        at = fixes.stamps_ns * 1e-9
        chosen = scored & (at > seconds[0]) & (at < seconds[-1])
        ours = (np.interp(at[chosen], seconds, values) for values in (longitudes, latitudes))
        metres = Geod(ellps="WGS84").inv(*ours, *fixes.degrees[chosen].T[::-1])[2]
        rms = judged(np.sqrt(np.mean(metres**2)), 2.5, 2)
        rows.append([name, str(len(metres)), rms, f"{metres.max():.2f}"])
    return rows


def shift(hours: int) -> list[list[str]]:
    warm_up(Config())
    odometry, mapper, rows = Odometry.from_method(), Mapper(), []
    odometry.warm_up()
    with TemporaryDirectory() as folder:
        scans = Lap.simulated(Path(folder)).scans(hours * _SCANS_PER_HOUR)
        file = Path(folder) / "map"
        for hour in range(1, hours + 1):
            seconds, others = 0.0, 0
            for scan in islice(scans, _SCANS_PER_HOUR):
                start = time.process_time()
                mapper.process(scan, odometry.process(scan))
                seconds += time.process_time() - start
                others += mapper.state is not MapState.MAPPING
            mapper.save(file)
            cells = [hour, len(read_map(file)), others, f"{1e3 * seconds / _SCANS_PER_HOUR:.1f}"]
            cells += [judged(peak_megabytes(), 1000, 0), f"{file.stat().st_size / 1e6:.2f}"]
            rows.append([*map(str, cells)])
            print(rows[-1], file=sys.stderr, flush=True)
    return rows


def large_maps() -> list[list[str]]:
    warm_up(Config())
    town = DriveConfig("town", length=600.0, seed=65)
    real = list(open_sequence(real_data() / DRIVE))
    again = Drive(replace(town, visit=1))
    return [
        ["Simulated", *_in_large_map(Drive(town), list(again), town)],
        ["Real", *_in_large_map(real, real, DriveConfig.realistic(length=600.0))],
    ]


def _in_large_map(mapped: Iterable[Scan], later: list[Scan], others: DriveConfig) -> list[str]:
    own, filler = (
        drives.ran([DEFAULT_METHOD], scans)[0].mapper.map
        for scans in (mapped, Drive(replace(others, seed=66)))
    )
    large = _filled(own, filler)
    firsts = np.linspace(0, len(later) - _SCANS_PER_START, _STARTS).astype(int)
    starts = [later[first : first + _SCANS_PER_START] for first in firsts]
    elsewhere = islice(Drive(replace(others, seed=67)), _SCANS_PER_START)
    localized, searching, found = [], [], 0
    for scans in (*starts, elsewhere):
        (run,) = drives.ran([DEFAULT_METHOD], scans, [large])
        # A call works on the scan before, in the state that the call before has left.
        for state, seconds in zip(run.states, run.seconds[1:], strict=False):
            (localized if state is MapState.LOCALIZED else searching).append(1e3 * seconds)
        found += run.states[-1] is MapState.LOCALIZED and run.mapper.anchors().max() < len(own)
    return [
        f"{len(large):,}",
        f"{found} of {_STARTS}",
        judged(np.mean(localized), 25, 1),
        judged(np.percentile(localized, 99), 25, 1),
        judged(np.mean(searching), 200, 0),
        judged(max(searching), 200, 0),
    ]


def _filled(own: Map, filler: Map) -> Map:
    copies = int(np.ceil(_LARGE_METRES / path_lengths(filler.poses[:, :2, 2])[-1]))
    poses = [
        se2(2000.0 * (1 + n % 16), 2000.0 * (n // 16), n) @ filler.poses for n in range(copies)
    ]
    keyframes = own.keyframes + copies * filler.keyframes
    return replace(own, keyframes=keyframes, poses=np.concatenate([own.poses, *poses]))


if __name__ == "__main__":
    print(measure(*map(int, sys.argv[1:])))
