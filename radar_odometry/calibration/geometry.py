"""The radar's own geometry: from the scans, and sharpened by what shows the heading's drift."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from radar_odometry.calibration.adjustment import Adjustment, Stretch, adjust, place_peaks
from radar_odometry.calibration.findings import Finding, judge_number
from radar_odometry.calibration.fitting import SIGMAS, Measured
from radar_odometry.calibration.survey import Survey
from radar_odometry.calibration.track import Track
from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import between, rotation, wrap, yaw_of
from radar_odometry.core.motion import Guess
from radar_odometry.registration.pair import register_pair
from radar_odometry.registration.peaks import PeaksConfig, find_peaks
from radar_odometry.registration.wide_search import likely_alignments
from radar_odometry.scan import Scan
from radar_odometry.sensors import AZIMUTH_ERRORS, GEOMETRY, Sensor

GEOMETRY_KEYS = tuple(f"radar.{name}" for name in GEOMETRY)

# What is left on simulated drives, where a landmark's near side and its shadows move with the view.
_BIASES = np.array([0.02, 0.001, 0.03, 0.04, 0.02, 0.02])
_USEFUL = np.array([0.1, 0.005, 0.1, 0.15, 0.1, 0.1])  # the largest uncertainties of use
_REMEDY = "drive 500 m or more at over 5 m/s, past poles, trees or buildings on both sides"

_LANDMARK_SIZE = 0.35  # metres, or two bins if that is more
_SPACING = 1.0  # metres between the scans that are used, since a standstill adds nothing
_STRETCH = 150.0  # metres, which a landmark takes to pass
_LEAST_STRETCH = 30.0
_HEADING_WALK = np.radians(0.015)  # per √m: odometry's random error on a real drive
_LOOP_REACH = 10.0  # metres between two passes along one street
_LOOP_SIGMA = np.radians(0.15)  # of a heading from two scans that see the place from other sides


@dataclass(frozen=True, eq=False)
class Geometry:
    """The adjustment of one pass of odometry."""

    adjustment: Adjustment
    tracked_with: Floats
    """(6,), the geometry of that pass."""
    loop: Measured | None
    """The drift of its heading in radians a metre, if it comes back to a place."""

    @property
    def changes(self) -> dict[str, float]:
        """The values that are surely so far from `tracked_with` that it pays to track again."""
        found = self.adjustment
        margins = _USEFUL + SIGMAS * np.sqrt(np.diag(found.covariance))
        if (np.abs(found.geometry - self.tracked_with) < margins).all():
            return {}
        return dict(zip(GEOMETRY_KEYS, found.geometry.tolist(), strict=True))


def fit_geometry(survey: Survey) -> Geometry | None:
    """Read the tracked scans again, and adjust them. None if there are too few."""
    track = survey.track
    sensor = survey.recording.sensor
    spaced = np.unique(track.distances // (_SPACING * track.scale**0.5), return_index=True)[1]
    detector = PeaksConfig(max_range=survey.recording.config.peaks.max_range)
    peaks = {}
    for row, scan in enumerate(survey.recording.scans(survey.part, "finding landmarks")):
        scan = replace(scan, scale=track.scale)
        if row in spaced and (cloud := find_peaks(scan, track.twists[row], detector)) is not None:
            peaks[row] = _raw_peaks(scan, cloud)

    def stretch_of(rows: Ints) -> Stretch:
        return Stretch.of(track.poses[rows], track.twists[rows], [peaks[row] for row in rows])

    used = np.array([getattr(sensor, name) for name in GEOMETRY])
    rows = np.array(list(peaks), int)
    stretches = [stretch_of(part) for part in _split(track, rows)]
    size = max(_LANDMARK_SIZE * track.scale, 2 * sensor.range_resolution)
    adjustment = adjust(stretches, used, size, _BIASES / 10)
    if adjustment is None:
        return None

    def cloud_of(row: int) -> Cloud:
        alone = Stretch.of(np.eye(3)[None], track.twists[[row]], [peaks[row]])
        places = place_peaks(alone, adjustment.geometry)[0]
        return Cloud.at_rest(np.c_[places.real, places.imag], peaks[row][:, 4], track.scale)

    loops = (_loop_drift(track, i, j, cloud_of(i), cloud_of(j)) for i, j in _revisits(track, rows))
    return Geometry(adjustment, used, next(filter(None, loops), None))


def geometry_findings(
    geometry: Geometry | None,
    drifts: Mapping[str, Measured],
    distance: float,
    stated: Sensor,
    turn: float,
) -> list[Finding]:
    """The verdicts on `GEOMETRY_KEYS`, for scans that the new zero azimuth turns by `turn`.

    `drifts` are of the track's heading, in radians a metre over its `distance`, by the name of what
    shows each. `stated` is the radar with the user's settings.
    """
    if geometry is None:
        return [
            Finding(key, None, f"there are too few landmarks; {_REMEDY}") for key in GEOMETRY_KEYS
        ]
    mean = geometry.adjustment.geometry
    covariance = geometry.adjustment.covariance + np.diag(_BIASES / SIGMAS) ** 2
    shown = {**drifts, "a loop": geometry.loop} if geometry.loop else drifts
    if shown:
        # One measurement, since all of them share odometry's own random error.
        weights = np.array([(SIGMAS / drift.uncertainty) ** 2 for drift in shown.values()])
        drift = np.average([drift.value for drift in shown.values()], weights=weights)
        variance = 1 / weights.sum() + _HEADING_WALK**2 / distance
        gradient = geometry.adjustment.heading_gradient
        gain = covariance @ gradient / (gradient @ covariance @ gradient + variance)
        mean = mean - gain * (drift + gradient @ (mean - geometry.tracked_with))
        covariance = covariance - np.outer(gain, gradient @ covariance)
    to_new_frame = block_diag(np.eye(2), rotation(turn), rotation(2 * turn))
    uncertainties = SIGMAS * np.sqrt(np.diag(to_new_frame @ covariance @ to_new_frame.T))
    measured = map(Measured, (to_new_frame @ mean).tolist(), uncertainties.tolist())
    findings = [
        # No data sheet gives the azimuth errors, so a measurement is better than a present value.
        judge_number(key, each, getattr(stated, name), useful, _REMEDY, name not in AZIMUTH_ERRORS)
        for name, key, each, useful in zip(GEOMETRY, GEOMETRY_KEYS, measured, _USEFUL, strict=True)
    ]
    sources = " and ".join(["the scans", *shown])
    return [
        replace(f, reason=f"{f.reason}; from {sources}") if f.value is not None else f
        for f in findings
    ]


def _raw_peaks(scan: Scan, cloud: Cloud) -> Floats:
    """A scan's part of `Stretch.peaks`."""
    azimuths = np.arctan2(cloud.rows[:, 1], cloud.rows[:, 0])
    ranges = cloud.ranges - scan.sensor.range_offset
    times = cloud.points.times
    by_time = np.argsort(scan.times)
    chirps = scan.chirps[by_time[np.searchsorted(scan.times, times, sorter=by_time)]]
    return np.c_[azimuths, ranges, times, chirps, cloud.weights]


