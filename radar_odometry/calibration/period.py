"""The time of one turn: from the stamps, or for files without times, from another clock."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from radar_odometry.calibration.correlation import Match
from radar_odometry.calibration.findings import PERIOD, Finding, judge_number
from radar_odometry.calibration.fitting import Measured
from radar_odometry.calibration.survey import Survey
from radar_odometry.calibration.track import Track
from radar_odometry.core.arrays import Floats

Matcher: TypeAlias = Callable[[Track], Match | None]
"""Correlates a track with a sensor that has a clock."""
OffsetFit: TypeAlias = Callable[[Track, float], Measured | None]
"""Fits that sensor's clock offset for a track, given it roughly."""

_USEFUL = 0.02  # of the period; odometry measures the rest as it runs
_LEAST_INTERVALS = 4
_ONE_TURN = 0.3  # an interval within this share of the usual one has no lost scan in it
_BLOCKS = 8  # of successive scans, whose means are taken to be independent
_STAMP_DOUBT = 0.01  # seconds by which the first or the last stamp may be late
_USUAL_PERIOD = 0.25  # seconds, as nearly all of Navtech's radars have
# Periods to try: Navtech's radars turn at 1 to 10 Hz. Half a step shifts the ends of a drive of one
# minute by 0.3 s, and the correlation still shows that.
_PERIODS = np.geomspace(0.09, 1.1, 126)


def find_period_by_stamps(survey: Survey) -> Finding:
    """The verdict on `radar.sweep_period`, for scans that have times."""
    track = survey.track
    present = survey.recording.sensor.sweep_period
    interval = _mean_interval(track)
    if interval is None:
        return Finding(PERIOD, None, "there are too few scans; record for 10 s or more")
    if survey.recording.has_ray_times:
        turns = max(round(interval.value / float(np.median(track.durations))), 1)
    elif (counted := _count_turns(survey, interval.value)) is not None:
        turns = counted
    else:
        reason = (
            f"scans are {interval.value:.3f} s apart, and the radar may turn that slowly or have "
            "scans left out; a faster drive with turns tells which"
        )
        return Finding(PERIOD, None, reason)
    period = Measured(interval.value / turns, interval.uncertainty / turns)
    finding = judge_number(PERIOD, period, present, _USEFUL * period.value, "record for longer")
    if turns == 1:
        return finding
    return replace(finding, reason=f"{finding.reason}; one turn in {turns} is recorded")


def find_period_by_clock(survey: Survey, clocks: list[tuple[Matcher, OffsetFit]]) -> Finding:
    """The verdict on `radar.sweep_period` for numbered files, by the best of other sensors."""
    periods = filter(None, (_period_from_clock(survey.track, *clock) for clock in clocks))
    period = min(periods, key=lambda measured: measured.uncertainty, default=None)
    remedy = "name them by their times, or drive through turns with a gyro or a GPS"
    if period is None:
        return Finding(PERIOD, None, f"the scans have no times; {remedy}")
    present = survey.recording.sensor.sweep_period
    return judge_number(PERIOD, period, present, _USEFUL * period.value, remedy)


def _mean_interval(track: Track) -> Measured | None:
    """The mean of the intervals in which no scan was lost; None if there are too few."""
    intervals = np.diff(track.seconds)
    if len(intervals) < _LEAST_INTERVALS:
        return None
    usual = np.percentile(intervals, 50, method="nearest")
    intervals = intervals[np.abs(intervals / usual - 1) < _ONE_TURN]
    return _block_mean(intervals).widened(_STAMP_DOUBT / len(intervals))


def _count_turns(survey: Survey, interval: float) -> int | None:
    """How often the radar turns between two scans whose rays have no times; None if in doubt.

    Every second scan of a 4 Hz radar has the stamps of a 2 Hz radar. The two differ in how far the
    vehicle moves during a sweep, so the right period deskews the scans better.
    """
    periods = (survey.recording.sensor.sweep_period, _USUAL_PERIOD)
    turns = max(round(interval / period) for period in periods)
    if turns <= 1 or all(abs(interval / turns / period - 1) > _ONE_TURN / 3 for period in periods):
        return 1
    slow, fast = (survey.repeat({PERIOD: interval / count}).track for count in (1, turns))
    gain = _block_mean(fast.inlier_shares - slow.inlier_shares)
    if abs(gain.value) <= gain.uncertainty:
        return None
    return turns if gain.value > 0 else 1


def _period_from_clock(track: Track, match: Matcher, offset: OffsetFit) -> Measured | None:
    """Find the period at which a track with made-up stamps follows a sensor that has a clock.

    The best correlation gives it roughly. What is left makes the clocks drift apart, and shows as
    a difference between the offsets of the drive's two halves.
    """
    if len(track) < 2 * _LEAST_INTERVALS:
        return None
    stated = float(np.median(np.diff(track.seconds)))
    matches = [(match(_stretched(track, period / stated)), period) for period in _PERIODS]
    found = [(rough.misfit, rough.offset, period) for rough, period in matches if rough]
    if not found:
        return None
    _, rough_offset, period = min(found)
    step = float(_PERIODS[1] / _PERIODS[0] - 1)
    # As far as other periods fit nearly as well, which they do on a drive with a single bend.
    rivals = [other for misfit, _, other in found if misfit < 2 * min(found)[0]]
    measured = Measured(
        period, step * period + max(abs(other - period) for other in [period, *rivals])
    )
    for _ in range(2):
        stretched = _stretched(track, measured.value / stated)
        middle = len(track) // 2
        early = offset(stretched.part(slice(middle)), rough_offset)
        late = offset(stretched.part(slice(middle, None)), rough_offset)
        if early is None or late is None:
            break
        apart = stretched.seconds[middle]
        drift = (late.value - early.value) / apart
        # An offset belongs to the turns of its half, which need not be in the middle of it.
        doubt = np.hypot(early.uncertainty, late.uncertainty) * 2 / apart + abs(drift)
        measured = Measured(measured.value * (1 + drift), measured.value * float(doubt))
    return measured


def _stretched(track: Track, factor: float) -> Track:
    """The track with its time since the first scan multiplied."""
    elapsed_ns = np.rint((track.stamps_ns - track.stamps_ns[0]) * factor).astype(np.int64)
    return replace(track, stamps_ns=track.stamps_ns[0] + elapsed_ns)


def _block_mean(values: Floats) -> Measured:
    """The mean of a series whose neighbours are correlated."""
    means = [block.mean() for block in np.array_split(values, min(_BLOCKS, len(values)))]
    spread = np.std(means, ddof=1) if len(means) > 1 else abs(means[0])
    return Measured(float(values.mean()), float(2.4 * spread / np.sqrt(len(means))))  # Student's t
