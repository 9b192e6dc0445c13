"""The filter's two steps: predict a scan's state, and update it by what the scan shows."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, log, se2, xy_yaw
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.gyro.check import GyroCheck
from radar_odometry.core.motion import (
    LONGEST_GAP,
    MAX_TRACKED_SIGMA,
    MotionConfig,
    Observation,
    Prediction,
    Velocity,
)
from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate, Flag, GyroStatus, Status
from radar_odometry.filtering import doppler
from radar_odometry.filtering.belief import SENSORS, SIZE, STEP, TWIST, Belief
from radar_odometry.filtering.gate import Aid, Step, is_possible
from radar_odometry.filtering.gyro import Gyro
from radar_odometry.filtering.twist_covariance import TwistCovarianceEstimator
from radar_odometry.filtering.wheels import Grip, Wheels
from radar_odometry.scan import Scan
from radar_odometry.timing.sweep_clock import SweepTime

_REVISABLE_SCANS = 1024  # more than the longest window spans, with the scans that it leaves out
_MOST_PIECES = 40  # of a gap that is crossed in pieces of one sweep, so that bends are followed
# How fast the constants wander in a second, as shares of their sigmas at the start: a tyre warms,
# and the radar's heading error depends on the scenery. The gyro's bias has a setting of its own.
_WANDER = 0.01


@dataclass(frozen=True, eq=False)
class _Moment:
    """The filter at one scan."""

    time: SweepTime
    belief: Belief
    T_fit_radar: Floats
    """The pose in the back end's frame. It parts from the odometry frame as sensors correct it."""
    velocity: Velocity | None = None
    """The scan's Doppler velocity."""
    observation: Observation | None = None
    estimate: Estimate | None = None
    """What was published, once the scan is finished."""

    def moved_to(self, belief: Belief) -> Floats:
        """The pose in the back end's frame that the motion to a later belief leads to."""
        return se2(*xy_yaw(self.T_fit_radar @ between(self.belief.pose, belief.pose)))


