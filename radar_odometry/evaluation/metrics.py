"""The error measures, between planar poses (N, 3, 3) that are paired row by row."""

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import between, path_lengths, rigid_fit, transform, yaw_of

SEGMENT_LENGTHS = np.arange(100.0, 801.0, 100.0)  # metres, as in KITTI
DEFAULT_STEP = 4  # poses between the starts of segments, as in HERO and the Boreas benchmark


def drift(estimate: Floats, truth: Floats, step: int = DEFAULT_STEP) -> tuple[float, float] | None:
    """KITTI drift, in percent and degrees per 100 m; None if the truth is shorter than 100 m."""
    percents, degrees = segment_errors(estimate, truth, step)
    return (float(percents.mean()), float(degrees.mean())) if len(percents) else None


def segments(truth: Floats, step: int) -> tuple[Ints, Ints, Floats]:
    """Each segment's first and last row, and its length. One of each starts every `step` rows."""
    along = path_lengths(truth[:, :2, 2])
    starts, lengths = np.meshgrid(np.arange(0, len(truth), step), SEGMENT_LENGTHS)
    ends = np.searchsorted(along, along[starts] + lengths, side="right")
    whole = ends < len(truth)
    return starts[whole], ends[whole], lengths[whole]


def segment_errors(estimate: Floats, truth: Floats, step: int) -> tuple[Floats, Floats]:
    """The drift over each of the `segments`, in percent and degrees per 100 m."""
    starts, ends, lengths = segments(truth, step)
    metres, degrees = _mismatch(
        between(estimate[starts], estimate[ends]), between(truth[starts], truth[ends])
    )
    return 100 * metres / lengths, 100 * degrees / lengths


def absolute_error(estimate: Floats, truth: Floats) -> float:
    """ATE: the root mean square distance, in metres, after the best rigid fit."""
    errors = aligned_errors(estimate[:, :2, 2], truth[:, :2, 2])
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=1))))


def aligned_errors(positions: Floats, true_positions: Floats) -> Floats:
    """(N, 2), metres from each true position to the estimated one, after the best rigid fit."""
    return transform(rigid_fit(true_positions, positions), positions) - true_positions


def step_errors(estimate: Floats, truth: Floats) -> tuple[Floats, Floats]:
    """Metres and degrees (N - 1,) by which each step is wrong. Their means are the RPE."""
    return _mismatch(between(estimate[:-1], estimate[1:]), between(truth[:-1], truth[1:]))


def _mismatch(estimated: Floats, true: Floats) -> tuple[Floats, Floats]:
    errors = between(true, estimated)
    return np.linalg.norm(errors[:, :2, 2], axis=1), np.degrees(np.abs(yaw_of(errors)))
