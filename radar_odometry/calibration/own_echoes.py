"""How far the vehicle's own echoes reach: those that stay in place while it drives."""

import math

import numpy as np

from radar_odometry.calibration.findings import MIN_RANGE, Finding, describe
from radar_odometry.calibration.fitting import Measured
from radar_odometry.core.arrays import Bools, Bytes, Floats
from radar_odometry.preprocessing.noise import noise_floor
from radar_odometry.scan import Scan
from radar_odometry.sensors import Sensor

_REACH = 20.0  # metres; a lorry with a trailer
_BEARINGS = np.radians(np.arange(360))
_MOST_SCANS = 120  # enough for a percentile
_LEAST_SCANS = 12
_LEAST_DISTANCE = 60.0  # metres; a parked lorry or a house's wall has been passed by then
_HEIGHT = 26.0  # counts above the noise floor, as the default `peaks.threshold`
_HEIGHT_DOUBT = 6.0  # counts (3 dB) by which that is varied to give the uncertainty
# Counts between the 10th and the 90th percentile. The speckle of a wall along the road has more.
_STEADY_SPREAD = 20.0
_LEAST_BEARINGS = 5  # a narrower echo, such as the multipath behind a mast, does little harm
_LONGEST_GAP = 8.0  # metres between two echoes of one vehicle


class OwnEchoes:
    """Keeps the near range of scans that are spread over a drive."""

    def __init__(self) -> None:
        self._stride = 1
        self._moving_scans = 0
        self._distance = 0.0
        self._images: list[Bytes] = []
        self._floors: list[Floats] = []
        self._ranges: Floats = np.empty(0)

    def add(self, scan: Scan, speed: float) -> None:
        """Take in the next scan that was taken on the move, and the radar's speed in it."""
        ranges = scan.ranges[scan.ranges < _REACH]
        if len(ranges) < 2 or (self._images and len(ranges) != len(self._ranges)):
            return
        self._distance += speed * float(np.ptp(scan.times))
        self._moving_scans += 1
        if self._moving_scans % self._stride:
            return
        rows, ring = scan.ring()
        rays = rows[np.searchsorted((ring[:-1] + ring[1:]) / 2, _BEARINGS)]
        self._ranges = ranges
        self._images.append(scan.power[rays, : len(ranges)])
        self._floors.append(noise_floor(scan)[: len(ranges)])
        if len(self._images) == _MOST_SCANS:
            del self._images[::2], self._floors[::2]
            self._stride *= 2

    def finding(self, present: float) -> Finding:
        """The verdict on `radar.min_range`, whose value is now `present`."""
        if len(self._images) < _LEAST_SCANS or self._distance < _LEAST_DISTANCE:
            reason = "the vehicle's echoes stand out only while the surroundings change"
            return Finding(MIN_RANGE, None, f"{reason}; drive {_LEAST_DISTANCE:g} m or more")
        reach = self._reach()
        evidence = f"the vehicle's own echoes end at {describe(MIN_RANGE, reach)}"
        if not reach.value:
            evidence = "no echo stays in place while the vehicle drives"
        # Nearer than the default there is little to gain, and weaker echoes may hide.
        clear = max(math.ceil(10 * (reach.value + reach.uncertainty)) / 10, Sensor().min_range)
        change = ", which confirms it" if clear == present else f"; it was {present:g}"
        return Finding(MIN_RANGE, clear, evidence + change, reach)

    def _reach(self) -> Measured:
        """Metres to the end of the steady echoes; zero without any."""
        images = np.array(self._images)
        low, high = np.percentile(images, [10, 90], axis=0, method="nearest").astype(float)
        heights = np.where(high - low < _STEADY_SPREAD, low - np.median(self._floors, axis=0), 0)
        # At each range, the height that enough bearings reach.
        heights = np.sort(heights, axis=0)[-_LEAST_BEARINGS]
        far, usual, near = (self._end_of(heights > _HEIGHT + _HEIGHT_DOUBT * k) for k in (-1, 0, 1))
        bin_size = float(self._ranges[1] - self._ranges[0])
        return Measured(usual, max(far - usual, usual - near)).widened(bin_size)

    def _end_of(self, has_echo: Bools) -> float:
        """The range just beyond the last echo (bins,) that no long gap parts from the radar."""
        ranges = np.r_[0.0, self._ranges[1:][has_echo[:-1]]]
        return float(ranges[np.argmax(np.diff(ranges, append=np.inf) > _LONGEST_GAP)])
