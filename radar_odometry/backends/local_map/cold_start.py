"""The twist between two clouds, with no map and hardly a guess."""

import numpy as np

from radar_odometry.backends.local_map.grid_pyramid import GridPyramid
from radar_odometry.backends.local_map.registration import Registration, register
from radar_odometry.backends.local_map.state import GaussianState, state_of
from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import between, log
from radar_odometry.core.motion import Frame, Prediction

_ROUNDS = 3
_FIRST_POSE = np.array([0.01, 0.01, 0.0003])  # sigmas
_STEADY = np.array([0.01, 0.01, 0.0003])  # so little acceleration that both scans share a twist


def first_registration(
    first: Frame,
    cloud: Cloud,
    prediction: Prediction,
    alignments: Floats,
    scratch: GridPyramid,
    noise: Floats,
) -> Registration:
    """The best fit of `cloud` to the first scan, from any of the rough `alignments` (K, 3, 3).

    The twist undistorts the first scan too, so mapping it and registering to it take turns.
    """
    interval, origin = prediction.seconds_since(first), first.T_odom_radar
    unsure = np.diag([*_FIRST_POSE**2, *np.diag(prediction.twist_covariance)])
    prior = GaussianState(state_of(origin, prediction.twist), unsure).after(interval, _STEADY)

    def settled(T_first_radar: Floats) -> Registration:
        for _ in range(_ROUNDS):
            twist = log(T_first_radar) / interval
            scratch.clear()
            scratch.add(first.description, state_of(origin, twist))
            start = prior.state_at(origin @ T_first_radar)
            result = register(scratch, cloud, prior, start, noise)
            T_first_radar = between(origin, result.belief.pose)
        return result

    # Traffic that keeps pace suggests standing still. It is near, so judge by area, not by rays.
    areas = cloud.thinned.weights * cloud.thinned.ranges
    return max(map(settled, alignments), key=lambda result: float(result.agreement @ areas))
