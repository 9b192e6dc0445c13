"""From echoes to the radar's 8-bit picture: pulse shape, noise, clutter, streaks, saturation."""

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from radar_odometry.arrays import Bytes, Floats
from radar_odometry.jit import compiled
from radar_odometry.sensors import Sensor
from radar_odometry.simulation.echoes import Rays, echo_field
from radar_odometry.simulation.objects import Objects
from radar_odometry.simulation.radars import Look


def polar_image(
    things: Objects, rays: Rays, sensor: Sensor, look: Look, rng: np.random.Generator
) -> Bytes:
    """(rays, bins) counts. The field is smooth along a ray, so it is made at a coarser step."""
    step = max(1, int(look.pulse / 1.7))
    cells, cell, sigma = -(-look.bins // step), step * sensor.range_resolution, look.pulse / step
    field = echo_field(things, rays, sensor, look, cell, cells)
    pulse = np.exp(-0.5 * (np.arange(-int(4 * sigma), int(4 * sigma) + 1) / sigma) ** 2)
    echoes = _along_rays(field.view(np.float32).reshape(-1, cells, 2), pulse)

    ranges = (np.arange(cells, dtype=np.float32) + 0.5) * np.float32(cell)
    noise = _along_rays(
        rng.standard_normal(echoes.shape, np.float32), pulse / np.sqrt(2 * pulse @ pulse)
    )
    noise *= np.sqrt(_noise_power(_power(echoes), ranges, look, rng))[:, :, None]
    power = _power(echoes + noise) + np.float32(0.1)
    power /= 1 + power * np.float32(10 ** (-look.ceiling / 10))
    return _counts(np.float32(20 / np.log(10)) * np.log(power), step, look.bins)


@compiled
def _counts(levels: Floats, step: int, bins: int) -> Bytes:
    """Levels interpolated to every bin by a cubic, which is exact on a Gaussian pulse."""
    # The radar takes the logarithm of a whole number, so low counts run 0, 6, 9, 12, 14.
    table = (20 * np.log10(np.floor(10 ** ((np.arange(256) + 0.99) / 20)))).astype(np.uint8)
    counts, last = np.empty((len(levels), bins), np.uint8), levels.shape[1] - 1
    for ray, level in enumerate(levels):
        for i in range(bins):
            position = (i + 0.5) / step + 0.5
            cell, t = int(position) - 1, position - int(position)
            a, b = level[max(cell - 1, 0)], level[max(cell, 0)]
            c, d = level[min(cell + 1, last)], level[min(cell + 2, last)]
            bend = 2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)
            counts[ray, i] = table[min(max(int(b + t / 2 * (c - a + t * bend)), 0), 255)]
    return counts


def _noise_power(
    echo_power: Floats, ranges: Floats, look: Look, rng: np.random.Generator
) -> Floats:
    """(rays, cells): the mean power of everything that is speckle and nothing else."""
    receiver = 10 ** ((look.noise + look.near_noise * np.exp(-ranges / 55)) / 10)
    own_vehicle = 10 ** ((look.noise + 15) / 10) * np.exp(-((ranges / 1.7) ** 6))
    # Pitch, roll and slope bring the ground into the beam in some directions and not in others.
    patches = gaussian_filter1d(rng.normal(size=len(echo_power)), 8.0, mode="wrap")
    ground = 10 ** ((look.clutter + 3 * patches / patches.std()) / 10)
    grazing = np.exp(-0.5 * (np.log(ranges / 35) / 0.6) ** 2)
    streaks = (
        10 ** (look.streaks / 10) * echo_power.max(axis=1) * rng.lognormal(0, 0.7, len(ground))
    )
    streaks += 10 ** (look.noise / 10) * 30 * (rng.random(len(ground)) < 0.003)  # another radar
    # Phase noise gives each strong return a skirt a few metres long.
    skirts = 0.012 * cv2.blur(echo_power, (int(5.0 / (ranges[1] - ranges[0])) | 1, 1))
    by_ray = np.stack([np.ones(len(ground)), ground, streaks], axis=1)
    by_range = np.stack([receiver + own_vehicle, grazing, np.exp(-ranges / 70)])
    return (by_ray @ by_range).astype(np.float32) + np.maximum(skirts, 0)


def _along_rays(field: Floats, kernel: Floats) -> Floats:
    return np.asarray(cv2.sepFilter2D(field, -1, kernel, np.ones(1)), np.float32)


def _power(field: Floats) -> Floats:
    return field[..., 0] ** 2 + field[..., 1] ** 2
