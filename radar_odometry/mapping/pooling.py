"""The paper's embedding: the network's descriptors, max-pooled (Under the Radar III-C)."""

import numpy as np
import torch
from torch.nn import functional

from radar_odometry.core.arrays import Floats
from radar_odometry.frontends.learned.features import Features

_CHANNELS = 248  # of a descriptor, as in the paper


def pooled_descriptors(features: Features | None, kind: str) -> Floats:
    """(248,), pooled over the image (`dense`) or over the `keypoints`; zeros if there are none."""
    if features is None or not len(features.pixels):
        return np.zeros(_CHANNELS, np.float32)
    if kind == "keypoints":
        pooled = features.descriptors.amax(dim=0)
    else:
        # Bilinear enlarging makes no new maximum, so the dense map need not be built.
        pooled = torch.cat([level.amax(dim=(1, 2)) for level in features.descriptor_map.levels])
    return functional.normalize(pooled.float(), dim=0).cpu().numpy()
