"""Each echo's closing speed, from its ranges on neighbouring rays of opposite chirps."""

import cv2
import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.jit import compiled
from radar_odometry.scan import Scan

_MAX_RANGE = 100.0  # metres; neighbouring rays share few echoes beyond it
_MAX_SPEED = 50.0  # m/s
_CELL = 0.13  # metres, a little under the sigma of an echo
_HALF_WINDOW = 0.8  # metres on each side of an echo that are compared
_ECHOES_PER_RAY = 4
_MIN_HEIGHT = 20.0  # counts above the floor; noise seldom gets 10 dB above its median
_MIN_CORRELATION = 0.6
_FLOOR_RAYS = 50  # of each chirp, which suffice for a median


def closing_speeds(scan: Scan) -> tuple[Ints, Floats, Floats]:
    """Measure how fast the strongest echoes of each ray approach the radar.

    A ray's two neighbours have the opposite chirp, so they show its echoes shifted by twice the
    Doppler shift. A slanted wall shifts them too, but to opposite sides. Each ray is therefore
    compared with the mean of both, in decibels, which peaks midway between their echoes.

    Returns:
        The row of each measurement's ray (N,), in the order of `scan.ray_order`, its closing speed
        (N,) in m/s, and its range (N,) in metres, midway between those on the two chirps. Some are
        of moving things, and some are mismatches.
    """
    bins = scan.bins_within(_MAX_RANGE)
    factor = max(1, round(_CELL / scan.sensor.range_resolution))
    cell = factor * scan.sensor.range_resolution
    half_window = max(2, round(_HALF_WINDOW / cell))
    if (bins.stop - bins.start) // factor <= 2 * half_window + 2:
        return np.empty(0, np.intp), np.empty(0), np.empty(0)

    order = scan.ray_order
    chirps = scan.chirps[order]
    smoothed = cv2.blur(scan.power[:, bins], (factor, 1))
    heights = smoothed[order, ::factor].astype(np.float32, order="C")
    # The noise floor and the radar's own rings never shift, but differ between the two chirps.
    for rays in (np.flatnonzero(chirps > 0), np.flatnonzero(chirps < 0)):
        if len(rays):
            sample = np.sort(heights[rays[:: max(1, len(rays) // _FLOOR_RAYS)]], axis=0)
            heights[rays] -= sample[len(sample) // 2]

    speed_per_cell = cell / (2 * scan.sensor.doppler_beta)
    reach = int(_MAX_SPEED / abs(speed_per_cell)) + 2
    found = _find_shifts(heights, chirps, half_window, reach)
    rows = order[found[:, 0].astype(np.intp)]
    ranges = scan.range_at(bins.start + factor * (found[:, 2] + found[:, 1] / 2))
    return rows, scan.chirps[rows] * speed_per_cell * found[:, 1], ranges


@compiled
def _find_shifts(heights: Floats, chirps: Floats, half_window: int, reach: int) -> Floats:
    """Look for each ray's strongest echoes on the mean of its neighbours.

    Args:
        heights: (rays, cells), counts above the floor, by rising bearing.
        chirps: (rays,). A ray is passed over unless both neighbours have the other chirp.
        half_window: The cells on each side of an echo that are compared.
        reach: The largest shift, in cells.

    Returns:
        (N, 3) rows of the ray, the cells by which its neighbours have the echo farther away, and
        the echo's own cell.
    """
    rays, cells = heights.shape
    found = np.empty((rays * _ECHOES_PER_RAY, 3))
    count = 0
    for ray in range(rays):
        after = (ray + 1) % rays
        if chirps[ray - 1] == chirps[ray] or chirps[after] == chirps[ray]:
            continue
        neighbours = (heights[ray - 1] + heights[after]) * np.float32(0.5)
        # A streak lifts a whole ray, and its noise is no echo.
        least = _MIN_HEIGHT + max(heights[ray].mean(), 0.0)
        unused = heights[ray].copy()
        unused[:half_window] = 0
        unused[cells - half_window :] = 0
        for _ in range(_ECHOES_PER_RAY):
            centre = unused.argmax()
            if unused[centre] < least:
                break
            unused[max(centre - 2 * half_window, 0) : centre + 2 * half_window + 1] = 0
            echo = heights[ray, centre - half_window : centre + half_window + 1]
            first = max(centre - reach - half_window, 0)
            place = _locate(echo, neighbours[first : centre + reach + half_window + 1])
            if place >= 0:
                found[count, 0] = ray
                found[count, 1] = first + place - centre
                found[count, 2] = centre
                count += 1
    return found[:count]


@compiled
def _locate(echo: Floats, profile: Floats) -> float:
    """The fractional cell of `profile` on which `echo` is centred; -1 if it is not there."""
    width = len(echo)
    half_window = width // 2
    shape = echo - np.float32(echo.mean())
    starts = len(profile) - width + 1
    totals = np.zeros(starts, np.float32)
    squares = np.zeros(starts, np.float32)
    products = np.zeros(starts, np.float32)
    for i in range(width):  # the outer loop, so that the compiler vectorises the inner one
        window = profile[i:]
        for start in range(starts):
            totals[start] += window[start]
            squares[start] += window[start] * window[start]
            products[start] += window[start] * shape[i]

    # This correlation reaches 1 only if the two are of one size, as well as of one shape.
    shape_energy = (shape * shape).sum()
    correlations = products
    for start in range(starts):
        energy = squares[start] - totals[start] ** 2 / width
        is_high = profile[start + half_window] > echo[half_window] / 3
        correlations[start] *= 2 * is_high / (shape_energy + energy + 1)

    best = correlations.argmax()
    if correlations[best] < _MIN_CORRELATION or best == 0 or best == starts - 1:
        return -1.0
    near, top, far = correlations[best - 1], correlations[best], correlations[best + 1]
    return best + half_window + (far - near) / (2 * (2 * top - near - far) + 1e-9)
