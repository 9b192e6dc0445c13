"""Each radar's noise, gain and beam.

They are fitted to the statistics of real scans, except for `boreas`, `boreas_upgraded` and `mas10`.
"""

from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import Self


@dataclass(frozen=True)
class RadarModel:
    """Levels are decibels above the power that reads as zero counts; one count is 0.5 dB."""

    bins: int
    noise: float
    """The receiver's mean noise at long range."""
    near_noise: float = 0.0
    """How much higher the noise is at short range."""
    gain: float = 0.0
    """Added to the level of every reflector."""
    ceiling: float = 68.0
    """Where the receiver saturates."""
    pulse: float = 5.2
    """Sigma of a point target's field along the ray, in bins. Its power is √2 narrower."""
    beam: float = 0.52
    """Sigma of the two-way beam's power, in degrees."""
    sidelobes: float = -23.0
    """Relative to the beam's axis."""
    clutter: float = 2.5
    """The ground's mean return."""
    ghosts: float = -14.0
    """The level of a mirror image in a wall, relative to the direct echo."""
    streaks: float = -45.0
    """The noise that a ray's strongest return spreads along the whole ray."""
    skirts: float = 0.006
    """The share of a return's power that phase noise spreads over the few metres around it."""
    alternating_chirps: bool = False
    coarse_counts: bool = True
    """Whether low counts run 0, 6, 9, 12, as the logarithms of whole numbers do."""
    bin_averaging: float = 0.0
    """The weight of each neighbour, where a bin is the mean of several finer ones in decibels."""

    def varied(self, rng: np.random.Generator) -> Self:
        """Draw a random, plausible radar, so that a network does not learn one radar's look."""
        noise = rng.uniform(2.0, 15.0)
        return replace(
            self,
            noise=noise,
            near_noise=rng.choice([0.0, rng.uniform(0.0, 14.0)]),
            gain=rng.uniform(-2.0, 10.0) + 1.0 * (noise - 4),
            ceiling=rng.uniform(62.0, 72.0) + 0.8 * (noise - 4),
            pulse=self.pulse * rng.uniform(0.6, 1.4),
            beam=rng.uniform(0.4, 0.95),
            sidelobes=rng.uniform(-35.0, -19.0),
            clutter=noise + rng.uniform(-5.0, 9.0),
            ghosts=rng.uniform(-22.0, -8.0),
            streaks=rng.uniform(-54.0, -39.0),
        )


_ROAD_TRIP = RadarModel(6848, noise=12.5, near_noise=13.0, gain=21.0, ceiling=80.0, clutter=18.0)
RADAR_MODELS = {
    "oxford": RadarModel(3768, noise=2.7, gain=5.0),
    "mulran": RadarModel(3360, noise=2.5, gain=-2.0, clutter=3.0),
    "boreas": RadarModel(3360, noise=6.0, gain=5.0),
    "boreas_upgraded": replace(_ROAD_TRIP, bins=4560),
    "boreas_road_trip": replace(_ROAD_TRIP, alternating_chirps=True),
    "radiate": RadarModel(576, noise=9.5, gain=13.0, ceiling=81.0, pulse=1.3, clutter=11.0),
    "mas10": RadarModel(7744, noise=9.5, gain=18.0, ceiling=81.0, pulse=1.7, clutter=5.0),
}
# Fitted to a whole drive, together with the terrain, which gives most of the ground's return.
_FITTED_RADIATE = RadarModel(
    576,
    noise=9.5,
    gain=18.0,
    ceiling=82.0,
    pulse=0.85,
    beam=0.45,
    sidelobes=-21.0,
    clutter=2.0,
    streaks=-53.0,
    skirts=0.002,
    coarse_counts=False,
    bin_averaging=0.13,
)


def radar_model(sensor: str, fitted: bool, rng: np.random.Generator | None) -> RadarModel:
    """Choose a sensor's model, randomised if `rng` is given. Only `radiate` has a `fitted` one."""
    radar = _FITTED_RADIATE if fitted and sensor == "radiate" else RADAR_MODELS[sensor]
    if rng is None:
        return radar
    # The fitted radar is brighter than any that `varied` gives, so the whole range moves up.
    brighter = radar.gain - RADAR_MODELS[sensor].gain
    varied = radar.varied(rng)
    return replace(varied, gain=varied.gain + brighter, ceiling=varied.ceiling + brighter)
