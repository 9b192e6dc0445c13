"""The per-scan loop that every method, the node and the command line share."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from radar_odometry.config import DEFAULT_METHOD, Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, exp, lever_arm_jacobian, log, se2, yaw_of
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.motion import LONGEST_GAP, Fit, Prediction
from radar_odometry.core.twist_covariance import TwistCovarianceEstimator
from radar_odometry.errors import OutOfOrderError
from radar_odometry.estimate import Estimate, Flag, Status
from radar_odometry.preprocessing.pattern import pattern_scans
from radar_odometry.scan import Scan
from radar_odometry.timing.sweep_clock import SweepClock, SweepTime
from radar_odometry.timing.turn_count import count_turns, is_next_sweep

# m/s. With a greater sigma, more than one second in twenty would be over 2 m wrong.
_MAX_TRACKED_SIGMA = 1.0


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
        """A preset, with any `settings` changed, such as `{"back_end": "ransac"}`."""
        return cls(Config.load({**(settings or {}), "method": method}))

    def reset(self) -> None:
        """Forget every scan. The next one defines a new odometry frame."""
        self._back_end = self.config.build_back_end(self._front_end)
        self._gyro, self._twist_error = GyroBuffer(), TwistCovarianceEstimator()
        self._described_ns: int | None = None
        self._clock: SweepClock | None = None
        self._last_scan: Scan | None = None
        # These two are stamped by the steady clock.
        self._latest: Estimate | None = None
        self._last_fitted: Estimate | None = None

    def warm_up(self) -> None:
        """Compile and load all that the first scans would otherwise wait for, then reset."""
        self.reset()
        for scan in pattern_scans():
            self.process(scan)
        self.reset()

    def add_gyro(self, stamp_ns: int, yaw_rate: float) -> None:
        """A gyro's reading in rad/s, counter-clockwise about the radar's z axis.

        Give the readings up to the end of a sweep before its scan. Back ends `local_map` and
        `sliding_window` use those that have come, and the other back ends ignore them.
        """
        self._gyro.add(stamp_ns, yaw_rate)

    def process(self, scan: Scan, *, clock_may_step_back: bool = False) -> Estimate:
        """The radar's state at the middle of this sweep.

        Args:
            scan: The next scan. If it is not later than the last one, `InputError` is raised and
                nothing changes.
            clock_may_step_back: Accept an older stamp, if the scan shows that it is the next sweep.
        """
        time = self._advance_clock(scan, clock_may_step_back)
        self._gyro.clock_offset_ns = time.stamp_ns - time.steady_ns
        start = self._last_fitted or self._origin(time.steady_ns)
        prediction = self._predicted(start, time.steady_ns)
        description = self._front_end.describe(
            self._as_modelled(scan), prediction.twist, prediction.T_odom_radar
        )
        fit = None if description is None else self._track(description, prediction)

        if self._latest is None:
            self._latest = self._last_fitted = start
        elif fit is None:
            cause = Flag.EMPTY_SCAN if description is None else Flag.NO_MATCH
            self._latest = replace(self._coasted(start, prediction), flags=frozenset([cause]))
            self._twist_error.interrupt()
        else:
            self._last_fitted = _estimate_from(fit, self._latest, time.steady_ns)
            self._latest = self._calibrate(self._latest, self._last_fitted, fit.step_covariance)
        return replace(self._latest, stamp_ns=time.stamp_ns, flags=self._latest.flags | time.flags)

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

    def _calibrate(self, before: Estimate, now: Estimate, step_covariance: Floats) -> Estimate:
        """`now` with the twist covariance to publish. Searches go on using the back end's own."""
        step = log(between(before.T_odom_radar, now.T_odom_radar))
        seconds = (now.stamp_ns - before.stamp_ns) * 1e-9
        covariance = self._twist_error.covariance(step, step_covariance, seconds, now.twist)
        # Less sure than after a step of coasting, as along a tunnel: no miss can show that error.
        is_blind = np.diag(now.twist_covariance) > seconds * self.config.motion.acceleration_density
        if covariance is None or is_blind.any():
            return now
        return replace(now, twist_covariance=covariance)

    def _track(self, description: object, prediction: Prediction) -> Fit | None:
        """The back end's fit. After a long gap its scans could only give a false one."""
        last_ns = self._described_ns
        if last_ns is not None and prediction.stamp_ns - last_ns > LONGEST_GAP * 1e9:
            self._back_end = self.config.build_back_end(self._front_end)
        self._described_ns = prediction.stamp_ns
        return self._back_end.track(description, prediction)

    def _origin(self, stamp_ns: int) -> Estimate:
        unknown = self.config.motion.unknown_twist_covariance
        return Estimate(
            stamp_ns, np.eye(3), np.zeros(3), np.zeros((3, 3)), unknown, Status.INITIALIZING
        )

    def _predicted(self, anchor: Estimate, stamp_ns: int) -> Prediction:
        """The last tracked state, carried on at a constant twist for the real elapsed time."""
        elapsed = (stamp_ns - anchor.stamp_ns) * 1e-9
        return Prediction(
            stamp_ns,
            anchor.T_odom_radar @ exp(elapsed * anchor.twist),
            anchor.twist,
            anchor.twist_covariance + elapsed * np.diag(self.config.motion.acceleration_density),
            elapsed,
            self._gyro,
        )

    def _coasted(self, anchor: Estimate, prediction: Prediction) -> Estimate:
        elapsed, density = prediction.horizon, np.diag(self.config.motion.acceleration_density)
        step_covariance = elapsed**2 * anchor.twist_covariance + elapsed**3 / 3 * density
        # An unseen turn bends the whole stretch, to a side that a curve leaves open.
        swerve = elapsed**2 / 4 * anchor.twist_covariance[2, 2] + elapsed**3 / 20 * density[2, 2]
        stretch = elapsed * np.hypot(*anchor.twist[:2])
        step_covariance += np.diag([1.0, 1.0, 0.0]) * stretch**2 * min(swerve, 1.0)
        return Estimate(
            prediction.stamp_ns,
            prediction.T_odom_radar,
            prediction.twist,
            _pose_covariance(anchor, prediction.T_odom_radar, step_covariance),
            prediction.twist_covariance,
            Status.COASTING,
        )

    def _as_modelled(self, scan: Scan) -> Scan:
        """The scan with the effects that are switched off set to zero, for every method alike."""
        if not self.config.motion.deskew:
            scan = replace(scan, times=np.zeros_like(scan.times))
        if not self.config.motion.doppler:
            scan = replace(scan, sensor=replace(scan.sensor, doppler_beta=0.0))
        return scan


