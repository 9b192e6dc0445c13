"""The keypoint network as mapping uses it: a scan's keypoints, and matches into that scan."""

import hashlib
from dataclasses import replace

import numpy as np
import torch

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import inverse, se2, transform, yaw_of
from radar_odometry.core.matches import Points
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.features import Features, to_numpy
from radar_odometry.frontends.learned.front_end import Learned
from radar_odometry.frontends.learned.weights import load_network
from radar_odometry.mapping.keyframe import LearnedKeypoints
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.scan import Scan

_KEPT_KEYPOINTS = 128  # about half of a scan's; they take 65 kB
_VIEWS = 24  # in a turn, so that one is always within 7.5° of the heading that is wanted


class MapNetwork:
    """Runs the network on the scans that are mapped."""

    def __init__(self, config: LearnedConfig) -> None:
        # Only a steady view can be turned. Unturned, it is the same as the other kind.
        self.config = replace(config, steady_view=True)
        self.front_end = Learned(self.config)
        digest = hashlib.sha256()
        for _, tensor in sorted(load_network(config).state_dict().items()):
            digest.update(tensor.numpy().tobytes())
        self.name = f"weights {digest.hexdigest()[:12]}"
        """Tells weights apart by their values, whatever their file is called."""

    def describe(self, scan: Scan, twist: Floats) -> "LearnedScan | None":
        """Describe a scan, given the radar's (vx, vy, yaw rate); None if it is almost empty."""
        features = self.front_end.describe(scan, twist)
        if features is None or not len(features.pixels):
            return None
        return LearnedScan(self, scan, twist, features)


class LearnedScan:
    """One scan's dense descriptors, into which keyframes' keypoints are matched.

    A keyframe keeps only its keypoints, so they are the source of Under the Radar's algorithm 1,
    and the new scan is its destination.
    """

    def __init__(self, network: MapNetwork, scan: Scan, twist: Floats, features: Features) -> None:
        self._network = network
        self._scan = scan
        self._twist = twist
        self.features = features
        """Of the view that faces as the radar does."""
        self._views: dict[int, Features | None] = {0: features}

    def scores_at(self, pixels: torch.Tensor, features: Features | None = None) -> Floats:
        """(K,), from 0 to 1: how useful the network finds each of the pixels (K, 2).

        HERO's weights give an information matrix and no score, so its size stands in for one.
        """
        outputs = (features or self.features).weights_at(pixels)
        weighting = self._network.config.weighting
        if weighting == "uniform":
            return np.ones(len(pixels))
        logits = outputs[:, 0] if weighting == "score" else outputs[:, :2].mean(dim=1)
        return to_numpy(logits.sigmoid())

    def keypoints(self) -> LearnedKeypoints:
        """The keypoints with the highest scores, as a keyframe keeps them."""
        features = self.features
        scores = self.scores_at(features.pixels)
        best = np.argsort(-scores, kind="stable")[:_KEPT_KEYPOINTS]
        points = np.c_[self._deskewed(features, features.pixels), scores]
        descriptors = to_numpy(features.descriptors)
        return LearnedKeypoints(
            points[best].astype(np.float32), descriptors[best].astype(np.float16)
        )

    @torch.no_grad()
    def match(
        self, keypoints: LearnedKeypoints, T_keyframe_radar: Floats, everywhere: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Find a keyframe's keypoints in this scan (Under the Radar, algorithm 1).

        Args:
            keypoints: The keyframe's.
            T_keyframe_radar: (3, 3), the expected pose. The scan is described in a view that faces
                as the keyframe then does, which gives about twice as many right matches as one
                that faces the other way.
            everywhere: Whether to search the whole image, or only where that pose puts each one.

        Returns:
            Each match's place (M, 2) in the keyframe's frame, its place (M, 2) in the radar's, and
            its weight (M,).
        """
        features = self._view(T_keyframe_radar)
        if features is None:
            return np.empty((0, 2)), np.empty((0, 2)), np.empty(0)
        config = self._network.config
        descriptor_map = features.descriptor_map
        xy = keypoints.points[:, :2].astype(np.float64)
        queries = features.descriptors.new_tensor(keypoints.descriptors)
        centres = queries.new_tensor(
            self._pixels(features, transform(inverse(T_keyframe_radar), xy))
        )
        if everywhere:
            radii = queries.new_full((len(queries),), np.inf)
            centres = descriptor_map.coarse_matches(queries, centres, radii)
        in_view = ((centres >= 0) & (centres < descriptor_map.size)).all(dim=1).cpu().numpy()
        found, _ = features.window_map.soft_matches(
            queries, centres, config.window, config.temperature
        )
        cosines = to_numpy((queries * descriptor_map.at(found)).sum(dim=1))
        weights = keypoints.points[:, 2] * self.scores_at(found, features) * (cosines + 1) / 2
        return xy[in_view], self._deskewed(features, found)[in_view], weights[in_view]

    def _view(self, T_keyframe_radar: Floats) -> Features | None:
        """The features of the view that faces most nearly as the keyframe does."""
        step = 2 * np.pi / _VIEWS
        index = round(float(yaw_of(T_keyframe_radar)) / step) % _VIEWS
        if index not in self._views:
            turn = se2(0.0, 0.0, index * step)
            self._views[index] = self._network.front_end.describe(self._scan, self._twist, turn)
        return self._views[index]

    def _deskewed(self, features: Features, pixels: torch.Tensor) -> Floats:
        """(K, 2): a view's pixels in the radar's frame at mid-sweep, with no Doppler shift."""
        return self._undistorted(features.view.to_metres(to_numpy(pixels)))

    def _pixels(self, features: Features, xy: Floats) -> Floats:
        """The inverse of `_deskewed`, to first order in the distortion."""
        return features.view.to_pixels(xy - (self._undistorted(xy) - xy))

    def _undistorted(self, xy: Floats) -> Floats:
        return undistorted(Points.seen_in(self._scan, xy), self._twist)
