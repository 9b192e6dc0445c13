"""Reads a map's YAML file and image by the rules of Nav2's map server, in its trinary mode."""

import cv2
import numpy as np
import yaml

from radar_odometry.mapping.occupancy import OccupancyGrid


def load_as_nav2(path):
    description = yaml.safe_load(path.read_text(encoding="utf-8"))
    x, y, yaw = description["origin"]
    assert (description["mode"], description["negate"], yaw) == ("trinary", 0, 0)
    image = np.fromfile(path.parent / description["image"], np.uint8)
    darkness = 1 - cv2.imdecode(image, cv2.IMREAD_GRAYSCALE) / 255
    is_occupied = darkness > description["occupied_thresh"]
    is_free = darkness < description["free_thresh"]
    # The origin is the image's lower left corner.
    cells = np.flipud(np.select([is_occupied, is_free], [100, 0], -1))
    return OccupancyGrid(cells, description["resolution"], np.array([x, y]))
