"""What must be known about a radar beyond its image, and the radars that we know."""

from dataclasses import dataclass

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.settings import Section, setting
from radar_odometry.errors import unknown_name

AZIMUTH_ERRORS = ("azimuth_cos", "azimuth_sin", "azimuth_cos2", "azimuth_sin2")
"""The fields of `Sensor` that weigh `azimuth_harmonics`."""
GEOMETRY = ("range_offset", "doppler_beta", *AZIMUTH_ERRORS)
"""The fields of `Sensor` that bend a scan, and so show in the scans themselves."""


@dataclass(frozen=True)
class Sensor(Section):
    """One spinning radar.

    Bin i is centred on (i + 0.5) * range_resolution + range_offset. A ray that is measured at the
    azimuth a, counter-clockwise from ahead, points at a + `azimuth_errors(a)`.
    """

    range_resolution: float = setting(0.0438, "Length of one range bin", "m", (0.005, 10.0))
    range_offset: float = setting(0.0, "Added to every range", "m", (-20.0, 20.0))
    min_range: float = setting(2.5, "Nearer returns are the vehicle itself", "m", (0.0, 200.0))
    doppler_beta: float = setting(
        0.049, "Range error for each m/s of closing speed, on an up-chirp", "s", (-0.5, 0.5)
    )
    encoder_size: int = setting(5600, "Encoder counts in one turn", "", (4, 65536))
    sweep_period: float = setting(
        0.25, "Time of one turn, where the rays carry no times", "s", (0.02, 5.0)
    )
    azimuth_cos: float = setting(0.0, "Times cos(a), added to each azimuth a", "deg", (-5.0, 5.0))
    azimuth_sin: float = setting(0.0, "Times sin(a), likewise", "deg", (-5.0, 5.0))
    azimuth_cos2: float = setting(0.0, "Times cos(2a), likewise", "deg", (-5.0, 5.0))
    azimuth_sin2: float = setting(0.0, "Times sin(2a), likewise", "deg", (-5.0, 5.0))

    def azimuth_errors(self, measured: Floats) -> Floats:
        """(N,), the radians to add to measured azimuths (N,)."""
        degrees = [getattr(self, name) for name in AZIMUTH_ERRORS]
        return azimuth_harmonics(measured) @ np.radians(degrees)


def azimuth_harmonics(azimuths: Floats) -> Floats:
    """(N, 4): once a turn, as from an eccentric encoder, and twice, as from a tilted one."""
    return np.stack([wave(k * azimuths) for k in (1, 2) for wave in (np.cos, np.sin)], axis=-1)


# Each dataset's published values, unless a comment says otherwise.
SENSORS = {
    "oxford": Sensor(range_resolution=0.0438),
    "boreas": Sensor(range_resolution=0.0596, range_offset=-0.31),
    "boreas_upgraded": Sensor(range_resolution=0.04381, range_offset=-0.31),
    "boreas_road_trip": Sensor(range_resolution=0.04381, range_offset=-0.31),
    "mulran": Sensor(range_resolution=0.0595238),
    # Four bins of 0.0438 m. With its SDK's 0.173611 m, distances come out 1 % short of the GPS.
    # The rest is what `calibrate` finds on its drive of 2019-02-12.
    "radiate": Sensor(
        range_resolution=0.1752,
        range_offset=-0.43,
        azimuth_cos=-0.073,
        azimuth_sin=-0.19,
        azimuth_cos2=-0.052,
        azimuth_sin2=0.074,
    ),
    # Oxford's model of radar. Both datasets' SDKs have the same 0.0432 m.
    "oord": Sensor(range_resolution=0.0438),
    "fomo": Sensor(range_resolution=0.0438),
    # Its authors' code takes the 3424 bins to span 150 m.
    "hercules": Sensor(range_resolution=0.0438),
    # Navtech's marine radar, as in its own sample recording. It sees 1,200 m.
    "mas10": Sensor(range_resolution=0.1551, sweep_period=0.5),
}


def sensor_named(name: str) -> Sensor:
    """The preset of that name."""
    if name not in SENSORS:
        raise unknown_name("sensor", name, SENSORS)
    return SENSORS[name]
