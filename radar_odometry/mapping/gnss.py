"""Collects GNSS fixes, and ties a map to the earth with them."""

from array import array
from dataclasses import replace

import numpy as np
from scipy import ndimage

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import rigid_fit, se2, transform
from radar_odometry.errors import InputError
from radar_odometry.mapping.builder import MapBuilder
from radar_odometry.mapping.config import MappingConfig
from radar_odometry.mapping.georeference import Georeference
from radar_odometry.mapping.gnss_fit import cauchy_weights, fit_receiver
from radar_odometry.mapping.initial_pose import InitialPose
from radar_odometry.mapping.pose_graph import EarthPositions
from radar_odometry.mapping.poses import RelativePose
from radar_odometry.mapping.track import History

_MIN_INTERVAL_NS = 200_000_000  # faster fixes tell nothing new
_CORRELATION_SECONDS = 10.0  # a receiver's error wanders, so it is independent only this often
_MIN_SPREAD = 5.0  # sigmas of a fix over which the drive must spread, to show the map's heading
_ROUNDS = 4  # in which the robust loss is narrowed from the map's drift to a fix's error
# A fix says where to search within these. The sigma allows for a clock that is seconds off.
_HINT_SIGMA = 15.0  # metres
_HINT_AGE_NS = 3 * 10**9


