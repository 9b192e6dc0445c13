"""The per-scan loop that every method, the node and the command line share."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from radar_odometry.config import DEFAULT_METHOD, Config
from radar_odometry.config.registry import FRONT_ENDS
from radar_odometry.core.motion import Observation, Prediction, longest_gap
from radar_odometry.degeneracy.check import DegeneracyCheck
from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate, Flag, GyroStatus
from radar_odometry.filtering.filter import MotionFilter
from radar_odometry.preprocessing.distortion import without_disabled_effects
from radar_odometry.preprocessing.pattern import pattern_scans
from radar_odometry.preprocessing.scale import SceneScale, scale_warning
from radar_odometry.preprocessing.screen import RayScreen
from radar_odometry.scan import Scan
from radar_odometry.timing.sweep_clock import SweepClock, SweepTime
from radar_odometry.timing.turn_count import ScanWitness


class Odometry:
    """Turns scans, given in the order of their stamps, into one estimate each.

    `add_gyro`, `add_wheel_speed` and `predict` may be called from another thread than `process`.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self._front_end = config.build_front_end()
        self._radar_to_base = np.eye(3)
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
        self._scale = SceneScale()
        self._clock = SweepClock()
        self._screen = RayScreen()
        self._filter = MotionFilter(self.config.motion, self.config.source.gyro_time_offset)
        self._filter.wheels.to_base = self._radar_to_base
        self._check = DegeneracyCheck(self.config.motion)
        self._back_end = self.config.build_back_end(self._front_end)
        self._tracked_ns: int | None = None
        """The steady time of the last scan that the back end was given."""

    def warm_up(self) -> None:
        """Compile and load all that the first scans would otherwise wait for, then reset."""
        self.reset()
        for scan in pattern_scans():
            self.process(scan)
        self.reset()

    def process(self, scan: Scan, *, clock_may_step_back: bool = False) -> Estimate:
        """Take in a scan, and estimate the radar's state at the middle of its sweep.

        Args:
            scan: The next scan. If it is not later than the last one, `InputError` is raised and
                nothing changes.
            clock_may_step_back: Accept an older stamp, unless the scan is known to be an old one.
        """
        scan = self._scale.applied(scan.with_true_azimuths())
        time = self._clock.advance(scan, ScanWitness(self._filter.latest), clock_may_step_back)
        scan, faults = self._usable_part(scan)
        scan, prediction = self._filter.predict(time, scan)
        description = self._front_end.describe(scan, prediction.twist, prediction.T_odom_radar)
        observation = self._observe(scan, description, prediction, time)
        return self._filter.update(observation, faults)

    def predict(self, stamp_ns: int) -> Estimate:
        """Estimate the state at a time after the last scan, from the readings so far.

        Nothing changes. The status and the flags are the last scan's.
        """
        return self._filter.extrapolate(int(stamp_ns))

    def add_gyro(self, stamp_ns: int, yaw_rate: float) -> None:
        """Take in a gyro's reading in rad/s, counter-clockwise about the radar's z axis.

        Give the readings up to the end of a sweep before its scan.
        """
        self._filter.gyro_buffer.readings.add(stamp_ns, yaw_rate)

    def add_wheel_speed(self, stamp_ns: int, speed: float) -> None:
        """Take in the base's forward speed in m/s, which is negative in reverse.

        Give the readings up to the end of a sweep before its scan.
        """
        self._filter.wheels.readings.add(stamp_ns, speed)

    def set_mount(self, T_base_radar: ArrayLike) -> None:
        """Say where the radar is on the base, for the wheel speed. By default it faces forward.

        `T_base_radar` is (4, 4), as a sequence's `mount` gives it. The radar may be upside down.
        """
        T = np.asarray(T_base_radar, dtype=float)
        if T.shape != (4, 4) or not np.isfinite(T).all():
            raise InputError(f"a mount is a finite transform of shape (4, 4), not {T.shape}")
        self._radar_to_base = np.eye(3)
        self._radar_to_base[:2, :2] = T[:2, :2]
        self._radar_to_base[:, 2] = T[2, 2] * np.array([T[1, 3], -T[0, 3], 1.0])
        self._filter.wheels.to_base = self._radar_to_base

    @property
    def gyro_status(self) -> GyroStatus:
        """Whether the gyro is unused, and why. It is checked against the radar's own turns."""
        return self._filter.gyro_status

    @property
    def wheel_status(self) -> GyroStatus:
        """The same for the wheel speed."""
        return self._filter.wheel_status

    def _usable_part(self, scan: Scan) -> tuple[Scan, dict[Flag, str]]:
        """The scan as this method is to see it, and a sentence for the user about each fault."""
        scan, faults = self._screen.usable_rays(scan)
        if scan.scale > 1 and not FRONT_ENDS[self.config.front_end].follows_scale:
            faults[Flag.OUT_OF_SCALE] = scale_warning(self.config.method, scan.scale)
            scan = replace(scan, scale=1.0)
        return without_disabled_effects(scan, self.config.motion), faults

    def _observe(
        self, scan: Scan, description: object, prediction: Prediction, time: SweepTime
    ) -> Observation | Flag:
        """Fit the scan and check the fit. Returns what it shows, or why it shows nothing."""
        if description is None:
            return Flag.EMPTY_SCAN
        last_ns = self._tracked_ns
        if last_ns is not None and time.steady_ns - last_ns > longest_gap(time.period) * 1e9:
            self._back_end = self.config.build_back_end(self._front_end)
        self._tracked_ns = time.steady_ns

        fit = self._back_end.track(description, prediction)
        seen = self._check.observed_part(scan, fit, prediction)
        if isinstance(seen, Observation) and (seen.resets_back_end or time.doubtful_turns):
            self._back_end = self.config.build_back_end(self._front_end)
            first = replace(prediction, T_odom_radar=seen.fit.T_odom_radar, twist=seen.fit.twist)
            self._back_end.track(description, first)
        return seen
