"""The learned front end as odometry uses it."""

import numpy as np
import torch

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import ORIGIN, between, se2
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.learned.config import COARSEST_STRIDE, LearnedConfig
from radar_odometry.frontends.learned.features import Features, guided_matches
from radar_odometry.frontends.learned.network import chosen_device, has_fast_bfloat16
from radar_odometry.frontends.learned.view import View
from radar_odometry.frontends.learned.weights import load_network
from radar_odometry.preprocessing.distortion import with_up_chirps
from radar_odometry.scan import Scan

_MIN_CELLS = 10
_MAX_VAGUENESS = 0.4
_MIN_DETERMINANT = 1.0  # m⁻⁴; with a sigma above a metre, anything in the window is an inlier


class Learned:
    """Runs each scan through the network once, and matches by its descriptors."""

    def __init__(self, config: LearnedConfig) -> None:
        self._config, self._device = config, chosen_device(config.device)
        if config.threads:
            torch.set_num_threads(config.threads)
        halved = config.bfloat16 and has_fast_bfloat16(self._device)
        self._dtype = torch.bfloat16 if halved else torch.float32
        self._network = load_network(config).frozen(self._device, self._dtype)

    @torch.no_grad()
    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Features | None:
        """The scan's keypoints and descriptor map, or None if it shows too little.

        Descriptors change with a turn, and with any shift but whole cells of the coarsest level.
        So the image keeps its bearing in the odometry frame, and moves by such cells only.
        """
        pitch = COARSEST_STRIDE * self._config.resolution
        x, y = pitch * np.round(T_odom_radar[:2, 2] / pitch)
        T_radar_view = between(T_odom_radar, se2(x, y, 0.0))
        view = View.of(with_up_chirps(scan, twist), self._config, T_radar_view)
        if view.valid_cells.sum() < _MIN_CELLS:
            return None
        image = torch.from_numpy(view.image).to(self._device, self._dtype)
        (maps,) = self._network(image[None, None]).unbatched()
        return Features.of(view, maps, self._config, filtered=True).self_matched(self._config)

    @torch.no_grad()
    def match(self, earlier: Features, later: Features, guess: Guess) -> Matches:
        """Where each later keypoint lies in the earlier scan."""
        soft = guided_matches(earlier, later, guess, self._config)
        # The mean of a flat softmax is its window's centre, and would only confirm the guess.
        clear = (soft.vagueness < _MAX_VAGUENESS) & (soft.information.det() > _MIN_DETERMINANT)
        return soft.in_metres(earlier.view, later.view)[clear.cpu().numpy()]
