"""The time of one turn: from the stamps, or for files without times, from another clock."""

from dataclasses import replace

import numpy as np

from radar_odometry.calibration.findings import PERIOD, Finding, judge_number
from radar_odometry.calibration.fitting import Measured, mean_of
from radar_odometry.calibration.geometry import fit_geometry
from radar_odometry.calibration.gyro import GyroLog
from radar_odometry.calibration.survey import Survey
from radar_odometry.calibration.track import Track
from radar_odometry.calibration.truth import Truth

_USEFUL = 0.02  # of the period; odometry measures the rest as it runs
_LEAST_INTERVALS = 4
_ONE_TURN = 0.3  # an interval within this share of the usual one has no lost scan in it
_STAMP_DOUBT = 0.01  # seconds by which the first or the last stamp may be late
_USUAL_PERIOD = 0.25  # seconds, as nearly all of Navtech's radars have
# Radars turn at 0.4 to 10 Hz. Half a step shifts the ends of a minute's drive by 0.3 s,
# and the correlation still shows that.
_PERIOD_STEP = 0.02
_PERIODS = np.exp(np.arange(np.log(0.09), np.log(2.7), _PERIOD_STEP))


def find_period(survey: Survey, clocks: list[GyroLog | Truth]) -> Finding:
    """The verdict on `radar.sweep_period`. Numbered files get it from the best of `clocks`."""
    track = survey.track
    present = survey.recording.sensor.sweep_period
    if len(track) <= _LEAST_INTERVALS:
        return Finding(PERIOD, None, "there are too few scans; record for 10 s or more")
    if not survey.recording.has_stamps:
        periods = filter(None, (_period_from_clock(track, clock) for clock in clocks))
        found = min(periods, key=lambda measured: measured.uncertainty, default=None)
        remedy = "name them by their times, or drive through turns with a gyro or a GPS"
        if found is None:
            return Finding(PERIOD, None, f"the scans have no times; {remedy}")
        return judge_number(PERIOD, found, present, _USEFUL * found.value, remedy)

    intervals = np.diff(track.seconds)
    usual = np.percentile(intervals, 50, method="nearest")
    intervals = intervals[np.abs(intervals / usual - 1) < _ONE_TURN]
    interval = mean_of(intervals).widened(_STAMP_DOUBT / len(intervals))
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
    period = interval.times(1 / turns)
    finding = judge_number(PERIOD, period, present, _USEFUL * period.value, "record for longer")
    if turns == 1:
        return finding
    return replace(finding, reason=f"{finding.reason}; one turn in {turns} is recorded")


def _count_turns(survey: Survey, interval: float) -> int | None:
    """How often the radar turns between two scans whose rays have no times; None if in doubt.

    Every second scan of a 4 Hz radar has the stamps of a 2 Hz radar. The two differ in how far the
    vehicle moves during a sweep, so the right period deskews the scans better.
    """
    periods = (survey.recording.sensor.sweep_period, _USUAL_PERIOD)
    turns = max(round(interval / period) for period in periods)
    if turns <= 1 or all(abs(interval / turns / period - 1) > _ONE_TURN / 3 for period in periods):
        return 1
    slow, fast = (_sharpest_track(survey.repeat({PERIOD: interval / n})) for n in (1, turns))
    if len(fast) != len(slow):  # With the wrong period, the clock seems to step.
        return turns if len(fast) > len(slow) else 1
    gain = mean_of(fast.inlier_shares - slow.inlier_shares)
    if abs(gain.value) <= gain.uncertainty:
        return None
    return turns if gain.value > 0 else 1


def _sharpest_track(survey: Survey) -> Track:
    """The track under its own best geometry, since a wrong one blurs as much as a wrong period."""
    geometry = fit_geometry(survey)
    return (survey.repeat(geometry.changes) if geometry and geometry.changes else survey).track


def _period_from_clock(track: Track, clock: GyroLog | Truth) -> Measured | None:
    """Find the period at which a track with made-up stamps follows a sensor that has a clock.

    The best correlation gives it roughly. What is left makes the clocks drift apart, and shows as
    a difference between the offsets of the drive's two halves.
    """
    matches = [(clock.match(_stretched(track, period), 0.0), period) for period in _PERIODS]
    found = [(rough.misfit, rough.offset, period) for rough, period in matches if rough]
    if not found:
        return None
    least_misfit, offset, period = min(found)
    # Other periods fit nearly as well on a drive with a single bend.
    spread = max(abs(other - period) for misfit, _, other in found if misfit < 2 * least_misfit)
    measured = Measured(period, _PERIOD_STEP * period + spread)
    middle = len(track) // 2
    for _ in range(2):
        stretched = _stretched(track, measured.value)
        fits = (clock.fit(stretched.part(half), offset) for half in np.s_[:middle, middle:])
        early, late = (fit.offset if fit else None for fit in fits)
        if early is None or late is None:
            break
        apart = stretched.seconds[middle]
        drift = (late.value - early.value) / apart
        # An offset belongs to the turns of its half, which need not be in the middle of it.
        doubt = np.hypot(early.uncertainty, late.uncertainty) * 2 / apart + abs(drift)
        measured = Measured(1 + drift, float(doubt)).times(measured.value)
    return measured


def _stretched(track: Track, period: float) -> Track:
    """The track with its made-up times scaled to another period."""
    factor = period / np.median(np.diff(track.seconds))
    elapsed_ns = np.rint((track.stamps_ns - track.stamps_ns[0]) * factor).astype(np.int64)
    return replace(track, stamps_ns=track.stamps_ns[0] + elapsed_ns)
