"""The motion model, and the values that pass between the per-scan loop and a back end."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import between
from radar_odometry.core.gyro import GyroBuffer
from radar_odometry.core.settings import Section, setting
from radar_odometry.estimate import Keypoints, Rotations

Description = TypeVar("Description")
Match = TypeVar("Match")

MAX_SWEEPS_PER_STEP = 2.4
"""The longest time between poses from which a twist can be read: one scan may be lost."""
MAX_TRACKED_SIGMA = 1.0
"""In m/s. With a greater sigma, more than one second in twenty would be over 2 m wrong."""
LONGEST_GAP = 10.0
"""Seconds after which the last scan and the last twist say nothing of the next, at 4 Hz."""
VELOCITY_MARGIN = 2.0
"""How far beyond three sigmas of its prediction a velocity may be, in m/s.

It is what hard braking, at 8 m/s², changes in one scan.
"""
_LONGEST_GAP_SWEEPS = 40
_MAX_KNOWN_SIGMA = 2.5  # m/s: three of them still tell driving in town from standing


def longest_gap(sweep_period: float) -> float:
    """`LONGEST_GAP` for any radar. A slower one is on a slower vehicle, and gets as many sweeps."""
    return max(LONGEST_GAP, _LONGEST_GAP_SWEEPS * sweep_period)


@dataclass(frozen=True)
class MotionConfig(Section):
    """How the radar may move, which effects of its motion are undone, and what else it is used for.

    `local_map` always starts from the prediction, and ignores the four settings from
    `guided_search` on.
    """

    deskew: bool = setting(True, "Place each ray where the radar was when it was measured")
    doppler: bool = setting(True, "Undo the Doppler shift of the ranges")
    doppler_velocity: bool = setting(
        True, "If the chirps alternate, measure the velocity from each scan; needs motion.doppler"
    )
    degeneracy_check: bool = setting(
        True, "Check that the scans show each fit's speed, and hold the last speed if not"
    )
    linear_acceleration: float = setting(
        1.0, "Power spectral density of acceleration along each axis", "m²/s³", (1e-4, 1e3)
    )
    angular_acceleration: float = setting(
        0.03, "Power spectral density of yaw acceleration", "rad²/s³", (1e-6, 1e2)
    )
    gyro_noise: float = setting(4e-4, "The gyro's angle random walk", "rad/√s", (1e-7, 1.0))
    gyro_bias: float = setting(0.01, "Sigma of the gyro's bias at the start", "rad/s", (1e-7, 1.0))
    gyro_bias_walk: float = setting(3e-5, "How fast that bias wanders", "rad/s/√s", (1e-9, 1.0))
    max_speed: float = setting(36.0, "Highest speed searched at a cold start", "m/s", (0.1, 100.0))
    max_yaw_rate: float = setting(
        1.0, "Highest yaw rate searched at a cold start", "rad/s", (0.01, 6.0)
    )
    guided_search: bool = setting(True, "Search for matches near the prediction, not everywhere")
    traffic_rule: bool = setting(True, "Doubt a motion whose inliers cover little ground")
    acceleration: bool = setting(True, "Pairwise back ends: allow for a change of twist in a step")
    hold_reference: bool = setting(True, "Pairwise back ends: keep the old scan at a standstill")
    aiding: bool = setting(True, "Fuse the gyro and the wheel speed, where there are any")

    @property
    def acceleration_density(self) -> Floats:
        """(3,), the diagonal of the white-noise-on-acceleration prior's Qc."""
        return np.array([self.linear_acceleration] * 2 + [self.angular_acceleration])

    @property
    def unknown_twist_covariance(self) -> Floats:
        """(3, 3), such that three sigmas reach the highest speed and yaw rate."""
        return np.diag([self.max_speed, self.max_speed, self.max_yaw_rate]) ** 2 / 9


@dataclass(frozen=True, eq=False)
class Frame(Generic[Description]):
    """A described scan that a back end keeps, to match later scans against."""

    stamp_ns: int
    T_odom_radar: Floats
    description: Description


@dataclass(frozen=True, eq=False)
class Guess:
    """Where a front end should look for one scan's content in an earlier scan."""

    T_earlier_later: Floats
    """(3, 3), the predicted pose of the later scan in the earlier one's frame."""
    twist: Floats
    """(3,), the predicted (vx, vy, yaw rate) in the radar's frame."""
    translation_sigma: float
    """Metres, of that pose."""
    yaw_sigma: float
    """Radians, of that pose."""

    def search_radii(self, xy: Floats) -> Floats:
        """(N,), metres: how far points (N, 2) may be from where the guess puts them."""
        return 3 * np.hypot(self.translation_sigma, self.yaw_sigma * np.hypot(*xy.T))


