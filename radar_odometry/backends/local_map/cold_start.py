"""Registers the second scan to the first, when there is no map yet and the twist is unknown."""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import between, log
from radar_odometry.core.motion import Frame, Prediction
from radar_odometry.registration.gauss_newton import Registration, register
from radar_odometry.registration.grid_pyramid import GridPyramid
from radar_odometry.registration.state import GaussianState, state_of

_ROUNDS = 3  # the first scan is mapped with a rough twist, and twice more with a better one
# The first pose defines the new map's frame, so it is all but exact. These sigmas of (x, y, yaw), a
# tenth of what a registration achieves, only keep the prior invertible.
_FIRST_POSE_SIGMAS = np.array([0.01, 0.01, 0.0003])
# A hundredth of the default, so that the prior makes both scans share one twist.
_ACCELERATION_DENSITY = np.array([0.01, 0.01, 0.0003])


def register_first_pair(
    first: Frame,
    cloud: Cloud,
    prediction: Prediction,
    alignments: Floats,
    scratch: GridPyramid,
    noise: Floats,
) -> Registration:
    """Refine each rough alignment of `cloud` to the first scan, and return the best.

    The first scan can be undistorted only once the twist is known, and the twist comes from the
    registration. So mapping the first scan and registering to it alternate.

    Args:
        first: The first scan, with its cloud and its pose in the odometry frame.
        cloud: The second scan's points.
        prediction: The second scan's time, and the little that is known of the twist.
        alignments: (K, 3, 3), candidates for `T_first_radar` from the wide search.
        scratch: A map to work in. Its content is overwritten.
        noise: (2,), a point's sigmas: metres in every direction, and radians across its ray.
    """
    interval = prediction.seconds_since(first)
    T_odom_first = first.T_odom_radar
    first_state = GaussianState(
        state_of(T_odom_first, prediction.twist),
        np.diag([*_FIRST_POSE_SIGMAS**2, *np.diag(prediction.twist_covariance)]),
    )
    prior = first_state.predict(interval, _ACCELERATION_DENSITY)

    def refine(T_first_radar: Floats) -> Registration:
        for _ in range(_ROUNDS):
            twist = log(T_first_radar) / interval
            scratch.clear()
            scratch.add(first.description, state_of(T_odom_first, twist))
            start = prior.state_at(T_odom_first @ T_first_radar)
            registration = register(scratch, cloud, prior, start, noise)
            T_first_radar = between(T_odom_first, registration.posterior.pose)
        return registration

    # Vehicles that keep pace with the radar fit a standstill, and are near, so many rays hit them.
    # Weighing each point by its range counts the area that it covers, which favours the scenery.
    areas = cloud.thinned.weights * cloud.thinned.ranges
    return max(map(refine, alignments), key=lambda candidate: float(candidate.agreement @ areas))
