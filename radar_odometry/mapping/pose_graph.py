"""The keyframes' poses, kept optimal by GTSAM's iSAM2 as edges are added."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import adjoint, between, inverse, se2, xy_yaw, yaw_of
from radar_odometry.core.gtsam_library import gtsam
from radar_odometry.mapping.poses import KeyframePose, RelativePose

# Of (x, y, yaw): a millimetre, and a millimetre at 100 m. That is far below any measurement's
# error, and still keeps the system well conditioned.
_TINY_SIGMAS = np.array([1e-3, 1e-3, 1e-5])
_FIXED_NOISE = gtsam.noiseModel.Diagonal.Sigmas(_TINY_SIGMAS)
_MIN_EDGE_COVARIANCE = np.diag(_TINY_SIGMAS) ** 2
_CLOSURE_SCALE = 3.0  # sigmas at which a closure has half its weight; at 30 it has a hundredth
_RELINEARIZE_THRESHOLD = 0.02  # metres or radians; half of registration's least sigma in position
_MAX_ITERATIONS = 12  # bounds the time that one closure can take
_EARTH = 2**40  # the key of `T_map_earth`, after every keyframe's
_UNMEASURED_YAW_SIGMA = 100.0  # radians


@dataclass(frozen=True, eq=False)
class EarthPositions:
    """Where GNSS puts some of the keyframes."""

    keyframes: Ints
    """(N,), their indices."""
    positions: Floats
    """(N, 2), metres east and north."""
    sigmas: Floats
    """(N,), metres, as if their errors were independent."""


class PoseGraph:
    """Keyframes, numbered from zero. Odometry's edges are Gaussian, and all others robust.

    The first keyframes stay at `fixed_poses` (K, 3, 3), which defines the map's frame. One of them
    enters the solver only when an edge reaches it, so a large saved map costs nothing here.
    """

    def __init__(self, fixed_poses: Floats) -> None:
        self.poses = fixed_poses
        """(K, 3, 3): each `T_map_keyframe`. The array is replaced whenever one changes."""
        self._fixed_count = len(fixed_poses)
        self._held: set[int] = set()
        """The fixed keyframes that are in the solver."""
        self._edges = gtsam.NonlinearFactorGraph()
        """All factors but those of GNSS."""
        self._marginals: gtsam.Marginals | None = None
        self._start_solver(self._edges, gtsam.Values())

    def add_keyframe(self, odometry: KeyframePose) -> None:
        """Add the next keyframe, at the pose that odometry gives relative to an earlier one."""
        key = len(self.poses)
        T_map_keyframe = self.poses[odometry.keyframe] @ odometry.relative.T
        self._hold(odometry.keyframe)
        self.poses = np.concatenate([self.poses, T_map_keyframe[None]])
        self._add(_between_factor(odometry, key, robust=False), key)

    def add_closure(self, measured: KeyframePose, keyframe: int) -> None:
        """Add an edge from `measured.keyframe` to `keyframe`, and optimise."""
        self._hold(measured.keyframe)
        self._add(_between_factor(measured, keyframe, robust=True))
        # An update is one Gauss-Newton step, and a robust weight changes only on relinearising.
        for _ in range(_MAX_ITERATIONS):
            if not self._isam.update().getVariablesRelinearized():
                break
        self._read_poses(self._isam.calculateEstimate())

    def bend_to(
        self, fixes: EarthPositions, T_earth_map: Floats, is_placed: bool, scales: Floats
    ) -> Floats:
        """Optimise with these fixes in place of any earlier ones, and return `T_earth_map`.

        Args:
            fixes: What GNSS measured.
            T_earth_map: (3, 3), a first estimate.
            is_placed: Whether that must stay as it is.
            scales: The metres at which a fix has half its weight, for each round. The first must
                span the drift, or that would pass for a jump of the fixes.
        """
        for keyframe in fixes.keyframes.tolist():
            self._hold(keyframe)
        values = self._isam.calculateEstimate()
        if values.exists(_EARTH):
            values.erase(_EARTH)
        values.insert(_EARTH, _pose2(inverse(T_earth_map)))
        yaws = yaw_of(T_earth_map @ self.poses[fixes.keyframes])
        for scale in scales:
            factors = gtsam.NonlinearFactorGraph(self._edges)
            if is_placed:
                factors.add(gtsam.PriorFactorPose2(_EARTH, values.atPose2(_EARTH), _FIXED_NOISE))
            for keyframe, (x, y), yaw, sigma in zip(
                fixes.keyframes.tolist(), fixes.positions, yaws, fixes.sigmas, strict=True
            ):
                sigmas = np.array([sigma, sigma, _UNMEASURED_YAW_SIGMA])
                noise = _robust(gtsam.noiseModel.Diagonal.Sigmas(sigmas), scale / sigma)
                factors.add(
                    gtsam.BetweenFactorPose2(_EARTH, keyframe, gtsam.Pose2(x, y, yaw), noise)
                )
            values = gtsam.LevenbergMarquardtOptimizer(factors, values).optimize()
        self._start_solver(factors, values)
        self._read_poses(values)
        return inverse(values.atPose2(_EARTH).matrix())

    def pose_in_map(self, keyframe: int) -> RelativePose:
        """`T_map_keyframe`, with the covariance of its drift from the fixed keyframes."""
        if keyframe < self._fixed_count:
            return RelativePose(self.poses[keyframe])
        return RelativePose(self.poses[keyframe], self._isam.marginalCovariance(keyframe))

    def relative_pose(self, a: int, b: int) -> RelativePose:
        """`T_a_b` between two keyframes, with the covariance from their joint marginal."""
        if a == b:
            return RelativePose()
        covariance = self._joint_covariance(a, b)
        T_a_b = between(self.poses[a], self.poses[b])
        jacobian = np.hstack([-adjoint(inverse(T_a_b)), np.eye(3)])
        return RelativePose(T_a_b, jacobian @ covariance @ jacobian.T)

    def _joint_covariance(self, a: int, b: int) -> Floats:
        """(6, 6). Where their correlation cannot be had, leaving it out overstates the doubt."""
        if min(a, b) >= self._fixed_count:
            with suppress(RuntimeError):  # `Marginals` has only Cholesky; see `_start_solver`.
                # iSAM2 gives joint marginals from GTSAM 4.3 on only, and more slowly.
                if self._marginals is None:
                    factors = self._isam.getFactorsUnsafe()
                    self._marginals = gtsam.Marginals(factors, self._isam.getLinearizationPoint())
                joint = self._marginals.jointMarginalCovariance(gtsam.KeyVector([a, b]))
                return np.block([[joint.at(row, column) for column in (a, b)] for row in (a, b)])
        return block_diag(self.pose_in_map(a).covariance, self.pose_in_map(b).covariance)

    def _start_solver(self, factors: gtsam.NonlinearFactorGraph, values: gtsam.Values) -> None:
        parameters = gtsam.ISAM2Params()
        parameters.setRelinearizeThreshold(_RELINEARIZE_THRESHOLD)
        parameters.relinearizeSkip = 1
        # Cholesky fails on a guessed edge of 100 m beside edges of millimetres.
        parameters.setFactorization("QR")
        self._isam = gtsam.ISAM2(parameters)
        self._isam.update(factors, values)
        self._marginals = None

    def _hold(self, keyframe: int) -> None:
        """Bring a fixed keyframe into the solver."""
        if keyframe < self._fixed_count and keyframe not in self._held:
            self._held.add(keyframe)
            pose = _pose2(self.poses[keyframe])
            self._add(gtsam.PriorFactorPose2(keyframe, pose, _FIXED_NOISE), keyframe)

    def _add(self, factor: gtsam.NonlinearFactor, new_keyframe: int | None = None) -> None:
        factors = gtsam.NonlinearFactorGraph()
        factors.add(factor)
        values = gtsam.Values()
        if new_keyframe is not None:
            values.insert(new_keyframe, _pose2(self.poses[new_keyframe]))
        self._edges.add(factor)
        self._isam.update(factors, values)
        self._marginals = None

    def _read_poses(self, values: gtsam.Values) -> None:
        rows = gtsam.utilities.extractPose2(values)[len(self._held) :]  # They are sorted by key.
        free = se2(*rows[: len(self.poses) - self._fixed_count].T)
        self.poses = np.concatenate([self.poses[: self._fixed_count], free])


def _pose2(T: Floats) -> gtsam.Pose2:
    return gtsam.Pose2(*xy_yaw(T))


def _robust(gaussian: gtsam.noiseModel.Base, sigmas: float) -> gtsam.noiseModel.Base:
    """A Cauchy loss, under which an error of so many sigmas has half its weight."""
    cauchy = gtsam.noiseModel.mEstimator.Cauchy.Create(sigmas)
    return gtsam.noiseModel.Robust.Create(cauchy, gaussian)


def _between_factor(pose: KeyframePose, keyframe: int, robust: bool) -> gtsam.NonlinearFactor:
    """The edge that says that `keyframe` is at `pose`."""
    gaussian = gtsam.noiseModel.Gaussian.Covariance(pose.relative.covariance + _MIN_EDGE_COVARIANCE)
    noise = _robust(gaussian, _CLOSURE_SCALE) if robust else gaussian
    return gtsam.BetweenFactorPose2(pose.keyframe, keyframe, _pose2(pose.relative.T), noise)
