"""The keyframes' poses, kept optimal by iSAM2 as edges come in."""

import gtsam
import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import adjoint, between, inverse, se2, xy_yaw
from radar_odometry.mapping.link import KeyframePose, Link

_PINNED = gtsam.noiseModel.Diagonal.Sigmas(np.array([1e-3, 1e-3, 1e-5]))
_LEAST_COVARIANCE = np.diag([1e-3, 1e-3, 1e-5]) ** 2
# A lone closure that is more than twice this many of the graph's sigmas off has almost no pull.
_CAUCHY = gtsam.noiseModel.mEstimator.Cauchy.Create(3.0)
_RELINEARIZE = 0.02  # metres or radians
_MOST_ROUNDS = 12


class PoseGraph:
    """Keyframes are numbered from zero. Odometry's edges are trusted, and no others."""

    def __init__(self, pinned: Floats) -> None:
        """The first keyframes stay at `pinned` (K, 3, 3), which defines the map's frame."""
        parameters = gtsam.ISAM2Params()
        parameters.setRelinearizeThreshold(_RELINEARIZE)
        parameters.relinearizeSkip = 1
        self._isam = gtsam.ISAM2(parameters)
        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for key, pose in enumerate(map(_pose2, pinned)):
            factors.add(gtsam.PriorFactorPose2(key, pose, _PINNED))
            values.insert(key, pose)
        self._isam.update(factors, values)
        self.poses = pinned
        """(K, 3, 3): each `T_map_keyframe`."""

    def extend(self, tie: KeyframePose) -> None:
        """Add a keyframe where odometry says that it is."""
        key, pose, values = len(self.poses), self.poses[tie.keyframe] @ tie.link.T, gtsam.Values()
        values.insert(key, _pose2(pose))
        self._isam.update(_edge(tie, key, robust=False), values)
        self.poses = np.concatenate([self.poses, pose[None]])

    def close(self, tie: KeyframePose, keyframe: int) -> None:
        """Add a registered edge, from `tie.keyframe` to `keyframe`, and optimise."""
        self._isam.update(_edge(tie, keyframe, robust=True), gtsam.Values())
        # An update is one Gauss-Newton step, and a robust weight changes only on relinearising.
        for _ in range(_MOST_ROUNDS):
            if not self._isam.update().getVariablesRelinearized():
                break
        self.poses = se2(*gtsam.utilities.extractPose2(self._isam.calculateEstimate()).T)

    def link(self, a: int, b: int) -> Link:
        """`T_a_b` between two keyframes, as sure as all the edges together make it."""
        if a == b:
            return Link()
        T_a_b = between(self.poses[a], self.poses[b])
        joint = self._isam.jointMarginalCovariance([a, b])
        covariance = np.block([[joint.at(row, column) for column in (a, b)] for row in (a, b)])
        jacobian = np.hstack([-adjoint(inverse(T_a_b)), np.eye(3)])
        return Link(T_a_b, jacobian @ covariance @ jacobian.T)


def _pose2(T: Floats) -> gtsam.Pose2:
    return gtsam.Pose2(*xy_yaw(T))


def _edge(tie: KeyframePose, keyframe: int, robust: bool) -> gtsam.NonlinearFactorGraph:
    gaussian = gtsam.noiseModel.Gaussian.Covariance(tie.link.covariance + _LEAST_COVARIANCE)
    noise = gtsam.noiseModel.Robust.Create(_CAUCHY, gaussian) if robust else gaussian
    factors = gtsam.NonlinearFactorGraph()
    factors.add(gtsam.BetweenFactorPose2(tie.keyframe, keyframe, _pose2(tie.link.T), noise))
    return factors