NO_GUESS = Guess(np.eye(3), np.zeros(3), translation_sigma=1000.0, yaw_sigma=np.pi / 3)
"""Says nothing: its three sigmas span every heading, and more than any radar's range."""


def apply_search_setting(
    match: Callable[[Description, Description, Guess], Match], motion: MotionConfig
) -> Callable[[Description, Description, Guess], Match]:
    """Return a front end's `match`, which is given `NO_GUESS` if `motion.guided_search` is off."""
    if motion.guided_search:
        return match
    return lambda earlier, later, _: match(earlier, later, NO_GUESS)


@dataclass(frozen=True, eq=False)
class Velocity:
    """A Gaussian on the radar's velocity, in its own frame."""

    xy: Floats
    """(2,), m/s."""
    covariance: Floats
    """(2, 2)."""

    @property
    def sigma(self) -> float:
        """In m/s, along the least certain direction."""
        (xx, xy), (_, yy) = self.covariance
        return math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))

    @property
    def is_known(self) -> bool:
        """Whether it rules out much. It does not at a cold start, or after long coasting."""
        return self.sigma < _MAX_KNOWN_SIGMA

    def admits(self, velocities: Floats) -> Bools:
        """Whether velocities (..., 2) are within three sigmas and `VELOCITY_MARGIN` of it."""
        return np.linalg.norm(velocities - self.xy, axis=-1) < VELOCITY_MARGIN + 3 * self.sigma


@dataclass(frozen=True, eq=False)
class Prediction:
    """The state at a new scan: the last `Fit`, carried on by the sensors or at its own twist.

    If the scan shows its own velocity, `doppler`, that is already part of the pose and the twist.
    """

    stamp_ns: int
    """On the radar's steady clock, as are all times that a back end sees."""
    T_odom_radar: Floats
    """(3, 3)."""
    twist: Floats
    """(3,), (vx, vy, yaw rate) in the radar's frame."""
    twist_covariance: Floats
    """(3, 3). Before the first fit it spans `motion.max_speed` and `motion.max_yaw_rate`."""
    horizon: float
    """Seconds since the last scan that had a `Fit` or a Doppler velocity."""
    gyro: GyroBuffer
    doppler: Velocity | None = None
    """What alternating chirps show at mid-sweep. Fuse either this or `twist`, and never both."""
    sweep_period: float = 0.25
    """Seconds for one turn of the radar."""
    measured: Velocity | None = None
    """The twist's velocity with its own covariance, if Doppler or the wheels have measured it."""

    def is_dense(self, seconds: float) -> bool:
        """Whether poses that are so far apart give a twist."""
        return seconds < MAX_SWEEPS_PER_STEP * self.sweep_period

    @property
    def velocity(self) -> Velocity:
        """The twist without its yaw rate."""
        return Velocity(self.twist[:2], self.twist_covariance[:2, :2])

    def seconds_since(self, frame: Frame) -> float:
        """The seconds between an earlier scan and this one."""
        return (self.stamp_ns - frame.stamp_ns) * 1e-9

    def guess_from(self, frame: Frame) -> Guess:
        """The predicted pose in an earlier scan's frame. Only untracked time is uncertain."""
        untracked = min(self.horizon, self.seconds_since(frame))
        sigmas = untracked * np.sqrt(np.diag(self.twist_covariance))
        T_frame_radar = between(frame.T_odom_radar, self.T_odom_radar)
        return Guess(T_frame_radar, self.twist, float(sigmas[:2].max()), float(sigmas[2]))


@dataclass(frozen=True, eq=False)
class Fit:
    """A back end's answer for one scan."""

    T_odom_radar: Floats
    """(3, 3), at mid-sweep."""
    twist: Floats
    """(3,), (vx, vy, yaw rate) in the radar's frame at mid-sweep."""
    step_covariance: Floats
    """(3, 3), of the motion since the previous scan, in the radar's frame."""
    twist_covariance: Floats
    """(3, 3). It sets how widely the next scan is searched for."""
    keypoints: Keypoints = field(default_factory=Keypoints)
    rotations: Rotations = field(default_factory=Rotations)
    window_poses: Mapping[int, Floats] = field(default_factory=dict)
    """A better `T_odom_radar` of earlier scans whose window has just closed, by their stamps."""


@dataclass(frozen=True, eq=False)
class Observation:
    """A fit, and how much of it the scans bear out."""

    fit: Fit
    unobserved: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    """(3, 3), projects a twist on the directions in which the fit is only a guess."""
    is_confirmed: bool = False
    """Whether static landmarks confirm the step, so that it cannot be the traffic's."""
    lacks_speed: bool = False
    """Whether the fit does not give the speed."""
    has_heading: bool = True
    """Whether the scan has had a say in the heading."""
    resets_back_end: bool = False
    """Whether the back end must forget its scans, and start again from this fit."""
