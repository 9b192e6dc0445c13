"""Back end `mc_ransac`: RANSAC on a twist, with each match at its own rays' times and Doppler.

The model is from Burnett et al., "Do We Need to Compensate for Motion Distortion and Doppler
Effects in Spinning Radar Navigation?".
"""

import numpy as np

from radar_odometry.backends.pairwise.back_end import pairwise_back_end
from radar_odometry.backends.pairwise.match_fit import Motion, mismatches, refine_motion
from radar_odometry.backends.pairwise.ransac import RansacConfig, best_supported, sample_pairs
from radar_odometry.core.arrays import Floats
from radar_odometry.core.matches import Matches
from radar_odometry.core.threads import one_blas_thread

_MAX_ROUNDS = 4  # bounds the time; only a poorly predicted turn needs more than one
_LINEAR_TURN = 0.02  # radians; at 100 m, linearising over this turn is wrong by 2 cm


@one_blas_thread()
def estimate_motion(
    matches: Matches, interval: float, twist: Floats, config: RansacConfig
) -> Motion:
    """Solve and score all samples at once, on the model linearised at the predicted `twist`.

    If the winner turns too far from there for that to hold, linearise at it and sample again.

    Args:
        matches: The matches between two scans. At least two are needed.
        interval: The seconds between the scans.
        twist: (3,), the predicted (vx, vy, yaw rate).
        config: The number of samples, and the inliers' distance.
    """
    pairs = np.stack(sample_pairs(len(matches), config.samples), axis=1)
    for _ in range(_MAX_ROUNDS):
        errors, jacobians = mismatches(matches, interval, twist)
        # Two matches give four equations in the three unknowns: solve A @ step = -b for each pair.
        A = jacobians[pairs].reshape(-1, 4, 3)
        b = errors[pairs].reshape(-1, 4, 1)
        At = A.transpose(0, 2, 1)
        steps = -np.linalg.solve(At @ A + 1e-9 * np.eye(3), At @ b)[:, :, 0]
        steps = np.vstack([np.zeros(3), steps])  # the current twist competes too
        changes = (steps @ jacobians.reshape(-1, 3).T).reshape(len(steps), -1, 2)
        step = steps[best_supported(errors + changes, config)]
        twist = twist + step
        if abs(step[2]) * interval < _LINEAR_TURN:
            break
    return refine_motion(matches, interval, twist)


PART = pairwise_back_end(estimate_motion, {"ransac": RansacConfig})
