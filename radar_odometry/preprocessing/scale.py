"""The scale of a scene: how many times larger it is than a street, as a car's radar sees one.

Ranges, cells and spacings are written for a street, and are multiplied by it.
"""

from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.scan import Scan

REACH = 130.0
"""Metres to the farthest echo that is used, at a scale of 1."""

_LONGEST_BIN = 0.5  # metres at a scale of 1; a map's cell of 0.7 m must hold more than one bin
_WIDEST_RAY = 2.0  # degrees between rays, likewise; a real drive is still tracked with 200 rays
_SEARCHED = 90.0  # metres at a scale of 1, within which a wide search uses the echoes
# Metres. No street shows a quarter of its echoes beyond this, so they are of a shore, and the near
# ones of vessels or waves.
_OPEN_WATER = 3 * REACH
_SECTIONS = 128  # of a ray
_LEAST_HEIGHT = 24  # counts above the usual highest bin of a section; noise stays under 20
_STRONG_SHARE = 0.6  # of the height of the strong echoes; waves and rain stay below it
_LEAST_ECHOES = 12  # rays; one buoy or one boat fills fewer
_SECONDS_BETWEEN_LOOKS = 1.0


def scale_of(scan: Scan, present: float = 1.0, reach: float = _SEARCHED) -> float:
    """Double or halve the `present` scale until it suits the scan's bins, rays and echoes.

    It doubles while half of the echoes lie beyond `reach` times the scale. It halves only if nearly
    all lie within the smaller one's, so that it does not go to and fro.
    """
    ray_step = round(float(np.degrees(np.median(np.diff(np.sort(scan.azimuths))))), 1)
    least = max(scan.sensor.range_resolution / _LONGEST_BIN, ray_step / _WIDEST_RAY, 1.0)
    scale = max(present, least)
    ranges = _echo_ranges(scan)
    if len(ranges) < _LEAST_ECHOES:
        return scale
    median, upper_quartile, far = np.percentile(ranges, [50, 75, 90])
    while scale > least and far < _SEARCHED * scale / 2:
        scale = max(scale / 2, least)
    while (upper_quartile if upper_quartile > _OPEN_WATER else median) > reach * scale:
        scale *= 2
    return scale


def _echo_ranges(scan: Scan) -> Floats:
    """(N,), metres to the strongest echo of each ray that has a strong one."""
    bins = scan.bins_within(np.inf)
    starts = np.arange(bins.start, bins.stop, max((bins.stop - bins.start) // _SECTIONS, 1))
    if not len(starts):
        return np.empty(0)
    sections = np.maximum.reduceat(scan.power, starts, axis=1)
    has_power = sections.any(axis=1)
    if has_power.sum() < _LEAST_ECHOES:
        return np.empty(0)
    sections = sections[has_power].astype(np.int16)
    quartile = len(sections) // 4
    heights = sections - np.partition(sections, quartile, axis=0)[quartile]
    highest = heights.max(axis=1)
    is_echo = highest > max(_LEAST_HEIGHT, _STRONG_SHARE * np.percentile(highest, 90))
    return scan.ranges[starts[heights[is_echo].argmax(axis=1)]]


def scale_warning(method: str, scale: float) -> str:
    """What to tell the user of a method whose lengths do not follow the scale."""
    return (
        f"the scene is {scale:.2g} times the size of a street, which {method} is made for; use "
        "scan_to_map, whose scale follows the radar"
    )


class SceneScale:
    """Follows the scale from scan to scan, as when a boat leaves the quay for open water."""

    def __init__(self) -> None:
        self._scale = 1.0
        self._looked_ns: int | None = None

    def applied(self, scan: Scan) -> Scan:
        """The next scan, with its `scale`."""
        last_ns = self._looked_ns
        if last_ns is None or abs(scan.stamp_ns - last_ns) > _SECONDS_BETWEEN_LOOKS * 1e9:
            self._scale = scale_of(scan, self._scale)
            self._looked_ns = scan.stamp_ns
        return scan if scan.scale == self._scale else replace(scan, scale=self._scale)