def _split(track: Track, rows: Ints) -> Iterator[Ints]:
    """Cut the scans into stretches of about `_STRETCH` that were tracked throughout."""
    losses = np.cumsum(~track.tracked)[rows]
    for run in np.split(rows, np.flatnonzero(np.diff(losses)) + 1):
        length = np.ptp(track.distances[run]) if len(run) else 0.0
        if length > _LEAST_STRETCH:
            count = round(length / (_STRETCH * track.scale**0.5))
            yield from np.array_split(run, max(count, 1))


def _revisits(track: Track, rows: Ints) -> list[tuple[int, int]]:
    """Ten pairs of scans at one place, spread over the hundred with the longest drives between."""
    pairs = rows[KDTree(track.poses[rows, :2, 2]).query_pairs(_LOOP_REACH, output_type="ndarray")]
    lengths = np.diff(track.distances[pairs])[:, 0]
    is_loop = (lengths > _STRETCH) & track.covers(track.seconds[pairs])
    return pairs[is_loop][np.argsort(-lengths[is_loop])][:100:10].tolist()


def _loop_drift(track: Track, i: int, j: int, earlier: Cloud, later: Cloud) -> Measured | None:
    """The heading's drift between two scans of one place; None if they do not register."""
    T_earlier_later = between(track.poses[i], track.poses[j])
    guess = Guess(T_earlier_later, np.zeros(3), _LOOP_REACH / 3, 0.02)
    starts = likely_alignments(earlier, later, guess)
    fit = register_pair(earlier, later, starts)
    if not fit.is_match:
        return None
    length = track.distances[j] - track.distances[i]
    error = wrap(yaw_of(T_earlier_later) - fit.posterior.mean[2])
    sigma = np.sqrt(_LOOP_SIGMA**2 + _HEADING_WALK**2 * length)
    return Measured(float(error / length), float(SIGMAS * sigma / length))
