"""What the user says about an input. It overrides what the input says or a reader assumes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from radar_odometry.core.settings import Section, setting
from radar_odometry.errors import InputError
from radar_odometry.sensors import SENSORS, Sensor, sensor_named

AXES = ("x", "y", "z", "-x", "-y", "-z")
DEFAULT_FRAME = "radar"


@dataclass(frozen=True)
class SourceConfig(Section):
    """How to read an input that does not describe itself."""

    topic: str = setting("", "The radar's topic in a bag; empty: the only one")
    frame: str = setting("", f"The radar's TF frame; empty: the messages' own, or {DEFAULT_FRAME}")
    rays: str = setting(
        "auto",
        "Where the rays lie in an image without metadata",
        choices=("auto", "rows", "columns"),
    )
    stamp: str = setting(
        "auto",
        "The instant of the sweep that a stamp marks, where the rays carry no times",
        choices=("auto", "first", "middle", "last"),
    )
    clockwise: bool = setting(True, "Whether the azimuth grows clockwise, seen from above")
    zero_azimuth: float = setting(
        0.0, "Direction of azimuth zero, counter-clockwise from ahead", "deg", (-360.0, 360.0)
    )
    z_down: str = setting(
        "auto",
        "What a radar frame with z down means in TF; auto: frd for the sources known to use it",
        choices=("auto", "upside_down", "frd"),
    )
    chirps: str = setting(
        "auto",
        "Whether neighbouring rays have opposite chirps; auto: from the scans",
        choices=("auto", "same", "alternating"),
    )
    repair_lost_rays: bool = setting(
        True, "Whether to put rays back where an image's last rows show that some were lost"
    )
    power_unit: str = setting(
        "auto",
        "What pixels of more than 8 bits hold; a count is half a decibel; auto: from their values",
        choices=("auto", "counts", "decibels", "power", "amplitude"),
    )
    power_scale: float = setting(
        0.0, "The value of one count or decibel in such pixels; 0: not given", "", (0.0, 1e9)
    )
    gyro: str = setting("", "A gyro's CSV file or bag topic; empty: the input's own; none: unused")
    gyro_axis: str = setting(
        "auto",
        "The gyro's axis that points up in the radar's frame; auto: from TF or the input",
        choices=("auto", *AXES),
    )
    gyro_unit: str = setting(
        "auto",
        "The unit of the gyro's rates; auto: from a file's header, or else rad/s",
        choices=("auto", "rad/s", "deg/s"),
    )
    gyro_time_offset: float = setting(
        0.0, "The gyro's stamp minus the radar's for the same instant", "s", (-4e9, 4e9)
    )
    wheels: str = setting(
        "", "A table of wheel speeds or a bag's topic; empty: the input's own; none: unused"
    )
    wheel_scale: float = setting(
        1.0, "Multiplies each wheel speed; a small error is learned", "", (-1e6, 1e6)
    )
    wheel_time_offset: float = setting(
        0.0, "The wheels' stamp minus the radar's for the same instant", "s", (-4e9, 4e9)
    )
    truth_time_offset: float = setting(
        0.0, "The truth's stamp minus the radar's for the same instant", "s", (-4e9, 4e9)
    )


@dataclass(frozen=True)
class InputSettings:
    """The user's settings for an input.

    Attributes:
        sensor: The name of a preset in `SENSORS`; empty to use what the input states.
        radar: Single fields of `Sensor`, which override both.
        source: The layout of the input.
    """

    sensor: str = ""
    radar: Mapping[str, Any] = field(default_factory=dict)
    source: SourceConfig = field(default_factory=SourceConfig)

    def resolved_sensor(self, stated: Sensor | None, kept: Collection[str] = ()) -> Sensor:
        """The radar's settings, given those that the input states, if it does.

        Args:
            stated: The input's own settings. A preset replaces them.
            kept: The fields of `stated` that a preset does not replace, because they belong to
                this one radar and not to its model.
        """
        base = stated
        if self.sensor:
            own = {name: getattr(stated, name) for name in kept}
            base = replace(sensor_named(self.sensor), **own)
        if base is None and "range_resolution" not in self.radar:
            raise InputError(
                "the input does not say its range resolution; set radar.range_resolution "
                f"(metres a bin), or sensor (one of {', '.join(SENSORS)})"
            )
        return replace(base or Sensor(), **self.radar)

    def sensor_note(self, source: str) -> str:
        """Say where `resolved_sensor` takes its values from. `source` names the input's own."""
        base = f"the preset {self.sensor}" if self.sensor else source or "the defaults"
        by_hand = ", ".join(f"radar.{name}" for name in self.radar)
        return f"sensor settings from {base}" + (f", with {by_hand} as given" if by_hand else "")
