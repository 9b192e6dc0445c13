"""A radar's settings as versioned JSON: the topic `radar/info`, and a folder's `sensor.json`."""

import json
from dataclasses import asdict, dataclass

from radar_odometry.core.settings import settings_of
from radar_odometry.errors import InputError, unknown_name
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.sensors import Sensor

FORMAT_VERSION = 2
"""Version 2 adds the azimuth errors."""
FILE_NAME = "sensor.json"


@dataclass(frozen=True)
class SensorInfo:
    """What a recording says about itself."""

    sensor: Sensor
    gyro_axis: str = "auto"
    """As the setting `source.gyro_axis`, for a gyro file in the same folder."""

    def to_json(self) -> str:
        """One flat object: the version, then each field of the sensor."""
        gyro = {} if self.gyro_axis == "auto" else {"gyro_axis": self.gyro_axis}
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self.sensor), **gyro})


def parse_sensor_info(text: str, source: str) -> SensorInfo:
    """The inverse of `to_json`. Only the range resolution is required. Errors name `source`."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}") from error
    try:
        if not isinstance(document, dict):
            raise InputError("it must be a JSON object of the radar's settings")
        values = {key.strip().lower(): value for key, value in document.items()}
        version = values.pop("format_version", FORMAT_VERSION)
        if str(version).removesuffix(".0") not in map(str, range(1, FORMAT_VERSION + 1)):
            raise InputError(
                f"it has format {version}, and this release reads formats up to "
                f"{FORMAT_VERSION}; upgrade radar_odometry"
            )
        gyro_axis = SourceConfig(gyro_axis=values.pop("gyro_axis", "auto")).gyro_axis
        for key in values.keys() - settings_of(Sensor).keys():
            raise unknown_name("sensor setting", key, settings_of(Sensor))
        if "range_resolution" not in values:
            raise InputError("it must give range_resolution, in metres a bin")
        return SensorInfo(Sensor(**values), gyro_axis)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
