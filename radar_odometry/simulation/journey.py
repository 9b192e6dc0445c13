"""The radar's continuous motion along a road."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from typing_extensions import Self

from radar_odometry.core.arrays import Floats
from radar_odometry.simulation.road import LANE, SPACING, Places, Road
from radar_odometry.simulation.scenes import Scene

_TICK = 0.05  # seconds between the knots of a generated journey
_AHEAD_OF_AXLE = 1.2  # metres; so the radar moves sideways in a turn
# The greatest accelerations, in m/s²: those of unhurried driving.
_CORNERING = 2.8
_SPEEDING_UP = 1.5
_BRAKING = 2.5
# How a boat's bow departs from its course: degrees, and the seconds of one swing.
_LEEWAY = (25.0, 150.0)
_YAWING = (2.0, 11.0)


@dataclass(frozen=True, eq=False)
class Journey:
    """The radar's position, heading and station, as splines of the seconds since the start.

    `place(t, 1)` is the velocity and `place(t, 2)` the acceleration; likewise for the others.
    """

    place: CubicSpline
    heading: CubicSpline
    station: CubicSpline
    duration: float

    @classmethod
    def through(cls, times: Floats, places: Places, headings: Floats) -> Self:
        """Interpolate given poses: seconds (N,), positions (N,) and headings (N,) in radians."""
        stations = np.r_[0.0, np.cumsum(np.abs(np.diff(places)))]
        curves = (CubicSpline(times, values) for values in (places, np.unwrap(headings), stations))
        place, heading, station = curves
        return cls(place, heading, station, float(times[-1]))

    @classmethod
    def along(cls, road: Road, scene: Scene, length: float, rng: np.random.Generator) -> Self:
        """A car that starts at speed, slows for bends, halts at times and wanders in its lane."""
        stations = np.arange(-40.0, length + 40.0, SPACING)
        speeds = _speeds(road, stations, scene, rng)
        waits = np.where(speeds == 0, rng.uniform(1.0, 5.0, len(speeds)), 0.0)
        departures = np.r_[0.0, np.cumsum(2 * SPACING / (speeds[1:] + speeds[:-1]) + waits[1:])]
        # Each station has a time of arrival and one of departure, which differ at a halt.
        clock = np.c_[departures - waits - 1e-6, departures].ravel()
        ticks = np.arange(0.0, departures[-1], _TICK)
        driven = gaussian_filter1d(np.interp(ticks, clock, stations.repeat(2)), 0.4 / _TICK)

        wander = gaussian_filter1d(rng.normal(size=len(stations)), 12.0 / SPACING)
        lane = CubicSpline(stations, road.place(stations, 0.3 * wander / wander.std() - LANE))
        ahead = lane(driven, 1) / np.abs(lane(driven, 1))
        start, end = np.interp([0.0, length], np.maximum.accumulate(driven), ticks)
        return cls(
            CubicSpline(ticks - start, lane(driven) + _AHEAD_OF_AXLE * ahead),
            CubicSpline(ticks - start, np.unwrap(np.angle(ahead))),
            CubicSpline(ticks - start, driven),
            float(end - start),
        )

    def adrift(self, rng: np.random.Generator) -> Self:
        """The same path for a boat, which the current sets sideways and the waves turn."""
        times = self.heading.x
        headings = self.heading(times)
        for degrees, seconds in (_LEEWAY, _YAWING):
            headings += np.radians(degrees) * np.sin(2 * np.pi * (times / seconds + rng.random()))
        return replace(self, heading=CubicSpline(times, headings))


def _speeds(road: Road, stations: Floats, scene: Scene, rng: np.random.Generator) -> Floats:
    """The speed at each station, within what a car can corner, gain and brake."""
    marks = np.arange(stations[0], stations[-1] + 120.0, 120.0)
    wanted = np.interp(stations, marks, rng.uniform(*scene.speed, len(marks)))
    curvature = np.abs(np.gradient(np.unwrap(np.angle(road.direction(stations))), SPACING))
    squared_speeds = np.minimum(wanted**2, _CORNERING / np.maximum(curvature, 1e-6))
    halts = (rng.random(len(stations)) < scene.stop_chance * SPACING / 100) & (stations > 60)
    squared_speeds[halts & ~np.roll(halts, 1)] = 0.0
    # v² changes by at most 2 a s over a distance s: a pass forwards, and one backwards for braking.
    gain = 2 * _SPEEDING_UP * stations
    loss = 2 * _BRAKING * stations
    squared_speeds = np.minimum.accumulate(squared_speeds - gain) + gain
    squared_speeds = np.minimum.accumulate((squared_speeds + loss)[::-1])[::-1] - loss
    return np.sqrt(np.where(squared_speeds < 1e-6, 0.0, squared_speeds))