def _estimate_from(fit: Fit, before: Estimate, stamp_ns: int) -> Estimate:
    """The estimate that a back end's fit gives. One that leaves the speed open is coasting."""
    seconds = (stamp_ns - before.stamp_ns) * 1e-9
    step_variance = np.linalg.eigvalsh(fit.step_covariance[:2, :2])[-1]
    is_constrained = step_variance < (_MAX_TRACKED_SIGMA * seconds) ** 2
    return Estimate(
        stamp_ns,
        fit.T_odom_radar,
        fit.twist,
        _pose_covariance(before, fit.T_odom_radar, fit.step_covariance),
        fit.twist_covariance,
        Status.TRACKING if is_constrained else Status.COASTING,
        fit.keypoints,
        fit.rotations,
        frozenset() if is_constrained else frozenset([Flag.UNCONSTRAINED]),
    )


def _pose_covariance(start: Estimate, T_odom_radar: Floats, step_covariance: Floats) -> Floats:
    """The start's uncertainty, swung about the start by its yaw error, plus the step's own."""
    lever, turn = (
        lever_arm_jacobian(start.T_odom_radar, T_odom_radar),
        se2(0.0, 0.0, yaw_of(T_odom_radar)),
    )
    return lever @ start.pose_covariance @ lever.T + turn @ step_covariance @ turn.T
