"""Scores a path in a map. In a saved map it is not refitted, since that would hide an offset."""

from contextlib import suppress

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import rigid_fit, transform
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation.metrics import absolute_error
from radar_odometry.evaluation.pairing import on_estimate_clock, paired
from radar_odometry.evaluation.score import Score, score
from radar_odometry.io.sequence import Sequence
from radar_odometry.io.truth_checks import check_truth

_OTHER_FRAME_M = 100.0  # scans that are so far apart share nothing, so no fit is off by that much


def pose_in_truth(path: Trajectory, sequence: Sequence, offset_s: float | None) -> Floats | None:
    """`T_truth_map` (3, 3), by the rigid fit of the path that made the map; None without truth."""
    with suppress(InputError):
        if sequence.truth and len(path) > 2:
            truth = check_truth(sequence.truth)
            found_s = score(path, truth, time_offset_s=offset_s).time_offset_s
            ours, theirs = paired(path, on_estimate_clock(truth, found_s))
            return rigid_fit(theirs.poses[:, :2, 2], ours.poses[:, :2, 2])
    return None


def score_in_map(path: Trajectory, truth: Trajectory, T_truth_map: Floats | None) -> Score:
    """`ate_optimized_m`: at a saved map's `T_truth_map` (3, 3), or without one, after a rigid fit.

    Both trajectories must be on one clock. A truth that is in another frame gives only a note.
    """
    ours, theirs = paired(path, truth)
    fitted = absolute_error(ours.poses, theirs.poses)
    if T_truth_map is None:
        return Score({"ate_optimized_m": fitted}, ())
    errors = transform(T_truth_map, ours.poses[:, :2, 2]) - theirs.poses[:, :2, 2]
    unfitted = float(np.sqrt(np.mean(np.sum(errors**2, axis=1))))
    refit = f"fitted to the truth, the path would be {fitted:.3f} m off"
    if unfitted > fitted + _OTHER_FRAME_M:
        note = (
            f"no optimised ATE: the localised path lies {unfitted:.0f} m from the truth, so either "
            f"that is not in the frame of the map's drive, or the place is wrong; {refit}"
        )
        return Score({}, (note,))
    note = f"the optimised ATE is of the poses as localised, in the map's drive's frame; {refit}"
    return Score({"ate_optimized_m": unfitted}, (note,))
