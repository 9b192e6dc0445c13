"""Back end `mc_ransac`: RANSAC on a twist, with each match at its own rays' times and Doppler."""

import numpy as np

from radar_odometry.backends.pairwise.back_end import pairwise_back_end
from radar_odometry.backends.pairwise.match_fit import Motion, mismatches, refined
from radar_odometry.backends.pairwise.ransac import RansacConfig, best_supported, sample_pairs
from radar_odometry.core.arrays import Floats
from radar_odometry.core.matches import Matches

_MAX_ROUNDS = 4
_LINEAR_TURN = 0.02  # radians; at 100 m, linearising over this turn is wrong by 2 cm


def estimate_motion(
    matches: Matches, interval: float, twist: Floats, config: RansacConfig
) -> Motion:
    """Solve and score all samples at once, on the model linearised at the predicted `twist`.

    If the winner turns too far from there for that to hold, linearise at it and sample again.
    """
    pairs = np.stack(sample_pairs(len(matches), config.samples), axis=1)
    for _ in range(_MAX_ROUNDS):
        errors, jacobians = mismatches(matches, interval, twist)
        A, b = jacobians[pairs].reshape(-1, 4, 3), errors[pairs].reshape(-1, 4, 1)
        At = A.transpose(0, 2, 1)
        steps = -np.linalg.solve(At @ A + 1e-9 * np.eye(3), At @ b)[:, :, 0]
        steps = np.vstack([np.zeros(3), steps])
        changes = (steps @ jacobians.reshape(-1, 3).T).reshape(len(steps), -1, 2)
        step = steps[best_supported(errors + changes, config)]
        twist = twist + step
        if abs(step[2]) * interval < _LINEAR_TURN:
            break
    return refined(matches, interval, twist)


PART = pairwise_back_end(estimate_motion, {"ransac": RansacConfig})
