"""One turn of the radar, in the conventions that hold everywhere outside `io`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.errors import InputError
from radar_odometry.sensors import AZIMUTH_ERRORS, Sensor

# The smallest image that every step can run on. Real scans have at least 400 rays of 576 bins.
MIN_RAYS = 16
MIN_BINS = 32
COUNTS_PER_NEPER = 20 / np.log(10)
"""Power is proportional to exp(counts / this), since a count is half a decibel."""


@dataclass(frozen=True, eq=False)
class Scan:
    """A polar image with the direction, time and chirp of each ray. Rays may be in any order."""

    stamp_ns: int
    """The middle of the sweep."""
    power: Bytes
    """(rays, bins), in counts of half a decibel."""
    azimuths: Floats
    """(rays,), radians counter-clockwise from the radar's x axis, with the errors of `sensor`."""
    times: Floats
    """(rays,), seconds after `stamp_ns`."""
    chirps: Floats
    """(rays,), +1 for an up-chirp and -1 for a down-chirp, which is the Doppler shift's sign."""
    sensor: Sensor
    stamp_shift_ns: int = 0
    """What a recording's reader has added to the recorded stamp, to keep the stamps rising."""
    scale: float = 1.0
    """How many times larger than a street the scene is. Odometry and mapping set it themselves."""

    def __post_init__(self) -> None:
        shape = self.power.shape
        if self.power.dtype != np.uint8 or len(shape) != 2:
            raise InputError(f"a scan is a 2-D array of uint8, not {shape} of {self.power.dtype}")
        if shape[0] < MIN_RAYS or shape[1] < MIN_BINS:
            raise InputError(
                f"a scan needs at least {MIN_RAYS} rays of {MIN_BINS} bins, "
                f"not {shape[0]} of {shape[1]}"
            )
        # One memory layout, so that each compiled loop is compiled once.
        object.__setattr__(self, "power", np.require(self.power, requirements=["C", "W"]))
        object.__setattr__(self, "stamp_ns", int(self.stamp_ns))
        for name in ("azimuths", "times", "chirps"):
            values = np.array(getattr(self, name), dtype=np.float64)
            if values.shape != shape[:1] or not np.isfinite(values).all():
                raise InputError(f"a scan of {shape[0]} rays needs {shape[0]} finite {name}")
            object.__setattr__(self, name, values)

    @property
    def recorded_ns(self) -> int:
        """The stamp as it was recorded."""
        return self.stamp_ns - self.stamp_shift_ns

    @cached_property
    def duration(self) -> float:
        """Seconds for a whole turn by the rays' times, also if a sector is left out; or zero."""
        order = self.times.argsort(kind="stable")
        span = float(self.times[order[-1]] - self.times[order[0]])
        steps = self.azimuths[order[1:]] - self.azimuths[order[:-1]]
        steps *= np.sign(np.sin(steps).sum())
        swept = float(((steps + np.pi / 4) % (2 * np.pi)).sum()) - len(steps) * np.pi / 4
        is_whole = not 0 < swept < 0.9 * 2 * np.pi
        return span * (len(self.times) / len(steps) if is_whole else 2 * np.pi / swept)

    @cached_property
    def ranges(self) -> Floats:
        """(bins,), metres to the centre of each bin."""
        return self.range_at(np.arange(self.power.shape[1], dtype=np.float64))

    @cached_property
    def ray_order(self) -> Ints:
        """(rays,), the rows counter-clockwise from the x axis."""
        return np.argsort(self.azimuths % (2 * np.pi))

    def with_true_azimuths(self) -> Self:
        """The scan with its azimuths corrected. Its sensor then has no errors to correct again."""
        if not any(getattr(self.sensor, name) for name in AZIMUTH_ERRORS):
            return self
        errors = self.sensor.azimuth_errors(self.azimuths)
        no_errors: dict[str, Any] = dict.fromkeys(AZIMUTH_ERRORS, 0.0)
        sensor = replace(self.sensor, **no_errors)
        return replace(self, azimuths=self.azimuths + errors, sensor=sensor)

    def ring(self) -> tuple[Ints, Floats]:
        """The rows in `ray_order` and their rising azimuths, each (rays + 2,).

        The last ray is repeated before the first, and the first after the last, so that any
        bearing lies between two of them.
        """
        rows = self.ray_order.take(np.arange(-1, len(self.azimuths) + 1), mode="wrap")
        azimuths = self.azimuths[rows] % (2 * np.pi)
        azimuths[[0, -1]] += -2 * np.pi, 2 * np.pi
        return rows, azimuths

    def range_at(self, bins: Floats) -> Floats:
        """Metres at fractional bin indices."""
        return (bins + 0.5) * self.sensor.range_resolution + self.sensor.range_offset

    def bins_within(self, max_range: float) -> slice:
        """The bins from the sensor's minimum range to `max_range`."""
        first, end = np.searchsorted(self.ranges, [self.sensor.min_range, max_range])
        return slice(int(first), int(max(first, end)))

    def times_at(self, bearings: Floats) -> Floats:
        """Seconds after mid-sweep at which the ray nearest to each bearing was measured."""
        rows, ring = self.ring()
        return self.times[rows[np.searchsorted((ring[:-1] + ring[1:]) / 2, bearings % (2 * np.pi))]]
