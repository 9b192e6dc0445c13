"""Settings of the sliding window, apart from it so that reading them does not load GTSAM."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting


@dataclass(frozen=True)
class SlidingWindowConfig(Section):
    """HERO's estimator."""

    size: int = setting(4, "Scans in the window", "", (2, 12))
    ransac: bool = setting(
        True, "Give the graph RANSAC's inliers only; RANSAC gives the start either way"
    )