class MotionFilter:
    """An extended Kalman filter on the pose, the twist and the constants of the sensors.

    With no gyro, wheels or Doppler velocity, and a fit that shows every direction, it gives that
    fit unchanged.

    Args:
        motion: The motion model, and the gyro's noise.
        gyro_time_offset: The setting `source.gyro_time_offset`, for the advice on a late gyro.
    """

    def __init__(self, motion: MotionConfig, gyro_time_offset: float) -> None:
        self._motion = motion
        self.gyro_buffer = GyroBuffer()
        self._gyro = Gyro(self.gyro_buffer, motion)
        self._gyro_check = GyroCheck(self.gyro_buffer, motion.gyro_bias, gyro_time_offset)
        self.wheels = Wheels()
        sensors: list[Aid] = [self._gyro, self.wheels, Grip(self.wheels)]
        self._aids = sensors if motion.aiding else []
        self._used: list[Aid] = []
        """The aids that had a share in the last scan."""

        self._start = Belief(np.zeros(SIZE), np.zeros((SIZE, SIZE)))
        self._start = self._start.widen(TWIST, motion.unknown_twist_covariance)
        for priors in (*(sensor.priors for sensor in sensors), doppler.PRIORS):
            self._start = self._start.forget(priors)
        self._wander = _WANDER**2 * self._start.covariance[SENSORS, SENSORS]
        self._wander[0, 0] = motion.gyro_bias_walk**2

        self._last: _Moment | None = None
        """The last finished scan. Another thread reads it, so it is replaced whole."""
        self._scan_count = 0
        self._next: _Moment
        """The prediction for the scan in hand, from `predict` until `update`."""
        self._fitted_ns = 0
        """The steady time of the last scan with a fit or a Doppler velocity."""
        self._seen_ns = 0
        """The same, for a fit that showed the speed."""
        self._corrections: deque[tuple[SweepTime, Floats, Floats]] = deque(maxlen=_REVISABLE_SCANS)
        """Each scan's time, its published pose, and its pose in the back end's frame."""
        self._twist_covariance = TwistCovarianceEstimator()

    @property
    def latest(self) -> Estimate | None:
        """The last scan's estimate."""
        return self._last.estimate if self._last else None

    @property
    def gyro_status(self) -> GyroStatus:
        """Whether the gyro is used, and if not, why."""
        if self.gyro_buffer.readings.count and not self._aids:
            return GyroStatus("the gyro is unused, since motion.aiding is off")
        fault = self._gyro_check.fault
        return GyroStatus(fault, is_fault=bool(fault), is_used=self._gyro in self._used)

    @property
    def wheel_status(self) -> GyroStatus:
        """The same for the wheel speed."""
        if self.wheels.readings.count and not self._aids:
            return GyroStatus("the wheel speed is unused, since motion.aiding is off")
        fault = self.wheels.fault
        return GyroStatus(fault, is_fault=bool(fault), is_used=self.wheels in self._used)

    def predict(self, time: SweepTime, scan: Scan) -> tuple[Scan, Prediction]:
        """Predict the state at a scan, from the sensors, its Doppler velocity and the last twist.

        Returns:
            The scan, with the learned Doppler constant and the gyro's turn of each ray; and the
            prediction, in the back end's frame.
        """
        self.gyro_buffer.clock_offset_ns = time.stamp_ns - time.steady_ns
        if Flag.CLOCK_STEP in time.flags:
            self._gyro_check.forget_steps()
        last = self._last or _Moment(time, self._start, np.eye(3))
        if self._last is None:
            self._fitted_ns = self._seen_ns = time.steady_ns
        # The first search is wide, and a wheel with the wrong sign must not lead it astray.
        aids = self._open_aids() if self._scan_count > 1 else []
        belief, step, used = self._coast(last.belief, _step_to(time, last.time), time.period, aids)

        scan = doppler.with_learned_beta(scan, belief)
        is_sure = bool(last.observation and last.observation.is_confirmed)
        velocity = doppler.find_velocity(scan, _velocity_of(belief), is_sure, self._motion)
        if velocity:
            belief = doppler.fuse_velocity(belief, velocity)
        belief = belief.move(step.seconds)
        T_fit_radar = last.moved_to(belief)
        self._next = _Moment(time, belief, T_fit_radar, velocity)

        # A sensor may be wrong, so the search stays as wide as the radar's own blindness makes it.
        covariance = belief.covariance[TWIST, TWIST]
        unaided = (time.steady_ns - self._seen_ns) * 1e-9 * self._motion.acceleration_density
        unaided = np.minimum(unaided, np.diag(self._motion.unknown_twist_covariance))
        prediction = Prediction(
            time.steady_ns,
            T_fit_radar,
            belief.mean[TWIST].copy(),
            covariance + np.diag(np.maximum(unaided - np.diag(covariance), 0.0)),
            (time.steady_ns - self._fitted_ns) * 1e-9,
            self.gyro_buffer,
            doppler.with_scale_error(velocity, belief) if velocity else None,
            time.period,
            _velocity_of(belief) if velocity or self.wheels in used else None,
        )
        return self._gyro.deskew(scan, time.stamp_ns) if aids else scan, prediction

    def update(self, observation: Observation | Flag, faults: Mapping[Flag, str]) -> Estimate:
        """Finish the scan that `predict` began.

        Args:
            observation: What the scan shows of the motion, or why it shows nothing.
            faults: A sentence for the user about each fault of its rays.
        """
        last = self._last
        now = self._next
        time = now.time
        if last is None:
            estimate = _estimate_of(time.stamp_ns, now.belief, Status.INITIALIZING)
        elif isinstance(observation, Flag):
            now = replace(now, belief=self._bridge(last, now))
            # A back end holds an unmatched scan at the predicted pose, and an empty one nowhere.
            if observation is Flag.EMPTY_SCAN:
                now = replace(now, T_fit_radar=last.moved_to(now.belief))
            estimate = _estimate_of(time.stamp_ns, now.belief, Status.COASTING, observation)
            self._twist_covariance.interrupt()
        else:
            # With a blind sector, the radar's heading errors on the two sides do not cancel.
            is_one_sided = Flag.BLIND_SECTOR in faults or Flag.STALE_RAYS in faults
            belief = self._correct(last, now, observation, is_one_sided)
            now = _Moment(time, belief, observation.fit.T_odom_radar, now.velocity, observation)
            estimate = self._fitted_estimate(last, now, observation)
        if now.observation or now.velocity:
            self._fitted_ns = time.steady_ns
        if estimate.status is Status.TRACKING or now.velocity:
            self._seen_ns = time.steady_ns
        self._corrections.append((time, estimate.T_odom_radar, now.T_fit_radar))
        self._scan_count += 1
        flags = estimate.flags.union(time.flags, faults)
        estimate = replace(estimate, flags=flags, warnings=faults)
        self._last = replace(now, estimate=estimate)
        return estimate

    def extrapolate(self, stamp_ns: int) -> Estimate:
        """Estimate the state at a time on the input's clock, with the last scan's status."""
        last = self._last
        if last is None or last.estimate is None:
            raise InputError("there is nothing to predict from before the first scan")
        if stamp_ns < last.time.stamp_ns:
            raise InputError(f"{stamp_ns} ns is before the last scan, at {last.time.stamp_ns} ns")
        belief = self._belief_at(stamp_ns, last) if stamp_ns > last.time.stamp_ns else last.belief
        return _estimate_of(stamp_ns, belief, last.estimate.status, *last.estimate.flags)

    def _belief_at(self, stamp_ns: int, last: _Moment) -> Belief:
        # The readings end a little before the present, and the last twist holds from there.
        readings = (self.gyro_buffer.readings, self.wheels.readings)
        newest_ns = [reading.newest_ns or 0 for reading in readings]
        ends_ns = {end_ns for end_ns in newest_ns if last.time.stamp_ns < end_ns < stamp_ns}
        belief = last.belief
        start_ns = last.time.stamp_ns
        for end_ns in sorted({*ends_ns, stamp_ns}):
            step = Step(start_ns, end_ns)
            belief, step, _ = self._coast(belief, step, last.time.period, self._open_aids())
            belief = belief.move(step.seconds)
            start_ns = end_ns
        return belief

    def _open_aids(self) -> list[Aid]:
        if not (self.gyro_buffer.readings.count or self.wheels.readings.count):
            return []
        return [aid for aid in self._aids if aid.gate.is_open]

    def _begin(self, belief: Belief, step: Step) -> Belief:
        seconds = min(step.seconds, LONGEST_GAP)
        return belief.advance(seconds, self._motion).widen(SENSORS, seconds * self._wander)

    def _coast(
        self, belief: Belief, whole: Step, period: float, aids: list[Aid], is_final: bool = False
    ) -> tuple[Belief, Step, list[Aid]]:
        """Cross a time without the radar, in pieces of about one sweep.

        Args:
            belief: At the start.
            whole: The time.
            period: Seconds for one sweep.
            aids: The sensors to use.
            is_final: Whether to close the gate of a sensor that shows an impossible motion.

        Returns:
            The belief in the last piece, which has yet to `move`; that piece; the aids it used.
        """
        pieces = min(max(round(whole.seconds / period), 1), _MOST_PIECES)
        step = Step(whole.start_ns, whole.start_ns)
        for piece in range(1, pieces + 1):
            belief = belief.move(step.seconds) if piece > 1 else belief
            end_ns = whole.start_ns + (whole.end_ns - whole.start_ns) * piece // pieces
            step = Step(step.end_ns, end_ns)
            belief, used = self._fuse_unseen(self._begin(belief, step), step, aids, is_final)
        return belief, step, used

    def _fuse_unseen(
        self, belief: Belief, step: Step, aids: list[Aid], is_final: bool
    ) -> tuple[Belief, list[Aid]]:
        """Fuse sensors that only the motion model can contradict. Returns those that were used."""
        used = []
        for aid in aids:
            measurement = aid.measure(belief, step, STEP)
            if measurement and is_possible(aid, belief, measurement):
                belief = _fuse_end(belief.update(measurement), aid, step)
                used.append(aid)
            elif measurement and is_final:
                aid.gate.close()
        return belief, used

    def _bridge(self, last: _Moment, now: _Moment) -> Belief:
        """The belief at a scan that shows nothing but, at most, its Doppler velocity."""
        self._used = []
        if not (aids := self._open_aids()):
            return now.belief
        whole = _step_to(now.time, last.time)
        self.wheels.watch(self._begin(last.belief, whole), whole)
        belief, step, self._used = self._coast(last.belief, whole, now.time.period, aids, True)
        if now.velocity:
            belief = doppler.fuse_velocity(belief, now.velocity)
        return belief.move(step.seconds)

    def _correct(
        self, last: _Moment, now: _Moment, observation: Observation, is_one_sided: bool
    ) -> Belief:
        """The belief at a scan with a fit: first the fit, and then each sensor that agrees."""
        fit = observation.fit
        step = _step_to(now.time, last.time)
        mean_twist = log(between(last.T_fit_radar, fit.T_odom_radar)) / step.seconds
        twists = np.concatenate([mean_twist, fit.twist])
        covariance = np.zeros((6, 6))
        covariance[:3, :3] = fit.step_covariance / step.seconds**2
        covariance[3:, 3:] = fit.twist_covariance
        if now.time.doubtful_turns:
            covariance[3:, 3:] += now.time.doubtful_turns**2 * np.outer(fit.twist, fit.twist)
        belief = self._begin(last.belief, step).take_fit(twists, covariance, observation.unobserved)

        shows_turn = not observation.unobserved[2, 2]
        if shows_turn and (is_one_sided or self._gyro in self._used):
            belief = belief.remove_drift(float(np.hypot(*mean_twist[:2])))
        # After a scan without a fit, the step also holds the correction of the coasting.
        is_own_step = last.observation is not None or self._scan_count == 1
        has_turn = is_own_step and not (observation.lacks_speed or now.time.doubtful_turns)
        is_measured = has_turn and observation.is_confirmed
        if has_turn:
            turn = mean_twist[2] * step.seconds
            self._gyro_check.add_step(step.start_ns, step.end_ns, turn, fit.step_covariance[2, 2])
        self.wheels.watch(belief, step)

        # A fit that may be of traffic has the right turn all the same.
        seen = [aid for aid in self._aids if is_measured or (has_turn and aid is self._gyro)]
        belief, self._used = self._fuse_seen(belief, step, seen)
        if is_own_step or observation.lacks_speed:
            unseen = [aid for aid in self._open_aids() if aid not in seen]
            belief, used = self._fuse_unseen(belief, step, unseen, True)
            self._used += used
        if now.velocity and observation.lacks_speed:
            belief = doppler.fuse_velocity(belief, now.velocity)
        elif now.velocity and last.velocity and is_measured:
            belief = doppler.learn_scale(belief, last.velocity, now.velocity)
        return belief.move(step.seconds)

    def _fuse_seen(self, belief: Belief, step: Step, aids: list[Aid]) -> tuple[Belief, list[Aid]]:
        """Gate each sensor on a step that the radar has measured, fuse it, and learn from it."""
        used = []
        for aid in aids:
            measurement = aid.measure(belief, step, STEP)
            if measurement is None:
                continue
            variance = belief.innovation_variance(measurement) + aid.tolerance(belief) ** 2
            if aid.gate.compare(measurement.innovation / variance**0.5, step.seconds):
                share = aid.share(belief, measurement)
                belief = _fuse_end(belief.update(measurement, share, learns=True), aid, step, share)
                used.append(aid)
            elif aid.gate.closed_seconds > LONGEST_GAP:
                belief = belief.forget(aid.priors)  # It may be what was learned that is wrong.
        return belief, used

    def _fitted_estimate(self, last: _Moment, now: _Moment, observation: Observation) -> Estimate:
        """The estimate for a scan with a fit. It is coasting unless the radar gave the speed."""
        fit = observation.fit
        is_known = _velocity_of(now.belief).sigma < MAX_TRACKED_SIGMA
        by_doppler = now.velocity and is_known and observation.has_heading
        by_fit = not (observation.lacks_speed or now.time.doubtful_turns)
        if by_fit or by_doppler:
            estimate = _estimate_of(now.time.stamp_ns, now.belief, Status.TRACKING)
        else:
            estimate = _estimate_of(
                now.time.stamp_ns, now.belief, Status.COASTING, Flag.UNCONSTRAINED
            )

        covariance = None
        if observation.lacks_speed:
            self._twist_covariance.interrupt()
        else:
            seconds = (now.time.steady_ns - last.time.steady_ns) * 1e-9
            step = seconds * now.belief.mean[STEP]
            covariance = self._twist_covariance.update(
                step, fit.step_covariance, seconds, estimate.twist, now.time.period
            )
        # With little to hold on to, a method can be steadily wrong, which no scatter shows.
        if covariance is None or not observation.is_confirmed:
            covariance = estimate.twist_covariance
        return replace(
            estimate,
            twist_covariance=covariance,
            keypoints=fit.keypoints,
            rotations=fit.rotations,
            window_poses=self._revised(fit.window_poses) if fit.window_poses else {},
        )

    def _revised(self, poses: Mapping[int, Floats]) -> dict[int, Floats]:
        """A back end's better poses for earlier scans, in the odometry frame, by their stamps."""
        return {
            time.stamp_ns: T_odom_radar @ between(T_fit_radar, poses[time.steady_ns])
            for time, T_odom_radar, T_fit_radar in self._corrections
            if time.steady_ns in poses
        }


def _estimate_of(stamp_ns: int, belief: Belief, status: Status, *flags: Flag) -> Estimate:
    return Estimate(
        stamp_ns,
        belief.pose,
        belief.mean[TWIST].copy(),
        belief.covariance[:3, :3].copy(),
        belief.covariance[TWIST, TWIST].copy(),
        status,
        flags=frozenset(flags),
    )


def _step_to(time: SweepTime, earlier: SweepTime) -> Step:
    """The step between two scans, as long as the steady clock says, on the input's clock."""
    return Step(time.stamp_ns - (time.steady_ns - earlier.steady_ns), time.stamp_ns)


def _velocity_of(belief: Belief) -> Velocity:
    return Velocity(belief.mean[TWIST][:2], belief.covariance[TWIST, TWIST][:2, :2])


def _fuse_end(belief: Belief, aid: Aid, step: Step, share: float = 1.0) -> Belief:
    """Fuse what a sensor says of the twist at the step's end."""
    measurement = aid.measure(belief, step, TWIST)
    return belief.update(measurement, share) if measurement else belief
