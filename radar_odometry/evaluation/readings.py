"""Settles, with the help of the estimate, what a truth's file alone leaves open.

The estimate only chooses among readings that are far apart, so no error of odometry is hidden.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, wrap, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation.clock_offset import find_clock_offset, on_estimate_clock
from radar_odometry.evaluation.metrics import absolute_error
from radar_odometry.evaluation.pairing import paired
from radar_odometry.io.truth_checks.headings import (
    Travel,
    is_constant,
    waypoints,
    without_headings,
)

_SAME_PATH = 0.3  # of a path's radius, as ATE; a wrong unit leaves at least 0.9
_FITS_ALREADY = 0.05  # of the radius; about half of what swapped degrees leave at the least
_CLEARLY_BETTER = 1 / 3
_SAME_DIRECTION = np.radians(5)  # on average, over steps of 2 m; real odometry is within 1°


def choose_reading(
    estimate: Trajectory, truth: Trajectory, time_offset_s: float | None = None
) -> Trajectory:
    """The truth, or whichever of its `other_readings` the estimate clearly confirms.

    Headings that neither the truth's own path nor the estimate confirms are set aside.
    """
    chosen = replace(truth, other_readings=())
    with_headings = [o for o in truth.other_readings if o.has_headings > truth.has_headings]
    other_paths = [o for o in truth.other_readings if o.has_headings <= truth.has_headings]
    # A pair that cannot be compared is left for the score to explain.
    with suppress(InputError):
        if other_paths:
            chosen = _choose_path(estimate, chosen, other_paths, time_offset_s)
    with suppress(InputError):
        ours, theirs = paired(estimate, on_estimate_clock(chosen, time_offset_s or 0.0))
        if estimate.has_headings and chosen.has_headings and _has_false_headings(ours, theirs):
            note = (
                "the truth's headings follow neither its own path nor the estimate, so only its "
                "positions are used; give them counter-clockwise, in radians or degrees"
            )
            return without_headings(chosen, note)
        for reading in with_headings if estimate.has_headings else ():
            _, written = paired(estimate, on_estimate_clock(reading, time_offset_s or 0.0))
            along_path = chosen.at(theirs.stamps_ns + round((time_offset_s or 0.0) * 1e9))
            limit = min(_SAME_DIRECTION, _CLEARLY_BETTER * _direction_error(ours.poses, along_path))
            if _direction_error(ours.poses, written.poses) < limit:
                return reading
    return chosen


def _choose_path(
    estimate: Trajectory, truth: Trajectory, others: list[Trajectory], offset_s: float | None
) -> Trajectory:
    def mismatch(reading: Trajectory, seconds: float | None) -> float:
        """The ATE over the estimate's radius."""
        if seconds is None:
            found = find_clock_offset(estimate, reading)
            seconds = found.seconds if found else 0.0
        ours, theirs = paired(estimate, on_estimate_clock(reading, seconds))
        radius = np.linalg.norm(ours.poses[:, :2, 2].std(axis=0))
        return absolute_error(ours.poses, theirs.poses) / max(float(radius), 1e-9)

    if mismatch(truth, offset_s or 0.0) < _FITS_ALREADY:
        return truth
    least, index = min((mismatch(other, offset_s), i) for i, other in enumerate(others))
    if least < _SAME_PATH and least < _CLEARLY_BETTER * mismatch(truth, offset_s):
        return others[index].with_notes(
            "the truth has several readings; this one fits the estimate"
        )
    return truth


def _direction_error(poses: Floats, true_poses: Floats) -> float:
    """Mean radians between the steps of paired poses (N, 3, 3), each in its own pose's frame."""
    indices = waypoints(true_poses[:, :2, 2])
    ours, theirs = (between(p[indices[:-1]], p[indices[1:]]) for p in (poses, true_poses))
    angles = np.arctan2(ours[:, 1, 2], ours[:, 0, 2]) - np.arctan2(theirs[:, 1, 2], theirs[:, 0, 2])
    return float(np.abs(wrap(angles)).mean()) if len(angles) else np.inf


def _has_false_headings(estimate: Trajectory, truth: Trajectory) -> bool:
    """Whether, in a pair, the estimate's headings follow the truth's path and its own do not."""
    travel = Travel(truth.poses[:, :2, 2])
    ours = yaw_of(estimate.poses)
    theirs = yaw_of(truth.poses)
    # A constant or mirrored heading has a message of its own.
    if is_constant(theirs) or travel.follows(-theirs):
        return False
    return travel.misfit(theirs) > _SAME_DIRECTION and travel.prefers(ours, theirs)
