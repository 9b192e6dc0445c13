"""The speed and its stated sigma where there is little to hold on to, on simulated drives."""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry import Estimate, Odometry, Scan
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.simulation import Drive, DriveConfig
from radar_odometry.simulation.world import tunnel_stations
from tools.benchmark import aiding
from tools.benchmark.report import OWN_METHODS, judged, table

_LEAD_IN = 12  # scans before a tunnel, which are not scored
_LEAD_OUT = 16  # scans after it, of which the last shows whether the method has recovered
_MIN_COVERED = 90.0  # per cent
_MAX_DOPPLER_ERROR = 0.25  # m/s
_OFF = {"motion.degeneracy_check": False, "motion.doppler_velocity": False}


@dataclass(frozen=True)
class _Stretch:
    """Scans with their true forward speeds (N,), and the part of them that is scored."""

    scans: list[Scan]
    speeds: Floats
    scored: slice


@dataclass(frozen=True)
class _Score:
    error: float
    """The mean, in m/s."""
    covered: float
    """The share of scans within three sigmas, in per cent."""
    coasting: float
    """Per cent."""
    last_error: float
    """At the last scan of the stretch, in m/s."""

    def text(self, max_error: float = np.inf) -> str:
        miss = f" (**misses** {_MIN_COVERED:g})" if self.covered < _MIN_COVERED else ""
        error = judged(self.error, max_error, 2)
        return f"{error} / {self.covered:.0f}{miss} / {self.coasting:.0f}"


def measure() -> str:
    """The page's body."""
    stop = _route_with_a_stop()
    with_a_stop = Drive(DriveConfig("tunnel", "mulran", seed=583), stop)
    tunnels = {
        "Tunnel": _tunnel(Drive(DriveConfig("tunnel", length=1200, seed=581))),
        "Tunnel, realistic, heavy traffic": _tunnel(
            Drive(DriveConfig.realistic(scene="tunnel", length=1200, seed=582, traffic=3.0))
        ),
        "Tunnel with a stop": _tunnel(with_a_stop),
    }
    tunnel = tunnels["Tunnel"]
    inside = slice(_LEAD_IN + 16, None)
    tunnels["Cold start in the tunnel"] = _Stretch(
        tunnel.scans[inside], tunnel.speeds[inside], slice(1, -_LEAD_OUT)
    )
    stretches = {
        **tunnels,
        "Empty country, heavy traffic": _whole(DriveConfig("rural", "radiate", 300, 584, 0, 4.0)),
        "Highway, heavy traffic": _whole(DriveConfig("highway", "oxford", 300, 585, 0, 5.0)),
    }
    scores = {name: _score_methods(stretch) for name, stretch in stretches.items()}
    rows = [[name, *(score.text() for score in row)] for name, row in scores.items()]
    rows.insert(1, ["The same, without the check", *_plain(_score_methods(tunnel, _OFF))])
    last_error = max(score.last_error for name in tunnels for score in scores[name])

    chirps = _tunnel(Drive(DriveConfig("tunnel", "boreas_road_trip", seed=586), stop))
    sensor = chirps.scans[0].sensor
    wrong = replace(sensor, doppler_beta=1.1 * sensor.doppler_beta)
    miscalibrated = replace(chirps, scans=[replace(scan, sensor=wrong) for scan in chirps.scans])
    doppler_rows = [
        [name, *(score.text(_MAX_DOPPLER_ERROR) for score in _score_methods(stretch))]
        for name, stretch in {
            "Tunnel with a stop": chirps,
            "The same, with `doppler_beta` 10 % high": miscalibrated,
        }.items()
    ]
    stretch = tunnels["Tunnel with a stop"]
    aided = (_score(aiding.track(m, stretch.scans, with_a_stop), stretch) for m in OWN_METHODS)
    aided_row = ["Tunnel with a stop, as above", *(s.text(_MAX_DOPPLER_ERROR) for s in aided)]
    header = ["Drive", *(f"`{method}`" for method in OWN_METHODS)]
    return f"""
All data here is **simulated**, with traffic that keeps pace, and no setting was chosen on these
seeds. There is one short drive for each row. A cell has three figures:

1. The mean error of the forward speed, in m/s.
2. The share of scans whose true speed is within three stated sigmas, in %. The aim is at least 90.
3. The share of scans that coast, in %.

Of a tunnel's drive, only the scans between its walls count. They are about 250 m long.

## Without alternating chirps

A speed that [the scans do not show](../methods/degeneracy.md) is held, so its error is whatever the
vehicle's speed has changed by. At a cold start that is the whole speed.

{table(header, rows)}

Four seconds after any of these tunnels, no method's speed is off by over {last_error:.1f} m/s.

## With alternating chirps

Each scan [shows its own velocity](../methods/doppler.md). The aim is a mean error under
{_MAX_DOPPLER_ERROR} m/s.

{table(header, doppler_rows)}

{aiding.section(aided_row)}
"""


def _route_with_a_stop() -> Trajectory:
    """A gentle bend of 1.25 km at 18 m/s, with firm braking and a halt of 3 s in the middle."""
    tick = 0.05
    times = np.arange(0.0, 80.0, tick)
    speeds = np.interp(times, [31.0, 38.0, 41.0, 50.0], [18.0, 0.0, 0.0, 18.0])
    headings = np.cumsum(speeds) * tick / 1500.0
    places = np.cumsum(speeds * np.exp(1j * headings)) * tick
    stamps_ns = np.rint(times * 1e9).astype(np.int64)
    return Trajectory(stamps_ns, se2(places.real, places.imag, headings))


def _tunnel(drive: Drive) -> _Stretch:
    entry, end = np.searchsorted(drive.truth.distances(), tunnel_stations(drive.road))
    indices = range(entry - _LEAD_IN, end + _LEAD_OUT)
    scans = [drive.scan(i) for i in indices]
    return _Stretch(scans, drive.twists()[indices, 0], slice(_LEAD_IN, -_LEAD_OUT))


def _whole(config: DriveConfig) -> _Stretch:
    drive = Drive(config)
    return _Stretch(list(drive), drive.twists()[:, 0], slice(1, None))


def _score_methods(stretch: _Stretch, settings: dict[str, bool] | None = None) -> list[_Score]:
    methods = (Odometry.from_method(method, settings) for method in OWN_METHODS)
    return [_score([*map(odometry.process, stretch.scans)], stretch) for odometry in methods]


def _score(estimates: list[Estimate], stretch: _Stretch) -> _Score:
    errors = np.abs([estimate.twist[0] for estimate in estimates] - stretch.speeds)
    sigmas = np.sqrt([estimate.twist_covariance[0, 0] for estimate in estimates])
    coasts = np.array([estimate.status == "coasting" for estimate in estimates])
    scored = stretch.scored
    covered = np.mean(errors[scored] < 3 * sigmas[scored])
    return _Score(errors[scored].mean(), 100 * covered, 100 * coasts[scored].mean(), errors[-1])


def _plain(scores: list[_Score]) -> list[str]:
    """Cells without marks, for a row that has no aim."""
    return [f"{s.error:.2f} / {s.covered:.0f} / {s.coasting:.0f}" for s in scores]
