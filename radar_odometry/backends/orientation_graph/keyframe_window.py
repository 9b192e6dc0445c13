"""R³O's window: a reference scan, the scans since, and the rotations between all of them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from radar_odometry.backends.orientation_graph.config import OrientationGraphConfig
from radar_odometry.backends.orientation_graph.keyframes import keyframes_among, optimized_headings
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, exp, log, se2
from radar_odometry.core.image_match import ImageMatch, ScanImage
from radar_odometry.core.motion import Frame, Guess

Register = Callable[[ScanImage, ScanImage, Guess], ImageMatch]

# Metres and radians. Poses within the window are already known to a fraction of a sample, so
# these keep the search to the peak nearest to them.
_GUESS_SIGMAS = 0.1, np.radians(0.1)


@dataclass(eq=False)
class _Member:
    """A scan in the window."""

    stamp_ns: int
    image: ScanImage
    T_odom_radar: Floats
    T_previous_radar: Floats
    """The first estimate of the step from the previous member."""


_Pair = tuple[_Member, _Member]


class KeyframeWindow:
    """Refines the poses of the scans since a reference scan (R³O IV-C2 to IV-D).

    The paper solves a window once it is full. With `config.incremental` it is solved again with
    each scan, so that no correction has to wait. No pair is matched twice.
    """

    def __init__(self, match: Register, config: OrientationGraphConfig, reference: Frame) -> None:
        self._match = match
        self._config = config
        self._members = [
            _Member(reference.stamp_ns, reference.description, reference.T_odom_radar, np.eye(3))
        ]
        self._keyframes = self._members[:]
        self._registrations: dict[_Pair, ImageMatch] = {}
        self._translations: dict[_Pair, Floats] = {}

    @property
    def T_odom_newest(self) -> Floats:
        """The refined pose of the scan that was added last."""
        return self._members[-1].T_odom_radar

    @property
    def T_odom_keyframes(self) -> Floats:
        """(K, 3, 3), from the reference on."""
        return np.array([keyframe.T_odom_radar for keyframe in self._keyframes])

    def add(self, stamp_ns: int, image: ScanImage, T_previous_radar: Floats) -> dict[int, Floats]:
        """Add a scan. `T_previous_radar` is the step that led to it.

        Returns:
            What `close` does if the window is now full, and otherwise nothing.
        """
        T_odom_radar = self.T_odom_newest @ T_previous_radar
        self._members.append(_Member(stamp_ns, image, T_odom_radar, T_previous_radar))
        # Without keyframes and without the graph, only consecutive scans are compared.
        length = self._config.window if self._config.keyframes or self._config.graph else 1
        if len(self._members) > length:
            return self.close()
        if self._config.incremental:
            self._solve()
        return {}

    def close(self) -> dict[int, Floats]:
        """Solve the window, and make its last keyframe the next reference.

        Returns:
            The `T_odom_radar` of each scan after the reference, by stamp. Those after the last
            keyframe stay in the window, and are returned again.
        """
        if len(self._members) > 1:
            self._solve()
        poses = {member.stamp_ns: member.T_odom_radar for member in self._members[1:]}
        self._restart_from(self._keyframes[-1])
        return poses

    def _solve(self) -> None:
        self._keyframes = self._select_keyframes()
        self._update_poses(self._estimate_headings())

    def _select_keyframes(self) -> list[_Member]:
        """Return the reference, and the scans whose rotation from it is certain (IV-C2)."""
        config = self._config
        reference, *others = self._members
        if not config.keyframes:
            return self._members[:]
        scales = np.array([self._register(reference, other).rotation.scale for other in others])
        kept = keyframes_among(
            scales, np.radians(config.fixed_threshold), config.adaptive_threshold
        )
        return [reference, *(other for other, keep in zip(others, kept, strict=True) if keep)]

    def _estimate_headings(self) -> Floats:
        """Estimate each keyframe's heading in the reference's frame, in radians (IV-C3)."""
        keyframes = self._keyframes
        reference, *others = keyframes
        if not self._config.graph:
            return np.array(
                [0.0, *(self._register(reference, other).rotation.yaw for other in others)]
            )
        rotations = {
            (i, j): self._register(keyframes[i], keyframes[j]).rotation
            for i, j in combinations(range(len(keyframes)), 2)
        }
        config = self._config
        return optimized_headings(len(keyframes), rotations, config.cauchy, config.median_start)

    def _update_poses(self, headings: Floats) -> None:
        """Chain the keyframes (equations 20 and 21). Other scans follow by their own steps."""
        for (earlier, later), yaw in zip(pairwise(self._keyframes), np.diff(headings), strict=True):
            xy = self._measure_translation(earlier, later, yaw)
            later.T_odom_radar = earlier.T_odom_radar @ step_of(xy, yaw, self._config)
        for previous, member in pairwise(self._members):
            if member not in self._keyframes:
                member.T_odom_radar = previous.T_odom_radar @ member.T_previous_radar

    def _register(self, earlier: _Member, later: _Member) -> ImageMatch:
        if (earlier, later) not in self._registrations:
            guess = Guess(_relative_pose(earlier, later), later.image.twist, *_GUESS_SIGMAS)
            self._registrations[earlier, later] = self._match(earlier.image, later.image, guess)
        return self._registrations[earlier, later]

    def _measure_translation(self, earlier: _Member, later: _Member, yaw: float) -> Floats:
        """Measure a pair's translation (2,), once. With no clear peak, keep the current one."""
        if (earlier, later) not in self._translations:
            translation = self._register(earlier, later).translation_at(yaw)
            known = _relative_pose(earlier, later)[:2, 2]
            self._translations[earlier, later] = translation.xy if translation else known
        return self._translations[earlier, later]

    def _restart_from(self, reference: _Member) -> None:
        """Make a keyframe the new reference, and forget the scans before it."""
        self._members = self._members[self._members.index(reference) :]
        self._keyframes = [reference]
        self._registrations = {
            pair: v for pair, v in self._registrations.items() if pair[0] in self._members
        }
        self._translations = {
            pair: v for pair, v in self._translations.items() if pair[0] in self._members
        }


def step_of(xy: Floats, yaw: float, config: OrientationGraphConfig) -> Floats:
    """Build `T_earlier_later` (3, 3) from a translation (2,) in metres and a yaw in radians.

    With `config.longitudinal_only`, it is either the arc that a radar without sideways speed would
    drive, or a straight line along the later heading (equation 21).
    """
    step = se2(xy[0], xy[1], yaw)
    if not config.longitudinal_only:
        return step
    if config.arcs:
        return exp(log(step) * [1, 0, 1])
    heading = step[:2, 0]
    x, y = (xy @ heading) * heading
    return se2(x, y, yaw)


def _relative_pose(earlier: _Member, later: _Member) -> Floats:
    return between(earlier.T_odom_radar, later.T_odom_radar)
