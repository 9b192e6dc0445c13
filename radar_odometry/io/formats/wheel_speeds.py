"""The base's forward speed, from a table or from a message with a twist."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from radar_odometry.errors import InputError
from radar_odometry.io.formats.table import Table, open_table
from radar_odometry.io.formats.yaw_rates import Reading, read_column
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.io.navtech.driver import header_stamp

FILE_NAME = "wheel_speed.csv"
TOPIC = "wheel_speed"
MESSAGE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
    "geometry_msgs/msg/Twist",
)

_SPEED_NAME = r".*linear.x|(forward_?|vehicle_?|wheel_?)?(speed|velocity|vel)(_?x)?|v_?x?"
_UNITS = {"m_?s|mps": 1.0, "km_?h|kph|kmph": 1 / 3.6, "mph": 0.44704, "knots?|kn|kts?": 1852 / 3600}


def apply_settings(reading: Reading, source: SourceConfig) -> Reading:
    """Convert a reading to m/s by `source.wheel_scale`, and move it to the radar's clock."""
    return reading[0] - round(source.wheel_time_offset * 1e9), source.wheel_scale * reading[1]


def read_wheel_csv(path: Path, note: Callable[[str], None]) -> Iterator[Reading]:
    """Read a table of times and speeds. They are in m/s, unless the header gives another unit."""
    table = open_table(path)
    column, factor = _speed_column(table)
    for stamp_ns, speed in read_column(table, column, note):
        yield stamp_ns, factor * speed


def write_wheel_csv(path: Path, readings: Iterable[Reading]) -> None:
    """The table that a sequence's folder is searched for."""
    with path.open("w") as file:
        file.write("time,speed\n")
        file.writelines(f"{stamp_ns},{speed:.6f}\n" for stamp_ns, speed in readings)


def reading_from(message: Any, received_ns: int) -> Reading | None:
    """The forward speed in a message of `MESSAGE_TYPES`; None if it is not a number."""
    twist = message
    while hasattr(twist, "twist"):
        twist = twist.twist
    stamp_ns = header_stamp(message) if hasattr(message, "header") else 0
    return (stamp_ns or received_ns, twist.linear.x) if math.isfinite(twist.linear.x) else None


def _speed_column(table: Table) -> tuple[int, float]:
    """The column of the speeds, and the factor that turns them into m/s."""
    if not table.names and table.width == 2:
        return 1, 1.0
    found = []
    for column, (name, unit) in enumerate(zip(table.names, table.units, strict=True)):
        heading = re.sub(r"[\s/]+", "_", f"{name} {unit}".strip())
        for pattern, factor in _UNITS.items():
            if re.fullmatch(f"({_SPEED_NAME})(_(in_)?({pattern}))", heading):
                found.append((column, factor))
        if re.fullmatch(_SPEED_NAME, heading):
            found.append((column, 1.0))
    if len(found) != 1:
        raise InputError(
            f"{table.path} needs a column of times and one of the base's forward speed, named "
            "speed; its unit may follow, as in speed [km/h], and is m/s, km/h, mph or knots"
        )
    return found[0]
