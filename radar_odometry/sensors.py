"""What must be known about a radar beyond its image, and the radars that we know."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting
from radar_odometry.errors import unknown_name


@dataclass(frozen=True)
class Sensor(Section):
    """One spinning radar. Bin i is centred on (i + 0.5) * range_resolution + range_offset."""

    range_resolution: float = setting(0.0438, "Length of one range bin", "m", (0.005, 2.0))
    range_offset: float = setting(0.0, "Added to every range", "m", (-5.0, 5.0))
    min_range: float = setting(2.5, "Nearer returns are the vehicle itself", "m", (0.0, 50.0))
    doppler_beta: float = setting(
        0.049, "Range error for each m/s of closing speed, on an up-chirp", "s", (-0.5, 0.5)
    )
    encoder_size: int = setting(5600, "Encoder counts in one turn", "", (4, 65536))
    sweep_period: float = setting(
        0.25, "Time of one turn, where the rays carry no times", "s", (0.02, 2.0)
    )


# Each dataset's published values, unless a comment says otherwise.
SENSORS = {
    "oxford": Sensor(range_resolution=0.0438),
    "boreas": Sensor(range_resolution=0.0596, range_offset=-0.31),
    "boreas_upgraded": Sensor(range_resolution=0.04381, range_offset=-0.31),
    "boreas_road_trip": Sensor(range_resolution=0.04381, range_offset=-0.31),
    "mulran": Sensor(range_resolution=0.0595238),
    # Four bins of 0.0438 m. With its SDK's 0.173611 m, distances come out 1 % short of the GPS.
    "radiate": Sensor(range_resolution=0.1752),
    # Oxford's model of radar. Both datasets' SDKs have the same 0.0432 m.
    "oord": Sensor(range_resolution=0.0438),
    "fomo": Sensor(range_resolution=0.0438),
    # Its authors' code takes the 3424 bins to span 150 m.
    "hercules": Sensor(range_resolution=0.0438),
}


def sensor_named(name: str) -> Sensor:
    """The preset of that name."""
    if name not in SENSORS:
        raise unknown_name("sensor", name, SENSORS)
    return SENSORS[name]
