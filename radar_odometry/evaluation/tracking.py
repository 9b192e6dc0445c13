"""How often odometry says that it is tracking, and how often that is untrue."""

from collections.abc import Mapping, Sequence

import numpy as np

from radar_odometry.core.trajectory import Trajectory
from radar_odometry.estimate import Status
from radar_odometry.evaluation.metrics import aligned_errors
from radar_odometry.evaluation.pairing import covered_by, on_estimate_clock, positions_at
from radar_odometry.evaluation.score import score

WRONG_DISPLACEMENT_M = 2.0  # about the error of an ordinary GPS, so it is not the truth's fault

_BAD_PERCENT = 5.0  # of seconds; a method that follows a real drive has under 1
_WINDOW_S = 1.0


def tracked_percent(statuses: Sequence[Status]) -> float | None:
    """The share of scans that are `tracking`; None if no scan could be.

    An `initializing` scan has nothing to be matched with, so it does not count.
    """
    tracked = statuses.count(Status.TRACKING)
    candidates = len(statuses) - statuses.count(Status.INITIALIZING)
    return 100 * tracked / candidates if candidates else None


def wrong_seconds_percent(
    estimate: Trajectory,
    statuses: Sequence[Status],
    truth: Trajectory,
    time_offset_s: float | None = None,
) -> float | None:
    """The share of tracked seconds whose displacement is over 2 m from the truth's.

    A window of one second, or of one turn if that is longer, starts at every scan. It counts if
    all its scans are `tracking` and covered by the truth. Displacements are compared as vectors,
    after the rigid fit of the ATE.

    Args:
        estimate: One pose for each scan, in the order of the scans.
        statuses: The status of each of those scans.
        truth: On its own clock.
        time_offset_s: The truth's stamp minus the estimate's; None takes the one `score` uses.

    Returns:
        Percent, or None if no window counts or the poses have no times.
    """
    if len(statuses) != len(estimate):
        raise ValueError(f"{len(statuses)} statuses were given for {len(estimate)} poses")
    if not (estimate.has_times and truth.has_times):
        return None
    if time_offset_s is None:
        time_offset_s = score(estimate, truth).time_offset_s
    truth = on_estimate_clock(truth, time_offset_s)
    covered = covered_by(truth, estimate.stamps_ns)

    # Time that never runs backwards: a jump in the stamps makes the windows across it too long.
    elapsed = np.r_[0.0, np.cumsum(np.abs(np.diff(estimate.stamps_ns)) * 1e-9)]
    starts = np.arange(len(estimate))
    period = float(np.median(np.diff(elapsed))) if len(elapsed) > 1 else _WINDOW_S
    window = max(_WINDOW_S, period)
    ends = np.searchsorted(elapsed, elapsed + window - period / 2)
    ends = np.minimum(ends, len(estimate) - 1)
    lasts_a_second = np.abs(elapsed[ends] - elapsed - window) <= period / 2
    is_usable = covered & np.array([status == Status.TRACKING for status in statuses])
    unusable_before = np.r_[0, np.cumsum(~is_usable)]
    counts = lasts_a_second & (unusable_before[ends + 1] == unusable_before[starts])
    if not counts.any():
        return None

    errors = np.zeros((len(estimate), 2))
    true_positions = positions_at(truth, estimate.stamps_ns[covered])
    errors[covered] = aligned_errors(estimate.poses[covered, :2, 2], true_positions)
    mismatches = np.linalg.norm(errors[ends[counts]] - errors[starts[counts]], axis=1)
    return float(100 * np.mean(mismatches > WRONG_DISPLACEMENT_M))


def untrue_tracking(figures: Mapping[str, float]) -> str:
    """What to check if many tracked seconds are off the truth; empty if few are."""
    if figures.get("wrong_seconds_percent", 0.0) <= _BAD_PERCENT:
        return ""
    return (
        "the scans matched, but the motion is often not the truth's; likely cause: a wrong "
        "radar.range_resolution, echoes of the vehicle itself (radar.min_range), traffic that "
        "keeps pace, or a poor truth"
    )


def tracking_summary(figures: Mapping[str, float]) -> str:
    """Both shares, by their keys in `metrics.json`, in one line of words."""
    parts = []
    if "tracked_percent" in figures:
        parts.append(f"{figures['tracked_percent']:.1f} % of scans tracked")
    if "wrong_seconds_percent" in figures:
        parts.append(
            f"{figures['wrong_seconds_percent']:.1f} % of tracked seconds are over "
            f"{WRONG_DISPLACEMENT_M:g} m off the truth"
        )
    return "; ".join(parts)
