"""From echoes to the radar's 8-bit picture: pulse shape, noise, clutter, streaks, saturation."""

from functools import lru_cache

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from radar_odometry.core.arrays import Bytes, Floats
from radar_odometry.core.jit import compiled
from radar_odometry.sensors import Sensor
from radar_odometry.simulation.clutter import (
    Clutter,
    flank_bounces,
    flashes,
    ground_power,
    multipath_tails,
)
from radar_odometry.simulation.echoes import Rays, echo_field, shadows
from radar_odometry.simulation.ground import illuminate
from radar_odometry.simulation.objects import Objects
from radar_odometry.simulation.radars import RadarModel
from radar_odometry.simulation.road import Places

_NOISE_POOL = 1 << 20  # samples; so many more than a ray has that two rays seldom share any


def polar_image(
    things: Objects,
    rays: Rays,
    sensor: Sensor,
    radar: RadarModel,
    rng: np.random.Generator,
    clutter: Clutter | None = None,
) -> Bytes:
    """Render one sweep.

    Args:
        things: What the radar sees, at the instant from which `rays.times` count.
        rays: The antenna's motion.
        sensor: Gives the bins' size, the range offset and the Doppler constant.
        radar: Gives the noise, the gain, the beam and the pulse.
        rng: Draws the noise.
        clutter: The terrain and the vehicle's own echoes; None leaves them out.

    Returns:
        (rays, bins): power in counts of 0.5 dB.
    """
    # The pulse smooths the field along a ray, so it is computed in cells of several bins.
    step = max(1, int(radar.pulse / 1.7))
    cells = -(-radar.bins // step)  # rounded up
    cell = step * sensor.range_resolution
    sigma = radar.pulse / step
    ranges = (np.arange(cells, dtype=np.float32) + 0.5) * np.float32(cell)
    shade = shadows(things, rays, cells * cell)
    if clutter is None:
        field = _convolve_with_pulse(
            echo_field(things, rays, sensor, radar, cell, cells, shade), sigma
        )
    else:
        returned, passed = illuminate(clutter.terrain, rays, shade.shape[1])
        things = Objects.joined(
            [things, clutter.terrain.trunks, flashes(things, rays, clutter.strength)]
        )
        field = echo_field(things, rays, sensor, radar, cell, cells, shade, passed)
        field = _convolve_with_pulse(field + flank_bounces(field, clutter), sigma)
        ground = ground_power(
            clutter.strength * returned * shade**2, rays, sensor, radar, ranges, rng
        )
        tails = clutter.strength * multipath_tails(field, cell, sigma)
        field += _speckle(ground + tails, sigma, radar.beam, rng)
        own = clutter.own_echoes[:, step // 2 :: step]
        field[:, : own.shape[1]] += np.sqrt(clutter.strength * own)

    noise = _draw_noise(len(field), cells, sigma, rng)
    noise *= np.sqrt(_noise_power(np.abs(field) ** 2, ranges, radar, rng))
    field += noise

    power = np.abs(field) ** 2 + np.float32(0.1)
    power /= 1 + power * np.float32(10 ** (-radar.ceiling / 10))  # soft saturation
    levels = np.float32(20 / np.log(10)) * np.log(power)
    if radar.bin_averaging:
        weights = np.array([radar.bin_averaging, 1 - 2 * radar.bin_averaging, radar.bin_averaging])
        levels = cv2.sepFilter2D(levels, -1, weights, np.ones(1))
    return _to_counts(levels, step, radar.coarse_counts)[:, : radar.bins]


def _speckle(power: Floats, sigma: float, beam: float, rng: np.random.Generator) -> Places:
    """(rays, cells): the field of countless small scatterers, whose mean power is `power`.

    Each grain is as long as the pulse (`sigma` cells) and as wide as the beam (`beam` degrees),
    so it looks like a target. It is new in each sweep, because a few centimetres of travel
    change how the scatterers interfere.
    """
    field = _draw_noise(len(power), power.shape[1], sigma, rng) * np.sqrt(power)
    width = np.sqrt(2) * beam / 360 * len(field)
    margin = int(3 * width) + 1
    weights = np.exp(-0.5 * (np.arange(-margin, margin + 1) / width) ** 2)
    ring = np.pad(field, ((margin, margin), (0, 0)), mode="wrap").view(np.float32)
    blurred = cv2.sepFilter2D(ring, -1, np.ones(1), weights / np.linalg.norm(weights))
    return blurred[margin:-margin].view(np.complex64)


def _draw_noise(rays: int, cells: int, sigma: float, rng: np.random.Generator) -> Places:
    """(rays, cells) of pulse-shaped noise with unit power."""
    stretches = sliding_window_view(_unit_noise(sigma), cells)
    return stretches[rng.integers(len(stretches), size=rays)]


@compiled
def _to_counts(levels: Floats, step: int, coarse: bool) -> Bytes:
    """Convert levels (rays, cells) to counts (rays, cells × `step`).

    The interpolation is a Catmull-Rom cubic. It is exact on a Gaussian pulse, which is a parabola
    in decibels. `coarse` is `RadarModel.coarse_counts`.
    """
    # The radar takes the logarithm of a whole number, so low counts run 0, 6, 9, 12, 14.
    table = (20 * np.log10(np.floor(10 ** ((np.arange(256) + 0.99) / 20)))).astype(np.uint8)
    if not coarse:
        table = np.arange(256).astype(np.uint8)
    rays, cells = levels.shape
    counts = np.zeros((rays, cells * step), np.uint8)
    padded = np.zeros(cells + 4, np.float32)
    values = np.empty(cells, np.uint8)
    for ray in range(rays):
        padded[2:-2] = levels[ray]
        for phase in range(step):
            position = (phase + 0.5) / step + 0.5
            near = padded[int(position) :]
            t = np.float32(position % 1)
            for i in range(cells):
                a, b, c, d = near[i], near[i + 1], near[i + 2], near[i + 3]
                bend = 2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)
                values[i] = min(max(b + t / 2 * (c - a + t * bend), 0.0), 255.0)
            for i in range(cells):
                counts[ray, i * step + phase] = table[values[i]]
    return counts


def _noise_power(
    echo_power: Floats, ranges: Floats, radar: RadarModel, rng: np.random.Generator
) -> Floats:
    """(rays, cells): the mean power of the receiver's noise, diffuse ground, streaks and skirts."""
    receiver = 10 ** ((radar.noise + radar.near_noise * np.exp(-ranges / 55)) / 10)
    own_vehicle = 10 ** ((radar.noise + 15) / 10) * np.exp(-((ranges / 1.7) ** 6))
    # Pitch, roll and slope bring the ground into the beam in some directions and not in others.
    patches = gaussian_filter1d(rng.normal(size=len(echo_power)), 8.0, mode="wrap")
    ground = 10 ** ((radar.clutter + 3 * patches / patches.std()) / 10)
    grazing = np.exp(-0.5 * (np.log(ranges / 35) / 0.6) ** 2)
    streaks = (
        10 ** (radar.streaks / 10) * echo_power.max(axis=1) * rng.lognormal(0, 0.7, len(ground))
    )
    streaks += 10 ** (radar.noise / 10) * 30 * (rng.random(len(ground)) < 0.003)  # another radar
    # Phase noise gives each strong return a skirt a few metres long.
    skirts = radar.skirts * cv2.blur(echo_power, (int(5.0 / (ranges[1] - ranges[0])) | 1, 1))
    by_ray = np.stack([np.ones(len(ground)), ground, streaks], axis=1)
    by_range = np.stack([receiver + own_vehicle, grazing, np.exp(-ranges / 70)])
    return by_ray.astype(np.float32) @ by_range.astype(np.float32) + np.maximum(skirts, 0)


@lru_cache(maxsize=2)
def _unit_noise(sigma: float) -> Places:
    """A long stretch of pulse-shaped noise. Cutting rays from it is faster than drawing anew."""
    white = np.random.default_rng(0).standard_normal((1, 2 * _NOISE_POOL), np.float32)
    noise = _convolve_with_pulse(white.view(np.complex64), sigma)[0]
    return noise / noise.std()


def _convolve_with_pulse(field: Places, sigma: float) -> Places:
    """Convolve each ray of `field` (rays, cells) with a Gaussian pulse of `sigma` cells."""
    pulse = np.exp(-0.5 * (np.arange(-int(4 * sigma), int(4 * sigma) + 1) / sigma) ** 2)
    parts = field.view(np.float32).reshape(len(field), -1, 2)
    return cv2.sepFilter2D(parts, -1, pulse, np.ones(1)).view(np.complex64)[:, :, 0]