class Gnss:
    """One receiver's fixes."""

    def __init__(self, config: MappingConfig) -> None:
        self.antenna = np.array([config.gnss_antenna_x, config.gnss_antenna_y])
        """Roughly where the antenna is in the radar's frame."""
        self.note = ""
        """What came of the last `tie`."""
        self.is_tied = False
        self._config = config
        self._stamps_ns = array("q")
        self._values = array("d")
        """Rows of latitude, longitude and sigma."""

    def add(self, stamp_ns: int, latitude: float, longitude: float, sigma: float = 0.0) -> None:
        """Take in a fix in degrees, with its error in metres if known, unless it is unusable."""
        is_on_earth = abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude or longitude)
        stamp_ns -= round(self._config.gnss_time_offset * 1e9)
        is_due = not self._stamps_ns or abs(stamp_ns - self._stamps_ns[-1]) >= _MIN_INTERVAL_NS
        # A receiver that has lost its satellites may repeat its last position.
        is_repeated = self._values[-3:-1].tolist() == [latitude, longitude]
        if is_on_earth and is_due and not is_repeated:
            self._stamps_ns.append(stamp_ns)
            stated = sigma if 0 < sigma < np.inf else self._config.gnss_sigma
            self._values.extend([latitude, longitude, stated])

    def hint(self, stamp_ns: int, earth: Georeference | None) -> InitialPose | None:
        """Where the latest fix puts the radar in a map, if it is of about this time."""
        if not (earth and self._stamps_ns and abs(stamp_ns - self._stamps_ns[-1]) < _HINT_AGE_NS):
            return None
        ((x, y),) = earth.to_map(np.array([self._values[-3:-1]]))
        variance = _HINT_SIGMA**2 + self._values[-1] ** 2 + earth.sigma**2
        covariance = np.diag([variance, variance, (2 * np.pi) ** 2])
        return InitialPose(RelativePose(se2(x, y, 0.0), covariance)) if np.isfinite(x + y) else None

    def tie(self, builder: MapBuilder, history: History, is_placed: bool) -> None:
        """Place the map on the earth and bend it to the fixes so far, or say in `note` why not.

        Args:
            builder: The map and its graph.
            history: The radar's poses in it.
            is_placed: Whether the map's georeference must stay, so that only new keyframes move.
        """
        if not self._stamps_ns:
            return
        try:
            self.note = self._tie(builder, history, is_placed)
            self.is_tied = True
        except InputError as error:
            self.note = f"the GNSS fixes are unused: {error}"

    def _tie(self, builder: MapBuilder, history: History, is_placed: bool) -> str:
        map_ = builder.map
        stamps_ns, order = np.unique(self._stamps_ns, return_index=True)
        values = np.array(self._values).reshape(-1, 3)[order]
        middle = np.quantile(values[:, :2], 0.5, axis=0, method="nearest")
        earth = map_.georeference or Georeference(*middle.tolist())
        measured = Georeference(earth.latitude, earth.longitude).to_map(values[:, :2])
        measured = np.nan_to_num(measured, posinf=0.0, neginf=0.0)  # from across the globe

        track = history.trajectory(map_.poses)
        _, rows = np.unique(track.stamps_ns, return_index=True)
        track = replace(track, stamps_ns=track.stamps_ns[rows], poses=track.poses[rows])
        fit = fit_receiver(track, stamps_ns, measured, self.antenna)
        measured = measured[fit.is_used]
        stated = values[fit.is_used, 2]
        sigma = max(float(np.median(stated)), fit.scatter)
        if np.linalg.norm(fit.positions.std(axis=0)) < _MIN_SPREAD * sigma:
            raise InputError("the drive is too short to show which way the map faces")
        T_earth_map = (
            earth.T_earth_map if is_placed else _robust_fit(measured, fit.positions, sigma)
        )

        # Each fix measures the position of the keyframe that the radar's pose hung on at the time.
        keyframes = history.keyframes[rows][np.searchsorted(track.stamps_ns[:-1], fit.stamps_ns)]
        levers = fit.positions - map_.poses[keyframes, :2, 2]
        implied = measured - levers @ T_earth_map[:2, :2].T
        seconds = float(np.median(np.diff(fit.stamps_ns))) * 1e-9
        fixes = _by_keyframe(keyframes, implied, np.maximum(stated, fit.scatter), seconds)

        def misfit() -> float:
            placed = transform(T_earth_map, map_.poses[keyframes, :2, 2])
            return float(np.median(np.linalg.norm(implied - placed, axis=1)))

        if self._config.gnss_bends_map:
            scales = np.geomspace(2 * max(misfit(), sigma), 2 * sigma, _ROUNDS)
            T_earth_map = builder.graph.bend_to(fixes, T_earth_map, is_placed, scales)
            map_.poses = builder.graph.poses
        if not is_placed:
            map_.georeference = replace(earth, T_earth_map=T_earth_map, sigma=max(sigma, misfit()))
        clock = "does not show on this drive"
        if fit.offset_s is not None:
            clock = f"is {fit.offset_s + self._config.gnss_time_offset:+.2f} s"
        return (
            f"{len(measured)} GNSS fixes tie the map to the earth, and lie {misfit():.2f} m from "
            f"it at the median; their clock's offset {clock}, and the antenna is at "
            f"x = {fit.antenna[0]:.1f} m, y = {fit.antenna[1]:.1f} m from the radar"
        )


def _robust_fit(target: Floats, source: Floats, sigma: float) -> Floats:
    """The `T_target_source` (3, 3) that lays most of the points (N, 2) on their targets."""
    # Distances from the medians need no fit, and already show the fixes that are far astray.
    radii = [
        np.linalg.norm(points - np.median(points, axis=0), axis=1) for points in (target, source)
    ]
    errors = np.abs(radii[0] - radii[1])
    for _ in range(5 * _ROUNDS):
        T = rigid_fit(target, source, cauchy_weights(errors, 2 * max(np.median(errors), sigma)))
        errors = np.linalg.norm(transform(T, source) - target, axis=1)
    return T


def _by_keyframe(
    keyframes: Ints, positions: Floats, sigmas: Floats, seconds: float
) -> EarthPositions:
    """One position for each keyframe: the median of its fixes (N, 2), which are `seconds` apart."""
    distinct, counts = np.unique(keyframes, return_counts=True)
    x, y, sigma = (ndimage.median(values, keyframes, distinct) for values in (*positions.T, sigmas))
    shares = np.minimum(counts * seconds / _CORRELATION_SECONDS, 1.0)
    return EarthPositions(distinct, np.c_[x, y], sigma / np.sqrt(shares))
