"""Arrays as rclpy's messages."""

import array
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from radar_odometry.core.arrays import Bytes, Floats
from radar_odometry.io.standard_messages import StandardMessages

POINT_FIELDS = [
    PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
    for index, name in enumerate(("x", "y", "z", "intensity"))
]


@cache
def message_type(name: str) -> Any:
    """The class for a name such as `sensor_msgs/msg/Image`."""
    module, _, message = name.rpartition("/")
    return getattr(import_module(module.replace("/", ".")), message)


def byte_field(data: Bytes) -> "array.array[int]":
    """The one type of value that rclpy accepts for `uint8[]` without checking each byte."""
    return array.array("B", data.tobytes())


build = StandardMessages(message_type, byte_field)


def point_cloud(header: Header, xy: Floats, intensities: Floats) -> PointCloud2:
    """Points (N, 2) in the plane z = 0, with an intensity (N,) each."""
    rows = np.c_[xy, np.zeros(len(xy)), intensities].astype("<f4")
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=POINT_FIELDS,
        point_step=16,
        row_step=16 * len(rows),
        data=byte_field(rows.view(np.uint8)),
    )
