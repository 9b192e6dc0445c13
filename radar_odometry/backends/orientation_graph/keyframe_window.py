"""R³O's window: a reference scan, the scans since, and the turns between all of them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from radar_odometry.backends.orientation_graph.config import OrientationGraphConfig
from radar_odometry.backends.orientation_graph.keyframes import keyframes_among, optimized_headings
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, exp, log, se2
from radar_odometry.core.image_match import ImageMatch, ScanImage
from radar_odometry.core.motion import Guess

Register = Callable[[ScanImage, ScanImage, Guess], ImageMatch]

_GUESS_SIGMAS = 0.1, np.radians(0.1)  # of a pose within the window, metres and radians


@dataclass(eq=False)
class _Member:
    picture: ScanImage
    T_odom_radar: Floats
    T_before_radar: Floats
    """The first estimate of the step from the member before."""


_Pair = tuple[_Member, _Member]


class KeyframeWindow:
    """Solved anew for each scan, so that none waits for it to close. No pair is matched twice."""

    def __init__(
        self,
        match: Register,
        config: OrientationGraphConfig,
        picture: ScanImage,
        T_odom_radar: Floats,
    ) -> None:
        self._match, self._config = match, config
        self._members = [_Member(picture, T_odom_radar, np.eye(3))]
        self._keyframes = self._members[:]
        self._links: dict[_Pair, ImageMatch] = {}
        self._shifts: dict[_Pair, Floats] = {}

    @property
    def T_odom_newest(self) -> Floats:
        """The refined pose of the scan that was added last."""
        return self._members[-1].T_odom_radar

    @property
    def T_odom_keyframes(self) -> Floats:
        """(K, 3, 3), from the reference on."""
        return np.array([keyframe.T_odom_radar for keyframe in self._keyframes])

    def add(self, picture: ScanImage, T_before_radar: Floats) -> None:
        """Take in a scan, given a first estimate of the step that led to it."""
        newest = _Member(picture, self.T_odom_newest @ T_before_radar, T_before_radar)
        self._members.append(newest)
        self._keyframes = self._selected()
        self._place(self._headings())
        # With neither stage, nothing is left of the window but pairs of consecutive scans.
        length = self._config.window if self._config.keyframes or self._config.graph else 1
        if len(self._members) > length:
            self._restart_from(self._keyframes[-1])

    def _selected(self) -> list[_Member]:
        config, (reference, *others) = self._config, self._members
        if not config.keyframes:
            return self._members[:]
        scales = np.array([self._link(reference, other).turn.scale for other in others])
        kept = keyframes_among(
            scales, np.radians(config.fixed_threshold), config.adaptive_threshold
        )
        return [reference, *(other for other, keep in zip(others, kept, strict=True) if keep)]

    def _headings(self) -> Floats:
        """Each keyframe's, in the reference's frame."""
        reference, *others = keyframes = self._keyframes
        if not self._config.graph:
            return np.array([0.0, *(self._link(reference, other).turn.yaw for other in others)])
        turns = {
            (i, j): self._link(keyframes[i], keyframes[j]).turn
            for i, j in combinations(range(len(keyframes)), 2)
        }
        return optimized_headings(len(keyframes), turns, self._config.cauchy)

    def _place(self, headings: Floats) -> None:
        """Chain the keyframes (equations 20 and 21), and hang the dismissed scans from them."""
        for (earlier, later), yaw in zip(pairwise(self._keyframes), np.diff(headings), strict=True):
            step = step_of(self._shift(earlier, later, yaw), yaw, self._config.longitudinal_only)
            later.T_odom_radar = earlier.T_odom_radar @ step
        for before, member in pairwise(self._members):
            if member not in self._keyframes:
                member.T_odom_radar = before.T_odom_radar @ member.T_before_radar

    def _link(self, earlier: _Member, later: _Member) -> ImageMatch:
        if (earlier, later) not in self._links:
            guess = Guess(_relative_pose(earlier, later), later.picture.twist, *_GUESS_SIGMAS)
            self._links[earlier, later] = self._match(earlier.picture, later.picture, guess)
        return self._links[earlier, later]

    def _shift(self, earlier: _Member, later: _Member, yaw: float) -> Floats:
        if (earlier, later) not in self._shifts:
            shift = self._link(earlier, later).shift_at(yaw)
            known = _relative_pose(earlier, later)[:2, 2]
            self._shifts[earlier, later] = shift.xy if shift else known
        return self._shifts[earlier, later]

    def _restart_from(self, reference: _Member) -> None:
        self._members = self._members[self._members.index(reference) :]
        self._keyframes = [reference]
        self._links = {pair: v for pair, v in self._links.items() if pair[0] in self._members}
        self._shifts = {pair: v for pair, v in self._shifts.items() if pair[0] in self._members}


def step_of(xy: Floats, yaw: float, longitudinal_only: bool) -> Floats:
    """`T_earlier_later`, if asked as the arc that a radar without sideways speed would drive."""
    step = se2(xy[0], xy[1], yaw)
    return exp(log(step) * [1, 0, 1]) if longitudinal_only else step


def _relative_pose(earlier: _Member, later: _Member) -> Floats:
    return between(earlier.T_odom_radar, later.T_odom_radar)
