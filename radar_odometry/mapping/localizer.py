"""Localises in a map: tracks the radar from fix to fix, and searches for it where that fails."""

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, xy_yaw
from radar_odometry.mapping.alignment import REGISTRATION_FLOOR, Alignment
from radar_odometry.mapping.describer import Query
from radar_odometry.mapping.initial_pose import InitialPose
from radar_odometry.mapping.locator import Locator
from radar_odometry.mapping.poses import KeyframePose, RelativePose
from radar_odometry.mapping.search import InitialPoseStatus, InitialSearch, Search
from radar_odometry.mapping.steps import Step
from radar_odometry.mapping.track import DeadReckoning

# A pose's error is taken from the scatter of the last fixes about their predictions. Part of it is
# the keyframe's own, which they share and so cannot show. The factor and the floor allow for that,
# and were chosen on second visits of four simulated streets.
_SCATTER_FIXES = 20
_SCATTER_FACTOR = 1.5
_LEAST_VARIANCES = np.array([0.008, 0.008, 6e-4]) ** 2
_MAP_EDGE = 2 / 3  # search radii from the saved keyframes, beyond which a scan need not fit


class Localizer:
    """Keeps the radar's pose, and the searches that are under way. It never changes the map."""

    def __init__(self) -> None:
        self.reckoning: DeadReckoning | None = None
        """None until the first fix."""
        self.search = Search()
        """Since the last fix."""
        self.initial_search: InitialSearch | None = None
        self._scatter: Floats = np.diag(REGISTRATION_FLOOR.covariance)
        """The mean square of (x, y, yaw) between a fix and its prediction."""
        self._tracked_count = 0

    @property
    def initial_pose_status(self) -> InitialPoseStatus:
        """What has become of the last initial pose."""
        return self.initial_search.status if self.initial_search else InitialPoseStatus.NONE

    @property
    def has_candidate(self) -> bool:
        """Whether a search has found a pose that the next scan may confirm."""
        initial = self.initial_search
        return bool(self.search.candidate or (initial and initial.search.candidate))

    def place(self, fix: Alignment) -> None:
        """Take a fix, from which dead reckoning starts anew."""
        self.reckoning = DeadReckoning(fix.pose, fix.score)
        self.search = Search()

    def advance(self, step: Step) -> None:
        """Follow the radar's motion to the next scan."""
        if self.reckoning:
            self.reckoning.advance(step)
        if self.initial_search:
            self.initial_search.advance(step.motion)
        self.search.advance(step.motion)

    def track(
        self, locator: Locator, query: Query, guess: KeyframePose, end: int
    ) -> Alignment | None:
        """Fit a scan near `guess` to the keyframes below `end`, and learn how far off that was."""
        found = locator.locate_near(query, guess, end)
        if found and guess.relative.is_certain(locator.scale):
            error = xy_yaw(between(locator.T_map_radar(guess), locator.T_map_radar(found.pose)))
            self._tracked_count += 1
            weight = 1 / min(self._tracked_count, _SCATTER_FIXES)
            self._scatter = self._scatter + weight * (error**2 - self._scatter)
        return found

    def has_left_map(self, locator: Locator, reckoning: DeadReckoning, end: int) -> bool:
        """Whether a scan failed to fit because the keyframes below `end` have just ended."""
        _, metres = locator.nearest(locator.T_map_radar(reckoning.pose), end)
        was_just_seen = reckoning.distance < locator.radius or not self.search.count
        return metres > _MAP_EDGE * locator.radius and was_just_seen

    def with_measured_covariance(self, reckoning: DeadReckoning, scale: float) -> RelativePose:
        """`T_keyframe_radar` while each scan is tracked.

        Its own covariance is wide enough to gate the fits of any radar, so it says little about
        this one. It is added only once odometry has become unsure.
        """
        relative = reckoning.pose.relative
        variances = _SCATTER_FACTOR * max(reckoning.steps, 1) * self._scatter
        variances += _LEAST_VARIANCES * [scale**2, scale**2, 1]
        unsure = 0.0 if relative.is_certain(scale) else relative.covariance
        return RelativePose(relative.T, np.diag(variances) + unsure)

    def relocalize(
        self, locator: Locator, query: Query, end: int, gnss: InitialPose | None
    ) -> Alignment | None:
        """Search the keyframes below `end`, helped by the surer of GNSS and dead reckoning."""
        reckoned = locator.as_hint(self.reckoning.pose) if self.reckoning else None
        hints = [hint for hint in (gnss, reckoned) if hint]
        hint = min(hints, key=lambda each: each.pose.translation_sigma, default=None)
        return self.search.try_scan(locator, query, end, hint)
