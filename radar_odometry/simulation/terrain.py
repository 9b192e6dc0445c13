"""The land beside a road: verges, banks, fields, hedges and woods, as rasters."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.simulation.objects import Objects, points
from radar_odometry.simulation.road import Places, Road
from radar_odometry.simulation.scenes import Scene

PIXEL = 0.5  # metres; one for each step of a ray over the terrain
_TILE = 96  # pixels along a side, so that a scan needs a few dozen tiles
_CACHED_TILES = 128  # more than one scan sees
_NOISE_SIZE = 512  # samples, after which the noise repeats
_NOISE_SMOOTHING = 2.0  # sigma in samples, smooth enough to interpolate linearly

# Sizes are those of the banks, hedges and woods in the RADIATE drive's scans, in metres.
_VERGE = (2.0, 14.0)
_BANK_WIDTH = 9.0
_BANK_BACK = 30.0
_BANK_HEIGHT = 1.9
_RELIEF = 1.3
_HEDGE_WIDTH = 2.5
_HEDGE_HEIGHT = 2.2
_WOOD_HEIGHT = 6.0
# Shares of the power that a metre of foliage stops. In those scans, echoes come from a few metres
# into a hedge, and from tens of metres into a wood.
_HEDGE_EXTINCTION = 0.14
_WOOD_EXTINCTION = 0.12
# Decibels of backscatter against grass, fitted to that drive's power percentiles.
_ASPHALT = -16.0
_FOLIAGE = 4.0
_TEXTURE = 2.5
# Fitted to the number of strong peaks there, and to how well they repeat.
_TRUNKS = 0.03  # in a square metre of wood
_HEDGE_STEMS = 0.08  # and posts, in a square metre of hedge
_TRUNK_LEVEL = (35.0, 6.0)  # mean and sigma of a reflector's `level`
_TRUNK_GLINT = 8.0


@dataclass(frozen=True, eq=False)
class Patch:
    """A square of land. Rows run along y and columns along x, `PIXEL` apart."""

    corner: complex
    """The place of the first pixel."""
    layers: Floats
    """(rows, columns, 4): the ground's height above the road and the foliage's height above
    the ground in metres, the share of the power that a metre of that foliage stops, and the
    backscatter as a ratio to that of grass."""
    trunks: Objects


class Terrain:
    """The land beside a road. Tiles are made on demand, and do not depend on the order of use."""

    def __init__(self, road: Road, scene: Scene, rng: np.random.Generator) -> None:
        self._road = road
        self._scene = scene
        white = np.fft.rfft2(rng.normal(size=(_NOISE_SIZE, _NOISE_SIZE)))
        squares = np.fft.fftfreq(_NOISE_SIZE)[:, None] ** 2 + np.fft.rfftfreq(_NOISE_SIZE) ** 2
        smooth = np.fft.irfft2(white * np.exp(-2 * (np.pi * _NOISE_SMOOTHING) ** 2 * squares))
        self._smooth_noise = (smooth / smooth.std()).astype(np.float32)
        self._seed = int(rng.integers(2**31))
        self._tile = lru_cache(_CACHED_TILES)(self._make_tile)

    def around(self, place: complex, reach: float) -> Patch:
        """A patch that holds everything within `reach` metres."""
        side = _TILE * PIXEL
        columns = range(int((place.real - reach) // side), int((place.real + reach) // side) + 1)
        rows = range(int((place.imag - reach) // side), int((place.imag + reach) // side) + 1)
        tiles = [[self._tile(column, row) for column in columns] for row in rows]
        layers = np.vstack([np.hstack([tile.layers for tile in strip]) for strip in tiles])
        trunks = Objects.joined([tile.trunks for strip in tiles for tile in strip])
        return Patch(tiles[0][0].corner, layers, trunks.near(place, reach))

    def _make_tile(self, column: int, row: int) -> Patch:
        """Generate one tile's ground, foliage, backscatter and trunks, in that order."""
        steps = np.arange(_TILE)
        pixels = _TILE * complex(column, row) + steps + 1j * steps[:, None]
        places = np.asarray(PIXEL * pixels, np.complex128)
        stations, lateral_offsets = self._road.coordinates(places)
        from_kerb = np.abs(lateral_offsets) - self._scene.half_width
        # Verges, banks and hedges vary only along the road. The arbitrary offset of 1234 m reads
        # another part of the noise for the right side.
        along = stations + 1j * np.where(lateral_offsets > 0, 0.0, 1234.0)
        # Where most plots are built on, the land is levelled and paved.
        wildness = 1 - self._scene.built**4

        verge = np.interp(self._noise(along, 50.0, 0), [-1.0, 2.0], _VERGE)
        beyond = from_kerb - verge
        bank = (
            _BANK_HEIGHT * (self._noise(along, 40.0, 1) + 0.3) * _smoothstep(beyond / _BANK_WIDTH)
        )
        bank *= 1 - _smoothstep((beyond - _BANK_WIDTH) / _BANK_BACK)
        relief = _RELIEF * self._noise(places, 25.0, 2) * _smoothstep(from_kerb / 40.0)
        ground = wildness * (bank + relief)

        clumps = self._noise(places, 1.5, 3)
        hedged = _smoothstep(3 * (self._noise(along, 30.0, 4) + wildness - 1))
        hedge = _HEDGE_HEIGHT * hedged * ((beyond > 0) & (beyond < _HEDGE_WIDTH + 0.4 * clumps))
        wooded = _smoothstep(self._noise(places, 12.0, 5) + 2 * wildness - 2.0) * (beyond > 0)
        crowns = wooded * _smoothstep(0.33 + 0.2 * (clumps + self._noise(places, 0.7, 8)))
        foliage = np.maximum(hedge, _WOOD_HEIGHT * (crowns > 0))
        extinction = np.where(hedge > 0, _HEDGE_EXTINCTION, _WOOD_EXTINCTION * crowns)

        level = np.where(foliage > 0, _FOLIAGE, np.where(from_kerb > 0, 0.0, _ASPHALT))
        level += _TEXTURE * (self._noise(places, 0.5, 6) + self._noise(places, 8.0, 7)) / np.sqrt(2)
        layers = np.stack([ground, foliage, extinction, 10 ** (level / 10)], axis=2)

        rng = np.random.default_rng([self._seed, column % 2**32, row % 2**32])
        density = np.where(hedge > 0, _HEDGE_STEMS, _TRUNKS * wooded)
        stems = places[rng.random(places.shape) < density * PIXEL**2]
        stems += PIXEL * (rng.uniform(-0.5, 0.5, (len(stems), 2)) @ [1, 1j])
        trunks = points(stems, rng.normal(*_TRUNK_LEVEL, len(stems)), rng, _TRUNK_GLINT)
        return Patch(complex(places[0, 0]), layers.astype(np.float32), trunks)

    def _noise(self, places: Places, size: float, layer: int) -> Floats:
        """Sample noise of unit variance, smoothed over `size` metres. Each `layer` differs."""
        samples = places * (_NOISE_SMOOTHING / size) + layer * (61 + 157j)
        x = (samples.real % _NOISE_SIZE).astype(np.float32)
        y = (samples.imag % _NOISE_SIZE).astype(np.float32)
        noise = cv2.remap(self._smooth_noise, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
        return np.asarray(noise, np.float64)


def _smoothstep(values: Floats) -> Floats:
    """A smooth step from 0 to 1, as `values` go from 0 to 1."""
    clipped = np.clip(values, 0.0, 1.0)
    return clipped**2 * (3 - 2 * clipped)
