"""Where the beam meets the terrain: what comes back, and what gets past."""

import cv2
import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.jit import compiled
from radar_odometry.simulation.echoes import SHADOW_CELL, Rays
from radar_odometry.simulation.elevation import ANGLES, RADAR_HEIGHT, SHARES_BELOW
from radar_odometry.simulation.terrain import PIXEL, Patch

TERRAIN_REACH = 140.0  # metres; beyond, the terrain is taken to be lost in the noise


def illuminate(patch: Patch, rays: Rays, cells: int) -> tuple[Floats, Floats]:
    """Follow each ray over the terrain, in `cells` steps of `SHADOW_CELL` metres.

    Returns:
        (rays, cells): the share of the beam that each metre of range stops, times the
        backscatter there.
        (rays, cells): the share of the field that gets to each range and back.
    """
    near = min(cells, int(TERRAIN_REACH / SHADOW_CELL))
    ranges = (np.arange(near, dtype=np.float32) + 0.5) * np.float32(SHADOW_CELL)
    origins = ((rays.origins - patch.corner) / PIXEL).astype(np.complex64)
    pixels = origins[:, None] + (rays.directions / PIXEL).astype(np.complex64)[:, None] * ranges
    layers = cv2.remap(patch.layers, pixels.real.copy(), pixels.imag.copy(), cv2.INTER_LINEAR)
    elevations = np.zeros(len(origins)) if rays.elevations is None else rays.elevations
    table = (SHARES_BELOW, ANGLES[0], ANGLES[1] - ANGLES[0])
    return _march(np.asarray(layers), elevations, table, RADAR_HEIGHT, SHADOW_CELL, cells)


@compiled
def _march(
    layers: Floats,
    elevations: Floats,
    table: tuple[Floats, float, float],
    height: float,
    step: float,
    cells: int,
) -> tuple[Floats, Floats]:
    """Step along each ray, and keep track of how much of the beam is left.

    The ground blocks the part of the beam below the highest horizon so far, and foliage
    attenuates the rest. The results are those of `illuminate`.

    Args:
        layers: (rays, steps, 4), `Patch.layers` sampled along each ray.
        elevations: (rays,), radians by which the beam points above the level.
        table: `SHARES_BELOW`, its first angle and the spacing of its angles, in radians.
        height: Of the radar above the road, in metres.
        step: Metres between samples.
        cells: The steps to return; those beyond `layers` have no terrain.
    """
    returned = np.zeros((len(layers), cells), np.float32)
    passed = np.empty((len(layers), cells), np.float32)
    for ray in range(len(layers)):
        blocked = 0.0
        transmission = 1.0
        for i in range(layers.shape[1]):
            ground, foliage, extinction, backscatter = layers[ray, i]
            distance = (i + 0.5) * step
            passed[ray, i] = transmission * (1 - blocked)
            below = _share_below((ground - height) / distance - elevations[ray], table)
            stopped = max(below - blocked, 0.0)
            blocked += stopped
            absorbed = 0.0
            if foliage > 0:
                top = (ground + foliage - height) / distance - elevations[ray]
                absorbed = extinction * step * max(_share_below(top, table) - blocked, 0.0)
            returned[ray, i] = (
                transmission * transmission * (stopped + absorbed) * backscatter / step
            )
            transmission *= 1 - absorbed / max(1 - blocked, 1e-6)
        passed[ray, layers.shape[1] :] = transmission * (1 - blocked)
    return returned, passed


@compiled
def _share_below(angle: float, table: tuple[Floats, float, float]) -> float:
    """Interpolate the share of the beam's power below `angle`, in radians above its axis."""
    shares, first, spacing = table
    position = min(max((angle - first) / spacing, 0.0), len(shares) - 1.001)
    index = int(position)
    return float(shares[index] + (position - index) * (shares[index + 1] - shares[index]))
