"""The keyframes' poses, kept optimal by GTSAM's iSAM2 as edges are added."""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import adjoint, between, inverse, se2, xy_yaw
from radar_odometry.core.gtsam_library import gtsam
from radar_odometry.mapping.poses import KeyframePose, RelativePose

# Of (x, y, yaw): a millimetre, and a millimetre at 100 m. That is far below any measurement's
# error, and still keeps the system well conditioned.
_TINY_SIGMAS = np.array([1e-3, 1e-3, 1e-5])
_FIXED_NOISE = gtsam.noiseModel.Diagonal.Sigmas(_TINY_SIGMAS)
_MIN_EDGE_COVARIANCE = np.diag(_TINY_SIGMAS) ** 2
# In sigmas. An edge that is 3 off has half its weight, and one that is 30 off a hundredth.
_CAUCHY = gtsam.noiseModel.mEstimator.Cauchy.Create(3.0)
_RELINEARIZE_THRESHOLD = 0.02  # metres or radians; half of registration's least sigma in position
_MAX_ITERATIONS = 12  # bounds the time that one closure can take


class PoseGraph:
    """Keyframes, numbered from zero. Odometry's edges are Gaussian, and registered ones robust."""

    def __init__(self, fixed_poses: Floats) -> None:
        """The first keyframes stay at `fixed_poses` (K, 3, 3), which defines the map's frame."""
        parameters = gtsam.ISAM2Params()
        parameters.setRelinearizeThreshold(_RELINEARIZE_THRESHOLD)
        parameters.relinearizeSkip = 1
        self._isam = gtsam.ISAM2(parameters)
        factors = gtsam.NonlinearFactorGraph()
        values = gtsam.Values()
        for key, pose in enumerate(map(_pose2, fixed_poses)):
            factors.add(gtsam.PriorFactorPose2(key, pose, _FIXED_NOISE))
            values.insert(key, pose)
        self._isam.update(factors, values)
        self._marginals: gtsam.Marginals | None = None
        self.poses = fixed_poses
        """(K, 3, 3): each `T_map_keyframe`."""

    def add_keyframe(self, odometry: KeyframePose) -> None:
        """Add the next keyframe, at the pose that odometry gives relative to an earlier one."""
        key = len(self.poses)
        T_map_keyframe = self.poses[odometry.keyframe] @ odometry.relative.T
        values = gtsam.Values()
        values.insert(key, _pose2(T_map_keyframe))
        self._isam.update(_between_factor(odometry, key, robust=False), values)
        self._marginals = None
        self.poses = np.concatenate([self.poses, T_map_keyframe[None]])

    def add_registration(self, measured: KeyframePose, keyframe: int) -> None:
        """Add an edge from `measured.keyframe` to `keyframe`, such as a closure, and optimise."""
        self._isam.update(_between_factor(measured, keyframe, robust=True), gtsam.Values())
        # An update is one Gauss-Newton step, and a robust weight changes only on relinearising.
        for _ in range(_MAX_ITERATIONS):
            if not self._isam.update().getVariablesRelinearized():
                break
        self._marginals = None
        self.poses = se2(*gtsam.utilities.extractPose2(self._isam.calculateEstimate()).T)

    def relative_pose(self, a: int, b: int) -> RelativePose:
        """`T_a_b` between two keyframes, with the covariance from their joint marginal."""
        if a == b:
            return RelativePose()
        T_a_b = between(self.poses[a], self.poses[b])
        # iSAM2 gives joint marginals from GTSAM 4.3 on only, and more slowly.
        if self._marginals is None:
            factors = self._isam.getFactorsUnsafe()
            self._marginals = gtsam.Marginals(factors, self._isam.getLinearizationPoint())
        joint = self._marginals.jointMarginalCovariance(gtsam.KeyVector([a, b]))
        covariance = np.block([[joint.at(row, column) for column in (a, b)] for row in (a, b)])
        jacobian = np.hstack([-adjoint(inverse(T_a_b)), np.eye(3)])
        return RelativePose(T_a_b, jacobian @ covariance @ jacobian.T)


def _pose2(T: Floats) -> gtsam.Pose2:
    return gtsam.Pose2(*xy_yaw(T))


def _between_factor(pose: KeyframePose, keyframe: int, robust: bool) -> gtsam.NonlinearFactorGraph:
    """A graph of one edge, which says that `keyframe` is at `pose`."""
    gaussian = gtsam.noiseModel.Gaussian.Covariance(pose.relative.covariance + _MIN_EDGE_COVARIANCE)
    noise = gtsam.noiseModel.Robust.Create(_CAUCHY, gaussian) if robust else gaussian
    factors = gtsam.NonlinearFactorGraph()
    factors.add(gtsam.BetweenFactorPose2(pose.keyframe, keyframe, _pose2(pose.relative.T), noise))
    return factors
