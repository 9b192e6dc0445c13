"""A straight road through a tunnel, drawn by ray casting. It shares no code with the simulator.

The simulator's walls are made of reflectors, whose pattern partly lasts from scan to scan. These
walls have no pattern at all.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from radar_odometry import Scan, Sensor

RAYS, BINS, PERIOD = 400, 640, 0.25
SENSOR = Sensor(range_resolution=0.15)
WALLS = (5.5, -4.0)  # metres to the left
CARS = [(18, 0), (-22, 0), (41, 0.2), (-47, 0), (9, 3.3), (-31, 3.2), (30, 3.4)]


def tunnel_drive(speeds, tunnel, cars=0, speckle=True, beta=None, seed=0):
    """Scans of a drive along the x axis, between scattered poles except in the tunnel.

    Args:
        speeds: The speed at each mid-sweep.
        tunnel: The x at which its walls begin and end, or None for an empty plain.
        cars: The number of `CARS` that keep pace. The walls mirror them.
        speckle: Whether the walls' echoes vary at random. Without it, all scans of them are alike.
        beta: The true Doppler constant of a radar that alternates its chirps.
        seed: Chooses the poles and the noise.
    """
    rng = np.random.default_rng(seed)
    places = np.r_[0, np.cumsum(np.add(speeds[1:], speeds[:-1])) * PERIOD / 2]
    accelerations = np.gradient(np.asarray(speeds, float), PERIOD)
    count = int(places[-1] + 200) // 2
    poles = rng.uniform(-100, places[-1] + 100, count)
    poles = poles + 1j * rng.choice([-1, 1], count) * rng.uniform(6, 60, count)
    entry, end = tunnel or (np.inf, np.inf)
    poles = poles[(poles.real < entry) | (poles.real > end)] if tunnel else poles[:0]
    outline = np.array([-2.2 - 0.8j, -2.2 + 0.8j, 0.3 + 0.9j, 2.2 - 0.8j, 2.2 + 0.8j])
    traffic = (np.array([complex(*car) for car in CARS[:cars]])[:, None] + outline).ravel()

    fractions = np.arange(RAYS) / RAYS
    azimuths, times = -2 * np.pi * fractions, (fractions - 0.5) * PERIOD
    chirps = (-1.0) ** np.arange(RAYS) if beta else np.ones(RAYS)
    scans = []
    for i, (place, speed) in enumerate(zip(places, speeds, strict=True)):
        xs = place + speed * times + accelerations[i] * times**2 / 2
        closing = (speed + accelerations[i] * times) * np.cos(azimuths)
        shifts = -chirps * (beta or SENSOR.doppler_beta) * closing
        is_inside = entry < place < end
        power = _walls(xs, azimuths, shifts, entry, end)
        if speckle:
            grains = rng.normal(size=(2, RAYS, BINS))
            power *= (gaussian_filter1d(grains, 1.2) ** 2).sum(axis=0) * 2
        seen = poles[np.abs(poles - place) < (0 if is_inside else 90)]
        power += _points(seen - xs[:, None], azimuths, shifts, 3e4)
        moving = np.tile(traffic, (RAYS, 1))
        power += _points(moving, azimuths, np.zeros(RAYS), 1e5)
        for wall in WALLS if is_inside else ():
            power += _points(moving.conj() + 2j * wall, azimuths, np.zeros(RAYS), 3e3)
        power += 10 * rng.exponential(size=power.shape)
        counts = (20 * np.log10(power + 1)).clip(0, 255).astype(np.uint8)
        scans.append(Scan(round(i * PERIOD * 1e9), counts, azimuths, times, chirps, SENSOR))
    return scans


def _walls(xs, azimuths, shifts, entry, end):
    offsets = np.radians(np.linspace(-1.5, 1.5, 91))
    bearings = azimuths[:, None] + offsets + 1e-6
    ranges = np.where(np.sin(bearings) > 0, *WALLS) / np.sin(bearings)
    hits = xs[:, None] + ranges * np.cos(bearings)
    powers = 3e3 * _beam(offsets) * ((hits > entry) & (hits < end))
    return _draw(ranges + shifts[:, None], powers)


def _points(sights, azimuths, shifts, power):
    off_axis = np.angle(sights * np.exp(-1j * azimuths)[:, None])
    return _draw(np.abs(sights) + shifts[:, None], power * _beam(off_axis))


def _beam(off_axis):
    return np.exp(-0.5 * (off_axis / np.radians(0.6)) ** 2)


def _draw(ranges, powers):
    """(rays, bins): a Gaussian pulse for each of the (rays, N) echoes."""
    rays, echoes = np.nonzero((powers > 1) & (ranges < BINS * SENSOR.range_resolution - 2))
    centres = ranges[rays, echoes, None] / SENSOR.range_resolution - 0.5
    bins = np.rint(centres).astype(int) + np.arange(-5, 6)
    pulses = powers[rays, echoes, None] * np.exp(-0.5 * ((bins - centres) / 1.1) ** 2)
    cells = rays[:, None] * BINS + bins.clip(0)
    return np.bincount(cells.ravel(), pulses.ravel(), RAYS * BINS).reshape(RAYS, BINS) + 0.0
