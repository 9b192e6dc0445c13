"""Scores an estimate whose clock has stepped, against a truth whose clock may not have."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation.pairing import on_estimate_clock
from radar_odometry.evaluation.score import Score, score

_NOTE = "the truth's clock did not step with the radar's, so the score leaves the steps out"


def score_across_steps(
    estimate: Trajectory,
    steps: list[int],
    truth: Trajectory,
    time_offset_s: float | None,
    step: int,
) -> tuple[Score, Trajectory]:
    """The score with the clock's steps or without them, whichever fits the truth better.

    Args:
        estimate: The poses, stamped by the clock that steps.
        steps: The index of the first pose after each step.
        truth: On its own clock.
        time_offset_s: As for `score`.
        step: Likewise.

    Returns:
        The score, and the truth on the estimate's clock.
    """
    scored = None
    if steps:
        intervals_ns = np.diff(estimate.stamps_ns, prepend=estimate.stamps_ns[0])
        jumps_ns = np.zeros_like(intervals_ns)
        jumps_ns[steps] = intervals_ns[steps] - round(np.median(intervals_ns))
        shifts_ns = np.cumsum(jumps_ns)
        steady = replace(estimate, stamps_ns=estimate.stamps_ns - shifts_ns)
        with suppress(InputError):
            scored = score(steady, truth, step, time_offset_s)
    try:
        as_stamped = score(estimate, truth, step, time_offset_s)
        if scored is None or as_stamped.figures["ate_m"] <= scored.figures["ate_m"]:
            return as_stamped, on_estimate_clock(truth, as_stamped.time_offset_s)
    except InputError:
        if scored is None:
            raise

    truth = on_estimate_clock(truth, scored.time_offset_s)
    before = np.maximum(np.searchsorted(steady.stamps_ns, truth.stamps_ns, side="right") - 1, 0)
    stepped_truth = replace(truth, stamps_ns=truth.stamps_ns + shifts_ns[before])
    return replace(scored, notes=(*scored.notes, _NOTE)), stepped_truth
