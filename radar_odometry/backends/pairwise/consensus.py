"""Accepts or rejects a solver's motion, so that traffic and chance are not taken for scenery."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from radar_odometry.backends.pairwise.match_fit import Motion
from radar_odometry.core.arrays import Floats
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import VELOCITY_MARGIN, Prediction

Solver = Callable[[Matches, float, Floats], Motion]
"""Takes the matches, the seconds between their scans, and the predicted twist."""

_MIN_INLIER_SHARE = 0.03  # just under the 4 % of true matches that ORORA's figure 1 survives
# A motion's coverage is the number of squares of this side, in metres, that hold an inlier. A lorry
# touches a few of them, and traffic seldom as many as `_SCENERY_COVERAGE`.
_SQUARE_SIZE = 8.0
_SCENERY_COVERAGE = 16
_STANDSTILL_SPEED = 2.0  # m/s: under half a metre a scan, which is about the spacing of keypoints
_UNKNOWN_VELOCITY = 10.0  # m/s: a gate this wide rules out little, as at a cold start
_STANDSTILL_DISCOUNT = 2 / 3  # a doubtful standstill needs half as much coverage again as a motion
_MAX_COASTING = 2.0  # seconds, after which the prediction is likelier to be wrong than the matches


def consensus(
    solve: Solver,
    matches: Matches,
    interval: float,
    twist: Floats,
    prediction: Prediction,
    traffic_rule: bool = True,
) -> Motion | None:
    """Solve for the motion between two scans, and check that it is the motion of the scenery.

    The motion with the most inliers can be wrong in two ways:

    - In open country a few lorries give more matches than the scenery. Their inliers cover little
      ground, so such a motion is accepted only if it is near the prediction.
    - A guardrail looks the same from every place along it, so its matches suggest a standstill.
      While the velocity is unknown, a standstill's coverage is therefore discounted.

    In both cases the remaining matches are solved too, and the motion that covers more wins.

    Args:
        solve: The solver.
        matches: The matches between the two scans.
        interval: The seconds between the scans.
        twist: (3,), the predicted mean twist over that interval.
        prediction: Gives that twist's uncertainty, and how long the odometry has coasted.
        traffic_rule: If false, the solver's answer stands whenever enough matches agree with it.

    Returns:
        The motion, or None if none is credible.
    """
    first = _solve_above_chance(solve, matches, interval, twist)
    if first is None or not traffic_rule:
        return first

    velocity_sigma = np.sqrt(np.diag(prediction.twist_covariance)[:2].max())
    velocity_gate = VELOCITY_MARGIN + 3 * velocity_sigma

    def covers_scenery(motion: Motion) -> bool:
        return _coverage(matches, motion) >= _SCENERY_COVERAGE

    def is_doubtful_standstill(motion: Motion) -> bool:
        speed = np.hypot(*motion.twist[:2])
        return bool(velocity_gate > _UNKNOWN_VELOCITY and speed < _STANDSTILL_SPEED)

    def is_credible(motion: Motion) -> bool:
        is_near_prediction = bool(np.hypot(*(motion.twist - twist)[:2]) < velocity_gate)
        return covers_scenery(motion) or is_near_prediction or prediction.horizon > _MAX_COASTING

    def support(motion: Motion) -> float:
        discount = _STANDSTILL_DISCOUNT if is_doubtful_standstill(motion) else 1.0
        return discount * _coverage(matches, motion)

    if covers_scenery(first) and not is_doubtful_standstill(first):
        return first

    candidates = [first]
    remaining = ~first.inliers
    if second := _solve_above_chance(solve, matches[remaining], interval, twist):
        inliers = np.zeros(len(matches), dtype=bool)
        inliers[remaining] = second.inliers
        candidates.append(replace(second, inliers=inliers))
    return max(filter(is_credible, candidates), key=support, default=None)


def _solve_above_chance(
    solve: Solver, matches: Matches, interval: float, twist: Floats
) -> Motion | None:
    """Run the solver. Return None unless more matches agree with it than would by chance."""
    if len(matches) < matches.min_inliers:
        return None
    motion = solve(matches, interval, twist)
    needed = max(matches.min_inliers, (_MIN_INLIER_SHARE + matches.chance) * len(matches))
    return motion if motion.inliers.sum() >= needed else None


def _coverage(matches: Matches, motion: Motion) -> int:
    """The number of squares that hold at least one of the motion's inliers."""
    x, y = (matches.later.xy[motion.inliers] // _SQUARE_SIZE).T
    return len(np.unique(x + 1j * y))  # complex numbers sort much faster than rows
