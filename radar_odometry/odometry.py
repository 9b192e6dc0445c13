"""The per-scan loop that every method, the node and the command line share."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from typing_extensions import Self

from radar_odometry.config import DEFAULT_METHOD, Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, log, yaw_of
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.gyro.check import GyroCheck
from radar_odometry.core.motion import LONGEST_GAP, Fit, Prediction
from radar_odometry.core.propagation import (
    coast,
    estimate_from_fit,
    fixes_speed,
    initial_estimate,
    predict,
    with_doppler,
)
from radar_odometry.core.twist_covariance import TwistCovarianceEstimator
from radar_odometry.degeneracy.check import DegeneracyCheck, Verdict
from radar_odometry.doppler.tracker import DopplerTracker
from radar_odometry.errors import OutOfOrderError
from radar_odometry.estimate import Estimate, Flag, GyroStatus
from radar_odometry.preprocessing.distortion import without_disabled_effects
from radar_odometry.preprocessing.pattern import pattern_scans
from radar_odometry.scan import Scan
from radar_odometry.timing.sweep_clock import SweepClock, SweepTime
from radar_odometry.timing.turn_count import count_turns, is_next_sweep

_REVISABLE_SCANS = 1024  # more than the longest window spans, with the scans that it leaves out


class Odometry:
    """Turns scans, given in the order of their stamps, into one estimate each."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._front_end = config.build_front_end()
        self.reset()

    @classmethod
    def from_method(
        cls, method: str = DEFAULT_METHOD, settings: Mapping[str, object] | None = None
    ) -> Self:
        """Build a method from its preset, with any settings changed.

        Args:
            method: The preset's name.
            settings: Values by key, such as `{"back_end": "ransac"}`. They may be text.
        """
        return cls(Config.load({**(settings or {}), "method": method}))

    def reset(self) -> None:
        """Forget every scan. The next one defines a new odometry frame."""
        self._back_end = self.config.build_back_end(self._front_end)
        self._gyro = GyroBuffer()
        self._gyro_check = GyroCheck(
            self._gyro, self.config.motion.gyro_bias, self.config.source.gyro_time_offset
        )
        self._twist_covariance = TwistCovarianceEstimator()
        self._doppler = DopplerTracker(self.config.motion)
        self._degeneracy = DegeneracyCheck(self.config.motion)
        self._clock: SweepClock | None = None
        self._last_scan: Scan | None = None
        self._times: deque[SweepTime] = deque(maxlen=_REVISABLE_SCANS)
        # These three are on the steady clock.
        self._last_described_ns: int | None = None
        self._latest: Estimate | None = None
        self._last_fitted: Estimate | None = None

    def warm_up(self) -> None:
        """Compile and load all that the first scans would otherwise wait for, then reset."""
        self.reset()
        for scan in pattern_scans():
            self.process(scan)
        self.reset()

    def add_gyro(self, stamp_ns: int, yaw_rate: float) -> None:
        """Take in a gyro's reading in rad/s, counter-clockwise about the radar's z axis.

        Give the readings up to the end of a sweep before its scan. Back ends `local_map` and
        `sliding_window` use those that have come, and the other back ends ignore them.
        """
        self._gyro.add(stamp_ns, yaw_rate)

    @property
    def gyro_status(self) -> GyroStatus:
        """Whether the gyro is unused, and why. It is checked against the radar's own turns."""
        return self._gyro_check.status(self.config.back_end)

    def process(self, scan: Scan, *, clock_may_step_back: bool = False) -> Estimate:
        """Take in a scan, and estimate the radar's state at the middle of its sweep.

        Args:
            scan: The next scan. If it is not later than the last one, `InputError` is raised and
                nothing changes.
            clock_may_step_back: Accept an older stamp, if the scan shows that it is the next sweep.
        """
        motion = self.config.motion
        time = self._advance_clock(scan, clock_may_step_back)
        self._gyro.clock_offset_ns = time.stamp_ns - time.steady_ns
        self._gyro.correction = 0.0
        if Flag.CLOCK_STEP in time.flags:
            self._gyro_check.forget_steps()
        start = self._last_fitted or initial_estimate(time.steady_ns, motion)
        prediction = predict(start, time.steady_ns, motion, self._gyro)

        scan = without_disabled_effects(scan.with_true_azimuths(), motion)
        scan, prediction = self._doppler.measure(scan, prediction)
        description = self._front_end.describe(scan, prediction.twist, prediction.T_odom_radar)
        verdict = Verdict(None)
        if description is not None:
            verdict = self._review(scan, self._track(description, prediction), prediction, start)
        fit = verdict.fit
        if fit and verdict.restart:
            self._restart_back_end(description, fit, prediction)

        if self._latest is None:
            self._last_fitted = with_doppler(start, prediction)
            self._latest = self._last_fitted
        elif fit is None:
            cause = Flag.EMPTY_SCAN if description is None else Flag.NO_MATCH
            self._latest = coast(start, prediction, motion, cause)
            self._twist_covariance.interrupt()
            if prediction.doppler:
                self._last_fitted = self._latest
        else:
            self._latest = self._take_fit(self._latest, fit, verdict, time)
        self._times.append(time)
        return replace(
            self._latest,
            stamp_ns=time.stamp_ns,
            flags=self._latest.flags | time.flags,
            window_poses=self._on_input_clock(fit.window_poses) if fit and fit.window_poses else {},
        )

    def _on_input_clock(self, poses: Mapping[int, Floats]) -> dict[int, Floats]:
        """Poses by their steady stamps, keyed by the stamps that their estimates had."""
        return {t.stamp_ns: poses[t.steady_ns] for t in self._times if t.steady_ns in poses}

    def _advance_clock(self, scan: Scan, may_step_back: bool) -> SweepTime:
        """Work out when this sweep happened."""
        if self._clock is None or self._last_scan is None or self._latest is None:
            self._clock = SweepClock(scan)
        else:
            evidence = (self._last_scan, scan, self._latest)
            is_next = self._clock.is_later(scan.stamp_ns) or (
                may_step_back
                and not np.array_equal(scan.power, self._last_scan.power)
                and is_next_sweep(*evidence, self._clock.period)
            )
            if not is_next:
                raise OutOfOrderError(
                    f"the scan at {scan.stamp_ns} ns is not later than the one before it, at "
                    f"{self._last_scan.stamp_ns} ns; drop it, or reset the odometry"
                )
            self._clock.advance(scan, partial(count_turns, *evidence))
        # A copy, since the caller may fill the same array with the next scan.
        self._last_scan = replace(scan, power=scan.power.copy())
        return self._clock.time

    def _review(
        self, scan: Scan, fit: Fit | None, prediction: Prediction, start: Estimate
    ) -> Verdict:
        """Check the back end's answer against the scans, or take its word if that is turned off."""
        if self.config.motion.degeneracy_check:
            return self._degeneracy.review(scan, fit, prediction, start)
        seconds = (prediction.stamp_ns - (self._latest or start).stamp_ns) * 1e-9
        is_constrained = fit is not None and fixes_speed(fit, seconds)
        return Verdict(fit, is_constrained, is_scenery=is_constrained)

    def _restart_back_end(self, description: object, fit: Fit, prediction: Prediction) -> None:
        """Build a new back end whose first scan is this one, at the pose and twist of `fit`."""
        self._back_end = self.config.build_back_end(self._front_end)
        first = replace(prediction, T_odom_radar=fit.T_odom_radar, twist=fit.twist)
        self._back_end.track(description, first)

    def _take_fit(
        self, previous: Estimate, fit: Fit, verdict: Verdict, time: SweepTime
    ) -> Estimate:
        """Make the estimate to publish, and let the parts that learn from the steps learn."""
        # Predictions go on using the fit's own twist covariance, which is the wider.
        self._last_fitted = estimate_from_fit(fit, previous, time.steady_ns, verdict.is_constrained)
        if verdict.is_doubted:
            self._twist_covariance.interrupt()
            return self._last_fitted
        self._check_gyro(previous, fit, time)
        step = log(between(previous.T_odom_radar, fit.T_odom_radar))
        seconds = (time.steady_ns - previous.stamp_ns) * 1e-9
        calibrated = self._calibrate(self._last_fitted, step, fit.step_covariance, seconds)
        if not verdict.is_scenery:
            # With little to hold on to, a method can be steadily wrong, which no scatter shows.
            return self._last_fitted
        self._doppler.confirm(step[:2] / seconds, seconds)
        return calibrated

    def _check_gyro(self, previous: Estimate, fit: Fit, time: SweepTime) -> None:
        """Give the gyro's check the step since `previous`, without what the gyro added to it."""
        if previous.flags & {Flag.EMPTY_SCAN, Flag.NO_MATCH}:
            return  # That pose was only predicted.
        angle = float(yaw_of(between(previous.T_odom_radar, fit.T_odom_radar)))
        self._gyro_check.add_step(
            previous.stamp_ns + self._gyro.clock_offset_ns,
            time.stamp_ns,
            angle - self._gyro.correction,
            fit.step_covariance[2, 2],
        )

    def _calibrate(
        self, new: Estimate, step: Floats, step_covariance: Floats, seconds: float
    ) -> Estimate:
        """Give `new` the twist covariance that the recent errors call for."""
        covariance = self._twist_covariance.update(step, step_covariance, seconds, new.twist)
        # Along an axis that the scan does not constrain, as in a tunnel, the twist is only the
        # prediction. It looks steady however wrong it is, so the back end's covariance must stand.
        predicted_variances = seconds * self.config.motion.acceleration_density
        is_unconstrained = np.diag(new.twist_covariance) > predicted_variances
        if covariance is None or is_unconstrained.any():
            return new
        return replace(new, twist_covariance=covariance)

    def _track(self, description: object, prediction: Prediction) -> Fit | None:
        """Give the scan to the back end, or after a long gap to a new one that has no old scans."""
        last_ns = self._last_described_ns
        if last_ns is not None and prediction.stamp_ns - last_ns > LONGEST_GAP * 1e9:
            self._back_end = self.config.build_back_end(self._front_end)
        self._last_described_ns = prediction.stamp_ns
        return self._back_end.track(description, prediction)
