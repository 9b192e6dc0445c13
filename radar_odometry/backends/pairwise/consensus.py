"""Whether to believe the motion that a solver found in a set of matches."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from radar_odometry.backends.pairwise.match_fit import Motion
from radar_odometry.core.arrays import Floats
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import Prediction

Solver = Callable[[Matches, float, Floats], Motion]
"""Takes the matches, the seconds between their scans, and the predicted twist."""

MIN_INLIERS = 12
_MIN_SHARE = 0.03
_SUDDEN = 2.0  # m/s, beyond three sigmas of the prediction
_PATCH, _SCENERY = 8.0, 16  # metres; traffic seldom fills this many such squares
_UNKNOWN = 10.0  # m/s: a prediction that allows such a change says nothing, as at a cold start
_STANDSTILL = 2 / 3  # of its area counts for a standstill then
_PATIENCE = 2.0  # seconds of coasting, after which the prediction is the likelier to be wrong


def consensus(
    solve: Solver, matches: Matches, interval: float, twist: Floats, prediction: Prediction
) -> Motion | None:
    """The motion over `interval`, which is predicted at `twist`. None if there is no evidence.

    In open country a few lorries give more matches than the scenery. So a motion that only a small
    area supports gives way to a wider one among the other matches, and must not be a sudden change.
    Guardrails look the same from every place along them and so vote for a standstill. While the
    speed is unknown, a standstill therefore gives way to a motion that is nearly as wide.
    """
    limit = _SUDDEN + 3 * np.sqrt(np.diag(prediction.twist_covariance)[:2].max())

    def is_suspect(motion: Motion) -> bool:
        return bool(limit > _UNKNOWN and np.hypot(*motion.twist[:2]) < _SUDDEN)

    def support(motion: Motion) -> float:
        return _area(matches, motion) * (_STANDSTILL if is_suspect(motion) else 1.0)

    first = _convincing(solve, matches, interval, twist)
    if first is None or (_area(matches, first) >= _SCENERY and not is_suspect(first)):
        return first
    candidates, others = [first], ~first.inliers
    if second := _convincing(solve, matches[others], interval, twist):
        others[others] = second.inliers
        candidates.append(replace(second, inliers=others))
    believable = [
        motion
        for motion in candidates
        if _area(matches, motion) >= _SCENERY
        or np.hypot(*(motion.twist - twist)[:2]) < limit
        or prediction.horizon > _PATIENCE
    ]
    return max(believable, key=support, default=None)


def _convincing(solve: Solver, matches: Matches, interval: float, twist: Floats) -> Motion | None:
    """The solver's motion, if more matches agree with it than would by chance."""
    if len(matches) < MIN_INLIERS:
        return None
    motion = solve(matches, interval, twist)
    needed = max(MIN_INLIERS, (_MIN_SHARE + matches.chance) * len(matches))
    return motion if motion.inliers.sum() >= needed else None


def _area(matches: Matches, motion: Motion) -> int:
    x, y = (matches.later.xy[motion.inliers] // _PATCH).T
    return len(np.unique(x + 1j * y))
