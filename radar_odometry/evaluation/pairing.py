"""Pairs an estimate with the truth, and refuses a pair whose score would mean nothing."""

from dataclasses import replace
from datetime import datetime, timezone

import numpy as np

from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError

_END_TOLERANCE_NS = 10_000_000  # evo's default tolerance in matching stamps
_LONGEST_GAP_NS = 2 * 10**9  # a 1 Hz GPS may miss one fix
_LARGEST_OFFSET_S = 4e9  # Unix time fits, and a shifted stamp stays within 64 bits


def check_offset(offset_s: float) -> None:
    """Raise `InputError` unless stamps can be shifted by this many seconds."""
    if not abs(offset_s) <= _LARGEST_OFFSET_S:
        raise InputError(f"--time-offset must be a number of seconds, not {offset_s:g}")


def on_estimate_clock(truth: Trajectory, offset_s: float) -> Trajectory:
    """The truth with the offset taken off its stamps."""
    check_offset(offset_s)
    return replace(truth, stamps_ns=truth.stamps_ns - round(offset_s * 1e9))


def paired(estimate: Trajectory, truth: Trajectory) -> tuple[Trajectory, Trajectory]:
    """The estimate's poses that the truth covers, and the truth at the same instants."""
    for name, trajectory in (("estimate", estimate), ("truth", truth)):
        if len(trajectory) < 2:
            raise InputError(f"the {name} has {len(trajectory)} pose; a score needs at least two")
    if not (estimate.has_times and truth.has_times):
        if len(estimate) != len(truth):
            raise InputError(
                f"poses without times pair by row, but the estimate has {len(estimate)} rows and "
                f"the truth {len(truth)}; give both as TUM files, which have times"
            )
        return estimate, replace(truth, stamps_ns=estimate.stamps_ns)

    _check_units(estimate, truth)
    covered = covered_by(truth, estimate.stamps_ns)
    if covered.sum() < 2:
        raise InputError(
            f"the times do not overlap: the estimate runs {_span(estimate)}, and the truth "
            f"{_span(truth)}; check that they are of one recording, and give --time-offset if "
            "their clocks differ"
        )
    stamps_ns = estimate.stamps_ns[covered]
    if truth.has_headings:
        poses = truth.at(stamps_ns)
    else:
        x, y = positions_at(truth, stamps_ns).T
        poses = se2(x, y, 0.0)
    return (
        replace(estimate, stamps_ns=stamps_ns, poses=estimate.poses[covered]),
        replace(truth, stamps_ns=stamps_ns, poses=poses),
    )


def _check_units(estimate: Trajectory, truth: Trajectory) -> None:
    """Unix times were converted by their size; times that start near zero could not be."""
    sides = {"estimate": estimate.stamps_ns, "truth": truth.stamps_ns}
    steps = {name: float(np.median(np.diff(stamps))) for name, stamps in sides.items()}
    fine, coarse = sorted(steps, key=steps.__getitem__)
    ratio = float(np.ptp(sides[coarse])) / float(np.ptp(sides[fine]))
    if ratio > 300 and steps[coarse] > max(_LONGEST_GAP_NS, 10 * steps[fine]):
        raise InputError(
            f"the {coarse}'s times seem to be in another unit: its poses are "
            f"{steps[coarse] / 1e9:g} s apart, and the {fine}'s {steps[fine] / 1e9:g} s; "
            "write both in seconds"
        )


def covered_by(truth: Trajectory, stamps_ns: Ints) -> Bools:
    """Which stamps (N,) are at a true pose, or between two that are near enough to interpolate."""
    truth_ns = truth.stamps_ns
    after = np.clip(np.searchsorted(truth_ns, stamps_ns), 1, len(truth_ns) - 1)
    since = stamps_ns - truth_ns[after - 1]
    until = truth_ns[after] - stamps_ns
    longest = max(_LONGEST_GAP_NS, 2 * np.median(np.diff(truth_ns)))
    inside = (since >= 0) & (until >= 0) & (since + until <= longest)
    return inside | (np.minimum(np.abs(since), np.abs(until)) <= _END_TOLERANCE_NS)


def positions_at(truth: Trajectory, stamps_ns: Ints) -> Floats:
    """(N, 2), metres: the true positions, interpolated linearly, at stamps (N,) in any order."""
    start_ns = truth.stamps_ns[0]
    wanted = stamps_ns - start_ns
    known = truth.stamps_ns - start_ns
    return np.column_stack([np.interp(wanted, known, axis) for axis in truth.poses[:, :2, 2].T])


def _span(trajectory: Trajectory) -> str:
    first, last = (stamp_ns / 1e9 for stamp_ns in trajectory.stamps_ns[[0, -1]].tolist())
    if first < 1e8:
        return f"from {first:.1f} s to {last:.1f} s"
    start = datetime.fromtimestamp(first, timezone.utc)
    return f"for {last - first:.1f} s from {start:%Y-%m-%d %H:%M:%S}"
