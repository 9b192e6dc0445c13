"""Front end `learned`: finds keypoints in a scan, and matches them into an earlier scan."""

import numpy as np
import torch

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import ORIGIN, between, se2, wrap, yaw_of
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import Guess
from radar_odometry.core.threads import one_blas_thread
from radar_odometry.frontends.learned.config import COARSEST_STRIDE, LearnedConfig
from radar_odometry.frontends.learned.features import (
    Features,
    cancel_matching_bias,
    match_densely,
    match_near_guess,
)
from radar_odometry.frontends.learned.heading import best_turn
from radar_odometry.frontends.learned.network import (
    chosen_device,
    has_fast_bfloat16,
    keep_freed_memory,
)
from radar_odometry.frontends.learned.view import View
from radar_odometry.frontends.learned.weights import load_network
from radar_odometry.preprocessing.distortion import with_up_chirps
from radar_odometry.scan import Scan

_MIN_VALID_CELLS = 10  # a cell gives one match at most, and no back end accepts so few
_MAX_RELATIVE_VARIANCE = 0.4  # between a single sharp peak (0) and a flat softmax (1)
_MIN_DETERMINANT = 1.0  # m⁻⁴; with a sigma above a metre, anything in the window is an inlier
_HARMLESS_TURN = np.radians(30.0)  # between two images; enough matches survive it


class Learned:
    """Runs each scan through the network once, and matches by its descriptors (HERO IV-B)."""

    def __init__(self, config: LearnedConfig) -> None:
        self._config = config
        self._device = chosen_device(config.device)
        if config.threads:
            torch.set_num_threads(config.threads)
        use_bfloat16 = config.bfloat16 and has_fast_bfloat16(self._device)
        self._dtype = torch.bfloat16 if use_bfloat16 else torch.float32
        self._network = load_network(config)
        self._network.freeze(self._device, self._dtype)
        keep_freed_memory()

    @torch.no_grad()
    @one_blas_thread()
    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Features | None:
        """Find a scan's keypoints, descriptors and weights.

        Args:
            scan: The scan.
            twist: (3,), the predicted (vx, vy, yaw rate), which lines up alternating chirps.
            T_odom_radar: (3, 3), the predicted pose, which places the image.

        Returns:
            The features, or None if the scan is almost empty.
        """
        T_radar_view = self._view_pose(T_odom_radar) if self._config.steady_view else ORIGIN
        return self._describe_from(with_up_chirps(scan, twist), T_radar_view)

    def _describe_from(self, scan: Scan, T_radar_view: Floats) -> Features | None:
        view = View.from_scan(scan, self._config, T_radar_view)
        if view.valid_cells.sum() < _MIN_VALID_CELLS:
            return None
        image = torch.from_numpy(view.image).to(self._device, self._dtype)
        (maps,) = self._network(image[None, None]).unbatch()
        features = Features.from_maps(view, maps, self._config, drop_uncertain=True)
        if self._config.cancel_bias:
            return cancel_matching_bias(features, self._config)
        return features

    @torch.no_grad()
    @one_blas_thread()
    def match(self, earlier: Features, later: Features, guess: Guess) -> Matches:
        """Find each keypoint of the later scan in the earlier scan, and drop the vague matches."""
        if self._config.dense_match:
            soft = match_densely(earlier, later, self._config)
        else:
            later = self._turned_to_match(earlier, later, guess)
            soft = match_near_guess(earlier, later, guess, self._config)
        matches = soft.in_metres(earlier.view, later.view)
        if not self._config.drop_vague:
            return matches
        # The mean of a flat softmax is its window's centre, and would only confirm the guess.
        is_peaked = soft.relative_variance.cpu().numpy() < _MAX_RELATIVE_VARIANCE
        is_informative = np.linalg.det(matches.information) > _MIN_DETERMINANT
        return matches[is_peaked & is_informative]

    def _turned_to_match(self, earlier: Features, later: Features, guess: Guess) -> Features:
        """Describe the later scan again, if its image is turned far from the earlier one's.

        Descriptors match three times as often when the images face the same way.
        """
        view = later.view
        T_earlier_view = guess.T_earlier_later @ view.T_radar_view
        expected = float(yaw_of(between(T_earlier_view, earlier.view.T_radar_view)))
        reach = 3 * guess.yaw_sigma
        if abs(expected) + reach <= _HARMLESS_TURN:
            return later
        turn = best_turn(earlier.view.image, view.image, expected, reach)
        if abs(wrap(turn)) <= _HARMLESS_TURN:
            return later
        return self._describe_from(view.scan, view.T_radar_view @ se2(0.0, 0.0, turn)) or later

    def _view_pose(self, T_odom_radar: Floats) -> Floats:
        """Choose `T_radar_view`, so that a landmark gets the same descriptor in every scan.

        Descriptors change when the image turns, and when it shifts by anything but whole cells of
        the encoder's coarsest level. So the image keeps the axes of the odometry frame, and its
        centre is rounded to such cells. With an image that turned with the radar, simulated turns
        came out about 0.9 % short.
        """
        cell_length = COARSEST_STRIDE * self._config.resolution
        x, y = cell_length * np.round(T_odom_radar[:2, 2] / cell_length)
        return between(T_odom_radar, se2(x, y, 0.0))
