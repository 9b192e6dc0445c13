"""The power in a b-scan message, whose image some converters copy whole from a PNG file."""

from typing import Any

import numpy as np

from radar_odometry.io.navtech import driver
from radar_odometry.io.navtech.polar_image import METADATA_COLUMNS, check_size


def b_scan_power(message: Any) -> np.ndarray:
    """(rays, bins): the image of a `RadarBScanMsg`, without the Oxford format's metadata.

    FoMo's SDK leaves the metadata in each row, and one version does not count it in `width` and
    `step`. It is recognised by its encoder counts, which the message also has as a field.
    """
    image = message.b_scan_img
    counts = np.asarray(message.encoder_values)
    data = np.frombuffer(image.data, np.uint8)
    rays = len(counts)
    if counts.any() and len(data) % rays == 0 and len(data) > rays * METADATA_COLUMNS:
        rows = data.reshape(rays, -1)
        counts_in_rows = np.ascontiguousarray(rows[:, 8:10]).view("<u2")[:, 0]
        if np.array_equal(counts_in_rows, counts):
            check_size(*rows.shape)
            return rows[:, METADATA_COLUMNS:]
    return driver.pixels(image)
